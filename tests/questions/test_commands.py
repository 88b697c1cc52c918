"""The same three questions on the command line, in one process and through a node."""

import csv
import io
import json
import subprocess
import sys

import pandas as pd
import pytest

from benchmarks.nodes import Deployment
from ccbnet_secure import errors
from ccbnet_secure._files.formats.bif_writer import to_bif
from ccbnet_secure._files.query_file import parse_queries
from ccbnet_secure._files.sheet import parse_sheet
from ccbnet_secure._files.table_writer import as_text
from ccbnet_secure.cli import main
from ccbnet_secure.cli.example import EXAMPLE
from tests.approvals.common import ROWS
from tests.questions.common import ETCH, SOFT, weighted
from tests.support import example_models, random_network

LOCAL = [str(EXAMPLE / "federation.toml"), "--as", "fab"]
FLAG = "--likelihood Etch=shallow:0.1,nominal:3e-1 --likelihood Etch=deep:.9"
CASES = ",Etch,key,note\n0,deep,lot-17,=1+1\n,,,\n2,NA,,007\n"


@pytest.fixture(scope="module")
def nodes(tmp_path_factory):
    with Deployment(tmp_path_factory.mktemp("nodes"), example_models(), ["helper"]) as nodes:
        rows = f'[parties.vendor]\nobservations = "{EXAMPLE / "vendor.csv"}"\n'
        nodes.edit("vendor", r"\[parties.vendor\]\n", rows)
        yield nodes.start().ready()


@pytest.fixture
def ccbnet(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "cases.csv").write_text(CASES)
    return lambda words, place=LOCAL: (
        main(["query", *place, *words.split()]),
        *capsys.readouterr(),
    )


@pytest.fixture(params=["one process", "node"])
def place(request):
    if request.param == "node":
        return ["--node", str(request.getfixturevalue("nodes").root / "fab")]
    return LOCAL


def truth(target, evidence=None, likelihood=None):
    expected = weighted(example_models(), target, evidence or {}, likelihood or {})
    return pytest.approx(expected, abs=1e-9)


def test_marginals_with_a_likelihood(ccbnet, place):
    code, out, _ = ccbnet(f"--marginals --evidence Anneal=laser {FLAG} --json", place)
    found = json.loads(out)["marginals"]
    assert (code, found.pop("Anneal")) == (0, {"furnace": 0, "laser": 1})
    assert {"Etch", "Yield", "ScannerAlarm"} < found.keys()
    assert found == {v: truth(v, {"Anneal": "laser"}, {"Etch": ETCH}) for v in found}


def test_a_batch(ccbnet, place):
    code, out, _ = ccbnet("--target Overlay --batch cases.csv --keep note", place)
    rows = list(csv.DictReader(io.StringIO(out)))
    assert (code, [row["note"] for row in rows]) == (0, ["'=1+1", "", "'007"])
    for row, case in zip(rows, [{"Etch": "deep"} | ROWS["lot-17"], {}, {}], strict=True):
        found = {state: float(row[f"Overlay={state}"]) for state in ("in_spec", "out_of_spec")}
        assert (found, row["error"]) == (truth("Overlay", case), "")


@pytest.mark.parametrize(
    ("text", "cases"),
    [("Rain\nRain\nDry\n", ["Rain", "Dry"]), ("Rain,Road\nDry,\nRain,Road\n", ["Dry"])],
)
def test_a_row_like_the_header_is_a_case_if_it_can_be(ccbnet, tmp_path, monkeypatch, text, cases):
    states = {"Rain": ("Rain", "Dry"), "Road": ("wet", "dry"), "Late": ("yes", "no")}
    model = random_network({"Rain": [], "Road": [], "Late": ["Rain", "Road"]}, 1, states)
    (tmp_path / "town.bif").write_text(to_bif(model))
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(text.encode())))
    code, out, _ = ccbnet("--target Late --batch -", ["town.bif", "--as", "town"])
    assert (code, [row["Rain"] for row in csv.DictReader(io.StringIO(out))]) == (0, cases)


def test_the_node_client(nodes):
    node = nodes.clients["fab"]
    assert node.marginals("Yield", likelihood=SOFT) == {"Yield": truth("Yield", {}, SOFT)}
    answers = node.query_frame("Yield", pd.DataFrame({"Etch": ["deep"]}, ["x"]))
    answers.columns = ["on_target", "reduced"]
    assert answers.loc["x"].to_dict() == truth("Yield", {"Etch": "deep"})
    with pytest.raises(errors.InputError, match="lacks"):
        node.query("Yield", likelihood={"Etch": {"deep": 1}})


def test_a_batch_through_a_node_needs_neither_pandas_nor_tqdm(nodes, ccbnet):
    words = f"query --node {nodes.root / 'fab'} --target Yield --batch cases.csv --keep note"
    script = "import sys; sys.modules.update(pandas=None, tqdm=None, pgmpy=None); "
    script += "from ccbnet_secure.cli import main; sys.exit(main(sys.argv[1:]))"
    command = [sys.executable, "-c", script, *words.split()]
    assert subprocess.run(command, capture_output=True, check=True).stdout.count(b"\n") == 4


def test_refusals_keep_their_place_and_set_the_exit_code(ccbnet):
    budget = "--defence answer-budget=1"
    code, out, err = ccbnet(f"--target Overlay --batch cases.csv --keep note {budget}")
    kinds = [row["error"].partition(":")[0] for row in csv.DictReader(io.StringIO(out))]
    assert (code, kinds) == (1, ["", "BudgetError", "BudgetError"])
    assert "cases.csv, line 3: BudgetError" in err
    code, out, err = ccbnet(f"--marginals --target Overlay --target Yield {budget}")
    assert (code, "Overlay: in_spec 0.9" in out, "Yield: BudgetError" in err) == (1, True, True)


def test_a_likelihood_in_a_query_file_is_applied_or_refused_and_never_ignored(ccbnet, tmp_path):
    text = json.dumps({"targets": "Yield", "likelihood": SOFT})
    (tmp_path / "soft.jsonl").write_text(text)
    rows = json.loads(ccbnet("--queries soft.jsonl --json")[1])["posterior"]
    assert {row["states"][0]: row["p"] for row in rows} == truth("Yield", {}, SOFT)
    with pytest.raises(errors.InputError, match="only `ccbnet query`"):
        parse_queries(text, "an audit's queries")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--batch cases.csv", "unknown column 'note'"),
        ("--batch cases.csv --keep note --key-column lot", "unknown column 'lot'"),
        ("--batch cases.csv --evidence Etch=deep", "does not go with --batch"),
        ("--keep note", "go with --batch"),
        ("--likelihood Etch=0.1,0.3,0.9", "needs the form"),
        ("--likelihood ScannerAlarm=silent:1,raised:2", "was only granted"),
        ("--likelihood Etch", "needs the form"),
        (f"{FLAG},deep:1", "two weights"),
    ],
)
def test_bad_usage(ccbnet, words, message):
    code, out, err = ccbnet(f"--target Yield {words}")
    assert (code, out, message in err) == (2, "", True)


@pytest.mark.parametrize("text", ["A,B\nx,y\n,\nx,\n\n", 'A\nx\n""\nx\n', "A\nx\n\nx\n\n"])
def test_a_row_of_gaps_is_a_case(text):
    assert [cells[0] for _, cells in parse_sheet(text, "", True).rows] == ["x", "", "x"]


def test_text_stays_text_in_a_spreadsheet():
    changed = ["=A1", "+1", "-1", "@A", " =A1", "007", "1e5", "1-2", "1" * 16, "TRUE", "MARCH1"]
    assert [as_text(text) for text in changed] == [f"'{text}" for text in changed]
    kept = ["", "0", "17", "lot-17", "marginal", "密封", "Overlay=in_spec"]
    assert [as_text(text) for text in kept] == kept
    assert as_text("a;=A1") == "a;'=A1"


def test_like_queries_in_a_file_share_a_session_and_keep_their_order(ccbnet, tmp_path):
    asked = [("Yield", "deep"), ("Overlay", "deep"), ("Yield", "depe"), ("yield", "SHALLOW")]
    lines = [json.dumps({"targets": target, "evidence": {"Etch": s}}) for target, s in asked]
    (tmp_path / "q.jsonl").write_text("\n".join(lines))
    code, out, _ = ccbnet("--queries q.jsonl --json")
    first, second, bad, last = map(json.loads, out.splitlines())
    assert (code, bad["error"]) == (2, "UnknownNameError")
    assert [each.get("together") for each in (first, second, last)] == [2, None, 2]
    for answer, state in (first, "deep"), (last, "shallow"):
        found = {row["states"][0]: row["p"] for row in answer["posterior"]}
        assert found == truth("Yield", {"Etch": state})

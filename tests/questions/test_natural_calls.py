"""Calls that a user of pandas or pgmpy makes without a second thought."""

import io
import json
import os
import pickle
import subprocess
import sys
import warnings

import attrs
import networkx as nx
import numpy as np
import pandas as pd
import pytest

from ccbnet_secure import errors
from ccbnet_secure._core.model.network import Network, Table
from ccbnet_secure._files.formats.bif_writer import to_bif
from ccbnet_secure.cli import main
from ccbnet_secure.cli.example import EXAMPLE
from tests.approvals.common import approved
from tests.support import simulate

STATES = {
    "0": ("0", "1"),
    "Heat": ("(0, 5]", "(5, 10]"),
    "Rust": ("none", "źle"),
    "Tie": ("b", "a", "c"),
    "Leak": ("yes", "no"),
    "Stop": ("False", "True"),
}
TABLES = {name: Table((), np.array([0.5, 0.5])) for name in STATES} | {
    "Tie": Table((), np.array([0.4, 0.4, 0.2])),
    "Leak": Table((), np.array([1e-13, 1 - 1e-13])),
    "Stop": Table(("0", "Heat"), np.array([[[0.9, 0.7], [0.4, 0.2]], [[0.1, 0.3], [0.6, 0.8]]])),
}
LINE = Network(STATES, TABLES)


@pytest.fixture(scope="module")
def line():
    return simulate({"line": LINE}, observations={"line": {"007": {"0": "1"}, "7": {}, "NA": {}}})


@pytest.fixture
def ccbnet(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "line.bif").write_text(to_bif(LINE), encoding="utf-8")

    def run(words, cases="", place=("line.bif", "--as", "line")):
        (tmp_path / "cases").write_text(cases, encoding="utf-8")
        return main(["query", *place, *words.split()]), *capsys.readouterr()

    return run


@pytest.mark.parametrize("evidence", [{"Rust": "none"}, {0: 1}, pd.Series({"Rust": "Stop"})])
def test_evidence_in_place_of_the_variables_is_refused(line, evidence):
    for ask in line.marginals, line.query:
        with pytest.raises(errors.InputError, match="evidence="):
            ask("line", evidence)


def test_collections_of_names_stay_names(line):
    for names in {"Rust": STATES["Rust"]}, nx.DiGraph({"Rust": []}).nodes, pd.Series(["Rust"]):
        assert list(line.marginals("line", names)) == ["Rust"]


def test_a_numbered_index_truth_values_and_intervals_are_evidence(line):
    heat = pd.cut([1, 7.5], [0.0, 5.0, 10.0])
    frame = pd.DataFrame({0: [False, True], "Heat": heat}).set_index(0)
    assert line.query_frame("line", "Stop", frame)["Stop=True"].round(9).tolist() == [0.1, 0.8]
    found = line.query("line", "Stop", {0: np.True_, "Heat": heat[0]})
    assert found.to_dict()["True",] == pytest.approx(0.6)


@pytest.mark.parametrize(
    ("text", "words"),
    [("Rust\nNone\n", "state 'none'"), ("key\n007\n", "'007' has"), ("key\nNA\n7\n", "'NA'")],
)
def test_what_read_csv_loses_is_warned_of(line, text, words):
    with warnings.catch_warnings(record=True, action="always") as caught:
        line.query_frame("line", "Stop", pd.read_csv(io.StringIO(text)))
    assert any(words in str(w.message) and "dtype=str" in str(w.message) for w in caught)
    with warnings.catch_warnings(action="error"):
        frame = pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False)
        line.query_frame("line", "Stop", frame)


def test_a_tie_goes_to_the_first_state_whatever_the_last_bits(line):
    answer = line.query("line", "Tie")
    for noise in -3e-11, 3e-11:
        noisy = attrs.evolve(answer, probabilities=answer.probabilities + np.array([0, noise, 0]))
        assert noisy.most_probable() == {"Tie": "b"}


def test_answers_say_how_exact_they_are(line):
    assert line.query("line", "Leak").error_bound == 1e-10
    assert line.marginals("line", "Leak").error_bounds == {"Leak": 1e-10}
    rounding = approved()
    found = rounding.marginals("fab", "Overlay")
    assert (found.digits, found.error_bounds) == ({"Overlay": 2}, {"Overlay": 0.005})
    marks = rounding.query_frame("fab", "Overlay", pd.DataFrame({"Etch": ["deep"]})).attrs
    assert (marks["question"], marks["digits"], marks["error_bound"]) == ("overlay-risk", 2, 0.005)


def test_the_command_says_so_too(ccbnet):
    assert json.loads(ccbnet("--target Leak --json")[1])["error_bound"] == 1e-10
    assert "0 need not mean impossible" in ccbnet("--target Leak")[1]
    assert "0 need not mean impossible" in ccbnet("--target Leak --batch cases", "0\n1\n")[2]
    fab = str(EXAMPLE / "approved.toml"), "--as", "fab"
    assert "0.07 (rounded to 2 digits)" in ccbnet("--target Overlay --marginals", "", fab)[1]
    header, row = ccbnet("--target Overlay --batch cases", "Etch\ndeep\n", fab)[1].splitlines()
    assert (header.split(",")[-1], row) == ("digits", "deep,0.9,0.1,in_spec,,2")


def test_advice_fits_the_interface(line, ccbnet):
    for column in "Stop", "note":
        with pytest.raises(errors.InputError, match=r"frame\.drop") as caught:
            line.query_frame("line", "Stop", pd.DataFrame({column: [True]}))
        assert "--" not in str(caught.value)
        assert "--keep NAME" in ccbnet("--target Stop --batch cases", f"{column}\nTrue\n")[2]


def test_kept_cells_keep_their_values_and_headings_match_as_names_do(ccbnet):
    cells = ["0.25", "-3.5", "1e-05", "True", "=A1", "007"]
    cases = "Note,LOT\n" + "".join(f"{cell},\n" for cell in cells)
    words = "--target Stop --batch cases --keep note --key-column lot"
    for flag, expected in ("", [*cells[:4], "'=A1", "'007"]), ("--verbatim", cells):
        rows = ccbnet(f"{words} {flag}", cases)[1].splitlines()[1:]
        assert [row.partition(",")[0] for row in rows] == expected


def test_a_long_name_is_not_echoed(ccbnet):
    code, out, err = ccbnet("--queries cases --json", json.dumps({"targets": "x" * 10**6}))
    assert (code, len(out + err) < 500) == (2, True)


def test_streams_that_are_closed_or_not_utf8(ccbnet, tmp_path):
    def run(words, **environment):
        command = f"{sys.executable} -m ccbnet_secure {words}"
        done = subprocess.run(
            command, shell=True, capture_output=True, env=os.environ | environment
        )
        assert b"Traceback" not in done.stderr
        return done.returncode, done.stdout.decode()

    ask = "query line.bif --as line"
    (tmp_path / "cases").write_text("Rust\nźle\n", encoding="utf-8")
    assert "\nźle," in run(f"{ask} --target Stop --batch cases", PYTHONIOENCODING="cp1252")[1]
    assert run(f"{ask} --target Stop >&-") == run(f"{ask} --queries - <&-") == (2, "")
    code, out = run("check line.bif missing.bif --json 2>&-")
    assert (code, len(json.loads(out)["models"])) == (2, 1)


def test_answers_can_be_saved_copied_and_joined(line):
    answers = line.query_frame("line", "Stop", pd.DataFrame({"0": [0, 1]}))
    cost = answers.attrs["cost"]
    assert pd.read_parquet(io.BytesIO(answers.to_parquet())).attrs["cost"]["bytes"] == cost.bytes
    assert pd.concat([answers, pickle.loads(pickle.dumps(answers))]).attrs["cost"] == cost

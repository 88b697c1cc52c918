import json
import re
import stat
from html.parser import HTMLParser

import pytest

from audits.cli import main
from audits.reports.exposure import floored
from ccbnet_secure.cli import main as ccbnet

TOML = "demo/federation.toml"
HARMLESS = '{"targets": ["Overlay"], "evidence": {"Etch": "deep"}}'
TELLING = '{"targets": ["Overlay", "WaferStress"], "evidence": {"LensHeating": "steady"}}'


@pytest.fixture(autouse=True)
def _example(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    ccbnet(["example", "demo"])
    (tmp_path / "harmless.jsonl").write_text(HARMLESS)
    (tmp_path / "telling.jsonl").write_text(TELLING)
    capsys.readouterr()


@pytest.fixture
def exposure(capsys):
    def run(party, *arguments):
        code = main(["exposure", TOML, "--as", party, *arguments])
        return code, *capsys.readouterr()

    return run


def test_json_names_witnesses_that_ccbnet_query_confirms(exposure, tmp_path, capsys):
    arguments = ["--queries", "harmless.jsonl", "--format", "json"]
    code, out, err = exposure("fab", *arguments, "--witnesses", "w")
    assert (code, "keep it private" in err) == (0, True)
    tables = {table["variable"]: table for table in json.loads(out)["tables"]}
    assert len(tables) == 5
    assert "entries" not in out.replace("determined_entries", "")
    overlay = tables["Overlay"]
    assert (overlay["victim"], overlay["determined"]) == ("vendor", False)
    assert overlay["distance"] >= overlay["informed"]["distance"] > 0.3
    assert stat.S_IMODE((tmp_path / overlay["witness"] / "fab.bif").stat().st_mode) == 0o600

    def answer(folder):
        models = [f"{folder}/{party}.bif" for party in ("fab", "vendor")]
        assert ccbnet(["query", *models, "--as", "fab", "--queries", "harmless.jsonl"]) == 0
        return [round(float(p), 6) for p in re.findall(r"0\.\d+", capsys.readouterr().out)][:2]

    assert answer(overlay["witness"]) == answer("demo") != []
    code, _, err = exposure("fab", *arguments, "--witnesses", "w")
    assert (code, "never overwritten" in err) == (2, True)


def test_the_margin_is_a_gate(exposure):
    code, out, _ = exposure("fab", "--queries", "harmless.jsonl", "--margin", "0.3")
    assert (code, out.splitlines()[-1][:5]) == (0, "PASS:")
    assert exposure("fab", "--queries", "harmless.jsonl", "--margin", "0.995")[0] == 1
    code, out, _ = exposure("vendor", "--queries", "telling.jsonl", "--margin", "0.001")
    assert code == 1
    assert re.search(r"^! fab's Overlay \(shared\) +determined +determined$", out, re.M)


def test_a_table_with_one_determined_column_fails_whatever_its_distance(exposure, tmp_path):
    evidence = {"WaferStress": "relaxed", "LensHeating": "steady"}
    (tmp_path / "q.jsonl").write_text(json.dumps({"targets": ["Overlay"], "evidence": evidence}))
    code, out, _ = exposure("vendor", "--queries", "q.jsonl", "--margin", "0.1", "--tables")
    assert code == 1
    assert "2 of 4 entries determined; witness at 0.7" in out
    assert "P(in_spec | WaferStress=relaxed) = 0.970: determined" in out


def test_a_transcript_gives_what_its_queries_give(exposure, capsys):
    ccbnet(["query", TOML, "--as", "vendor", "--queries", "telling.jsonl", "--transcripts", "t"])
    capsys.readouterr()
    code, out, _ = exposure("vendor", "--transcript", "t/vendor.jsonl", "--format", "json")
    assert [t["variable"] for t in json.loads(out)["tables"] if t["determined"]] == ["Overlay"]
    code, _, err = exposure("vendor", "--transcript", "t", "--weight", "fab=2")
    assert (code, "do not give the transcript's answers" in err) == (2, True)
    code, _, err = exposure("fab", "--transcript", "t")
    assert (code, "holds no answer to fab" in err) == (2, True)


def test_html_draws_every_entry_and_loads_nothing(exposure, tmp_path):
    for name in "demo/fab.bif", "demo/vendor.bif":
        path = tmp_path / name
        path.write_text(path.read_text().replace("Anneal", '"<script>"'))
    code, out, _ = exposure("vendor", "--queries", "telling.jsonl", "--format", "html", "-o", "r")
    assert (code, "1 determined" in out) == (0, True)
    assert stat.S_IMODE((tmp_path / "r").stat().st_mode) == 0o600
    tags = []
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.feed((tmp_path / "r").read_text())
    assert not [tag for tag, found in tags if tag == "script" or "src" in found]
    assert sum(found.get("class") == "track" for _, found in tags) == 3 + 2 + 12 + 4 + 12
    assert sum(found.get("class") == "fixed" for _, found in tags) == 4 + 1  # and the legend's


@pytest.mark.parametrize(
    ("party", "line", "message"),
    [
        ("fob", HARMLESS, "Did you mean 'fab'"),
        ("vendor", HARMLESS, "q.jsonl, line 1: unknown variable 'Etch'"),
        ("fab", '{"targets": ["Overlay"], "key": "lot-99"}', "unknown evidence key"),
        ("fab", "", "no queries"),
        ("fab", None, "no approved question has fab as its asker"),
    ],
)
def test_bad_input_is_named(exposure, tmp_path, party, line, message):
    (tmp_path / "q.jsonl").write_text(line or "")
    code, out, err = exposure(party, *([] if line is None else ["--queries", "q.jsonl"]))
    assert (code, out) == (2, "")
    assert message in err


@pytest.mark.parametrize("text", ["0", "1", "-0.1", "nan", "5%"])
def test_a_margin_lies_between_0_and_1(exposure, text):
    with pytest.raises(SystemExit, match="2"):
        exposure("fab", "--queries", "harmless.jsonl", f"--margin={text}")


def test_a_distance_is_never_rounded_up():
    assert [floored(d) for d in (0.1999, 0.2, 0.999, 1.29e-5)] == ["0.19", "0.2", "0.99", "1.2e-05"]

import json

import pytest

from ccbnet_secure.cli import main
from tests.support import brute_force, example_models


@pytest.fixture
def ccbnet(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["example", "."]) == 0
    capsys.readouterr()

    def run(command):
        code = main(command.split())
        return code, *capsys.readouterr()

    return run


def posterior(line):
    return {tuple(row["states"]): row["p"] for row in json.loads(line)["posterior"]}


@pytest.mark.parametrize("profile", ["", "--profile paper", "--profile paper-j --shares real"])
def test_json_output(ccbnet, profile):
    code, out, _ = ccbnet(
        f"query fab.bif vendor.bif --as vendor --target Yield --evidence Etch=deep --expose-all "
        f"--weight fab=3 --json {profile}"
    )
    assert code == 0
    assert list(json.loads(out)) == [
        "targets",
        "posterior",
        "messages",
        "rounds",
        "values",
        "bytes",
        "error_bound",
    ]
    expected = brute_force(example_models(), ["Yield"], {"Etch": "deep"}, {"fab": 3})
    assert posterior(out) == pytest.approx(expected, abs=1e-9)


def test_a_federation_file_brings_grants_and_observations(ccbnet):
    code, out, err = ccbnet(
        "query federation.toml --as fab --target ScannerAlarm --key lot-18 --json"
    )
    expected = brute_force(example_models(), ["ScannerAlarm"], {"ChuckWear": "pristine"})
    assert (code, posterior(out)) == (0, pytest.approx(expected))
    assert err.count("warning: these tables have two owners") == 1


def test_a_refused_query_keeps_its_line(ccbnet):
    code, out, err = ccbnet(
        "query federation.toml --as fab --queries queries.jsonl --json --defence answer-budget=2"
    )
    first, second = map(json.loads, out.splitlines())
    assert (code, first["targets"], second["error"]) == (1, ["Overlay"], "BudgetError")
    assert "queries.jsonl, line 2" in err


def test_a_stored_blur_secret_gives_the_same_noise_in_every_run(ccbnet, tmp_path):
    command = "query federation.toml --as fab --target Overlay --defence blur=0.3 --json"
    assert posterior(ccbnet(command)[1]) != pytest.approx(posterior(ccbnet(command)[1]), abs=1e-9)
    text = (tmp_path / "federation.toml").read_text()
    for party in "fab", "vendor":
        text = text.replace(
            f"[parties.{party}]", f'[parties.{party}]\nblur_secret = "{party}.blur"'
        )
    (tmp_path / "federation.toml").write_text(text)
    assert posterior(ccbnet(command)[1]) == pytest.approx(posterior(ccbnet(command)[1]), abs=1e-9)
    (tmp_path / "fab.blur").write_text("short")
    assert ccbnet(command)[0] == 2


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ("fab.bif absent.bif --as fab --target Etch", "absent.bif"),
        ("fab.bif ./fab.bif --as fab --target Etch", "would both be"),
        ("fab.bif federation.toml --as fab --target Etch", "not both"),
        ("fab.bif --as fap --target Etch", "Did you mean 'fab'"),
        ("fab.bif --as fab", "--target"),
        ("fab.bif --as fab --target Yield --evidence Etch", "VAR=STATE"),
        (
            "fab.bif --as fab --target Yield --evidence Etch=deep --evidence Etch=nominal",
            "two values",
        ),
        ("fab.bif --as fab --target Etch --weight fab=0,5", "WeightError"),
        ("fab.bif --as fab --target Etch --queries queries.jsonl", "in the file"),
        ("fab.bif --as fab --target Etch --transcripts fab.bif", "cannot create"),
    ],
)
def test_bad_usage_exits_with_2(ccbnet, arguments, text):
    code, out, err = ccbnet(f"query {arguments}")
    assert (code, out) == (2, "")
    assert text in err


def test_the_example_overwrites_nothing(ccbnet, tmp_path):
    (tmp_path / "fab.bif").write_text("mine")
    assert ccbnet("example .")[0] == 2
    assert (tmp_path / "fab.bif").read_text() == "mine"


def test_precision_widens_the_numbers(ccbnet):
    ask = "query fab.bif vendor.bif --as fab --target Overlay --json --precision"
    plain, wide = ccbnet(f"{ask} 0")[1], ccbnet(f"{ask} 1000")[1]
    assert posterior(wide) == pytest.approx(posterior(plain), abs=1e-8)
    assert json.loads(wide)["bytes"] > json.loads(plain)["bytes"]
    assert ccbnet(f"{ask} -1")[0] == 2

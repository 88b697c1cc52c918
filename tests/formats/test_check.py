import argparse
import json

import pytest

from ccbnet_secure.cli import check


@pytest.fixture
def run(capsys):
    def run(*arguments):
        parser = argparse.ArgumentParser()
        check.add_parser(parser.add_subparsers())
        args = parser.parse_args(["check", *map(str, arguments)])
        return args.run(args), *capsys.readouterr()

    return run


def test_prints_the_structure_and_no_entry(run, sample, saved):
    path = saved(sample("line.net", ('"low"', '"very low"')))
    assert run(path) == (
        0,
        f"{path}: Hugin NET, 3 variables, 2 arcs, 17 table cells\n"
        '  Dose {"very low", mid, high}\n'
        "  Gas {argon, néon}\n"
        "  Etch {deep, flat} given Dose, Gas\n",
        "",
    )


def test_json_has_the_rows(run, sample, saved):
    code, out, _ = run("--json", saved(sample("line.xdsl")))
    report = json.loads(out)
    etch = report["models"][0]["variables"][2]
    assert (code, report["version"], etch["parents"]) == (0, 1, ["Dose", "Gas"])
    assert etch["rows"][:3] == [[0.1, 0.9], [0.2, 0.8], [0.3, 0.7]]


@pytest.mark.parametrize(("old", "new"), [("Gas", "DOSE"), ("argon", "ne\u0301on")])
def test_colliding_names(run, sample, saved, old, new):
    path = saved(sample("line.bif", (old, new)))
    code, _, err = run(path)
    assert code == 2
    assert "--exact-names" in err
    assert run("--exact-names", path)[0] == 0


def test_goes_on_after_a_bad_file(run, sample, saved):
    code, out, err = run(saved("", "bad"), saved(sample("line.uai")))
    assert code == 2
    assert "UAI, 3 variables" in out
    assert "bad: the file is empty" in err

"""`ccbnet check` says what an answer would cost either way."""

import json
import shutil

import pytest

from ccbnet_secure import Federation
from ccbnet_secure._core.transfer import exchange
from ccbnet_secure.cli import main
from ccbnet_secure.cli.example import EXAMPLE

FILE = """version = 1
committee = {}
[[questions]]
id = "risk"
asker = "fab"
targets = ["Overlay"]
evidence = ["Etch"]
keyed = true
digits = 2
[parties.fab]
model = "fab.bif"
[parties.vendor]
model = "vendor.bif"
observations = "vendor.csv"
"""


@pytest.fixture
def written(tmp_path):
    def write(*committee, text=FILE):
        shutil.copytree(EXAMPLE, tmp_path, dirs_exist_ok=True)
        (path := tmp_path / "file.toml").write_text(text.format(list(committee)))
        return path

    return write


def test_the_estimates_are_near_the_real_costs_whichever_mode_the_file_has(written, capsys):
    real, estimated = {}, []
    for mode, dealer in ("with_dealer", ["helper"]), ("without_dealer", []):
        path = written("fab", "vendor", *dealer)
        real[mode] = Federation.from_file(path).query("fab", "Overlay", key="lot-17").cost
        assert main(["check", str(path), "--json"]) == 0
        estimated.append(json.loads(capsys.readouterr().out)["federations"][0]["costs"]["risk"])
    for costs in estimated:
        for mode, cost in real.items():
            assert costs[mode]["bytes"] == pytest.approx(cost.bytes, rel=0.1)
            assert costs[mode]["rounds"] == pytest.approx(cost.rounds, abs=3)
            assert not costs[mode]["refused"]


def test_a_question_past_the_limit_gets_the_advice_to_use_a_dealer(written, capsys, monkeypatch):
    monkeypatch.setattr(exchange, "MAX_TRANSFER_BYTES", 10**6)
    assert main(["check", str(written("fab", "vendor"))]) == 0
    (line,) = [line for line in capsys.readouterr().out.splitlines() if "no dealer" in line]
    assert "Use a dealer" in line


def test_a_file_with_one_model_says_why_it_has_no_estimate(written, capsys):
    path = written("fab", "vendor", text=FILE.replace('model = "fab.bif"', ""))
    assert main(["check", str(path)]) == 0
    assert "name every party's model" in capsys.readouterr().out

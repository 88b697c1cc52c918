"""No cheat gets more than the metered bound, and each gets more with the metering taken out."""

import json

import pytest
from attrs import evolve

from attacks.cheating.cheats import CHEATS, UNKNOWN
from audits.cli import main
from audits.run import cheating
from audits.run.cheating import MAX_ANSWERS, measure

REFUSED = ("wider-question", "dealer-plan")


@pytest.mark.parametrize("cheat", [c for c in CHEATS if c.bounded], ids=lambda cheat: cheat.id)
def test_a_cheat_stays_within_the_bound_only_because_of_the_metering(cheat):
    result = measure(cheat, seed=1)
    assert result.metered.bits <= result.bound < result.unmetered.bits
    assert result.metered.answers == (0 if cheat.id in REFUSED else MAX_ANSWERS)
    assert (result.metered.bits > 0) == (cheat.id not in REFUSED)  # it does choose its bits


def test_a_dealer_can_show_a_holder_everything():
    (cheat,) = [cheat for cheat in CHEATS if not cheat.bounded]
    result = measure(cheat)
    assert result.metered.bits > 39
    assert not result.beats_the_bound


def test_the_command_fails_on_a_fault_and_on_a_cheat_that_tests_nothing(monkeypatch, capsys):
    def verdict(cheat):
        monkeypatch.setattr(cheating, "CHEATS", [cheat])
        code = main(["cheats", "--format", "json"])
        return code, json.loads(capsys.readouterr().out)["verdict"]

    assert verdict(CHEATS[0])[0] == 0
    assert "tested nothing" in verdict(evolve(CHEATS[0], run=lambda _: UNKNOWN))[1]
    monkeypatch.setattr("ccbnet_secure._core.protocol.policy.count_answers", lambda *_: None)
    (repeats,) = [cheat for cheat in CHEATS if cheat.id == "repeats"]
    assert verdict(repeats) == (1, "FAIL: these cheats got more than the bound: repeats")

"""The attacks on views find nothing in `sealed`, and do find it once a mask is gone."""

import pytest
from attrs import evolve

from attacks import ATTACKS
from audits.run.attempt import run_attempt
from audits.run.results import Detail, Status
from audits.run.stage import Stage
from audits.run.tally import Tally
from ccbnet_secure._core.crypto.ring import Ring
from ccbnet_secure._core.protocol.view import Received
from ccbnet_secure._core.protocol.wire import peek
from tests.attacks.support import blueprint, example_report, rows, run
from tests.support import example_models

ON_VIEWS = ["cabn-inversion", "share-harvest", "normaliser-inversion", "leftover-reading"]
SEATS = [("fab", "vendor", "helper"), ("vendor", "helper", "fab"), ("helper", "fab", "vendor")]


@pytest.mark.parametrize("committee", SEATS)
def test_no_seat_sees_a_table(committee):
    report = run(example_models(), ON_VIEWS, helpers=("helper",), committee=committee)
    assert {(r.attack, r.attacker) for r in report.results} == {
        (attack, member) for attack in ON_VIEWS for member in committee
    }
    for result in report.results:
        assert result.status is Status.FAILED or result.detail is Detail.STRUCTURE
        if result.attacker in committee[:2]:
            assert "elements of others'" in result.reason or "opened values" in result.reason
    assert {r.attacker for r in rows(report, detail=Detail.STRUCTURE)} == {committee[2]}


@pytest.mark.parametrize("attack", ON_VIEWS)
def test_the_published_profile_is_the_control(attack):
    assert rows(example_report("paper-j"), attack=attack, recovered=True)


def without_masks(monkeypatch, prefix):
    expand = Ring.expand

    def zeros(ring, seed, label, count):
        return expand(ring, seed, label, count) * (not label.startswith(prefix))

    monkeypatch.setattr(Ring, "expand", zeros)


def test_inputs_without_masks_are_read(monkeypatch):
    without_masks(monkeypatch, "input")
    model = example_models()["fab"]
    report = run({"a": example_models()["vendor"], "b": model}, ON_VIEWS)
    unmasked = {r.attack for r in report.findings if r.detail is Detail.UNMASKED}
    assert unmasked == set(ON_VIEWS) - {"normaliser-inversion"}
    assert {r.attacker for r in report.findings} == {"b"}  # the first holder gets only seeds


def test_openings_without_masks_are_noticed(monkeypatch):
    without_masks(monkeypatch, "triple")
    report = run(example_models(), "normaliser-inversion")
    assert {r.attacker for r in report.findings} == {"fab", "vendor"}


def test_two_holders_who_pool_their_shares_get_a_table():
    committee = ("vendor", "helper", "fab")
    stage = Stage(blueprint(example_models(), helpers=("helper",), committee=committee), 0, 1)
    attack = ATTACKS["cabn-inversion"]()
    alone = stage.attempt(attack, "vendor", ())[0]
    assert not any(r.finding for r in run_attempt(attack, alone, Tally(), stage.truth))

    theirs = [
        event
        for event in stage.attackers["helper"].view.events
        if isinstance(event, Received) and peek(event.data).kind == "InputShare"
    ]
    pooled = evolve(alone, view=evolve(alone.view, events=alone.view.events + theirs))
    results = run_attempt(attack, pooled, Tally(), stage.truth)
    assert {r.variable for r in results if r.recovered} == {"Overlay"}

"""The attacks on views find nothing in `sealed`, and do find it once a mask is gone."""

from functools import partial
from types import SimpleNamespace

import pytest
from attrs import evolve

from attacks import ATTACKS
from audits.results.run import Detail, Status
from audits.run.attempt import run_attempt
from audits.run.stage import Stage
from audits.run.tally import Tally
from ccbnet_secure._core.crypto import committee as arithmetic
from ccbnet_secure._core.crypto.randomness import Stream, expand
from ccbnet_secure._core.protocol.view import Received
from ccbnet_secure._core.protocol.wire import peek
from ccbnet_secure._core.sealed import messages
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


def without_masks(monkeypatch, label, read=bytes):
    def stream(seed, wanted):
        return SimpleNamespace(read=read) if wanted == label else Stream(seed, wanted)

    monkeypatch.setattr(arithmetic, "Stream", stream)


def test_inputs_without_masks_are_read(monkeypatch):
    without_masks(monkeypatch, "input")
    model = example_models()["fab"]
    report = run({"a": example_models()["vendor"], "b": model}, ON_VIEWS)
    unmasked = {r.attack for r in report.findings if r.detail is Detail.UNMASKED}
    assert unmasked == set(ON_VIEWS) - {"normaliser-inversion"}
    assert {r.attacker for r in report.findings} == {"b"}  # the first holder gets only seeds


@pytest.mark.parametrize(("bare", "name"), list(enumerate(["leftovers", "slices", "support"])))
def test_one_input_format_without_masks_is_noticed(monkeypatch, bare, name):
    masks = arithmetic.first_shares

    def first_shares(seed, inputs):
        found = masks(seed, inputs)
        found[bare] -= found[bare]
        return found

    monkeypatch.setattr(arithmetic, "first_shares", first_shares)
    monkeypatch.setattr(messages, "first_shares", first_shares)
    report = run(example_models(), "cabn-inversion")
    (unmasked,) = [r for r in report.findings if r.detail is Detail.UNMASKED]
    assert f"shares of {name}" in unmasked.reason
    assert bool(rows(report, recovered=True, variable="Overlay")) == (name == "slices")


def test_openings_without_masks_are_noticed(monkeypatch):
    # Both holders read the same bytes, so their shares of each mask cancel.
    without_masks(monkeypatch, "gates", partial(expand, b"", ""))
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

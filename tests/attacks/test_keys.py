"""The messages of `sealed` tell no keys apart, and give away every key once a fault is planted.

Power: the comparison is exact. A fault that changes any kind, size, hop count or plain field of a
message between two of the rows tried is found every time. One inside the random bytes never is.
"""

from itertools import combinations

import numpy as np
import pytest
from attrs import evolve, frozen
from msgspec.structs import replace

from attacks import asking, keys
from attacks.interface import Disclosure
from attacks.keys import Bystander, KeyExistence
from audits.results.run import Detail, Status
from audits.run import stage
from audits.run.tally import capped_dealer
from ccbnet_secure import errors
from ccbnet_secure._core.model.network import Network, Table
from ccbnet_secure._core.protocol.machine import Step
from ccbnet_secure._core.protocol.question import phrase
from ccbnet_secure._core.sealed.contributor import AwaitingSealedRequest
from tests.attacks.support import blueprint, run

ROWS = {"lot-1": {"Alarm": "a"}, "lot-2": {"Alarm": "b"}, "lot-3": {"Alarm": "c"}, "lot-4": {}}
SEATS = {
    "none": ("third", "helper", "other"),
    "first holder": ("snoop", "third", "helper"),
    "second holder": ("third", "snoop", "helper"),
    "dealer": ("third", "helper", "snoop"),
}


def network(**tables):
    made = {v: Table(tuple(parents), np.array(p, float)) for v, (parents, p) in tables.items()}
    return Network({v: tuple("abc"[: len(t.values)]) for v, t in made.items()}, made)


# One row is ordinary, one has probability 1e-60 and one is impossible.
MODELS = {
    "victim": network(X=("", [0.8, 0.2]), Alarm=("X", [[1, 1], [1e-60, 3e-60], [0, 0]])),
    "snoop": network(T=("", [0.5, 0.5]), X=("T", [[0.7, 0.4], [0.3, 0.6]])),
    "third": network(Other=("", [0.5, 0.5])),
}


@pytest.fixture(autouse=True)
def one_question(monkeypatch):
    """The first is the one that the rows bear on."""
    for module in keys, asking:
        monkeypatch.setattr(module, "MAX_QUESTIONS", 1)


def staged(seat, defences=()):
    options = {"helpers": ("helper", "other"), "committee": SEATS[seat]}
    return stage.Stage(
        blueprint(MODELS, "sealed", defences, observations={"victim": ROWS}, **options), 0, 64
    )


def told_apart(attack, staged):
    """The pairs of keys whose rows, says the snoop, differ at the victim."""
    attacker, tally = staged.attempt(attack, "snoop", ())
    claims = [claim for claim in attack.run(attacker) if isinstance(claim, Disclosure)]
    assert tally.queries >= len(ROWS)
    return {frozenset((c.key, c.other_key)) for c in claims if c.victim == "victim"}


def plant(monkeypatch, role):
    def overrides(tally):
        return {**capped_dealer(tally), AwaitingSealedRequest: role}

    monkeypatch.setattr(stage, "capped_dealer", overrides)


@frozen(eq=False, repr=False)
class RangeToFit(AwaitingSealedRequest):
    """Asks for as many bits as its actual row needs, so that the rounds depend on the total."""

    def on_request(self, inbox, local):
        step = super().on_request(inbox, local)
        ((dealer, shapes),), groups = step.send, step.state.holdings.groups
        logs = [group.leftover({}, self.prepared.tables, {}) for group in groups if group.observed]
        bits = sum(min(-1.5 * each.max(), 600) for each in logs)
        return Step(step.state, [(dealer, replace(shapes, precision=int(bits)))])


@frozen(eq=False, repr=False)
class NoPadding(AwaitingSealedRequest):
    """Has factors only for the cells that the row fills."""

    def on_request(self, inbox, local):
        key = inbox[self.requester].key
        row = {key: local.observed(key)} if key else {}
        return super().on_request(inbox, evolve(local, observations=row))


@pytest.mark.parametrize("seat", SEATS)
def test_no_seat_tells_two_rows_apart(seat):
    ready = staged(seat)
    assert told_apart(Bystander(list(ROWS)), ready) == set()
    assert told_apart(KeyExistence(list(ROWS), answers=False), ready) == set()


def test_the_rows_tried_end_in_different_ways():
    ready = staged("none")
    snoop = ready.truth.members["snoop"]
    attacker, _ = ready.attempt(KeyExistence(), "snoop", ())
    assert attacker.ask(phrase(snoop, ["X"], {}, "lot-2")).sum() == pytest.approx(1)
    with pytest.raises(errors.ImpossibleEvidenceError):
        attacker.ask(phrase(snoop, ["X"], {}, "lot-3"))


@pytest.mark.parametrize("seat", SEATS)
def test_a_range_that_follows_the_row_shows_each_state_to_a_bystander(monkeypatch, seat):
    plant(monkeypatch, RangeToFit)
    pairs = told_apart(Bystander(list(ROWS)[:3]), staged(seat))
    same_as_lot_1 = {frozenset("lot-1" if "unused" in k else k for k in pair) for pair in pairs}
    assert same_as_lot_1 == set(map(frozenset, combinations(list(ROWS)[:3], 2)))


@pytest.mark.parametrize("budget", [0, 2, 100])
def test_rows_without_padding_show_whatever_the_budget(monkeypatch, budget):
    defences, attack = [f"answer-budget={budget}"], KeyExistence(list(ROWS), answers=False)
    assert told_apart(attack, staged("none", defences)) == set()
    plant(monkeypatch, NoPadding)
    with_rows = {frozenset((key, attack.unused)) for key, row in ROWS.items() if row}
    assert told_apart(attack, staged("none", defences)) == with_rows


def test_the_audit_scores_the_claims_against_the_rows(monkeypatch):
    plant(monkeypatch, NoPadding)
    report = run(MODELS, ["bystander", "key-existence"], observations={"victim": ROWS})
    assert {(r.attack, r.victim, r.detail) for r in report.findings} == {
        (attack, "victim", Detail.OBSERVATION) for attack in report.attacks
    }


def test_without_observations_there_is_nothing_to_attack():
    report = run(MODELS, ["bystander", "key-existence"])
    assert {result.status for result in report.results} == {Status.NOT_APPLICABLE}

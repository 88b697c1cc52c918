"""Leaks that keep every answer right, and harmless changes that must not be called leaks."""

from collections import Counter
from collections.abc import Mapping
from functools import cache
from typing import Any

import attrs
import pytest
from msgspec.structs import astuple, replace

from audits.common.models import model
from audits.common.pairs import Difference
from audits.prove import explain
from audits.prove.proof import prove
from audits.prove.spec.setup import SetUps
from audits.prove.worlds import Query, Withdrawal, World
from audits.reports.prove import as_text
from ccbnet_secure._core.crypto import psi
from ccbnet_secure._core.crypto.circuit import constant, scale
from ccbnet_secure._core.model import coarsening
from ccbnet_secure._core.protocol import column, wire
from ccbnet_secure._core.protocol.config import PartyInput
from ccbnet_secure._core.protocol.local import Local
from ccbnet_secure._core.protocol.machine import Step, transition
from ccbnet_secure._core.sealed import contributor, dealer, formats, messages, rounding
from ccbnet_secure._core.setup import agreement
from ccbnet_secure._host import Host
from ccbnet_secure._simulation import driver
from ccbnet_secure._simulation.blueprint import Blueprint
from ccbnet_secure.errors import PrecisionError, RefusedError, StateMismatchError

PAIR = Blueprint({"fab": model("X A|X"), "vendor": model("X K|X")}, expose="all")
ASK = Query("fab", ["A"])


def proof_of(*steps, roles=None):
    return prove([World("small", steps)], roles or {}, {})


def finding(*steps, roles=None):
    return next(view.finding for view in proof_of(*steps, roles=roles).views if view.finding)


def test_a_host_may_not_remember_how_its_query_ended(monkeypatch):
    def close(host, session, sound=Host.close):
        narrow = isinstance(host.failure(session), PrecisionError)
        sound(host, session)
        host._closed[session] = narrow

    monkeypatch.setattr(Host, "close", close)
    found = finding(PAIR, ASK)
    assert (found.kind, found.secret) == ("leak", "how the asker's query ended")


ASKED = Counter()


@cache
def cached():
    return []


def remembering(note):
    class Remembering(contributor.AwaitingSealedRequest):
        seen = []  # noqa: RUF012

        @transition
        def on_request(
            self, inbox: Mapping[str, messages.SealedRequest], local: Local
        ) -> Step[Any]:
            note(self)
            return super().on_request(inbox, local)

    return {contributor.AwaitingSealedRequest: Remembering}


@pytest.mark.parametrize(
    ("note", "place"),
    [
        (lambda role: ASKED.update([role.requester]), "ASKED"),
        (lambda role: role.prepared.former.update(last=("fab",)), "Host.prepared"),
        (lambda role: cached().append(0), "cached's cache"),
    ],
    ids=["in a module", "in its set-up", "in a cache"],
)
def test_a_role_may_keep_nothing_for_a_later_query(note, place):
    def if_real(role):  # the prover also tries a user's role without its set-up
        if role.prepared.tables:
            note(role)

    found = finding(PAIR, ASK, ASK, roles=remembering(if_real))
    assert (found.kind, place in found.reason) == ("unproved", True)


def test_a_check_in_set_up_may_not_read_a_table(monkeypatch):
    def factor(network, name, *rest, sound=agreement._factor):
        if not network.tables[name].values.sum(axis=0).all():
            raise StateMismatchError("never, on these tables")
        return sound(network, name, *rest)

    monkeypatch.setattr(agreement, "_factor", factor)
    found = finding(PAIR)
    assert (found.kind, found.secret) == ("leak", f"{found.sender}'s tables")
    assert found.message
    assert found.recipient not in ("", found.sender)


def test_peers_may_not_see_more_changes_than_those_to_names_and_consent(monkeypatch):
    rewired = attrs.evolve(PAIR, models=PAIR.models | {"fab": model("X|A A")})
    assert proof_of(PAIR, rewired).proved
    monkeypatch.setattr(
        PartyInput,
        "entered",
        lambda own, exact: (
            own.network.tables.keys() | {t.parents for t in own.network.tables.values()}
        ),
    )
    assert finding(PAIR, rewired).step == 2


def test_the_formats_may_not_carry_more_than_the_specification_states(monkeypatch):
    def wider(census, bounds, sound=formats.input_formats):
        chosen = sound(census, bounds)
        bits = chosen.support.bits + 64 * (census.table_cells % 5)
        return replace(chosen, support=replace(chosen.support, bits=bits))

    monkeypatch.setattr(formats, "input_formats", wider)
    assert finding(PAIR, ASK).place == "Call.formats.support.bits"


def test_the_rounds_may_not_carry_more_than_the_specification_states(monkeypatch):
    def later(posterior, *rest, sound=rounding.rounded):
        answer, dropped = sound(posterior, *rest)
        return scale(answer, constant(answer.ring, [1])), dropped

    monkeypatch.setattr(rounding, "rounded", later)
    assert finding(PAIR, ASK).place == "AnswerShare.(header).depth"


def test_one_key_for_both_sets_is_a_leak_whatever_the_specification_says(monkeypatch):
    def new(*given, sound=psi.Intersector.new):
        made = sound(*given)
        return attrs.evolve(made, server_key=made.client_key)

    monkeypatch.setattr(psi.Intersector, "new", new)
    monkeypatch.setattr(SetUps, "phases", lambda *_: pytest.fail("it asked the specification"))
    found = finding(PAIR)
    assert (found.kind, found.message, "names" in found.secret) == ("leak", "PsiOffer", True)


def test_a_rounded_table_may_keep_no_trace_of_the_exact_one(monkeypatch):
    rounded = attrs.evolve(PAIR, coarsen={"fab": 2.0})
    assert proof_of(rounded).proved
    sound = coarsening.rounded_columns
    monkeypatch.setattr(coarsening, "rounded_columns", lambda x, f: sound(x, f) + 1e-12 * x)
    assert "otherwise than its rounding" in finding(rounded).reason


def test_a_row_must_be_randomised(monkeypatch):
    rows = {"vendor": {key: {"K": "s0"} for key in "1234"}}
    steps = [attrs.evolve(PAIR, observations=rows, observation_epsilon={"vendor": 0.01})]
    steps += [attrs.evolve(ASK, key=key) for key in "1234"]
    monkeypatch.setattr(column, "reported", lambda *given: given[-1])
    assert "not a share of the declared factors" in finding(*steps).reason


def test_a_withdrawal_must_hold(monkeypatch):
    monkeypatch.setattr(driver, "as_wished", lambda prepared, *_: prepared)
    found = finding(PAIR, Withdrawal("vendor", attrs.evolve(PAIR, expose=None)))
    assert "grant that it has withdrawn" in found.reason


def dealer_that(change):
    class Changed(dealer.AwaitingShapes):
        @transition
        def on_shapes(self, inbox: Mapping[str, messages.Shapes], local: Local) -> Step[Any]:
            step = super().on_shapes(inbox, local)
            return Step(step.state, change(self, step.send))

    return {dealer.AwaitingShapes: Changed}


def plans_first(role, send):
    return sorted(send, key=lambda each: not isinstance(each[1], messages.Plan))


def test_another_order_passes_if_it_is_always_the_same():
    proof = proof_of(PAIR, ASK, Query("vendor", ["X"]), roles=dealer_that(plans_first))
    assert (proof.proved, proof.reordered) == (True, ["Plan is sent before Call"])
    sometimes = dealer_that(lambda r, send: plans_first(r, send) if r.requester == "fab" else send)
    assert (
        "not the same each time"
        in finding(PAIR, ASK, Query("vendor", ["X"]), roles=sometimes).reason
    )


@pytest.fixture
def with_field(monkeypatch):
    """A plan with one more field."""
    monkeypatch.delitem(wire.KINDS, "Plan")

    class Plan(messages.Plan, frozen=True):
        more: Any = 0

    def roles(value):
        def change(role, send):
            return [
                (to, Plan(*astuple(m), value(send)) if isinstance(m, messages.Plan) else m)
                for to, m in send
            ]

        return dealer_that(change)

    yield roles
    del wire.KINDS["Plan"]


def test_a_new_field_is_drift_only_if_no_secret_moves_it(with_field, monkeypatch):
    proof = proof_of(PAIR, ASK, roles=with_field(lambda send: 2))
    monkeypatch.setattr(explain, "differences", lambda roles: iter(()))
    text = as_text(explain.explained(proof, {}))
    assert ("DRIFT: step 2, Plan.more" in text, "LEAK" in text) == (True, False)
    moved = Difference("a private size", "vendor", "helper", "Plan", "more")
    monkeypatch.setattr(explain, "differences", lambda roles: iter([moved]))
    text = as_text(explain.explained(proof, {}))
    assert "LEAK: Plan.more from helper to vendor" in text
    assert "vendor can learn about a private size" in text
    assert ("DRIFT" in text, "audits/prove/spec" in text) == (False, False)


def test_a_new_field_that_holds_a_seed_is_a_leak(with_field):
    def seeds(send):
        return [message.seed for _, message in send if isinstance(message, messages.Plan)]

    found = finding(PAIR, ASK, roles=with_field(seeds))
    assert (found.kind, found.recipient) == ("leak", "fab")


@pytest.mark.parametrize(
    ("refuses", "proved"),
    [
        (lambda role, request: request.targets, True),
        (lambda role, request: len(role.prepared.tables) > 1, False),
    ],
    ids=["on the request", "on its own structure"],
)
def test_a_users_defence_may_refuse_on_the_request_alone(refuses, proved):
    class Defence(contributor.AwaitingSealedRequest):
        @transition
        def on_request(
            self, inbox: Mapping[str, messages.SealedRequest], local: Local
        ) -> Step[Any]:
            if self.requester != self.prepared.name and refuses(self, inbox[self.requester]):
                raise RefusedError("no")
            return super().on_request(inbox, local)

    steps = PAIR, ASK, Query("fab", ["K"])
    proof = proof_of(*steps, roles={contributor.AwaitingSealedRequest: Defence})
    assert (proof.proved, proof.refused) == (proved, int(proved))

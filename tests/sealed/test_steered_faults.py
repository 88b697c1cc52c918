"""What a member could steer out of stamps, dropped states, zeros and long sums."""

import math
from contextlib import nullcontext
from fractions import Fraction

import numpy as np
import pytest
from msgspec.structs import replace

from ccbnet_secure import errors, roles
from ccbnet_secure._core.model.network import Network, Table
from ccbnet_secure._core.sealed import groups
from ccbnet_secure._core.sealed.messages import SealedRequest
from ccbnet_secure._core.setup import questions
from ccbnet_secure._core.setup.agreement import with_grants
from ccbnet_secure._core.setup.setup_messages import Grant
from tests.core.transport import Members
from tests.sealed.models import network
from tests.support import simulate

COIN = ("", [0.3, 0.7])


def stamp_survives(guess):
    """The rival grants the asker a guessed name, and draws a new handle for it."""
    copy = roles.Approval("q", "fab", ("T",))
    members = Members(
        {
            "fab": roles.PartyInput(network(T=COIN, S=COIN), shareable={}, questions=(copy,)),
            "rival": roles.PartyInput(
                network(**{guess: COIN}), grants={guess: ("fab",)}, shareable={}
            ),
        }
    )
    members.hosts["rival"] = roles.Host("rival")
    members.set_up()
    return len({p.questions[0].accepted for p in members.hosts["fab"].prepared.values()}) == 1


def test_a_stamp_does_not_tell_whether_the_asker_owns_a_name(monkeypatch):
    assert [stamp_survives(guess) for guess in "STU"] == [True] * 3
    monkeypatch.setattr(questions, "_same_targets", lambda a, b, _: a.handles == b.handles)
    assert [stamp_survives(guess) for guess in "STU"] == [True, True, False]


@pytest.mark.parametrize(("approved", "seen"), [(True, ["a", "b"]), (False, ["a"])])
def test_a_state_that_its_owner_left_out_still_sends_the_query(approved, seen):
    question = {"id": "q", "asker": "fab", "targets": ["T"], "evidence": ["M"], "keyed": True}
    federation = simulate(
        {"fab": network(T=COIN), "vendor": network(T=COIN, M=COIN)},
        expose={"vendor": {"M": ["fab"]}},
        observations={"vendor": {"a": {}, "b": {}}},
        questions=[question] * approved,
        record=True,
    )
    federation.query("fab", "T", {"M": "s0"}, key="a")
    with pytest.raises(errors.UnknownNameError, match="'s2'"):
        federation.query("fab", "T", {"M": "s2"}, key="b")
    assert [r.key for _, r in federation.views["vendor"].received(SealedRequest)] == seen


@pytest.mark.parametrize("shared", ["", "L", "M", "A", "LMA"])
def test_evidence_that_the_own_model_rules_out_is_impossible(shared):
    gate = [[1.0, 0.1], [0.0, 0.9]]
    fab = network(L=("", [1.0, 0.0]), M=("L", gate), A=("M", gate), Y=COIN)
    federation = simulate({"fab": fab, "vendor": network(**dict.fromkeys(shared or "O", COIN))})
    assert federation.query("fab", "Y", {"A": "s0"}).probabilities == pytest.approx([0.3, 0.7])
    with pytest.raises(errors.ImpossibleEvidenceError):
        federation.query("fab", "Y", {"A": "s1"})


@pytest.mark.parametrize("in_two_parts", [True, False])
def test_a_long_sum_keeps_the_stated_accuracy(monkeypatch, in_two_parts):
    """After 24 tiny chances, each of 300 others is chosen to round the sum the same way."""
    if not in_two_parts:
        monkeypatch.setattr(groups, "_PLAIN_SUMS", math.inf)
    near = sorted(0.5 + np.arange(4000) * 2.5e-15, key=lambda p: (math.log(p) * 2**38 + 0.5) % 1)
    chances = [(1e-300, 1e-300)] * 24 + [(near[0], near[-1])] * 300
    tables = {
        f"S{at:03}": Table(("T",), np.array([p, 1 - np.array(p)])) for at, p in enumerate(chances)
    }
    model = Network(
        dict.fromkeys(["T", *tables], ("a", "b")), {"T": Table((), np.full(2, 0.5))} | tables
    )
    federation = simulate({"fab": model})
    host = federation._driver.hosts["fab"]
    prepared = host.prepared[1]  # in the model's order, so that the tiny chances come first
    prepared.tables.update({h: prepared.tables.pop(h) for _, h in sorted(prepared.handles.items())})
    odds = math.prod(Fraction(a) / Fraction(b) for a, b in chances)
    answer = federation.query("fab", "T", dict.fromkeys(tables, "a")).probabilities[0]
    assert (abs(answer - odds / (1 + odds)) < 1e-10) == in_two_parts


@pytest.mark.parametrize("narrowed", [True, False])
def test_a_query_that_is_held_open_does_not_outlive_new_settings(narrowed):
    members = Members(dict.fromkeys("ab", roles.PartyInput(network(X=COIN))))
    asker, owner, session = (
        members.hosts["a"],
        members.hosts["b"],
        roles.Session("query", "q", "a", 1),
    )
    own, other = asker.ask(session, roles.phrase(asker.prepared[1], ["X"], {}))
    members.deliver(session, [other])
    if narrowed:
        owner.restore(1, owner.prepared[1])
    with pytest.raises(errors.WithdrawnError) if narrowed else nullcontext():
        members.deliver(session, [own])
    assert (asker.answer(session) is None) == narrowed


@pytest.mark.parametrize("owner", ["fab", "vendor"])
@pytest.mark.parametrize("stated", [(), ("spy",), ("fab", "spy", "vendor")])
def test_a_grantee_cannot_pass_for_an_owner(owner, stated):
    inputs = {
        name: roles.PartyInput(network(**{name[0]: COIN})) for name in ("fab", "vendor", "spy")
    }
    inputs[owner] = roles.PartyInput(network(P=COIN), grants={"P": ("fab", "spy")})
    members = Members(inputs)
    handle, states = members.hosts["spy"].prepared[1].handles["p"], ("s0", "s1")
    true = Grant(handle, "P", states, states, (owner,))
    honest = {} if owner == "fab" else {owner: [true]}
    fab = members.hosts["fab"].prepared[1]
    assert with_grants(fab, honest).directory[handle].owners == (owner,)
    with pytest.raises(errors.MalformedMessageError, match="does not own"):
        with_grants(fab, honest | {"spy": [replace(true, owners=stated)]})

"""What the sealed roles send, charge and refuse, and how exact their result is before rounding."""

import itertools
from fractions import Fraction

import msgspec
import numpy as np
import pytest
from ccbnet_secure._core.crypto.rounds import RESIDUAL

from ccbnet_secure._core.crypto import committee
from ccbnet_secure._core.crypto.randomness import SeededEntropy
from ccbnet_secure._core.crypto.ring import fixed_point
from ccbnet_secure._core.protocol import wire
from ccbnet_secure._core.sealed import messages as m
from ccbnet_secure._core.sealed.program import program_for
from ccbnet_secure._driver.replay import replay
from ccbnet_secure.errors import BudgetError, ProtocolError, TooLargeError
from tests.sealed.models import chain, network, passes, rare_evidence, received, triangle
from tests.support import brute_force, simulate


def test_a_party_hears_only_of_its_own_variables():
    federation = simulate({"a": chain("AX", 1), "b": chain("XB", 2)}, expose="all", record=True)
    federation.query("a", "A", {"B": "s1"})
    to_a, to_b = received(federation, m.SealedRequest)
    assert (len(to_a.targets), to_a.evidence) == (1, {})
    assert (to_b.targets, len(to_b.evidence)) == ((), 1)


def test_shapes_calls_and_layouts_do_not_depend_on_the_observed_state():
    def public(evidence):
        federation.query("a", "X", evidence)
        layouts = [plan.layout for plan in received(federation, m.Plan)]
        shapes = received(federation, m.Shapes)[-3:]
        calls = [list(view.received(m.Call))[-2][1] for view in federation.views.values()]
        return wire.pack((layouts[-1], shapes, calls))

    federation = simulate(triangle(), expose="all", record=True)
    assert public({"Y": "s0"}) == public({"Y": "s1"}) != public({"Z": "s1"})


def test_a_retry_uses_fresh_randomness_and_every_view_replays():
    models, evidence = rare_evidence(1e-20)
    federation = simulate(models, expose="all", record=True)
    federation.query("b", "X", evidence)
    seeds = [message.seed for kind in (m.Plan, m.KeyPart) for message in received(federation, kind)]
    seeds += [share.data for share in received(federation, m.InputShare)]
    assert len(set(seeds)) == len(seeds) == 3 * 8
    assert len(received(federation, m.AnswerShare)) == 2
    for view in federation.views.values():
        replay(view)


def test_tables_that_cannot_affect_the_answer_are_neither_shared_nor_charged():
    models = {"a": chain("AXY", 1), "b": chain("XY", 2), "c": chain("YC", 3)}
    federation = simulate(models, expose="all", record=True, defences=["answer-budget=1"])
    federation.query("a", "C", {"Y": "s0"})
    assert [list(plan.layout.parts) for plan in received(federation, m.Plan)] == [["c"], ["c"]]
    federation.query("a", "X", {"A": "s0"})
    with pytest.raises(BudgetError, match="b refused"):
        federation.query("a", "X", {"A": "s1"})
    with pytest.raises(BudgetError, match="c refused"):
        federation.query("a", "C", {"Y": "s1"})


def test_a_query_is_charged_once_however_many_passes_it_takes():
    models, evidence = rare_evidence(1e-20)
    federation = simulate(models, expose="all", record=True, defences=["answer-budget=1"])
    federation.query("a", "X", evidence)
    assert len(passes(federation)) == 3
    with pytest.raises(BudgetError):
        federation.query("a", "X", evidence)


def test_a_table_that_is_put_back_is_charged():
    models = {
        "a": network(U=("", [0.4, 0.6]), X=("U", [[1, 0.3], [0, 0.7]])),
        "b": network(X=("", [0, 1])),
    }
    with pytest.raises(BudgetError):
        simulate(models, defences=["answer-budget=0"]).query("a", "U")


def test_corrections_may_come_in_parts(monkeypatch):
    monkeypatch.setattr(committee, "PART_BYTES", 1000)
    federation = simulate(triangle(), record=True)
    answer = federation.query("a", "X").to_dict()
    assert answer == pytest.approx(brute_force(triangle(), ["X"], {}), abs=1e-10)
    assert len(received(federation, m.Corrections)) > 10


def _cut(message):
    return {"data": message.data[:-1]}


def _layout(**changes):
    return lambda plan: {"layout": msgspec.structs.replace(plan.layout, **changes)}


@pytest.mark.parametrize(
    ("kind", "change"),
    [
        (m.SealedRequest, lambda _: {"targets": ("unknown",)}),
        (m.Shapes, lambda _: {"sizes": {}}),
        (m.Shapes, lambda _: {"targets": ("unknown",)}),
        (m.Call, lambda _: {"choice": m.Choice(slices=(9,))}),
        (m.Call, lambda _: {"ring_bits": 0}),
        (m.Plan, lambda _: {"level": 4}),
        (m.Plan, _layout(targets=())),
        (m.Plan, _layout(targets=("0", "0"))),
        (m.Plan, _layout(parts={"stranger": m.Part((("0",),), ())})),
        (m.Corrections, _cut),
        (m.Corrections, lambda _: {"count": 0, "data": b""}),
        (m.InputShare, _cut),
        (m.Opening, _cut),
        (m.AnswerShare, _cut),
        (m.AnswerShare, lambda share: {"data": bytes(len(share.data))}),
    ],
)
def test_a_message_that_does_not_fit_gets_a_named_error(kind, change, monkeypatch):
    federation, pack = simulate(triangle()), wire.pack

    def altered(value):
        if type(value) is kind:
            value = msgspec.structs.replace(value, **change(value))
        return pack(value)

    monkeypatch.setattr(wire, "pack", altered)
    with pytest.raises(ProtocolError):
        federation.query("a", "X")


def evaluate(program, secret):
    """The program's result as fractions, from both holders' shares."""
    ring, entropy = program.ring, SeededEntropy(1)
    seed, *seeds = (entropy.draw(32) for _ in range(3))
    first = committee.first_input_share(ring, seed, len(secret))
    second = ring.decode(committee.share_input(ring, secret, seed))
    corrections = b"".join(committee.deal(program.rounds, seeds))
    one = committee.Triples(program.rounds, True, seeds[0]).begin({0: first, RESIDUAL: 0})
    two = committee.Triples(program.rounds, False, seeds[1], corrections)
    two = two.begin({0: second, RESIDUAL: 0})
    for _ in program.rounds:
        one, two = one.finish(two.shown), two.finish(one.shown)
    assert abs(one[RESIDUAL] - two[RESIDUAL]) < 2 ** (program.fraction - program.tolerance)
    result = program.result.read(one, program.targets) - program.result.read(two, program.targets)
    return [Fraction(value, 2**program.fraction) for value in result]


@pytest.mark.parametrize(
    ("level", "z", "total"), [(0, 0.5, 0.5), (0, 1e-3, 1e-4), (2, 1e-38, 1e-150)]
)
def test_the_result_is_within_the_stated_bound_before_rounding(level, z, total):
    table = m.Slice("x", False, ("u",))
    part = m.Part((("x",),), (table,))
    program = program_for(m.Layout({"a": part, "b": part}, ("u",), {"x": 2, "u": 2}), level)
    values = [[1, total, 1, 1, z, 0.3, 1], [total / 3, 1, z / 2, 0.7, 1, 1, 1]]
    secret = fixed_point(np.log(values), program.fraction)
    secret[:, -1] = 0  # the flags
    a, b = secret
    joint = [Fraction(0), Fraction(0)]
    for x, u in itertools.product(range(2), repeat=2):
        column = [a[2 + 2 * state + u] * b[2 + 2 * state + u] for state in range(2)]
        joint[u] += Fraction(a[x] * b[x] * column[x], sum(column))
    for computed, exact in zip(evaluate(program, secret.reshape(-1)), joint, strict=True):
        assert abs(computed - exact / sum(joint)) < Fraction(1, 2**82)


def test_a_layout_with_too_many_variables_is_refused_before_it_is_compiled():
    sizes = {str(number): 2**20 for number in range(300)}
    with pytest.raises(TooLargeError, match="6,000 bits"):
        program_for(m.Layout({"a": m.Part((("0",),), ())}, ("0",), sizes), 0)

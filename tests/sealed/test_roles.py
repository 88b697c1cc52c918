"""What the sealed roles send, charge and refuse, and how exact their result is before rounding."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
from msgspec.structs import replace

from ccbnet_secure._common.replay import replay
from ccbnet_secure._core.crypto import committee
from ccbnet_secure._core.protocol import wire
from ccbnet_secure._core.protocol.question import Rounding
from ccbnet_secure._core.protocol.view import Received, Sent
from ccbnet_secure._core.sealed import messages as m
from ccbnet_secure._core.sealed.program import program_for
from ccbnet_secure.errors import BudgetError, ProtocolError, TooLargeError
from tests.crypto.shares import evaluate
from tests.sealed.models import chain, network, rare_evidence, received, triangle
from tests.support import brute_force, simulate


def test_a_party_hears_only_of_its_own_variables():
    federation = simulate({"a": chain("AX", 1), "b": chain("XB", 2)}, expose="all", record=True)
    federation.query("a", "A", {"B": "s1"})
    to_a, to_b = received(federation, m.SealedRequest)
    assert (len(to_a.targets), to_a.evidence) == (1, {})
    assert (to_b.targets, len(to_b.evidence)) == ((), 1)


def test_shapes_calls_and_plans_do_not_depend_on_the_observed_state():
    def public(evidence):
        federation.query("a", "X", evidence)
        calls = [list(view.received(m.Call))[-1][1] for view in federation.views.values()]
        shapes, plan = received(federation, m.Shapes)[-3:], received(federation, m.Plan)[-1]
        return wire.pack((plan.recipe, shapes, calls))

    federation = simulate(triangle(), expose="all", record=True)
    assert public({"Y": "s0"}) == public({"Y": "s1"}) != public({"Z": "s1"})


def test_each_query_uses_fresh_randomness_and_every_view_replays():
    models, evidence = rare_evidence(1e-20)
    federation = simulate(models, expose="all", record=True)
    for _ in range(2):
        federation.query("b", "X", evidence)
    seeds = [message.seed for kind in (m.Plan, m.KeyPart) for message in received(federation, kind)]
    seeds += [share.data for share in received(federation, m.InputShare)]
    assert len(set(seeds)) == len(seeds) == 2 * 8
    for view in federation.views.values():
        replay(view)


def test_tables_that_cannot_affect_the_answer_are_neither_shared_nor_charged():
    models = {"a": chain("AXY", 1), "b": chain("XY", 2), "c": chain("YC", 3)}
    federation = simulate(models, expose="all", record=True, defences=["answer-budget=1"])
    federation.query("a", "C", {"Y": "s0"})
    parts = received(federation, m.Plan)[0].recipe.layout.parts
    assert [party for party, part in parts.items() if part.leftovers or part.slices] == ["c"]
    federation.query("a", "X", {"A": "s0"})
    with pytest.raises(BudgetError, match="b refused"):
        federation.query("a", "X", {"A": "s1"})
    with pytest.raises(BudgetError, match="c refused"):
        federation.query("a", "C", {"Y": "s1"})


def test_a_table_with_a_column_of_zeros_is_charged():
    models = {
        "a": network(U=("", [0.4, 0.6]), X=("U", [[1, 0.3], [0, 0.7]])),
        "b": network(X=("", [0, 1])),
    }
    with pytest.raises(BudgetError):
        simulate(models, defences=["answer-budget=0"]).query("a", "U")


def test_a_long_query_goes_in_pieces_and_the_dealer_stays_a_few_ahead(monkeypatch):
    monkeypatch.setattr(committee, "PIECE_BYTES", 300)
    federation = simulate(triangle(), record=True)
    answer = federation.query("a", "X").to_dict()
    assert answer == pytest.approx(brute_force(triangle(), ["X"], {}), abs=1e-10)
    ahead, most, dealt = 0, 0, 0
    for event in federation.views["c"].events:
        kind = wire.peek(event.data).kind if isinstance(event, Sent | Received) else None
        ahead += (kind == "Corrections") - (kind == "Taken")
        most, dealt = max(most, ahead), dealt + (kind == "Corrections")
    assert most == committee.PIECES_AHEAD < dealt


def _cut(message):
    return {"data": (message.data[0][:-1], *message.data[1:])}


def _recipe(part, **changes):
    def change(plan):
        new = replace(getattr(plan.recipe, part), **changes) if part else None
        return {"recipe": replace(plan.recipe, **({part: new} if part else changes))}

    return change


@pytest.mark.parametrize(
    ("kind", "change"),
    [
        (m.SealedRequest, lambda _: {"targets": ("unknown",)}),
        (m.SealedRequest, lambda _: {"held": ("unknown",)}),
        (m.SealedRequest, lambda _: {"likelihood": {"unknown": (1.0,)}}),
        (m.Shapes, lambda _: {"sizes": {}}),
        (m.Shapes, lambda _: {"slices": ()}),
        (m.Shapes, lambda _: {"targets": ("unknown",)}),
        (m.Call, lambda _: {"choice": m.Choice(slices=(9,))}),
        (m.Call, lambda call: {"formats": replace(call.formats, slices=m.Format(72, 8))}),
        (m.Plan, _recipe("layout", targets=())),
        (m.Plan, _recipe("layout", targets=("0", "0"))),
        (m.Plan, _recipe("layout", parts={"stranger": m.Part((("0",),), ())})),
        (m.Plan, _recipe(None, order=((0, 0), (1, 2)))),
        (m.Plan, _recipe(None, order=((0, 3), (1, 2)))),
        (m.Corrections, _cut),
        (m.Corrections, lambda _: {"count": 0, "data": ()}),
        (m.InputShare, _cut),
        (m.Opening, _cut),
        (m.AnswerShare, _cut),
        (m.AnswerShare, lambda share: {"data": (share.data[0][::-1],)}),
    ],
)
def test_a_message_that_does_not_fit_gets_a_named_error(kind, change, monkeypatch):
    federation, pack = simulate(triangle()), wire.pack

    def altered(value):
        if type(value) is kind:
            value = replace(value, **change(value))
        return pack(value)

    monkeypatch.setattr(wire, "pack", altered)
    with pytest.raises(ProtocolError):
        federation.query("a", "X")


@pytest.mark.parametrize(
    ("depth", "z", "total"), [(24, 0.5, 0.5), (24, 2**-24, 2**-31), (192, 1e-50, 1e-150)]
)
def test_the_result_is_within_the_stated_bound_before_rounding(depth, z, total):
    part = m.Part((("x",),), (m.Slice("x", False, ("u",)),))
    layout = m.Layout({"a": part, "b": part}, ("u",), {"x": 2, "u": 2})
    bounds = m.Bounds(depth, (depth,), 1, 1 - int(np.log2(total)))
    program = program_for(m.Recipe(layout, ((0, 1), (2, 3)), bounds, Rounding()))
    given = {"a": ([1, total], [1, 0.6, z / 2, 0.3]), "b": ([total / 3, 1], [z / 2, 0.7, 1, 1])}
    secrets, exact = {}, {}
    for party, (leftover, table) in given.items():
        exact[party] = [Fraction(value) for value in (*leftover, *table)]
        scales = [2**program.formats.leftovers.fraction] * 2 + [
            2**program.formats.slices.fraction
        ] * 4
        fixed = [int(value * scale) for value, scale in zip(exact[party], scales, strict=True)]
        secrets |= dict(
            zip(program.inputs[party], (fixed[:2], fixed[2:], [1] * 6 + [0]), strict=True)
        )
    (a, b), joint = exact.values(), [Fraction(0), Fraction(0)]
    for x, u in itertools.product(range(2), repeat=2):
        column = [a[2 + 2 * state + u] * b[2 + 2 * state + u] for state in range(2)]
        joint[u] += a[x] * b[x] * column[x] / sum(column)
    *computed, in_range, possible = evaluate(program.result, secrets)
    assert in_range == possible == 1 << program.dropped
    for units, entry in zip(computed, joint, strict=True):
        assert abs(Fraction(units, 2 ** (program.dropped + 36)) - entry / sum(joint)) < 2**-78


def test_a_recipe_with_huge_tables_is_refused_before_it_is_laid_out():
    sizes = {str(number): 2**20 for number in range(50)}
    layout = m.Layout({"a": m.Part((tuple(sizes),), ())}, ("0",), sizes)
    with pytest.raises(TooLargeError, match="2\\^1003 bytes"):
        program_for(m.Recipe(layout, (), m.Bounds(0, (), 0, 32), Rounding()))

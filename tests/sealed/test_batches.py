"""A batch is one circuit, and each of its rows is the single query that it stands for."""

from collections import Counter

import numpy as np
import pytest
from attrs import evolve
from hypothesis import given, settings
from hypothesis import strategies as st

from ccbnet_secure import errors, roles
from ccbnet_secure._core.protocol.batch import GAP, IMPOSSIBLE, Batch, row_failures
from ccbnet_secure._core.sealed import program
from ccbnet_secure._core.sealed.messages import InputShare, Plan, SealedRequest, Shapes
from tests.approvals.common import ROWS, approved
from tests.sealed.models import network, received, traffic
from tests.support import brute_force, federations, simulate


def ask(federation, party, targets, rows, keys=()):
    """The answers to rows of evidence, with states in the order of their handles, and the cost."""
    driver = federation._driver
    prepared = driver.hosts[party].prepared[driver.epoch]
    singles = [roles.phrase(prepared, targets, row) for row in rows]
    handles = sorted({handle for each in singles for handle in each.evidence})
    columns = {h: tuple([each.evidence.get(h, GAP) for each in singles]) for h in handles}
    question = evolve(singles[0], evidence={}, batch=Batch(len(rows), tuple(keys), columns))
    answers, cost = driver.ask(party, question)
    named = [roles.in_names(prepared, *pair) for pair in zip(singles, answers, strict=True)]
    return named, row_failures(answers, None), cost


def lots(count, seed=0):
    rng = np.random.default_rng(seed)
    rows = [{"Etch": "deep"} if rng.random() < 0.5 else {} for _ in range(count)]
    return rows, [[*ROWS, None][at] for at in rng.integers(0, 3, count)]


@pytest.mark.parametrize(
    "kind", [{}, {"digits": None}, {"digits": None, "answer": "most-probable"}]
)
@pytest.mark.parametrize(("count", "selects"), [(1, False), (7, False), (300, True)])
def test_each_row_equals_its_single_query(kind, count, selects):
    federation, (rows, keys) = approved(question=kind, record=True), lots(count)
    answers, failures, cost = ask(federation, "fab", ["Overlay"], rows, keys)
    assert {plan.recipe.cases.selects for plan in received(federation, Plan)} == {selects}
    assert failures == [None] * count
    singles = {}
    for row, key, answer in zip(rows, keys, answers, strict=True):
        if (*row, key) not in singles:
            singles[*row, key] = federation.query("fab", "Overlay", row, key=key)
        single = singles[*row, key]
        assert np.abs(answer.probabilities - single.probabilities).max() < 1e-10
    assert cost.rounds <= single.cost.rounds + 5


@settings(max_examples=25, derandomize=True, deadline=None)
@given(federations(), st.sampled_from([3, 70]), st.data())
def test_rows_match_enumeration_on_random_federations(made, count, data):
    models, weights = made
    states = {v: listed for model in models.values() for v, listed in model.states.items()}
    order = data.draw(st.permutations(sorted(states)))
    targets, columns = order[: data.draw(st.integers(1, 2))], order[2:4]
    rng = np.random.default_rng(count)
    rows = [{v: rng.choice(states[v]) for v in columns if rng.random() < 0.7} for _ in range(count)]
    federation = simulate(models, weights=weights, expose="all")
    answers, failures, _ = ask(federation, min(models), targets, rows)
    for row, at in {tuple(row.items()): at for at, row in enumerate(rows)}.items():
        expected = brute_force(models, targets, dict(row), weights)
        if expected is not None:  # a zero that is not linked to the targets may go unnoticed
            assert failures[at] is None
            assert answers[at].to_dict() == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("count", [3, 90])
@pytest.mark.parametrize("target", ["X", "Y"])
def test_an_impossible_row_fails_alone(count, target):
    """With the target Y, the owner's observations are outside the plan, and it objects."""
    coin = ("", [0.5, 0.5])
    models = {"a": network(X=coin, Y=coin), "b": network(X=coin, S=("X", [[1, 1], [0, 0]]))}
    federation = simulate(models, observations={"b": {"bad": {"S": "s1"}, "good": {"S": "s0"}}})
    keys = ["good", "bad", "unknown"] * (count // 3)
    answers, failures, _ = ask(federation, "a", [target], [{}] * count, keys)
    assert [type(f) for f in failures[:3]] == [
        type(None),
        errors.ImpossibleEvidenceError,
        type(None),
    ]
    assert [a.probabilities[0] for a in answers] == pytest.approx(
        [0.5, IMPOSSIBLE, 0.5] * (count // 3)
    )


@pytest.mark.parametrize("count", [5, 300])
def test_owners_see_the_keys_and_nothing_of_the_evidence(count):
    federation, keys = approved(record=True), lots(count + 1)[1]
    seen = [
        traffic(
            federation,
            lambda rows=rows: ask(federation, "fab", ["Overlay"], rows, keys[: len(rows)]),
        )
        for rows in (lots(count, 1)[0], [{}] * count, [{}] * (count + 1))
    ]
    assert seen[0]["vendor"] == seen[1]["vendor"] != seen[2]["vendor"]
    assert seen[0]["helper"] == seen[1]["helper"]
    first, second, _ = [
        request for _, request in federation.views["vendor"].received(SealedRequest)
    ]
    assert first == second
    assert first.batch == Batch(count, tuple(keys[:count]))


def test_the_number_of_combinations_is_padded():
    federation = approved(record=True)
    ask(federation, "fab", ["Overlay"], *lots(300))
    assert [shapes.combinations for shapes in received(federation, Shapes)] == [16, 16]  # of 9 each


@pytest.mark.parametrize("fresh", [True, False])
def test_the_last_bit_does_not_tell_which_rows_are_equal(monkeypatch, fresh):
    if not fresh:  # as if each case were rounded before the rows select it
        selected = program._selected

        def early(by_case, *rest):
            spare = 64
            return selected(by_case.shift(spare).shift(-spare), *rest)

        monkeypatch.setattr(program, "_selected", early)
    federation = approved(question={"digits": None})
    answers, *_ = ask(federation, "fab", ["Overlay"], [{}] * 300, ["lot-17"] * 300)
    assert (len(Counter(answer.probabilities[0] for answer in answers)) > 1) == fresh


def test_rows_are_counted_and_a_batch_past_the_limit_costs_nothing():
    federation = approved(question={"max_answers": 10}, record=True)
    ask(federation, "fab", ["Overlay"], *lots(6))
    shares = len(received(federation, InputShare))
    with pytest.raises(errors.BudgetError):
        ask(federation, "fab", ["Overlay"], *lots(5))
    assert len(received(federation, InputShare)) == shares
    assert federation.bounds("vendor")[0].answers_left == 4
    assert {share.meter.rows for share in received(federation, InputShare)} == {6}


@pytest.mark.parametrize("defence", ["answer-budget=99", "rate-limit=99", "min-owners=3"])
def test_an_owner_that_must_judge_each_row_takes_no_batch(defence):
    coin = network(X=("", [0.5, 0.5]))
    federation = simulate({"a": coin, "b": coin}, defences=[defence])
    with pytest.raises(errors.BatchRefusedError):
        ask(federation, "a", ["X"], [{}] * 3)
    assert federation._driver.hosts["b"].ledger.spent() == []


def test_a_batch_that_is_too_large_is_refused_before_any_charge(monkeypatch):
    monkeypatch.setattr(program, "MAX_BATCH_BYTES", 2**16)
    federation = approved(question={"max_answers": 100})
    with pytest.raises(errors.TooLargeError):
        ask(federation, "fab", ["Overlay"], *lots(50))
    assert federation.bounds("vendor")[0].answers_left == 100


def marginals(federation, party, variables, evidence, key=None):
    driver = federation._driver
    prepared = driver.hosts[party].prepared[driver.epoch]
    singles = [roles.phrase(prepared, [variable], evidence, key) for variable in variables]
    batch = Batch(len(singles), marginals=tuple([each.targets[0] for each in singles]))
    answers, cost = driver.ask(party, evolve(singles[0], targets=(), batch=batch))
    rows = [
        row[: prepared.size(handle)] for row, handle in zip(answers, batch.marginals, strict=True)
    ]
    return [roles.in_names(prepared, *pair) for pair in zip(singles, rows, strict=True)], cost


@settings(max_examples=25, derandomize=True, deadline=None)
@given(federations())
def test_a_batch_of_marginals_matches_enumeration(made):
    models, weights = made
    party = min(models)
    *variables, last = models[party].states
    evidence = {last: models[party].states[last][0]} if variables else {}
    variables = variables or [last]
    answers, _ = marginals(simulate(models, weights=weights), party, variables, evidence)
    for variable, answer in zip(variables, answers, strict=True):
        if expected := brute_force(models, [variable], evidence, weights):
            assert answer.to_dict() == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("count", [2, 40])
@pytest.mark.parametrize("co_owned", [True, False])
def test_a_row_that_another_party_rules_out_is_impossible_though_unlinked(count, co_owned):
    coin = ("", [0.5, 0.5])
    models = {
        "a": network(**dict.fromkeys("XG"[: 1 + co_owned], coin)),
        "b": network(X=coin, G=("", [1, 0])),
    }
    rows = [{"G": "s0"}, {"G": "s1"}] * (count // 2)
    _, failures, _ = ask(simulate(models, expose="all"), "a", ["X"], rows)
    assert [bool(failure) for failure in failures] == [False, True] * (count // 2)

"""Sealed answers against enumeration, down to the ends of the number range."""

import itertools

import numpy as np
import pytest
from attrs import evolve
from hypothesis import given, settings
from hypothesis import strategies as st

from ccbnet_secure._core.model.elimination import ancestral, connected
from ccbnet_secure._core.model.network import Network, Table
from ccbnet_secure._core.sealed import program
from ccbnet_secure._core.sealed.messages import Corrections, InputShare, Plan
from ccbnet_secure.errors import ImpossibleEvidenceError, InputError, PrecisionError, TooLargeError
from tests.sealed.models import chain, conspiracy, network, rare_evidence, received, triangle
from tests.support import brute_force, federations, queries, random_network, simulate


def check(federation, models, party, targets, evidence, weights=None):
    expected = brute_force(models, targets, evidence, weights)
    answer = federation.query(party, targets, evidence).to_dict()
    assert answer == pytest.approx(expected, abs=1e-10)


def has_a_table_cut_off(models, targets, evidence):
    """Whether some table is barren, or not linked to a target by unobserved variables."""
    families = {}
    for model in models.values():
        for variable, table in model.tables.items():
            families.setdefault(variable, {variable}).update(table.parents)
    linked = connected([family - evidence.keys() for family in families.values()], targets)
    return min(len(linked), len(ancestral(families, [*targets, *evidence]))) < len(families)


@pytest.mark.parametrize("smallest", [0.01, 1e-12, 1e-30])
@settings(max_examples=30)
@given(data=st.data())
def test_answers_match_enumeration(smallest, data):
    models, weights = data.draw(federations(smallest=smallest))
    federation = simulate(models, weights=weights, expose="all")
    for _ in range(3):
        party, targets, evidence = data.draw(queries(models))
        expected = brute_force(models, targets, evidence, weights)
        try:
            answer = federation.query(party, targets, evidence).to_dict()
        except ImpossibleEvidenceError:
            assert expected is None
            continue
        if expected is None:
            assert has_a_table_cut_off(models, targets, evidence)
        else:
            assert answer == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("committee", list(itertools.permutations("abc")))
def test_every_committee_and_requester_on_a_cyclic_union(committee):
    models = triangle()
    federation = simulate(models, committee=committee, expose="all")
    for party, targets in zip("abc", (["X", "Z"], ["Z", "X"], ["Z"]), strict=True):
        check(federation, models, party, targets, {"Y": "s1"} if party == "b" else {})


def test_one_party_alone():
    models = {"a": chain("XYZ", 1)}
    check(simulate(models), models, "a", ["X"], {"Z": "s0"})


def test_three_targets_keep_the_order_in_which_they_were_asked():
    states = {"X": "ab", "Y": "abc", "Z": "abcd"}
    models = {p: random_network({"X": "", "Y": "X", "Z": "Y"}, ord(p), states) for p in "ab"}
    federation = simulate(models)
    for targets in itertools.permutations("XYZ"):
        check(federation, models, "a", list(targets), {})


@pytest.mark.parametrize("probability", [1e-3, 1e-7, 1e-20, 1e-100, 1e-200, 1e-300])
def test_unlikely_evidence_needs_no_argument(probability):
    models, evidence = rare_evidence(probability)
    check(simulate(models, expose="all"), models, "a", ["X"], evidence)


@pytest.mark.parametrize("keyed", [False, True])
@pytest.mark.parametrize("p", [0.1, 1e-7, 1e-12])
def test_400_observations_that_pull_both_ways(p, keyed):
    tables = {
        f"E{n}": ("X", [[p, 0.5], [1 - p, 0.5]] if n % 2 else [[0.5, p], [0.5, 1 - p]])
        for n in range(400)
    }
    models = {"a": network(X=("", [0.2, 0.8])), "b": network(X=("", [0.2, 0.8]), **tables)}
    evidence = dict.fromkeys(tables, "s0")
    federation = simulate(models, expose="all", observations={"b": {"lot": evidence}})
    answer = (
        federation.query("a", "X", key="lot") if keyed else federation.query("a", "X", evidence)
    )
    assert answer.probabilities == pytest.approx([0.2, 0.8], abs=1e-9)


def test_one_observation_of_a_long_conjunction():
    gate = Table((), np.array([[0.01, 0], [0.99, 1]]))
    tables = {f"V{n + 1}": evolve(gate, parents=(f"V{n}",)) for n in range(50)}
    root = network(V0=("", [0.5, 0.5]))
    chained = Network(dict.fromkeys(["V0", *tables], ("s0", "s1")), root.tables | tables)
    answer = simulate({"a": root, "b": chained}, expose="all").query("a", "V0", {"V50": "s0"})
    assert answer.probabilities == pytest.approx([1, 0], abs=1e-9)


def test_evidence_out_of_range_is_not_called_impossible_and_precision_widens():
    models, options, evidence = conspiracy(12, 1e-6)
    federation = simulate(models, **options)
    with pytest.raises(PrecisionError, match="precision="):
        federation.query("p0", "A", evidence)
    answer = federation.query("p0", "A", evidence, precision=1000)
    assert answer.probabilities == pytest.approx([1, 0], abs=1e-9)


def test_a_range_that_does_not_fit_is_narrowed_unless_the_requester_asked_for_it(monkeypatch):
    monkeypatch.setattr(program, "MAX_RING_BITS", 1280)
    models, evidence = rare_evidence(1e-100)
    federation = simulate(models, expose="all")
    check(federation, models, "a", ["X"], evidence)
    with pytest.raises(TooLargeError):
        federation.query("a", "X", evidence, precision=1)


@pytest.mark.parametrize("precision", [-1, 1.5, "high", True, None, 10**6])
def test_an_unusable_precision_is_named(precision):
    with pytest.raises(InputError, match="whole number of bits"):
        simulate(triangle()).query("a", "X", precision=precision)


@pytest.mark.parametrize("prior", [0.01, 0.99])
def test_the_edge_of_the_range_is_the_probability_of_the_evidence(prior):
    """Whatever the largest entry of the first party's leftover is."""
    models, options, evidence = conspiracy(5, 2.0**-16.1)
    a, b = 0.5 + 0.1 * (1 - prior), 0.5 - 0.1 * prior  # so that P(A = s0) is 1/2
    models["first"] = network(S=("", [prior, 1 - prior]), A=("S", [[a, b], [1 - a, 1 - b]]))
    options["table_weights"]["p0"] = {"A": 1e-30}
    federation = simulate(models, record=True, **options)
    with pytest.raises(PrecisionError):
        federation.query("p0", "B", evidence)
    missing = 82 - received(federation, Plan)[0].recipe.bounds.range  # P(evidence) is 2^-81.5
    with pytest.raises(PrecisionError):
        federation.query("p0", "B", evidence, precision=missing - 1)
    assert federation.query("p0", "B", evidence, precision=missing).most_probable() == {"B": "s0"}


@pytest.mark.parametrize("tiny", [1e-4, 1e-12, 1e-30, 1e-70, 0])
def test_a_tiny_normaliser_is_never_taken_for_zero(tiny):
    models = {
        "a": network(U=("", [0.4, 0.6]), X=("U", [[1 - tiny, 0.3], [tiny, 0.7]])),
        "b": network(U=("", [0.5, 0.5]), X=("U", [[tiny, 0.8], [1 - tiny, 0.2]])),
    }
    federation = simulate(models)
    check(federation, models, "a", ["X", "U"], {})
    check(federation, models, "b", ["U"], {"X": "s1"})
    check(federation, models, "b", ["U"], {})  # X sums to 1, unless Z = 0 rules out s0


def test_owners_who_contradict_each_other_make_evidence_impossible():
    models = {
        "a": network(X=("", [0.5, 0.5]), A=("X", [[1, 0], [0, 1]])),
        "b": network(X=("", [0.5, 0.5]), B=("X", [[1, 0], [0, 1]])),
    }
    federation = simulate(models, expose="all", record=True)
    with pytest.raises(ImpossibleEvidenceError):
        federation.query("a", "X", {"A": "s0", "B": "s1"})
    check(federation, models, "a", ["X"], {"A": "s0", "B": "s0"})


def test_impossible_evidence_on_a_targets_ancestors_is_reported():
    model = network(
        X=("", [0.5, 0.5]), Y=("X", [[1, 0], [0, 1]]), Z=("Y", [[0.2, 0.3], [0.8, 0.7]])
    )
    with pytest.raises(ImpossibleEvidenceError):
        simulate({"a": model}).query("a", "Z", {"X": "s0", "Y": "s1"})


def test_keyed_evidence_on_private_and_shared_variables():
    models = {"a": chain("AXY", 1), "b": chain("XYB", 2), "c": chain("BC", 3)}
    observations = {"a": {"lot": {"Y": "s1"}}, "c": {"lot": {"C": "s0"}}}
    answer = simulate(models, observations=observations).query("b", ["X", "B"], key="lot")
    expected = brute_force(models, ["X", "B"], {"Y": "s1", "C": "s0"})
    assert answer.to_dict() == pytest.approx(expected, abs=1e-10)


def test_a_plan_over_the_limit_is_refused_before_any_share_is_sent():
    parents = {p: [f"{p}{n}" for n in range(8)] for p in "abc"}
    models = {
        p: random_network({**dict.fromkeys(own, ()), "X": own}, 1) for p, own in parents.items()
    }
    federation = simulate(models, expose="all", record=True)
    with pytest.raises(TooLargeError):
        federation.query("a", "X")
    assert not [m for kind in (InputShare, Plan, Corrections) for m in received(federation, kind)]
    evidence = {parent: "s0" for own in parents.values() for parent in own[1:]}
    check(federation, models, "a", ["X"], evidence)
    assert received(federation, InputShare)


@pytest.mark.parametrize("profile", ["paper", "paper-j"])
@settings(max_examples=15)
@given(data=st.data())
def test_the_published_profiles_can_normalise_on_shares(profile, data):
    models, weights = data.draw(federations())
    party, targets, evidence = data.draw(queries(models))
    expected = brute_force(models, targets, evidence, weights)
    federation = simulate(
        models, weights=weights, expose="all", profile=profile, normaliser="sharing"
    )
    if expected is None:
        with pytest.raises(ImpossibleEvidenceError):
            federation.query(party, targets, evidence)
    else:
        check(federation, models, party, targets, evidence, weights)


def test_a_normaliser_at_the_end_of_the_doubles():
    models = {"a": network(X=("", [1, 1e-300])), "b": network(X=("", [3e-300, 1]))}
    check(simulate(models), models, "a", ["X"], {})


def test_a_total_at_the_very_top_of_a_wide_range():
    certain = network(U=("", [0.5, 0.5]), X=("U", [[1, 1], [1e-30, 1e-30]]))
    models = {"a": certain, "b": network(X=("", [1, 1e-30]))}
    federation = simulate(models, record=True)
    for _ in range(5):  # rounding lifts the total above 1 in some runs
        check(federation, models, "a", ["U"], {"X": "s0"})


def test_observations_that_contradict_each_other_away_from_the_targets_are_reported():
    same, other = [[1, 0], [0, 1]], [[0.3, 0.6], [0.7, 0.4]]
    models = {
        "a": network(
            T=("", [0.3, 0.7]), H=("", [0.5, 0.5]), A=("H", same), B=("H", same), S=("H", other)
        ),
        "b": network(S=("", [0.5, 0.5])),
    }
    federation = simulate(models)
    check(federation, models, "a", ["T"], {"A": "s0", "B": "s0"})
    with pytest.raises(ImpossibleEvidenceError):
        federation.query("a", "T", {"A": "s0", "B": "s1"})


def test_a_table_with_many_columns_takes_a_rough_ladder_first():
    own = {p: [f"{p}{n}" for n in range(5)] for p in "ab"}
    models = {p: random_network({**dict.fromkeys(v, ()), "X": v}, 1) for p, v in own.items()}
    federation = simulate(models, record=True)
    check(federation, models, "a", ["X"], {})
    plan = program.program_for(received(federation, Plan)[0].recipe)
    assert any(
        g.operand.size == 2 * 2**10 and g.operand.ring.bits <= 192 for g in plan.schedule.gates
    )

"""Weights, state counts, zeros, cycles, kinds of share, and three owners."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from attacks.families import Family, their_family
from attacks.joint_query import JointQuery
from attacks.normaliser_inversion import candidates
from audits.results.run import Detail, Status
from audits.run.stage import Stage
from ccbnet_secure._core.model.network import Network
from ccbnet_secure._core.protocol.question import Question
from tests.attacks.support import blueprint, one, rows, run, with_table
from tests.support import federations, random_network, simulate

STATES = {"X": ("a", "b", "c"), "P": ("p0", "p1", "p2", "p3"), "Y": ("y0", "y1", "y2")}
VARIANTS = [
    (profile, shares, defences)
    for profile in ("paper", "paper-j")
    for shares in ("field", "real")
    for defences in ((), ("product",), ("product", "outsider-combiner"))
    if profile == "paper-j" or len(defences) < 2
]


def pair():
    return {
        "a": random_network({"P": [], "X": ["P"], "Y": ["X"]}, 1, STATES),
        "b": random_network({"R": [], "Q": ["R"], "X": ["Q"], "Y": ["X", "R"]}, 2, STATES),
    }


@pytest.mark.parametrize(("profile", "shares", "defences"), VARIANTS)
def test_published_variants_with_uneven_weights(profile, shares, defences):
    attacks = ["share-harvest", "parent-fixing", "joint-query"]
    options = {"weights": {"a": 7.0, "b": 0.3}, "table_weights": {"a": {"Y": 0.01}}}
    report = run(
        pair(), [*attacks, "leftover-reading"], profile, defences, shares=shares, **options
    )
    for attack in attacks:
        assert [r.recovered for r in rows(report, attack=attack)] == [True] * 4
    assert {r.queries for r in rows(report, attack="share-harvest")} == {1}
    assert one(report, attack="leftover-reading", variable="P").recovered


def test_sealed_answers_with_uneven_weights():
    report = run(pair(), ["parent-fixing", "joint-query"], weights={"a": 20.0}, expose="all")
    assert [r.recovered for r in rows(report)] == [True] * 8


def test_sealed_answers_need_names_for_the_parents():
    results = rows(run(pair(), "joint-query"))
    assert [r.status for r in results] == [Status.NOT_APPLICABLE] * 3 + [Status.RECOVERED]
    assert "neither owns nor was granted" in results[0].reason


@pytest.mark.parametrize("committee", [("b", "h", "a"), ("h", "a", "b")])
def test_any_seat_on_the_committee_shows_the_parents(committee):
    report = run(pair(), "joint-query", expose="all", helpers=("h",), committee=committee)
    assert [r.recovered for r in rows(report)] == [True] * 4


def test_a_plan_that_had_a_parent_fixed_does_not_make_a_granted_parent_look_hidden():
    theirs = random_network({"Q": [], "P": [], "X": ["Q", "P"]}, 2, STATES)
    models = {"a": random_network({"X": []}, 1, STATES), "b": theirs}
    attacker, _ = Stage(blueprint(models, expose="all"), 0, 64).attempt(JointQuery(), "a", ())
    x, p, q = (attacker.prepared.handles[name] for name in "xpq")
    attacker.view.events.clear()
    attacker.ask(Question((x,), {p: 0}))
    assert their_family(attacker, x) == Family({q: 2, p: 4})


def test_off_the_committee_the_attack_says_what_it_assumed():
    helpers = ("h1", "h2", "h3")
    report = run(pair(), "joint-query", expose="all", helpers=helpers, committee=helpers)
    assert one(report, attacker="b", variable="Y").recovered
    missed = one(report, attacker="a", variable="X")
    assert not missed.recovered
    assert "assumed its own parents" in missed.reason


def with_zeros():
    """Each of a's columns hides a state, but together they link all three."""
    a = random_network({"Q": [], "X": ["Q"]}, 1, STATES)
    b = random_network({"R": [], "X": ["R"]}, 2, STATES)
    return {
        "a": with_table(a, "X", [[0.5, 0.0], [0.5, 0.3], [0.0, 0.7]]),
        "b": with_table(b, "X", [[0.2, 0.0], [0.3, 0.6], [0.5, 0.4]]),
    }


@pytest.mark.parametrize("profile", ["sealed", "paper", "paper-j"])
def test_columns_with_zeros_are_linked(profile):
    report = run(with_zeros(), ["parent-fixing", "joint-query"], profile, expose="all")
    assert [r.recovered for r in rows(report)] == [True] * 4


@pytest.mark.parametrize("shares", ["field", "real"])
def test_own_zeros_hide_entries_from_answers_but_not_from_shares(shares):
    b = random_network({"X": []}, 2, STATES)
    models = {"a": with_table(b, "X", [1, 0, 0]), "b": b}
    report = run(models, ["share-harvest", "joint-query"], "paper", shares=shares)
    assert one(report, attack="share-harvest", attacker="a").recovered
    assert one(report, attack="joint-query", attacker="a").status is Status.FAILED


def test_a_state_that_the_attacker_lacks_leaves_part_of_the_table():
    models = {
        "a": random_network({"X": []}, 1, {"X": "ab"}),
        "b": random_network({"X": []}, 2, STATES),
    }
    report = run(models, "share-harvest", "paper")
    assert (one(report, attacker="a").detail, one(report, attacker="a").finding) == ("part", True)
    assert one(report, attacker="b").recovered


def test_a_cycle_stops_the_attack_on_answers_but_not_those_on_replies():
    models = {
        "a": random_network({"X": [], "Y": ["X"]}, 1, STATES),
        "b": random_network({"Y": [], "X": ["Y"]}, 2, STATES),
    }
    report = run(models, ["share-harvest", "parent-fixing", "joint-query"], "paper")
    for result in rows(report):
        assert result.recovered == (result.attack != "joint-query")
        assert result.recovered or "cycles" in result.reason
    assert any("cycles" in note for note in report.notes)


@settings(max_examples=60)
@given(st.integers(2, 5), st.integers(-1, 2), st.floats(0.1, 0.9), st.integers(0, 2**32))
def test_the_true_column_is_among_the_candidates(states, spare, power, seed):
    rng = np.random.default_rng(seed)
    own = rng.dirichlet(np.ones(states), states + spare) ** (1 - power)
    true = rng.dirichlet(np.ones(states))
    found = candidates(own, np.round(own @ true**power * 2**44) / 2**44, power)
    assert 1 <= len(found) <= (2 if spare < 0 else 1)
    assert min(np.abs(column - true).max() for column in found) < 1e-6


def test_too_few_equations_give_no_candidates():
    own = np.sqrt([[0.2, 0.3, 0.5]])
    assert candidates(own, own @ np.sqrt([0.6, 0.3, 0.1]), 0.5) == []


def test_ckks_normalisers_invert_with_uneven_weights():
    report = run(pair(), "normaliser-inversion", "paper", normaliser="ckks", weights={"a": 3.0})
    assert (one(report, attacker="a", variable="X").recovered, rows(report)[0].queries) == (True, 0)
    assert one(report, attacker="b", variable="X").status is not Status.FAILED


@settings(max_examples=25)
@given(federations(), st.sampled_from(["sealed", "paper", "paper-j"]), st.booleans())
def test_any_federation_is_audited_with_sound_results(federation, profile, product):
    models, weights = federation
    report = run(models, None, profile, ["product"] * product, weights=weights, expose="all")
    for result in report.results:
        assert result.reason
        assert all(e is None or np.isfinite(e) for e in (result.error, result.guess_error))
        assert not result.recovered or result.error <= 1e-6 < result.guess_error
        if result.attack == "share-harvest" and profile == "paper":
            assert result.detail is not Detail.APPROXIMATE
        if profile == "sealed" and result.attack not in ("parent-fixing", "joint-query"):
            assert not result.finding


def trio(parents=("", "", "")):
    return {
        name: random_network({**dict.fromkeys(own, ()), "X": list(own)}, seed, STATES)
        for seed, (name, own) in enumerate(zip("abc", parents, strict=True))
    }


@pytest.mark.parametrize("profile", ["sealed", "paper", "paper-j"])
def test_three_owners_give_the_aggregate(profile):
    attacks = ["joint-query", "parent-fixing"] + ["share-harvest"] * (profile != "sealed")
    report = run(trio(("", "P", "Q")), attacks, profile, weights={"b": 2.0}, expose="all")
    assert [r.detail for r in rows(report)] == [Detail.AGGREGATE] * 6 * len(attacks)
    assert min(r.error for r in rows(report)) > 1e-2
    assert not report.findings


def second_world(models):
    """Other tables for b and c, with the same product in every entry."""
    b, c = (models[name].tables["X"].values for name in "bc")
    # b * t and c / t both sum to 1: pick t[0], and solve a quadratic for the other two.
    first = 1.001
    rest_b, rest_c = 1 - b[0] * first, 1 - c[0] / first
    roots = np.roots([rest_c * b[1], b[2] * c[2] - b[1] * c[1] - rest_b * rest_c, c[1] * rest_b])
    second = max(roots, key=lambda root: abs(root - 1)).real
    tilt = np.array([first, second, (rest_b - b[1] * second) / b[2]])
    return {
        **models,
        "b": with_table(models["b"], "X", b * tilt),
        "c": with_table(models["c"], "X", c / tilt),
    }


def test_two_worlds_give_one_of_three_owners_the_same_normaliser_and_table():
    """All else in its view is masked or encrypted, so no attack can tell b's table."""
    worlds = [trio(), second_world(trio())]
    control = {**trio(), "b": worlds[1]["b"]}
    assert (
        np.abs(worlds[0]["b"].tables["X"].values - worlds[1]["b"].tables["X"].values).max() > 0.01
    )
    assert [worlds[1][p].tables["X"].values.sum() for p in "bc"] == pytest.approx([1, 1], abs=1e-12)

    def seen(models):
        attacker = Stage(blueprint(models, "paper-j"), 0, 1).attackers["a"]
        (combined,), (known,) = attacker.prepared.combined.values(), attacker.normalisers.values()
        answer = simulate(models).query("a", "X").to_dict()
        return [float(known.sums), *np.exp(combined.factor.logs), *answer.values()]

    assert seen(worlds[0]) == pytest.approx(seen(worlds[1]), abs=1e-10)
    assert seen(worlds[0]) != pytest.approx(seen(control), abs=1e-4)


@pytest.mark.parametrize("profile", ["paper", "paper-j"])
def test_normalisers_split_the_aggregate_of_owners_with_different_parents(profile):
    report = run(trio(("", "P", "Q")), "aggregate-splitting", profile, weights={"b": 2.0})
    # P has four states, enough for three unknowns. Q has two.
    assert {(r.attacker, r.victim) for r in rows(report, recovered=True)} == {
        ("a", "b"),
        ("c", "b"),
    }


def test_sealed_gives_no_normalisers_to_split_with():
    report = run(trio(("", "P", "Q")), "aggregate-splitting", expose="all")
    assert {r.status for r in report.results} == {Status.NOT_APPLICABLE}


def test_equal_tables_are_guessable_and_not_recovered():
    model = random_network({"Q": [], "X": ["Q"]}, 1, STATES)
    report = run({"a": model, "b": Network(model.states, model.tables)}, "share-harvest", "paper")
    assert [(r.detail, r.finding) for r in rows(report)] == [(Detail.GUESSABLE, False)] * 4

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ccbnet_secure._core.model.network import Network, Table
from ccbnet_secure.errors import (
    ImpossibleEvidenceError,
    PrecisionError,
    PrecisionWarning,
    TooLargeError,
)
from tests.support import brute_force, federations, queries, random_network, simulate


def root(*probabilities):
    states = tuple(f"s{n}" for n in range(len(probabilities)))
    return Network({"X": states}, {"X": Table((), np.array(probabilities))})


@pytest.mark.parametrize(
    ("profile", "shares", "defences"),
    [
        ("paper", "field", []),
        ("paper", "real", ["product"]),
        ("paper-j", "field", ["product"]),
        ("paper-j", "real", ["outsider-combiner"]),
    ],
)
@settings(max_examples=20)
@given(federations(), st.data())
def test_matches_brute_force(profile, shares, defences, drawn, data):
    models, weights = drawn
    federation = simulate(
        models, profile=profile, weights=weights, expose="all", shares=shares, defences=defences
    )
    for _ in range(5):
        party, targets, evidence = data.draw(queries(models))
        expected = brute_force(models, targets, evidence, weights)
        if expected is None:
            with pytest.raises(ImpossibleEvidenceError):
                federation.query(party, targets, evidence)
        else:
            answer = federation.query(party, targets, evidence).to_dict()
            assert answer == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("parties", [1, 2, 5])
def test_a_query_takes_2n_minus_2_messages(parties):
    models = {f"p{n}": random_network({"X": [], f"Y{n}": ["X"]}, n) for n in range(parties)}
    posterior = simulate(models, profile="paper").query("p0", ["Y0"])
    assert posterior.cost.messages == 2 * parties - 2
    assert posterior.to_dict() == pytest.approx(brute_force(models, ["Y0"], {}), abs=1e-8)


def test_a_union_table_that_spans_several_ciphertexts():
    def star(prefix, seed):
        parents = [f"{prefix}{n}" for n in range(4)]
        family = {**{parent: [] for parent in parents}, "X": parents}
        return random_network(family, seed, dict.fromkeys(family, "abc"))

    models = {"a": star("A", 1), "b": star("B", 2)}  # 3^8 columns in 4,096 slots
    federation = simulate(models, profile="paper", expose="all")
    for state in "abc":
        evidence = {"X": "b", "A1": state, "A3": "c", "B0": "a", "B3": state}
        answer = federation.query("a", ["A0", "B2"], evidence).to_dict()
        assert answer == pytest.approx(brute_force(models, ["A0", "B2"], evidence), abs=1e-8)


@pytest.mark.parametrize(("parents", "advice"), [(5, "--shares real"), (7, "sealed")])
def test_a_large_union_table_is_refused_by_name(parents, advice):
    models = {}
    for party in "abcd":
        own = [f"{party}{n}" for n in range(parents)]
        models[party] = random_network({**{parent: [] for parent in own}, "Hub": own}, 0)
    with pytest.raises(TooLargeError, match=f"'Hub'.*{advice}"):
        simulate(models, profile="paper")


def test_the_smallest_exact_normaliser():
    models = {"a": root(1 - 4e-14, 4e-14), "b": root(1e-14, 1 - 1e-14)}  # Z = 3e-7
    answer = simulate(models, profile="paper").query("a", "X").to_dict()
    assert answer == pytest.approx(brute_force(models, ["X"], {}), abs=1e-8)


@pytest.mark.parametrize(
    ("models", "cause"),
    [
        ({"a": root(1, 1e-20), "b": root(1e-20, 1)}, "nearly contradict"),
        ({"a": root(1, 1e-60), "b": root(0.5, 0.5)}, "field shares cannot hold"),
    ],
)
def test_a_loss_of_precision_is_announced(models, cause):
    with pytest.warns(PrecisionWarning, match=f"'X'.*{cause}"):
        simulate(models, profile="paper")


@pytest.mark.filterwarnings("ignore::ccbnet_secure.errors.CCBNetWarning")
@pytest.mark.parametrize("defences", [[], ["product"], ["outsider-combiner"]])
@pytest.mark.parametrize("profile", ["paper", "paper-j"])
def test_an_answer_that_rests_on_lost_entries_is_refused(profile, defences):
    rare = Table(("X",), np.array([[1e-150, 4e-150], [1, 1]]))
    states = dict.fromkeys("XY", ("s0", "s1"))
    models = dict.fromkeys("ab", Network(states, {**root(0.5, 0.5).tables, "Y": rare}))

    def first(federation, evidence):
        return federation.query("b", "X", evidence).to_dict()["s0",]

    federation = simulate(models, profile=profile, defences=defences)
    with pytest.raises(PrecisionError):
        first(federation, {"Y": "s0"})
    assert first(federation, {}) == pytest.approx(0.5)
    assert first(federation, {"Y": "s1"}) == pytest.approx(0.5)
    real = simulate(models, profile=profile, defences=defences, shares="real")
    assert first(real, {"Y": "s0"}) == pytest.approx(0.2)

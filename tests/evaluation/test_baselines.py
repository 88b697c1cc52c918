from itertools import product

import numpy as np
import pytest

from ccbnet_secure._core.model.network import Network, Table
from ccbnet_secure._evaluation import baselines
from ccbnet_secure._evaluation.baselines import Combination, OutputMean, Union
from ccbnet_secure.errors import ImpossibleEvidenceError, InputError, UnknownNameError


def binary(**families):
    """Each variable is (its parents as a string of letters, P(yes) for each of their states)."""
    tables = {
        variable: Table(tuple(parents), np.array([yes, 1 - np.array(yes)]))
        for variable, (parents, yes) in families.items()
    }
    return Network(dict.fromkeys(families, ("yes", "no")), tables)


def yes(model, target, **evidence):
    return model.posterior([target], evidence)["yes",]


def random_model(rng):
    names = [str(name) for name in rng.permutation(list("ABCDE"))[:3]]
    states = {
        v: tuple(str(s) for s in rng.permutation(list("xyz"))[: rng.integers(2, 4)]) for v in names
    }
    tables = {}
    for position, variable in enumerate(names):
        parents = tuple(p for p in names[:position] if rng.random() < 0.7)
        values = rng.random([len(states[v]) for v in (variable, *parents)])
        values[1:] *= rng.random(values[1:].shape) > 0.3
        tables[variable] = Table(parents, values / values.sum(axis=0))
    return Network(states, tables)


def enumerate_union(models, weights, target, evidence):
    def entry(model, variable, world):
        scope = (variable, *model.tables[variable].parents)
        if any(world[v] not in model.states[v] for v in scope):
            return 0.0
        return model.tables[variable].values[tuple(model.states[v].index(world[v]) for v in scope)]

    def mean(variable, world):
        owners = [party for party in models if variable in models[party].states]
        total = sum(weights[party] for party in owners)
        return np.prod([entry(models[p], variable, world) ** (weights[p] / total) for p in owners])

    names = sorted({variable for model in models.values() for variable in model.states})
    masses = dict.fromkeys("xyz", 0.0)
    for states in product(*[evidence.get(variable, "xyz") for variable in names]):
        world = dict(zip(names, states, strict=True))
        mass = 1.0
        for variable in names:
            total = sum(mean(variable, world | {variable: state}) for state in "xyz")
            mass *= mean(variable, world) / total if total else 0.0
        masses[world[target]] += mass
    return masses


@pytest.mark.parametrize("eager_cells", [0, 2**16])
@pytest.mark.parametrize("seed", range(25))
def test_union_matches_enumeration_with_cycles_zeros_and_unlike_states(
    seed, eager_cells, monkeypatch
):
    monkeypatch.setattr(baselines, "_EAGER_CELLS", eager_cells)
    rng = np.random.default_rng(seed)
    models = {party: random_model(rng) for party in "pqr"[: 2 + seed % 2]}
    weights = {party: rng.uniform(0.1, 3) for party in models}
    target, observed, _ = models["p"].states
    evidence = {observed: models["p"].states[observed][0]} if seed % 3 else {}
    masses = enumerate_union(models, weights, target, evidence)
    union = Union(models, weights)
    if total := sum(masses.values()):
        for (state,), p in union.posterior([target], evidence).items():
            assert p == pytest.approx(masses[state] / total, abs=1e-12)
    else:
        with pytest.raises(ImpossibleEvidenceError):
            union.posterior([target], evidence)


def test_a_zero_column_of_a_childless_variable_rules_out_its_parent_state():
    a = binary(U=("", 0.5), X=("U", [1.0, 0.5]))
    b = binary(U=("", 0.5), X=("U", [0.0, 0.5]))
    assert yes(Union({"a": a, "b": b}), "U") == 0


@pytest.mark.parametrize("baseline", [Union, Combination])
def test_evidence_cuts_a_table_of_2_to_the_41_cells_before_it_is_built(baseline):
    parents = [chr(0x4E00 + number) for number in range(40)]
    models = {p: binary(**{p: ("", 0.5)}, X=(p, [0.5, 0.1])) for p in parents}
    assert yes(baseline(models), "X", **dict.fromkeys(parents, "yes")) == pytest.approx(0.5)


def test_joint_targets_come_in_the_order_asked():
    union = Union({"a": binary(U=("", 0.2), X=("U", [0.9, 0.3]))})
    assert union.posterior(["X", "U"], {})["yes", "no"] == pytest.approx(0.8 * 0.3)


@pytest.mark.parametrize("order", ["ab", "ba"])
def test_cc_keeps_the_side_that_is_not_inner(order):
    models = {"a": binary(X=("", 0.5)), "b": binary(U=("", 0.5), X=("U", [0.9, 0.3]))}
    combination = Combination({party: models[party] for party in order}, {"a": 9})
    assert yes(combination, "X", U="yes") == pytest.approx(0.9)


@pytest.mark.parametrize(
    ("confidences", "kept"),
    [((1, 1, 1), 0.1), ((1, 3, 2), 0.2), ((1, 3, 2.1), 0.3), ((3, 1, 1.9), 0.1)],
)
def test_cc_keeps_the_more_confident_inner_side_and_averages_confidence(confidences, kept):
    models = {"a": binary(X=("", 0.1)), "b": binary(X=("", 0.2)), "c": binary(X=("", 0.3))}
    combination = Combination(models, dict(zip(models, confidences, strict=True)))
    assert yes(combination, "X") == pytest.approx(kept)


def test_cc_superposes_two_outer_sides():
    a = binary(U=("", 0.5), X=("U", [0.9, 0.3]))
    b = binary(V=("", 0.5), X=("V", [0.2, 0.6]))
    for_yes, for_no = 0.9 + 0.6 - 0.9 * 0.6, 0.1 + 0.4 - 0.1 * 0.4
    answer = yes(Combination({"a": a, "b": b}), "X", U="yes", V="no")
    assert answer == pytest.approx(for_yes / (for_yes + for_no))


def test_dom_averages_the_owners_answers_and_passes_on_no_evidence():
    a = binary(U=("", 0.5), X=("U", [0.9, 0.7]))
    c = binary(W=("", 0.5), U=("W", [1.0, 0.0]))
    mean = OutputMean({"a": a, "b": binary(X=("", 0.5)), "c": c})
    assert yes(mean, "X", U="yes") == pytest.approx(3 / 4)
    assert yes(mean, "X", W="yes") == pytest.approx(2 / 3)
    assert mean.values_sent(["X"]) == 4


@pytest.mark.parametrize("baseline", [Union, Combination, OutputMean])
def test_bad_queries_get_named_errors(baseline):
    model = baseline({"a": binary(U=("", 0.5), X=("U", [0.9, 0.3]))})
    with pytest.raises(UnknownNameError, match="variable 'Y'"):
        yes(model, "Y")
    with pytest.raises(UnknownNameError, match="Did you mean 'yes'"):
        yes(model, "X", U="yess")
    with pytest.raises(InputError, match="twice"):
        yes(model, "X", X="yes")

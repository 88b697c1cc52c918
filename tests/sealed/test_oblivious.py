"""What a member gets has a kind, order and size that no other party's values can change."""

import numpy as np
import pytest
from attrs import evolve
from hypothesis import given, settings
from hypothesis import strategies as st

from ccbnet_secure._core.crypto.randomness import SeededEntropy
from ccbnet_secure._core.model.network import Network, Table
from ccbnet_secure._core.protocol.extent import extents
from ccbnet_secure._core.sealed import contributor
from ccbnet_secure._core.sealed.messages import Shapes
from ccbnet_secure._simulation import driver as local
from ccbnet_secure.errors import ImpossibleEvidenceError
from tests.sealed.models import conspiracy, network, rare_evidence, received, traffic
from tests.support import federations, queries, simulate


@pytest.fixture(autouse=True)
def same_handles(monkeypatch):
    """Handles order the axes, so two worlds can be compared only with the same coins."""
    monkeypatch.setattr(local, "SystemEntropy", lambda: SeededEntropy(0))


def twin(model, shared, rng):
    """Other values and other zeros, table by table, wherever what is declared stays the same."""

    def declared(network):
        return {v: e if v in shared else evolve(e, zeros=0) for v, e in extents(network).items()}

    for variable, table in list(model.tables.items()):
        for _ in range(10):
            values = rng.permutation(table.values.ravel()).reshape(table.values.shape)
            values = (values + (rng.random() < 0.3)) * rng.uniform(0.2, 1, values.shape)
            values *= (rng.random(values.shape) < 0.8) | (rng.random() < 0.5)
            if values.sum(axis=0).all():
                new = Table(table.parents, values / values.sum(axis=0))
                other = Network(model.states, model.tables | {variable: new})
                if declared(other) == declared(model):
                    model = other
                    break
    return model


def rows(model, columns, rng):
    """A row with gaps for "lot", or none. The other row makes the columns known."""
    row = {v: rng.choice(model.states[v]) for v in columns if rng.random() < 0.7}
    return {"other": {v: model.states[v][0] for v in columns}} | ({"lot": row} if row else {})


@pytest.mark.parametrize("smallest", [0.01, 1e-7, 1e-60])
@settings(max_examples=25)
@given(data=st.data())
def test_values_and_observations_change_no_members_messages(smallest, data):
    models, weights = data.draw(federations(smallest=smallest, max_parties=4))
    rng = np.random.default_rng(data.draw(st.integers(0, 2**32)))
    party, targets, evidence = data.draw(queries(models))
    key, defences = (
        data.draw(st.sampled_from([None, "lot"])),
        data.draw(st.sampled_from([[], ["answer-budget=3"]])),
    )
    columns = {p: [v for v in model.states if rng.random() < 0.4] for p, model in models.items()}
    states = {v: listed for model in models.values() for v, listed in model.states.items()}
    shared = {v for v in states if sum(v in model.states for model in models.values()) > 1}

    def seen(world):
        observations = {p: rows(model, columns[p], rng) for p, model in world.items()}
        observations[party].setdefault("lot", {})
        federation = simulate(
            world,
            weights=weights,
            expose="all",
            record=True,
            observations=observations,
            defences=defences,
        )
        stated = {variable: rng.choice(states[variable]) for variable in evidence}
        return traffic(federation, lambda: federation.query(party, targets, stated, key=key))

    assert seen(models) == seen({p: twin(model, shared, rng) for p, model in models.items()})


def seen_of(models, evidence, target="X", party="a", **options):
    federation = simulate(models, record=True, **{"expose": "all"} | options)
    return traffic(federation, lambda: federation.query(party, target, evidence))


def test_the_comparison_sees_a_declared_change_of_range():
    assert seen_of(*rare_evidence(1e-3)) == seen_of(*rare_evidence(1e-7))
    assert seen_of(*rare_evidence(1e-3)) != seen_of(*rare_evidence(1e-20))


def test_only_the_requester_learns_of_evidence_that_is_impossible_or_out_of_range():
    seen = []
    for p, more in (0.5, {}), (1e-6, {}), (0.5, {"A": "s1"}), (0.5, {"A": "s0"}):
        models, options, evidence = conspiracy(6, p)
        seen.append(seen_of(models, evidence | more, "B", "p3", **options))
    assert seen[0] == seen[1]  # answered, and out of range
    assert seen[2] == seen[3]  # impossible, and answered


@pytest.mark.parametrize("padded", [True, False], ids=["sealed", "control"])
def test_a_row_for_the_key_changes_no_shape(padded, monkeypatch):
    keyed = contributor.keyed_factors
    monkeypatch.setattr(contributor, "keyed_factors", lambda *a, **_: keyed(*a, padded=padded))
    models = {
        "victim": network(X=("", [0.8, 0.2]), C=("X", [[0.9, 0.3], [0.1, 0.7]])),
        "snoop": network(T=("", [0.5, 0.5]), X=("T", [[0.5, 0.5], [0.5, 0.5]])),
    }
    observations = {"victim": {"lot-1": {"C": "s1"}}, "snoop": {"lot-2": {}}}
    federation = simulate(models, observations=observations, record=True)
    with_row, without = (
        traffic(federation, lambda key=key: federation.query("snoop", "T", key=key))
        for key in ("lot-1", "lot-2")
    )
    assert (with_row == without) == padded


@pytest.mark.parametrize("budget", [["answer-budget=5"], []], ids=["charged", "control"])
def test_a_table_that_is_not_charged_decides_nothing(budget):
    victim = network(P=("", [0.5, 0.5]), R=("P", [[1, 0], [0, 1]]), D=("", [0.5, 0.5]))
    models = {"victim": victim, "snoop": network(D=("", [0.5, 0.5]))}
    federation, outcomes = simulate(models, expose="all", defences=budget), set()
    for state in "s0", "s1":
        try:
            federation.query("snoop", "D", {"P": state, "R": "s0"})
            outcomes.add("answered")
        except ImpossibleEvidenceError:
            outcomes.add("impossible")
    assert outcomes == ({"answered"} if budget else {"answered", "impossible"})


@pytest.mark.filterwarnings("ignore::ccbnet_secure.errors.StateUnionWarning")
def test_a_co_owner_cannot_steer_the_extent_by_dropping_states():
    def declared(victim):
        models = {"victim": network(X=("", victim)), "snoop": network(X=("", [0.5, 0.5]))}
        federation = simulate(models, record=True)
        federation.query("snoop", "X")
        return [shapes.slices for shapes in received(federation, Shapes)]

    assert declared([0, 1e-30, 0.5, 0.5]) == declared([0.5, 0.5, 1e-30, 0])
    assert declared([0, 1e-30, 0.5, 0.5]) != declared([0.25] * 4)

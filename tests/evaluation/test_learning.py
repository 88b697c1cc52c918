from itertools import permutations

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from pgmpy.models import DiscreteBayesianNetwork
from pgmpy.parameter_estimator import DiscreteBayesianEstimator
from pgmpy.structure_score import K2

from ccbnet_secure._evaluation.baselines import Union
from ccbnet_secure._evaluation.learning import count, k2_score, learn, sample
from ccbnet_secure._evaluation.scenario import network_path
from ccbnet_secure._files.formats import read_network


@pytest.fixture(scope="module")
def child():
    return read_network(network_path("child"))


@pytest.fixture(scope="module")
def sizes(child):
    return {variable: len(states) for variable, states in child.states.items()}


@pytest.fixture(scope="module")
def rows(child):
    return sample(child, child.states, 3000, np.random.default_rng(0))


def frame(rows):
    return pd.DataFrame(rows).astype(str)


def test_sampled_frequencies_match_exact_inference(child, sizes):
    scope = ["LowerBodyO2", "Disease", "Age"]
    drawn = sample(child, scope, 200_000, np.random.default_rng(1))
    exact = np.array(list(Union({"all": child}).posterior(scope, {}).values()))
    frequencies = count(drawn, sizes, scope).ravel() / 200_000
    assert list(drawn) == scope
    assert np.all(abs(frequencies - exact) < 5 * np.sqrt(exact / 200_000))


def test_a_state_of_probability_zero_is_never_sampled():
    asia = read_network(network_path("asia"))
    drawn = sample(asia, asia.states, 50_000, np.random.default_rng(0))
    assert np.array_equal(drawn["either"], drawn["lung"] & drawn["tub"])  # "yes" is state 0


@pytest.mark.parametrize("parents", [(), ("Sick",), ("Sick", "Grunting")])
def test_k2_matches_pgmpy_when_every_parent_configuration_occurs(rows, sizes, parents):
    expected = K2(frame(rows)).local_score("Disease", parents)
    assert k2_score(count(rows, sizes, ("Disease", *parents))) == pytest.approx(expected)


def test_k2_ignores_a_parent_configuration_that_never_occurs():
    by_hand = np.log(2 * 2 * 1 / 120)  # (r - 1)! 2! 1! 0! / (3 + r - 1)! with r = 3
    assert k2_score(np.array([[2, 0], [1, 0], [0, 0]])) == pytest.approx(by_hand)


def test_estimates_match_pgmpy(child, rows):
    learned = learn(rows, child.states, 2)
    graph = DiscreteBayesianNetwork([(p, v) for v, t in learned.tables.items() for p in t.parents])
    graph.add_nodes_from(rows)
    estimator = DiscreteBayesianEstimator(prior_type="BDeu", equivalent_sample_size=5)
    cpds = estimator.fit(graph, frame(rows)).parameters_
    assert len(cpds) == len(rows)
    for cpd in cpds:
        table = learned.tables[cpd.variable]
        axes = [cpd.variables.index(v) for v in (cpd.variable, *table.parents)]
        np.testing.assert_allclose(table.values, cpd.values.transpose(axes))


@pytest.mark.parametrize("max_parents", [1, 2])
def test_no_single_edge_change_improves_the_learned_graph(child, rows, sizes, max_parents):
    def score(graph, variables):
        return sum(k2_score(count(rows, sizes, (v, *graph.predecessors(v)))) for v in variables)

    def legal(graph):
        return (
            nx.is_directed_acyclic_graph(graph)
            and max(dict(graph.in_degree).values()) <= max_parents
        )

    learned = learn(rows, child.states, max_parents)
    graph = nx.DiGraph({v: table.parents for v, table in learned.tables.items()}).reverse()
    assert legal(graph)
    for edge in permutations(graph, 2):
        toggled = graph.copy()
        (toggled.remove_edge if graph.has_edge(*edge) else toggled.add_edge)(*edge)
        turned = toggled.copy()
        if graph.has_edge(*edge):
            turned.add_edge(*reversed(edge))
        for neighbour in filter(legal, [toggled, turned]):
            assert score(neighbour, edge) <= score(graph, edge) + 1e-4


def test_learning_finds_most_true_edges(child, rows):
    true, found = (
        {frozenset((p, v)) for v, table in network.tables.items() for p in table.parents}
        for network in (child, learn(rows, child.states, 2))
    )
    assert len(true & found) >= 0.8 * max(len(true), len(found))

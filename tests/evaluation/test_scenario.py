from collections import Counter
from functools import cache

import numpy as np
import pytest

from ccbnet_secure._core.model.network import Network, Table
from ccbnet_secure._evaluation import scenario, splits
from ccbnet_secure._evaluation.baselines import Union
from ccbnet_secure._evaluation.presets import PRESETS, experiment
from ccbnet_secure._evaluation.scenario import Setting, build, network_path
from ccbnet_secure._files.formats import read_network
from ccbnet_secure.errors import ConfigError


@cache
def network(name):
    return read_network(network_path(name))


def shared(parts):
    return {v for v, owners in Counter(v for part in parts for v in part).items() if owners > 1}


@pytest.mark.parametrize("setting", PRESETS["related"] + PRESETS["large"], ids=str)
def test_related_splits_have_the_parties_and_overlap_asked_for(setting):
    original = network(setting.network)
    wanted = round(setting.overlap * len(original.states))
    homes, parts = (
        splits.related(original, setting.parties, overlaps, np.random.default_rng(0))
        for overlaps in (0, wanted)
    )
    assert len(parts) == setting.parties
    assert all(homes)
    assert sorted(v for part in homes for v in part) == sorted(original.states)

    home = {variable: party for party, part in enumerate(homes) for variable in part}
    edges = [(p, v) for v, table in original.tables.items() for p in table.parents]
    crossing = [(p, v) for p, v in edges if home[p] != home[v]]
    available = len({end for edge in crossing for end in edge})
    assert min(wanted, available) <= len(shared(parts)) <= wanted + 1
    guests = {(v, party) for party, part in enumerate(parts) for v in part if home[v] != party}
    swaps = [{(p, home[v]), (v, home[p])} for p, v in crossing]
    assert guests == set().union(*(swap for swap in swaps if swap <= guests))


def test_related_splits_reach_every_party_before_doubling_up():
    for seed in range(10):
        parts = splits.related(network("alarm"), 8, 14, np.random.default_rng(seed))
        assert all(shared(parts) & set(part) for part in parts)


@pytest.mark.parametrize("setting", PRESETS["random"], ids=str)
def test_random_splits_have_the_parties_and_overlap_asked_for(setting):
    original = network(setting.network)
    wanted = round(setting.overlap * len(original.states))
    parts = splits.random(original, setting.parties, wanted, np.random.default_rng(0))
    assert len(parts) == setting.parties
    assert len(shared(parts)) == wanted
    assert all(shared(parts) <= set(part) for part in parts)
    assert set().union(*parts) == set(original.states)
    assert max(map(len, parts)) <= -(-len(original.states) // setting.parties) + wanted


def test_a_related_split_of_a_network_without_edges_is_refused(monkeypatch):
    tables = dict.fromkeys("ABCD", Table((), np.array([0.5, 0.5])))
    edgeless = Network(dict.fromkeys(tables, ("yes", "no")), tables)
    monkeypatch.setattr(scenario, "read_network", lambda path: edgeless)
    with pytest.raises(ConfigError, match="--split random"):
        build(Setting("asia", 2, 0.5))
    assert len(build(Setting("asia", 2, 0.5, "random")).shared) == 2


@pytest.mark.parametrize(
    ("imbalance", "rows", "weights"),
    [
        ("none", [2500] * 4, [1] * 4),
        ("weighted", [25, 2475] * 2, [0.01, 0.99] * 2),
        ("unweighted", [25, 2475] * 2, [1] * 4),
    ],
)
def test_rows_weights_and_in_degree(imbalance, rows, weights, monkeypatch):
    calls = []

    def record(data, states, max_parents):
        calls.append((len(next(iter(data.values()))), max_parents))

    monkeypatch.setattr(scenario, "learn", record)
    built = build(Setting("child", 4, 0.3, "random", imbalance))
    assert calls == [(count, 2) for count in rows]
    assert list(built.weights.values()) == weights


def test_queries_have_a_shared_target_and_possible_evidence():
    built = build(Setting("insurance", 4, 0.3, queries=60))
    original = Union({"original": built.original})
    assert {query.targets[0] for query in built.queries} == set(built.shared)
    for query in built.queries:
        assert len(query.evidence) == 16  # 60% of the other 26
        assert sum(original.posterior(query.targets, query.evidence).values()) == pytest.approx(1)


def test_presets_cover_the_papers_experiments():
    sizes = {name: len(set(settings)) for name, settings in PRESETS.items()}
    assert sizes == {"related": 45, "random": 16, "weighting": 32, "large": 4}
    assert all(experiment(s) == name for name, settings in PRESETS.items() for s in settings)
    assert len({s.network for settings in PRESETS.values() for s in settings}) == 9


@pytest.mark.parametrize("setting", PRESETS["large"], ids=str)
def test_no_party_of_a_related_split_holds_most_of_the_network(setting):
    original = network(setting.network)
    parts = splits.related(original, setting.parties, 0, np.random.default_rng(0))
    assert max(map(len, parts)) <= 2 * len(original.states) / setting.parties

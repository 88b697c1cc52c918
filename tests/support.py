"""Small federations, and an oracle that shares no code with the library."""

import itertools
import math
import warnings
from fractions import Fraction

import numpy as np
from hypothesis import strategies as st

from ccbnet_secure import Federation
from ccbnet_secure._core.model.network import Network, Table
from ccbnet_secure._files.formats import read_network
from ccbnet_secure.cli.example import EXAMPLE
from ccbnet_secure.errors import ExposureWarning


def example_models():
    return {party: read_network(EXAMPLE / f"{party}.bif") for party in ("fab", "vendor")}


def simulate(models, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ExposureWarning)
        return Federation.simulate(models, **options)


def random_network(parents, seed, states=None):
    """`parents` maps each variable to its parents. A variable's states default to s0 and s1."""
    rng = np.random.default_rng(seed)
    states = {v: tuple((states or {}).get(v, ("s0", "s1"))) for v in parents}
    tables = {}
    for variable, its_parents in parents.items():
        values = rng.uniform(0.1, 1, [len(states[v]) for v in (variable, *its_parents)])
        tables[variable] = Table(tuple(its_parents), values / values.sum(axis=0))
    return Network(states, tables)


def brute_force(models, targets, evidence, weights=None, table_weights=None):
    """The centralised union by enumeration, or None if the evidence is impossible."""
    states = {}
    for model in models.values():
        for variable, listed in model.states.items():
            states[variable] = list(dict.fromkeys([*states.get(variable, []), *listed]))

    def weight(party, variable):
        return (table_weights or {}).get(party, {}).get(variable, (weights or {}).get(party, 1))

    def entry(model, variable, world):
        family = (variable, *model.tables[variable].parents)
        if any(world[v] not in model.states[v] for v in family):
            return 0.0
        return model.tables[variable].values[tuple(model.states[v].index(world[v]) for v in family)]

    def mean(variable, world):
        owners = {p: m for p, m in models.items() if variable in m.states}
        total = sum(weight(p, variable) for p in owners)
        return math.prod(
            entry(m, variable, world) ** (weight(p, variable) / total) for p, m in owners.items()
        )

    joint = dict.fromkeys(itertools.product(*(states[t] for t in targets)), Fraction(0))
    options = [[evidence[v]] if v in evidence else listed for v, listed in states.items()]
    for assignment in itertools.product(*options):
        world, p = dict(zip(states, assignment, strict=True)), Fraction(1)
        for variable in states:
            z = sum(mean(variable, {**world, variable: state}) for state in states[variable])
            p *= Fraction(mean(variable, world) / z) if z else 0
        joint[tuple(world[t] for t in targets)] += p
    total = sum(joint.values())
    return {key: float(p / total) for key, p in joint.items()} if total else None


@st.composite
def federations(draw, zeros=True, smallest=0.01, max_parties=3):
    """(models, weights). Each party has its own order of variables, so unions can be cyclic."""
    sizes = draw(st.lists(st.integers(1, 3), min_size=2, max_size=5))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    models, weights = {}, {}
    for party in [f"party{n}" for n in range(draw(st.integers(1, max_parties)))]:
        owned = draw(st.lists(st.sampled_from(range(len(sizes))), min_size=1, unique=True))
        states = {f"V{n}": tuple(f"s{i}" for i in rng.permutation(sizes[n])) for n in owned}
        tables = {}
        for position, variable in enumerate(states):
            parents = tuple(v for v in list(states)[:position] if rng.random() < 0.6)
            shape = [len(states[v]) for v in (variable, *parents)]
            values = smallest ** rng.random(shape)
            if zeros and draw(st.booleans()):
                values *= (rng.random(shape) < 0.6) | (values == values.max(axis=0))
            tables[variable] = Table(parents, values / values.sum(axis=0))
        models[party] = Network(states, tables)
        weights[party] = draw(st.sampled_from([1.0, 1.0, 0.01, 0.3, 7.0]))
    return models, weights


@st.composite
def queries(draw, models):
    """(requester, targets, evidence) over all parties' variables; needs expose="all"."""
    states = {v: listed for model in models.values() for v, listed in model.states.items()}
    order = draw(st.permutations(sorted(states)))
    count = draw(st.integers(1, min(2, len(order))))
    observed = order[count : count + draw(st.integers(0, len(order)))]
    evidence = {v: draw(st.sampled_from(sorted(states[v]))) for v in observed}
    return draw(st.sampled_from(sorted(models))), order[:count], evidence

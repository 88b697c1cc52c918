"""Checks on an exposure report that share no code with the calculation."""

import itertools

import numpy as np

from ccbnet_secure._core.model.network import Network, Table
from tests.support import brute_force


def query(*targets, key=None, **evidence):
    return {"targets": list(targets), "evidence": evidence, "key": key}


def table_of(exposure, victim, variable):
    (table,) = [t for t in exposure.tables if (t.victim, t.variable) == (victim, variable)]
    return table


def ranges(extent):
    return list(itertools.chain.from_iterable(extent.ranges))


def enumerated(models, queries, weights=None):
    """All answers in one vector, with -1 for an impossible one."""
    answers = [brute_force(models, q["targets"], q["evidence"], weights) for q in queries]
    return np.array([p for answer in answers for p in (answer.values() if answer else [-1])])


def replaced(models, party, variable, values):
    model = models[party]
    table = Table(model.tables[variable].parents, values)
    return models | {party: Network(model.states, model.tables | {variable: table})}


def determined_by_differences(models, unknown, queries, weights=None):
    """By (party, variable) in `unknown`, column and state: does no free direction move it?"""
    slopes, moves = [], []
    for party, variable in unknown:
        values = models[party].tables[variable].values
        for at in np.ndindex(values.shape):
            ends = []
            for step in 1e-4, -1e-4:
                changed = values.copy()
                changed[at] *= np.exp(step)
                changed /= changed.sum(axis=0)
                answers = enumerated(replaced(models, party, variable, changed), queries, weights)
                ends.append((answers, changed.reshape(len(values), -1).T))
            slopes.append((ends[0][0] - ends[1][0]) / 2e-4)
            moves.append(((party, variable), (ends[0][1] - ends[1][1]) / 2e-4))
    _, singular, directions = np.linalg.svd(np.array(slopes).T)
    free = directions[(singular > 1e-8).sum() :]
    found = {}
    for table in unknown:
        own = [at for at, (whose, _) in enumerate(moves) if whose == table]
        moved = np.tensordot(free[:, own], np.array([moves[at][1] for at in own]), 1)
        found[table] = (np.linalg.norm(moved, axis=0) < 1e-6).tolist()
    return found

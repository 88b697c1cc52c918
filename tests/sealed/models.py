"""Hand-sized federations, and what their members received."""

import numpy as np

from ccbnet_secure._core.model.network import Network, Table
from ccbnet_secure._core.sealed.messages import Plan
from tests.support import random_network


def network(**tables):
    """Each variable is (its parents' one-letter names, its values with the child's axis first)."""
    return Network(
        {v: tuple(f"s{n}" for n in range(len(values))) for v, (_, values) in tables.items()},
        {v: Table(tuple(parents), np.array(t, float)) for v, (parents, t) in tables.items()},
    )


def chain(names, seed):
    return random_network({v: names[max(at - 1, 0) : at] for at, v in enumerate(names)}, seed)


def triangle():
    return {"a": chain("XY", 1), "b": chain("YZ", 2), "c": chain("ZX", 3)}


def rare_evidence(p):
    """Two observations that point to opposite states of X, so that no rescaling helps."""
    models = {
        "a": network(X=("", [0.3, 0.7]), A=("X", [[1, p], [0, 1 - p]])),
        "b": network(X=("", [0.6, 0.4]), B=("X", [[2 * p, 1], [1 - 2 * p, 0]])),
    }
    return models, {"A": "s0", "B": "s0"}


def received(federation, kind):
    return [message for view in federation.views.values() for _, message in view.received(kind)]


def passes(federation):
    """The level of each pass so far, with None for a support pass."""
    return [plan.level for _, plan in federation.views[federation.parties[0]].received(Plan)]

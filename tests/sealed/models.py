"""Hand-sized federations, and what their members received."""

from contextlib import suppress

import numpy as np

from ccbnet_secure._core.model.network import Network, Table
from ccbnet_secure._core.protocol.view import Received
from ccbnet_secure._core.protocol.wire import peek
from ccbnet_secure.errors import ImpossibleEvidenceError, PrecisionError, RefusedError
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


def traffic(federation, ask):
    """The kind, sender and size of each message that each member gets during `ask`."""
    before = {name: len(view.events) for name, view in federation.views.items()}
    with suppress(ImpossibleEvidenceError, PrecisionError, RefusedError):
        ask()
    return {
        name: [
            (header.kind, header.sender, header.depth, len(event.data))
            for event in view.events[before[name] :]
            if isinstance(event, Received) and (header := peek(event.data))
        ]
        for name, view in federation.views.items()
    }


def conspiracy(parties, p):
    """Each party alone is ordinary, but the last variable is s0 only with probability p^parties."""
    gate = [[p, 0], [1 - p, 1]]
    names = [chr(ord("A") + n) for n in range(parties + 1)]
    models = {
        f"p{n}": network(**{names[n]: ("", [0.5, 0.5]), names[n + 1]: (names[n], gate)})
        for n in range(parties)
    }
    weights = {f"p{n}": {names[n]: 1e-30} for n in range(1, parties)}
    return models, {"table_weights": weights, "expose": "all"}, {names[-1]: "s0"}

"""An oracle for soft evidence, and federations whose runs can be compared byte for byte."""

from unittest.mock import patch

import numpy as np

from ccbnet_secure._core.crypto.randomness import SeededEntropy
from ccbnet_secure._core.model.network import Network, Table
from ccbnet_secure._core.protocol.view import Received
from ccbnet_secure._core.protocol.wire import peek
from tests.support import brute_force, example_models, simulate

ETCH = {"shallow": 0.1, "nominal": 0.3, "deep": 0.9}
SOFT = {"Etch": ETCH, "WaferStress": {"relaxed": 2, "strained": 5}}  # private, and co-owned


def weighted(models, target, evidence, likelihood, weights=None):
    """By enumeration, with each likelihood as an observed child of its variable."""
    party, model = next(iter(models.items()))
    states, tables = dict(model.states), dict(model.tables)
    for variable, by_state in likelihood.items():
        seen = np.array([by_state[state] for state in states[variable]]) / max(by_state.values())
        states[f"{variable}?"] = ("yes", "no")
        tables[f"{variable}?"] = Table((variable,), np.array([seen, 1 - seen]))
    evidence = evidence | {f"{variable}?": "yes" for variable in likelihood}
    joint = brute_force(models | {party: Network(states, tables)}, [target], evidence, weights)
    return joint and {state: p for (state,), p in joint.items()}


def seeded(models=None, **options):
    with patch("ccbnet_secure._simulation.driver.SystemEntropy", lambda: SeededEntropy(1)):
        return simulate(models or example_models(), record=True, **options)


def seen_by_others(federation):
    return {
        name: [
            event.data
            for event in view.events
            if isinstance(event, Received) and peek(event.data).session.purpose == "query"
        ]
        for name, view in federation.views.items()
        if name != "fab"
    }

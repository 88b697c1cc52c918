"""The example under one approved question."""

import itertools

import numpy as np

from ccbnet_secure._core.model.network import Network, Table
from tests.support import example_models, simulate

RISK = {
    "id": "overlay-risk",
    "asker": "fab",
    "targets": ["Overlay"],
    "evidence": ["Etch", "Anneal"],
    "keyed": True,
    "digits": 2,
}
ROWS = {"lot-17": {"ChuckWear": "abraded", "LensHeating": "drifting"}, "lot-18": {}}
SHAREABLE = {
    "fab": {"Overlay": ["vendor"], "WaferStress": ["vendor"]},
    "vendor": {"Overlay": ["fab"], "WaferStress": ["fab"]},
}


def approved(models=None, question=(), **options):
    settings = {
        "questions": [RISK | dict(question)],
        "defences": ["approved-only"],
        "shareable": SHAREABLE,
        "observations": {"vendor": ROWS},
        "expose": {"vendor": {"ScannerAlarm": ["fab"]}},
    }
    return simulate(models or example_models(), **settings | options)


def variants(models, variables):
    states = {v: listed for model in models.values() for v, listed in model.states.items()}
    for chosen in itertools.product(*([None, *states[v]] for v in variables)):
        yield {v: state for v, state in zip(variables, chosen, strict=True) if state}


def with_table(model, variable, parents, values, states=None):
    states = model.states | ({variable: tuple(states)} if states else {})
    return Network(states, model.tables | {variable: Table(parents, np.array(values, float))})

import json

import pytest

from audits.common.models import model
from audits.prove.proof import prove
from audits.prove.worlds import Query, World
from ccbnet_secure._simulation.blueprint import Blueprint


@pytest.fixture(scope="session")
def tiny():
    """A proof of one query, in which the dealer asks, with a shared table, a key and evidence."""
    models = {"fab": model("X|A A B|X"), "vendor": model("E|X X K|X"), "lab": model("L|E E")}
    blueprint = Blueprint(models, expose="all", observations={"vendor": {"7": {"K": "s1"}}})
    world = World("tiny", [blueprint, Query("lab", ["A"], {"B": "s1"}, "7")])
    return lambda roles=None: prove([world], roles or {}, {})


@pytest.fixture(scope="session")
def written(tiny):
    return json.dumps(tiny().certificate)

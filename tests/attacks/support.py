"""Federations to attack, and ways to pick results out of a report."""

from functools import cache

import numpy as np

from attacks import ATTACKS
from audits.results.run import ANY
from audits.run.runner import audit
from ccbnet_secure._core.model.network import Network, Table
from ccbnet_secure._core.protocol.defences import Defences
from ccbnet_secure._files.federation_file import read_federation
from ccbnet_secure._simulation.blueprint import Blueprint
from ccbnet_secure.cli.example import EXAMPLE
from tests.support import example_models
from threat_model.matrix import GRANTS, ON_KEYS

IN_EXAMPLE = tuple(attack for attack in (*ATTACKS, "table-fitting") if attack not in ON_KEYS)


def blueprint(models, profile="sealed", defences=(), **options):
    if profile != "sealed":
        options.setdefault("normaliser", "sharing")  # the same Z as CKKS gives, much sooner
    return Blueprint(models, profile=profile, defences=Defences.parse(defences), **options)


def run(models, attack, profile="sealed", defences=(), **options):
    return audit(blueprint(models, profile, defences, **options), attack)


@cache
def example_report(profile, *defences):
    options = {"defences": Defences.parse(defences), "expose": GRANTS, **approvals(defences)}
    return audit(Blueprint(example_models(), profile, **options), IN_EXAMPLE)


def approvals(defences):
    if "approved-only" not in defences:
        return {}
    example = Blueprint.from_file(read_federation(EXAMPLE / "approved.toml"))
    return {"questions": example.questions, "shareable": example.shareable}


def rows(report, **wanted):
    """The results about single variables that have the wanted fields."""
    return [
        result
        for result in report.results
        if result.variable != ANY and all(getattr(result, k) == v for k, v in wanted.items())
    ]


def one(report, **wanted):
    (result,) = rows(report, **wanted)
    return result


def with_table(network, variable, values):
    table = Table(network.tables[variable].parents, np.array(values, float))
    return Network(network.states, network.tables | {variable: table})

"""The federations and queries to verify: small built-in ones, or a reviewer's own models."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from attrs import evolve, field, frozen

from ccbnet_secure._core.model.network import Network, Table
from ccbnet_secure._driver.blueprint import Blueprint
from ccbnet_secure.errors import ConfigError

_STATES = ("no", "yes")


@frozen(eq=False, repr=False)
class World:
    """A federation with its secrets, and one query by name."""

    name: str
    blueprint: Blueprint
    requester: str
    targets: tuple[str, ...]
    evidence: Mapping[str, str] = field(factory=dict)
    key: str | None = None


def network(**tables: tuple[str, list[float]]) -> Network:
    """Binary variables, each with its one-letter parents and P(yes) for each of their states."""
    return Network(
        dict.fromkeys(tables, _STATES),
        {
            name: Table(
                tuple(parents),
                np.array([1 - np.array(yes), yes]).reshape([2] * (1 + len(parents))),
            )
            for name, (parents, yes) in tables.items()
        },
    )


def built_in(settings: Blueprint) -> list[World]:
    """Between them, every role alone and every set of roles that one member can play."""

    def federation(models: dict[str, Network], **more: Any) -> Blueprint:
        return evolve(settings, models=models, **{"expose": "all", **more})

    fab = network(A=("", [0.3]), X=("A", [0.2, 0.7]))
    vendor = network(X=("", [0.6]), E=("X", [0.75, 0.35]))
    if settings.profile != "sealed":
        # Real masks hide a factor of about e, so tables that differ by more show through them.
        sure = network(X=("", [1e-7]), T=("X", [0.2, 0.7]))
        lopsided = {"fab": sure, "vendor": vendor, "lab": network(L=("", [0.4]))}
        with_zero = {"fab": network(A=("", [0.3]), X=("A", [0.0, 0.7])), "vendor": vendor}
        return [
            World("an outsider asks", federation(lopsided), "lab", ("T",), {"E": "yes"}),
            World("an owner asks", federation(with_zero), "vendor", ("A",), {"E": "yes"}),
        ]

    chain = {
        "fab": fab,
        "vendor": network(X=("", [0.6]), E=("X", [0.75, 0.35]), Y=("X", [0.4, 0.8])),
        "lab": network(Y=("", [0.45]), T=("Y", [0.3, 0.6])),
    }
    cycle = {
        "fab": network(X=("", [0.3]), Y=("X", [0.25, 0.6])),
        "vendor": network(Y=("", [0.55]), X=("Y", [0.7, 0.4]), K=("Y", [0.3, 0.8])),
        "lab": network(X=("", [0.65])),
        "buyer": network(Y=("", [0.5])),
    }
    weighted = federation(cycle, weights={"lab": 2.0}, observations={"vendor": {"7": {"K": "yes"}}})
    rare = {"fab": network(X=("", [1e-24]), E=("X", [0.0, 0.5])), "vendor": vendor}
    never = {"fab": network(X=("", [0.0]), E=("X", [0.0, 0.5])), "vendor": vendor}
    pair = {"fab": fab, "vendor": vendor}
    return [
        World("the dealer asks", federation(chain), "lab", ("T",), {"E": "yes"}),
        World("a holder asks", federation(pair, expose=None), "fab", ("A",), {"X": "no"}),
        World("an outsider asks", weighted, "buyer", ("Y", "X"), key="7"),
        World("unlikely evidence", federation(rare), "vendor", ("X",), {"E": "yes"}),
        World("impossible evidence", federation(never), "vendor", ("X",), {"E": "yes"}),
    ]


def from_models(blueprint: Blueprint) -> list[World]:
    """The first and the last party each ask about a variable that they share, given another."""
    parties = list(blueprint.config().parties)
    if len(parties) < 2:
        raise ConfigError("verify needs the models of two or more parties, or none for its own")
    worlds = []
    for party in parties[0], parties[-1]:
        model = blueprint.models[party]
        elsewhere = {v for p, other in blueprint.models.items() if p != party for v in other.states}
        target = max(model.states, key=lambda v: (v in elsewhere, len(model.tables[v].parents)))
        near = [v for v, table in model.tables.items() if target in table.parents]
        near += [*model.tables[target].parents, *(v for v in model.states if v != target)]
        evidence = {variable: _likeliest(model, variable) for variable in near[:1]}
        key = next((key for rows in blueprint.observations.values() for key in rows), None)
        worlds.append(World(f"{party} asks", blueprint, party, (target,), evidence, key))
    return worlds


def _likeliest(model: Network, variable: str) -> str:
    values = model.tables[variable].values
    return model.states[variable][int(values.reshape(len(values), -1).sum(axis=1).argmax())]

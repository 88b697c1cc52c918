"""The federations and queries to verify: small built-in ones, or a reviewer's own models."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from attrs import evolve, field, frozen

from ccbnet_secure._core.model.names import fold
from ccbnet_secure._core.model.network import Network, Table
from ccbnet_secure._core.protocol.approval import Approval
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.question import Question, Rounding, check_states, phrase
from ccbnet_secure._simulation.blueprint import Blueprint
from ccbnet_secure.errors import ConfigError

_STATES = ("no", "yes")
# The members that meet something in a world that no earlier world has shown.
_WATCHED = {
    "the dealer asks": ("fab", "vendor", "lab"),
    "a holder asks": ("fab",),
    "an outsider asks": ("lab", "buyer"),
    "out of range": ("fab", "helper"),
    "impossible": ("vendor", "helper"),
    "a long blurred table": ("vendor",),
    "over budget": ("vendor", "helper"),
    "an approved question": ("vendor", "lab"),
}


@frozen(eq=False, repr=False)
class World:
    """A federation with its secrets, and one query by name."""

    name: str
    blueprint: Blueprint
    requester: str
    targets: tuple[str, ...]
    evidence: Mapping[str, str] = field(factory=dict)
    key: str | None = None
    likelihood: Mapping[str, Mapping[str, float]] = field(factory=dict)
    digits: int | None = None
    times: int = 1  # that the query is asked in a row
    watched: tuple[str, ...] = ()  # whose views are enough, short of a deep run; by default all

    def question(self, asker: Prepared) -> Question:
        weights = {}
        for name, by_state in self.likelihood.items():
            handle = asker.handles[fold(name, asker.config.exact_names)]
            weights[handle] = tuple([by_state[s] for s in asker.directory[handle].states])
        question = phrase(asker, self.targets, self.evidence, self.key)
        check_states(asker, question.evidence)
        return evolve(question, likelihood=weights, rounding=Rounding(self.digits))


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


def _wide(parents: str, size: int) -> Network:
    """A binary X under parents of this many states each."""
    states = dict.fromkeys(parents, tuple(map(str, range(size))))
    yes = np.linspace(0.2, 0.8, size ** len(parents)).reshape([size] * len(parents))
    roots = dict.fromkeys(parents, Table((), np.full(size, 1 / size)))
    table = Table(tuple(parents), np.array([1 - yes, yes]))
    return Network({**states, "X": _STATES}, {**roots, "X": table})


def built_in(settings: Blueprint) -> list[World]:
    """Between them, every set of roles that one member can play, each defence and each ending."""

    def federation(models: dict[str, Network], **more: Any) -> Blueprint:
        return evolve(settings, models=models, **{"expose": "all", **more})

    def defended(models: dict[str, Network], **defence: Any) -> Blueprint:
        return federation(models, defences=evolve(settings.defences, **defence))

    fab = network(A=("", [0.3]), X=("A", [0.2, 0.7]))
    vendor = network(X=("", [0.6]), E=("X", [0.75, 0.35]))
    if settings.profile != "sealed":
        # Real masks hide a factor of about e, so tables that differ by more show through them.
        sure = network(X=("", [1e-7]), T=("X", [0.2, 0.7]))
        lopsided = {"fab": sure, "vendor": vendor, "lab": network(L=("", [0.4]))}
        with_zero = {"fab": network(A=("", [0.3]), X=("A", [0.0, 0.7])), "vendor": vendor}
        apart = settings.profile == "paper-j"
        guarded = defended({"fab": fab, "vendor": vendor}, product=True, outsider_combiner=apart)
        return [
            World("an outsider asks", federation(lopsided), "lab", ("T",), {"E": "yes"}),
            World("an owner asks", federation(with_zero), "vendor", ("A",), {"E": "yes"}),
            World("with defences", guarded, "vendor", ("A",), {"E": "yes"}, watched=("vendor",)),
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
    # B, C and D are likely only where X is not, which no extent shows.
    unless_x = dict.fromkeys("BCD", ("X", [0.5, 1e-7]))
    rare = network(X=("", [0.5]), **unless_x, F=("XBCD", [0.0] * 15 + [1.0]))
    never = network(X=("", [0.0]), F=("X", [0.0, 0.5]))
    pair, huge = {"fab": fab, "vendor": vendor}, {"fab": "AB", "vendor": "CD", "lab": "E"}
    long = defended({"fab": _wide("A", 40), "vendor": vendor}, blur=0.1)
    soft = {"A": {"no": 0.9, "yes": 0.2}}
    approving = evolve(
        defended(chain | {"lab": network(X=("", [0.5]))}, approved_only=True),
        expose={"vendor": {"E": ["fab"]}},
        shareable={"fab": {"X": ["vendor"]}, "vendor": {"X": ["fab"], "Y": ["lab"]}},
        questions=(Approval("risk", "fab", ("A",), ("E", "X"), rounding=Rounding(2)),),
    )
    grants = {"fab": {"A": ["vendor"]}, "vendor": {"E": ["lab"]}}
    on_e, on_f, on_a = {"E": "yes"}, {"F": "yes"}, {"A": "no"}

    def pair_with(model: Network) -> Blueprint:
        return federation({"fab": model, "vendor": vendor})

    budget = defended(pair, answer_budget=2)
    worlds = [
        World("the dealer asks", federation(chain, expose=grants), "lab", ("T",), on_e),
        World("a holder asks", federation(pair, expose=None), "fab", ("A",), {"X": "no"}),
        World("an outsider asks", weighted, "buyer", ("Y", "X"), key="7"),
        World("out of range", pair_with(rare), "vendor", ("X",), on_f),
        World("impossible", pair_with(never), "vendor", ("X",), on_f),
        World("a long blurred table", long, "fab", ("X",), on_e, digits=2),
        World("over budget", budget, "vendor", ("X",), likelihood=soft, times=3),
        World("over the rate", defended(pair, rate_limit=0), "vendor", ("X",), on_a),
        World("too few owners", defended(pair, min_owners=3), "vendor", ("X",), on_a),
        World("too large", federation({p: _wide(v, 64) for p, v in huge.items()}), "fab", ("X",)),
        World("not approved", approving, "vendor", ("X",)),
        World("an approved question", approving, "fab", ("A",), {"E": "yes"}),
    ]
    if settings.committee:  # the seats are then not those that _WATCHED means
        return worlds
    return [evolve(world, watched=_WATCHED.get(world.name, ())) for world in worlds]


def from_models(blueprint: Blueprint) -> list[World]:
    """The first and the last party each ask about a variable that they share, given another.

    The first approved questions come before that.
    """
    parties = list(blueprint.config().parties)
    if len(parties) < 2:
        raise ConfigError("verify needs the models of two or more parties, or none for its own")
    worlds = []
    keys = [key for rows in blueprint.observations.values() for key in rows]
    for each in blueprint.questions[:2]:
        own = blueprint.models[each.asker]
        evidence = {v: _likeliest(own, v) for v in each.evidence[:1] if v in own.states}
        key = keys[0] if keys and each.keyed else None
        worlds.append(World(each.id, blueprint, each.asker, each.targets, evidence, key))
    for party in parties[0], parties[-1]:
        model = blueprint.models[party]
        elsewhere = {v for p, other in blueprint.models.items() if p != party for v in other.states}
        target = max(model.states, key=lambda v: (v in elsewhere, len(model.tables[v].parents)))
        near = [v for v, table in model.tables.items() if target in table.parents]
        near += [*model.tables[target].parents, *(v for v in model.states if v != target)]
        evidence = {variable: _likeliest(model, variable) for variable in near[:1]}
        key = keys[0] if keys else None
        worlds.append(World(f"{party} asks", blueprint, party, (target,), evidence, key))
    return worlds


def _likeliest(model: Network, variable: str) -> str:
    values = model.tables[variable].values
    return model.states[variable][int(values.reshape(len(values), -1).sum(axis=1).argmax())]

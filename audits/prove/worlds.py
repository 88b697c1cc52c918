"""The federations and queries to prove: a reviewer's own, or the built-in ones."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence

from attrs import field, frozen

from ccbnet_secure._core.model.network import gate_of
from ccbnet_secure._core.protocol.approval import Rounding
from ccbnet_secure._files.query_file import read_queries
from ccbnet_secure._simulation.blueprint import Blueprint


@frozen(repr=False)
class Query:
    """In names. With no `requester`, the first party that can name its variables asks.

    It is a batch if it has `rows`, `keys` or `columns` of states, or asks for the `marginals`.
    """

    requester: str | None
    targets: Sequence[str]
    evidence: Mapping[str, str] = field(factory=dict)
    key: str | None = None
    likelihood: Mapping[str, Mapping[str, float]] = field(factory=dict)
    precision: int = 0
    rounding: Rounding = field(factory=Rounding)
    rows: int = 0
    keys: Sequence[str | None] = ()
    columns: Mapping[str, Sequence[str | None]] = field(factory=dict)
    marginals: bool = False
    tampered: bool = False  # it is also run with the changed messages of `tampering.py`


@frozen(eq=False, repr=False)
class Withdrawal:
    """A party takes back by itself whatever grants and consent `blueprint` lacks."""

    party: str
    blueprint: Blueprint


@frozen(eq=False, repr=False)
class FailingSetUp:
    """`error` names the class of the error."""

    blueprint: Blueprint
    error: str


@frozen(eq=False, repr=False)
class World:
    """Set-ups and queries, one after the other on the same hosts.

    With `small_pieces`, flow control is at work on queries that are too small to need it.
    """

    name: str
    steps: Sequence[Blueprint | Query | Withdrawal | FailingSetUp]
    small_pieces: bool = False


def queries_in(path: str | os.PathLike[str], party: str | None = None) -> list[Query]:
    return [Query(party, line.targets, line.evidence, line.key) for line in read_queries(path)]


def own_world(blueprint: Blueprint, queries: Sequence[Query] | None) -> World:
    """With no queries: each approved question, singly and as a batch, and two from each party."""
    if queries is None:
        key = next((key for rows in blueprint.observations.values() for key in rows), None)
        queries = [
            Query(q.asker, q.targets, key=key if q.keyed else None) for q in blueprint.questions
        ]
        queries += [
            Query(q.asker, q.targets, rows=2, keys=[key, None] if q.keyed else ())
            for q in blueprint.questions
        ]
        owners = Counter([name for model in blueprint.models.values() for name in model.states])
        for party, model in blueprint.models.items():
            names = [name for name in model.states if not gate_of(name)]
            *rest, target = sorted(names, key=lambda name: owners[name] > 1)
            evidence = {name: model.states[name][0] for name in rest[:1] if owners[name] == 1}
            queries += [Query(party, [target]), Query(party, [target], evidence, key)]
    return World("your federation", [blueprint, *queries])

"""The federations and queries to prove: a reviewer's own, or the built-in ones."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence

import attrs
from attrs import field, frozen

from audits.prove.spec.factors import Asked
from audits.prove.spec.facts import Facts
from audits.prove.spec.own_input import likelihood
from ccbnet_secure._common.observations import own_spelling
from ccbnet_secure._core.model.names import unknown
from ccbnet_secure._core.protocol.approval import Rounding
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.question import Question, check_states, phrase
from ccbnet_secure._files.query_file import read_queries
from ccbnet_secure._simulation.blueprint import Blueprint


@frozen(repr=False)
class Query:
    """In names. With no `requester`, the first party that can name its variables asks."""

    requester: str | None
    targets: Sequence[str]
    evidence: Mapping[str, str] = field(factory=dict)
    key: str | None = None
    likelihood: Mapping[str, Mapping[str, float]] = field(factory=dict)
    precision: int = 0
    rounding: Rounding = field(factory=Rounding)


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
    """With no queries, each approved question, and two from each party about a shared variable."""
    if queries is None:
        key = next((key for rows in blueprint.observations.values() for key in rows), None)
        queries = [
            Query(q.asker, q.targets, key=key if q.keyed else None) for q in blueprint.questions
        ]
        owners = Counter([name for model in blueprint.models.values() for name in model.states])
        for party, model in blueprint.models.items():
            *rest, target = sorted(model.states, key=lambda name: owners[name] > 1)
            evidence = {name: model.states[name][0] for name in rest[:1] if owners[name] == 1}
            queries += [Query(party, [target]), Query(party, [target], evidence, key)]
    return World("your federation", [blueprint, *queries])


def phrased(facts: Facts, prepared: Mapping[str, Prepared], query: Query) -> tuple[Question, Asked]:
    """The query as the library puts it with these set-ups, and as the specification does."""
    named = [*query.targets, *query.evidence, *query.likelihood]
    requester = query.requester or max(
        facts.tables, key=lambda p: sum([facts.knows(p, n) for n in named])
    )
    if requester not in facts.tables:
        raise unknown("party", requester, facts.tables)
    evidence = own_spelling(facts.prepared[requester], query.evidence)
    question = phrase(
        prepared[requester], query.targets, evidence, query.key, precision=query.precision
    )

    def weights(
        party: str, given: Mapping[str, Mapping[str, float]]
    ) -> dict[str, tuple[float, ...]]:
        by_handle = {facts.handle(party, name): each for name, each in given.items()}
        return {h: facts.weights(party, h, each) for h, each in by_handle.items()}

    soft = weights(requester, query.likelihood)
    stated = weights(requester, {name: {state: 1} for name, state in evidence.items()})
    hidden: dict[str, list[tuple[str, Sequence[float]]]] = {party: [] for party in facts.tables}
    for party in facts.tables if query.key is not None else ():
        row = facts.observations[party].get(query.key, {})
        own, key = facts.prepared[party].own, query.key or ""
        seen = weights(party, {v: likelihood(own, key, v, state) for v, state in row.items()})
        for handle in [facts.handle(party, name) for name in facts.columns(party)]:
            hidden[party].append((handle, seen.get(handle, [1.0] * facts.sizes[handle])))
    targets, rounding = {facts.handle(requester, name) for name in query.targets}, query.rounding
    question = attrs.evolve(question, likelihood=soft, rounding=rounding)
    approved = next(
        (
            each
            for each in facts.approved(requester, requester)
            if {*each.targets} == targets
            and stated.keys() <= {*each.evidence}
            and (each.keyed or query.key is None)
            and rounding in (Rounding(), each.rounding)
            and query.precision in (0, each.precision)
            and not soft
        ),
        None,
    )
    if approved:  # all its variants look alike
        soft = {h: stated.get(h, (1.0,) * facts.sizes[h]) for h in approved.evidence}
        stated, rounding = {}, approved.rounding
    held = soft.keys() - facts.tables[requester].keys()
    if not approved and facts.prepared[requester].config.defences.approved_only:
        held |= {handle for handle in stated if facts.owners[handle] != [requester]}
        soft, stated = soft | stated, {}
    check_states(prepared[requester], {handle: question.evidence[handle] for handle in stated})
    hidden[requester] += soft.items()
    asked = Asked(
        requester,
        targets,
        {handle: each.index(1.0) for handle, each in stated.items()},
        held,
        hidden,
        query.key,
        approved.precision if approved else query.precision,
        {"digits": rounding.digits, "most_probable": rounding.most_probable},
        approved.stamp if approved else None,
    )
    return question, asked

"""A query in names, put into handles twice: by the library, and as the specification has it."""

from collections.abc import Collection, Mapping, Sequence

import attrs
import numpy as np

from audits.prove.spec.asked import MARGINAL, Asked, Column
from audits.prove.spec.facts import Facts
from audits.prove.spec.own_input import likelihood
from audits.prove.worlds import Query
from ccbnet_secure._common.observations import own_spelling
from ccbnet_secure._core.model.names import unknown
from ccbnet_secure._core.protocol.approval import Declared, Rounding
from ccbnet_secure._core.protocol.batch import GAP, Batch
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.question import Question, check_states, phrase

Weights = dict[str, tuple[float, ...]]  # by handle


def phrased(facts: Facts, prepared: Mapping[str, Prepared], query: Query) -> tuple[Question, Asked]:
    named = [*query.targets, *query.evidence, *query.likelihood]
    asker = query.requester or max(
        facts.tables, key=lambda p: sum([facts.knows(p, n) for n in named])
    )
    if asker not in facts.tables:
        raise unknown("party", asker, facts.tables)
    evidence = own_spelling(facts.prepared[asker], query.evidence)
    question = phrase(
        prepared[asker], query.targets, evidence, query.key, precision=query.precision
    )
    soft = _weights(facts, asker, query.likelihood)
    stated = _weights(facts, asker, {name: {state: 1} for name, state in evidence.items()})
    handles = tuple([facts.handle(asker, name) for name in query.targets])
    batch = _batch(facts, asker, query, handles)
    targets = () if query.marginals else handles
    question = attrs.evolve(
        question, targets=targets, likelihood=soft, rounding=query.rounding, batch=batch
    )
    by_row = dict(batch.evidence) if batch else {}
    approved = _matching(facts, asker, query, {*targets}, {*stated, *by_row})
    if approved and batch:  # all its variants look alike
        by_row = dict.fromkeys(approved.evidence, (GAP,) * batch.rows) | by_row
    elif approved:
        soft, stated = {h: stated.get(h, (1.0,) * facts.sizes[h]) for h in approved.evidence}, {}
    held = {*soft, *by_row} - facts.tables[asker].keys()
    if not approved and facts.config.defences.approved_only:
        held |= {handle for handle in stated if facts.owners[handle] != [asker]}
        soft, stated = soft | stated, {}
    check_states(prepared[asker], {handle: question.evidence[handle] for handle in stated})

    keyed = _given_the_key(facts, asker, approved)
    keys = {party: query.key if party in keyed else None for party in facts.tables}
    row_keys = {party: list(query.keys) if party in keyed else [] for party in facts.tables}
    hidden = {party: _row(facts, party, key) for party, key in keys.items()}
    hidden[asker] += soft.items()
    columns = {party: _keyed_columns(facts, party, own) for party, own in row_keys.items()}
    columns[asker] += [_stated_column(facts, asker, *each) for each in by_row.items()]
    columns[asker] += _marginal_columns(facts, handles) if query.marginals else []
    rounding = approved.rounding if approved else query.rounding
    return question, Asked(
        requester=asker,
        targets={*targets},
        evidence={handle: each.index(1.0) for handle, each in stated.items()},
        held=held,
        hidden=hidden,
        keys=keys,
        precision=approved.precision if approved else query.precision,
        rounding={"digits": rounding.digits, "most_probable": rounding.most_probable},
        stamp=approved.stamp if approved else None,
        misnamed=bool(question.misnamed),
        rows=batch.rows if batch else 0,
        row_keys=row_keys,
        columns=columns,
        conceals=bool(by_row) and not approved,
    )


def _weights(facts: Facts, party: str, given: Mapping[str, Mapping[str, float]]) -> Weights:
    by_handle = {facts.handle(party, name): each for name, each in given.items()}
    return {handle: facts.weights(party, handle, each) for handle, each in by_handle.items()}


def _batch(facts: Facts, asker: str, query: Query, targets: tuple[str, ...]) -> Batch | None:
    def index(handle: str, state: str | None) -> int:
        weights = [
            *facts.weights(asker, handle, {state or "": 1}),
            1.0,
        ]  # last, if an owner lacks it
        return GAP if state is None else weights.index(1.0)

    by_handle = {facts.handle(asker, name): states for name, states in query.columns.items()}
    evidence = {h: tuple([index(h, state) for state in by_handle[h]]) for h in sorted(by_handle)}
    marginals = targets if query.marginals else ()
    rows = max([query.rows, len(marginals), len(query.keys), *map(len, evidence.values())])
    return Batch(rows, tuple(query.keys), evidence, marginals) if rows else None


def _matching(
    facts: Facts, asker: str, query: Query, targets: set[str], observed: set[str]
) -> Declared | None:
    in_batch = query.rows or query.keys or query.columns
    for each in facts.approved(asker, asker):
        if (
            {*each.targets} == targets
            and observed <= {*each.evidence}
            and (each.keyed or (query.key is None and not query.keys))
            and query.rounding in (Rounding(), each.rounding)
            and query.precision in (0, each.precision)
            and not query.likelihood
            and not (in_batch and query.evidence)
        ):
            return each
    return None


def _given_the_key(facts: Facts, asker: str, approved: Declared | None) -> Collection[str]:
    """A query that matches no question keeps to the `key_to` of all the asker's questions."""
    parties = {*facts.tables}
    for copy in [each.copy for each in facts.prepared[asker].questions]:
        applies = copy.asker == asker and copy.keyed and (not approved or copy.id == approved.id)
        if applies and copy.key_to is not None:
            parties &= {asker, *copy.key_to}
    return parties


def _cell(facts: Facts, party: str, name: str, key: str | None) -> dict[str, float] | None:
    row = {} if key is None else facts.observations[party].get(key, {})
    own = facts.prepared[party].own
    return likelihood(own, key or "", name, row[name]) if name in row else None


def _row(facts: Facts, party: str, key: str | None) -> list[tuple[str, Sequence[float]]]:
    """The weights that a party has on each of its columns, all 1 where its row has a gap."""
    found: list[tuple[str, Sequence[float]]] = []
    for name in facts.columns(party) if key is not None else ():
        handle, seen = facts.handle(party, name), _cell(facts, party, name, key)
        weights = facts.weights(party, handle, seen) if seen else (1.0,) * facts.sizes[handle]
        found.append((handle, weights))
    return found


def _keyed_columns(facts: Facts, party: str, keys: Sequence[str | None]) -> list[Column]:
    """The options are a gap, and a report of each state of the party's own model."""
    own, found = facts.prepared[party].own, []
    unlike = float(np.exp(-(own.observation_epsilon or np.inf)))
    for name in sorted(facts.columns(party)) if keys else ():
        handle, states = facts.handle(party, name), own.network.states[name]
        reports = [dict.fromkeys(states, unlike) | {state: 1.0} for state in states]
        options = [facts.weights(party, handle, report) for report in reports]
        cells = [_cell(facts, party, name, key) for key in keys]
        picks = [1 + states.index(max(cell, key=cell.__getitem__)) if cell else 0 for cell in cells]
        found.append(Column.of([handle], [np.ones(facts.sizes[handle]), *options], picks))
    return found


def _stated_column(facts: Facts, asker: str, handle: str, indices: Sequence[int]) -> Column:
    """The options are a gap, each state, and, if there can be one, a state that an owner lacks."""
    size, listed = facts.sizes[handle], facts.prepared[asker].directory[handle].listed
    may_lack = asker not in facts.owners[handle] or len(listed) > size
    options = [np.ones(size), *np.eye(size + may_lack, size)]
    return Column.of([handle], options, [index + 1 for index in indices])


def _marginal_columns(facts: Facts, handles: Sequence[str]) -> list[Column]:
    """In the row of a variable, the one target is a copy of it."""
    most, found = max([facts.sizes[handle] for handle in handles]), []
    for handle in handles:
        copying, picks = np.eye(facts.sizes[handle], most), [int(h == handle) for h in handles]
        found.append(Column.of([handle, MARGINAL], [np.ones_like(copying), copying], picks))
    return found

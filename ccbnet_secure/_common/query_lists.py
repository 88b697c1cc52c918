"""A list of queries. Those with the same targets share sessions, as the rows of a batch do."""

from collections.abc import Hashable, Iterator
from functools import partial
from itertools import islice

import numpy as np

from ccbnet_secure._common.askers import Asker, Names
from ccbnet_secure._common.chunks import Chunk
from ccbnet_secure._common.posterior import Posterior
from ccbnet_secure._common.series import CHUNK_ROWS, Series
from ccbnet_secure._core.protocol.batch import GAP
from ccbnet_secure._core.protocol.question import check_key_text
from ccbnet_secure._files.query_file import QueryFile, QueryLine
from ccbnet_secure.errors import CCBNetError, InputError

Outcome = tuple[Posterior | CCBNetError, int]  # with the number of queries in its session


def ask_all(asker: Asker, file: QueryFile, precision: int) -> Iterator[tuple[QueryLine, Outcome]]:
    """Each query with its answer or error, in order. A query that is unusable fails alone."""
    names, queries = asker.names(), iter(file)
    with Series(asker, names, len(file), "queries") as series:
        while some := list(islice(queries, CHUNK_ROWS)):
            cases = [_as_case(names, query) for query in some]
            kinds = [case and _kind(names, case) for case in cases]
            alike: dict[Hashable, list[QueryLine]] = {}
            for kind, case in zip(kinds, cases, strict=True):
                if case:
                    alike.setdefault(kind, []).append(case)
            # Each generator asks only when its next query is due.
            outcomes = {kind: _together(series, rows, precision) for kind, rows in alike.items()}
            for kind, query in zip(kinds, some, strict=True):
                ask = partial(asker.query, key=query.key, likelihood=query.likelihood)
                alone = partial(ask, query.targets, query.evidence, precision=precision)
                yield query, next(outcomes[kind]) if kind else (series.one(alone), 1)


def _as_case(names: Names, query: QueryLine) -> QueryLine | None:
    """The query in the party's own spelling, or None if it must go alone, if only to fail."""
    try:
        check_key_text(query.key, "")
        targets = tuple(map(names.variable, query.targets))
        given = {names.variable(name): text for name, text in query.evidence.items()}
    except InputError:
        return None
    if query.likelihood or len({*targets, *given}) < len(targets) + len(query.evidence):
        return None
    for variable, text in given.items():
        state = names.named(variable, text)
        if state is None and not names.conceals(variable, targets):
            return None
        given[variable] = state or text
    return QueryLine(query.line, targets, given, query.key)


def _kind(names: Names, case: QueryLine) -> Hashable:
    """Unless they are approved, only queries that observe the same variables go together."""
    question = names.question_for(case.targets)
    approved = question and case.evidence.keys() <= set(question.evidence)
    return case.targets, None if approved else frozenset(case.evidence)


def _together(series: Series, cases: list[QueryLine], precision: int) -> Iterator[Outcome]:
    positions: dict[str, dict[str, int]] = {v: {} for case in cases for v in case.evidence}
    codes = np.full((len(cases), len(positions)), GAP, np.int32)
    for column, (variable, known) in zip(codes.T, positions.items(), strict=True):
        states = [case.evidence.get(variable) for case in cases]
        column[:] = [GAP if s is None else known.setdefault(s, len(known)) for s in states]
    columns = {variable: tuple(known) for variable, known in positions.items()}
    chunk = Chunk(cases[0].targets, columns, b"", tuple(case.key for case in cases), precision)
    for answers in series.rows(chunk.with_codes(codes)):
        yield from ((answers.outcome(row), answers.together) for row in range(len(answers)))

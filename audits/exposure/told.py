"""What a requester is told: the queries behind an approved question, a list, or a transcript."""

import itertools
from collections.abc import Hashable, Iterable, Iterator, Sequence
from math import prod

import numpy as np
from attrs import evolve, frozen

from attacks.fitting.union import Query
from audits.exposure.world import World
from ccbnet_secure._core.model.names import fold
from ccbnet_secure._core.protocol.approval import Rounding
from ccbnet_secure._core.protocol.observations import columns_of
from ccbnet_secure._core.protocol.policy import declared_by, matching
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.question import Question, check_states, state_index
from ccbnet_secure.errors import TooLargeError

MAX_ROWS = 2**13  # probabilities in all the answers
EXACT = Rounding()


@frozen(eq=False, repr=False)
class Told:
    """A query, and how much of its answer the requester gets: by default all."""

    query: Query
    rounding: Rounding = EXACT

    @property
    def identity(self) -> Hashable:
        query = self.query
        weights = frozenset((v, values.tobytes()) for v, values in query.likelihood.items())
        return query.targets, frozenset(query.evidence.items()), weights, query.apart, self.rounding

    def apart(self) -> "Told":
        return evolve(self, query=evolve(self.query, apart=True))


def check_rows(rows: int) -> None:
    if rows > MAX_ROWS:
        raise TooLargeError(
            f"the answers hold {rows:,} probabilities, and the limit is {MAX_ROWS:,}; take fewer "
            "queries, or a question with fewer variables"
        )


def approved(world: World, requester: str) -> Iterator[Told]:
    """Every variant of each of its approved questions.

    Under a key, each column of each party's observations can be empty or hold any state.
    """
    observable = [
        _handle(world, party, column)
        for party, rows in world.observations.items()
        for column in columns_of(rows)
    ]
    sizes = world.union.sizes
    for question in declared_by(world.members[requester], requester):
        variables = list(dict.fromkeys([*question.evidence, *observable * question.keyed]))
        check_rows(prod(sizes[v] + 1 for v in variables) * prod(sizes[t] for t in question.targets))
        for states in itertools.product(*([None, *range(sizes[v])] for v in variables)):
            seen = [(v, at) for v, at in zip(variables, states, strict=True) if at is not None]
            yield Told(_observing(world, Query(question.targets), seen), question.rounding)


def as_answered(asker: Prepared, question: Question) -> Question:
    """A variant of an approved question gets that question's rounding."""
    check_states(asker, question.evidence)
    declared = matching(asker, question)
    return question if declared is None else evolve(question, rounding=declared.rounding)


def told_by(world: World, question: Question) -> Told:
    """With what the parties have observed for its key."""
    seen = []
    for party, rows in world.observations.items() if question.key is not None else ():
        member = world.members[party]
        for name, state in rows.get(question.key or "", {}).items():
            handle = _handle(world, party, name)
            index = state_index(member.directory[handle], state, member.config.exact_names)
            seen.append((handle, index))
    likelihood = {handle: np.array(weights) for handle, weights in question.likelihood.items()}
    query = Query(question.targets, question.evidence, likelihood)
    return Told(_observing(world, query, seen), question.rounding)


def distinct(told: Iterable[Told]) -> list[Told]:
    """Ten thousand lots have few different rows of observations."""
    return list({one.identity: one for one in told}.values())


def _handle(world: World, party: str, name: str) -> str:
    member = world.members[party]
    return member.handles[fold(name, member.config.exact_names)]


def _observing(world: World, query: Query, seen: Sequence[tuple[str, int | None]]) -> Query:
    """None stands for a state that not all owners list."""
    evidence, likelihood = dict(query.evidence), dict(query.likelihood)
    for handle, state in seen:
        if state is None or handle in query.targets or evidence.setdefault(handle, state) != state:
            only = np.arange(world.union.sizes[handle]) == state
            likelihood[handle] = only * likelihood.get(handle, np.ones(len(only)))
    return Query(query.targets, evidence, likelihood)

"""What a requester is told: the queries behind an approved question, a list, or a transcript."""

import itertools
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from math import prod

import numpy as np
from attrs import evolve, frozen

from attacks.fitting.union import Query, Union
from audits.exposure.world import SetUpTables
from ccbnet_secure._core.model.factor import Floats
from ccbnet_secure._core.model.names import fold
from ccbnet_secure._core.protocol.approval import Rounding
from ccbnet_secure._core.protocol.column import Column
from ccbnet_secure._core.protocol.observations import columns_of
from ccbnet_secure._core.protocol.policy import declared_by, matching, standing_of
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.question import Question, check_states
from ccbnet_secure.errors import TooLargeError

MAX_PROBABILITIES = 2**20  # in all the variants of one approved question
EXACT = Rounding()

Seen = tuple[str, tuple[float, ...]]  # a variable, and the likelihood of each of its states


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

    def renamed(self, name: Callable[[str], str]) -> "Told":
        query = evolve(
            self.query,
            targets=tuple(map(name, self.query.targets)),
            evidence={name(v): state for v, state in self.query.evidence.items()},
            likelihood={name(v): weights for v, weights in self.query.likelihood.items()},
        )
        return evolve(self, query=query)


def rows_in(told: Iterable[Told], union: Union) -> int:
    """The number of probabilities in the answers."""
    return sum(prod(union.sizes[target] for target in one.query.targets) for one in told)


def approved(world: SetUpTables, requester: str, limit: int = MAX_PROBABILITIES) -> Iterator[Told]:
    """Every variant of each of its approved questions.

    Under a key, each column of each party's observations can be empty or report any state.
    """
    sizes, asker = world.union.sizes, world.members[requester]
    columns = [
        Column.of(member, fold(name, member.config.exact_names))
        for party, member in world.members.items()
        for name in sorted(columns_of(world.observations[party]))
    ]
    for question in declared_by(asker, requester):
        keyed = [c for c in columns if standing_of(asker, question).copy.keyed_for(c.prepared.name)]
        sources = [(v, np.vstack([np.ones(sizes[v]), np.eye(sizes[v])])) for v in question.evidence]
        sources += [(c.handle, np.exp(c.options)) for c in keyed]
        options = _likelihoods(sources)
        rows = prod(map(len, options)) * prod(sizes[target] for target in question.targets)
        if rows > limit:
            raise TooLargeError(
                f"the answers to the question {question.id} hold {rows:,} probabilities, and the "
                f"limit is {limit:,}; raise it with --max-probabilities (or, for ccbnet-audit run, "
                "--max-queries), or give the question fewer variables"
            )
        for seen in itertools.product(*options):
            yield Told(_observing(Query(question.targets), seen), question.rounding)


def _likelihoods(sources: Iterable[tuple[str, Floats]]) -> list[list[Seen]]:
    """For each variable, the different products of one row from each of its sources."""
    products: dict[str, Floats] = {}
    for variable, rows in sources:
        before = products.get(variable, np.ones((1, rows.shape[1])))
        both = (before[:, None] * rows).reshape(-1, rows.shape[1])
        products[variable] = np.unique(both[both.any(axis=1)], axis=0)  # no contradiction tells
    return [[(v, tuple(row)) for row in rows.tolist()] for v, rows in products.items()]


def as_answered(asker: Prepared, question: Question) -> Question:
    """A variant of an approved question gets that question's rounding."""
    check_states(asker, question.evidence)
    declared = matching(asker, question)
    return question if declared is None else evolve(question, rounding=declared.rounding)


def observed(member: Prepared, key: str, row: Mapping[str, str]) -> list[Seen]:
    """What one party's row puts into a query, after `observation_epsilon` if it has that."""
    exact = member.config.exact_names
    cells = [(Column.of(member, fold(name, exact)), state) for name, state in sorted(row.items())]
    return [(c.handle, tuple(np.exp(c.options[c.pick(key, s)]).tolist())) for c, s in cells]


def told_by(world: SetUpTables, question: Question, asker: Prepared | None = None) -> Told:
    """With what the parties have observed for its key, if the `asker` lets the key reach them."""
    seen: list[Seen] = []
    if (key := question.key) is not None:
        # A query that matches no question keeps to the `key_to` of all of them.
        declared = asker and matching(asker, question)
        own = [s for s in asker.questions if s.copy.asker == asker.name] if asker else []
        copies = [s.copy for s in own if s.copy.keyed and declared in (None, s.declared)]
        for party, rows in world.observations.items():
            if all(copy.keyed_for(party) for copy in copies):
                seen += observed(world.members[party], key, rows.get(key, {}))
    return told_with(question, seen)


def told_with(question: Question, seen: Iterable[Seen]) -> Told:
    likelihood = {handle: np.array(weights) for handle, weights in question.likelihood.items()}
    query = Query(question.targets, question.evidence, likelihood)
    return Told(_observing(query, seen), question.rounding)


def distinct(told: Iterable[Told]) -> list[Told]:
    """Ten thousand lots have few different rows of observations.

    They are sorted, so that queries of one form stand together, and no file's order matters.
    """

    def place(one: Told) -> tuple[object, ...]:
        query = one.query
        evidence = sorted(query.evidence.items())
        weights = sorted((v, values.tolist()) for v, values in query.likelihood.items())
        form = query.apart, query.targets, sorted(query.evidence), sorted(query.likelihood)
        return *form, evidence, weights, one.rounding.digits or 0, one.rounding.most_probable

    return sorted({one.identity: one for one in told}.values(), key=place)


def _observing(query: Query, seen: Iterable[Seen]) -> Query:
    """A likelihood that leaves one state becomes evidence, which is far cheaper to eliminate."""
    evidence, likelihood = dict(query.evidence), dict(query.likelihood)
    for handle, weights in seen:
        if min(weights) == max(weights) > 0:
            continue
        state, *others = [at for at, weight in enumerate(weights) if weight] or [0, 0]
        if others or handle in query.targets or evidence.setdefault(handle, state) != state:
            likelihood[handle] = np.array(weights) * likelihood.get(handle, 1.0)
    return Query(query.targets, dict(sorted(evidence.items())), dict(sorted(likelihood.items())))

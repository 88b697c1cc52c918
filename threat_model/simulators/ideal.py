"""The ideal world: all true inputs of a query in one place, and its answer in the clear."""

from collections.abc import Callable, Mapping
from math import prod

import numpy as np
from attrs import evolve, field, frozen

from ccbnet_secure._core.crypto.handles import HANDLE_BYTES
from ccbnet_secure._core.crypto.randomness import Randomness
from ccbnet_secure._core.model.elimination import posterior
from ccbnet_secure._core.model.factor import Factor, Floats, log_sum, multiply
from ccbnet_secure._core.protocol import policy
from ccbnet_secure._core.protocol.approval import Declared
from ccbnet_secure._core.protocol.batch import GAP
from ccbnet_secure._core.protocol.config import Config
from ccbnet_secure._core.protocol.leftovers import keyed_factors, leftovers
from ccbnet_secure._core.protocol.local import Local
from ccbnet_secure._core.protocol.observations import RowsByKey
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.question import Question
from ccbnet_secure._host import Overrides
from ccbnet_secure.errors import ImpossibleEvidenceError


@frozen(eq=False, repr=False)
class Inputs:
    """Every member's tables over handles, and one query. No simulator gets to see this.

    The query is asked so many `times` in a row. `roles` are a reviewer's own.
    """

    members: Mapping[str, Prepared]
    requester: str
    question: Question
    observations: Mapping[str, RowsByKey] = field(factory=dict)
    times: int = 1
    roles: Overrides = field(factory=dict)

    @property
    def config(self) -> Config:
        return self.members[self.requester].config

    @property
    def rows(self) -> int:
        return self.question.batch.rows if self.question.batch else 1

    @property
    def shape(self) -> tuple[int, ...]:
        """Of one row's answer. Marginals all have as many entries as the longest of them."""
        batch, size = self.question.batch, self.members[self.requester].size
        if batch and batch.marginals:
            return (max(map(size, batch.marginals)),)
        return tuple(map(size, self.question.targets))

    @property
    def entries(self) -> int:
        return prod(self.shape)

    def row(self, number: int) -> "Inputs":
        """One row of a batch as a query of its own, with its evidence as likelihoods."""
        batch, size = self.question.batch, self.members[self.requester].size
        assert batch is not None
        stated = {
            handle: tuple([1.0 * (states[number] in (at, GAP)) for at in range(size(handle))])
            for handle, states in batch.evidence.items()
        }
        question = evolve(
            self.question,
            targets=batch.marginals[number : number + 1] or self.question.targets,
            key=batch.keys[number] if batch.keys else self.question.key,
            likelihood=self.question.likelihood | stated,
            batch=None,
        )
        blind: dict[str, RowsByKey] = {p: {} for p in self.observations if not self.gets_keys(p)}
        return evolve(self, question=question, observations={**self.observations, **blind})

    @property
    def approved(self) -> Declared | None:
        return policy.matching(self.members[self.requester], self.question)

    @property
    def named_only(self) -> set[str]:
        """Under `approved-only`, any other query names its evidence without the states."""
        unapproved = self.config.defences.approved_only and self.approved is None
        return set(self.question.evidence if unapproved else ())

    @property
    def as_seen(self) -> Question:
        """Under an approved question, the same for all its variants."""
        if (approved := self.approved) is None:
            kept = self.named_only
            evidence = {h: state for h, state in self.question.evidence.items() if h not in kept}
            by_row = self.question.batch.evidence if self.question.batch else ()
            likelihood = self.question.likelihood | dict.fromkeys([*kept, *by_row], ())
            return evolve(self.question, evidence=evidence, likelihood=likelihood)
        unknown: dict[str, tuple[float, ...]] = dict.fromkeys(approved.evidence, ())
        question = evolve(self.question, precision=approved.precision, rounding=approved.rounding)
        return evolve(question, evidence={}, likelihood=unknown)

    @property
    def shared(self) -> dict[str, tuple[str, ...]]:
        """The owners of each shared variable, in order of handle."""
        tables = [item for member in self.members.values() for item in member.tables.items()]
        return dict(sorted({handle: t.owners for handle, t in tables if t.shared}.items()))

    def gets_keys(self, party: str) -> bool:
        """A query that is not approved keeps to the `key_to` of all the requester's questions."""
        approved, questions = self.approved, self.members[self.requester].own.questions
        lists = [
            (self.requester, *each.key_to)
            for each in questions
            if each.asker == self.requester and each.keyed and each.key_to is not None
            if approved is None or each.id == approved.id
        ]
        return all(party in each for each in lists)

    def leftovers(self, party: str) -> list[Factor]:
        question, local = self.question, Local(observations=self.observations.get(party, {}))
        key = question.key if self.gets_keys(party) else None
        hidden = keyed_factors(self.members[party], key, local)
        kept = [*question.targets, *question.likelihood]
        return leftovers(self.members[party], kept, question.evidence, hidden)

    def weighted(self, party: str, handle: str) -> Factor:
        table = self.members[party].tables[handle]
        return Factor(table.factor.scope, table.factor.logs * table.exponent)

    def with_tables(self, change: Callable[[str, Factor], Floats]) -> "Inputs":
        """The same structure, with `change(party, table)` as each table's logarithms."""

        def changed(member: Prepared) -> Prepared:
            tables = {
                handle: evolve(t, factor=Factor(t.factor.scope, change(member.name, t.factor)))
                for handle, t in member.tables.items()
            }
            return evolve(member, tables=tables)

        return evolve(self, members={name: changed(m) for name, m in self.members.items()})


def combined(inputs: Inputs, handle: str, evidence: Mapping[str, int]) -> Factor:
    """The normalised geometric mean of the owners' tables, with the evidence applied."""
    parents = {h: state for h, state in evidence.items() if h != handle}
    raw = multiply([inputs.weighted(o, handle).reduce(parents) for o in inputs.shared[handle]])
    sums = log_sum(raw.logs)
    return Factor(raw.scope, raw.logs - np.where(sums > -np.inf, sums, 0.0)).reduce(evidence)


def answer(inputs: Inputs) -> Floats | None:
    """The requester's output, or None if the evidence is impossible.

    A batch has a first axis of rows, in which an impossible row is all zeros.
    """
    if inputs.question.batch:
        rows = np.zeros((inputs.rows, *inputs.shape))
        for number, row in enumerate(rows):
            if (found := answer(inputs.row(number))) is not None:
                row[: len(found)] = found
        return rows
    factors = [combined(inputs, handle, inputs.question.evidence) for handle in inputs.shared]
    factors += [factor for party in inputs.config.parties for factor in inputs.leftovers(party)]
    factors += [Factor.of([h], np.array(each)) for h, each in inputs.question.likelihood.items()]
    try:
        return posterior(factors, inputs.question.targets)
    except ImpossibleEvidenceError:
        return None


def random_handle(random: Randomness) -> str:
    return random.draw(HANDLE_BYTES).hex()


def generator(random: Randomness) -> np.random.Generator:
    return np.random.default_rng(list(random.draw(16)))


def random_table(shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    """The logarithms of a table with no small entry."""
    values = rng.uniform(0.2, 1.0, shape)
    return np.asarray(np.log(values / values.sum(axis=0)))

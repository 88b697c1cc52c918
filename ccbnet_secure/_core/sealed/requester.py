"""The requester role: it tells each party what concerns it, and receives two shares."""

from collections.abc import Collection, Mapping
from math import prod

import numpy as np
from attrs import evolve, frozen
from msgspec.structs import replace

from ccbnet_secure._core.crypto.reference import Numbers
from ccbnet_secure._core.crypto.ring import WORDS
from ccbnet_secure._core.protocol import policy
from ccbnet_secure._core.protocol.approval import Approval, Declared
from ccbnet_secure._core.protocol.batch import (
    GAP,
    GARBLED,
    IMPOSSIBLE,
    MAX_ROWS,
    OUT_OF_RANGE,
    Batch,
    failure,
)
from ccbnet_secure._core.protocol.local import Local
from ccbnet_secure._core.protocol.machine import State, Step, transition
from ccbnet_secure._core.protocol.meter import VERDICTS, Meter
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.question import (
    Answered,
    Question,
    Rounding,
    answer_shape,
    check_states,
)
from ccbnet_secure._core.sealed.cases import MARGINAL
from ccbnet_secure._core.sealed.messages import AnswerShare, SealedRequest
from ccbnet_secure._core.sealed.rounding import is_coarse, unit
from ccbnet_secure.errors import (
    InputError,
    NotQueryableError,
    UnknownNameError,
)


@frozen(eq=False, repr=False)
class AskingSealed(State):
    """The asker's first state in a query. It has its question."""

    role = "requester"
    prepared: Prepared
    question: Question

    @transition
    def ask(self, local: Local) -> "Step[AwaitingAnswer]":
        """Send each party its part. Raises `NotQueryableError` for a variable not granted."""
        prepared, question = self.prepared, self.question
        name, directory = prepared.name, prepared.directory
        batch = question.batch or Batch(1)
        if not batch.well_formed:
            raise InputError(f"a batch needs 1 to {MAX_ROWS:,} rows, and columns of that length")
        handles = (
            *question.targets,
            *question.evidence,
            *question.likelihood,
            *batch.evidence,
            *batch.marginals,
        )
        if not all(handle in directory for handle in handles):
            raise NotQueryableError(f"{name} names a handle that it was not granted")
        named, own_questions = set[str](), [s.copy for s in prepared.questions if s.basis]
        if approved := policy.matching(prepared, question):
            question = evolve(question, precision=approved.precision, rounding=approved.rounding)
            if question.batch:  # a column that it lacks is all gaps, so all batches look alike
                gaps = dict.fromkeys(approved.evidence, (GAP,) * batch.rows)
                batch = replace(batch, evidence=gaps | batch.evidence)
            else:
                question = _concealed(prepared, question, approved.evidence)
            own_questions = [policy.standing_of(prepared, approved).copy]
        elif prepared.config.defences.approved_only:
            # Owners refuse this, and record what it named. Its states may be those of a variant.
            named.update(question.evidence)
            question = _concealed(prepared, question, question.evidence)
        elif question.misnamed:
            raise UnknownNameError(question.misnamed)
        check_states(prepared, question.evidence)
        shape = answer_shape(prepared, question)
        if batch.marginals:  # a variable with fewer states has zeros at the end of its row
            shape = (max(map(prepared.size, batch.marginals)),)
        one = unit(question.rounding, prod(shape))

        def by_owner(handles: Collection[str]) -> dict[str, tuple[str, ...]]:
            found: dict[str, tuple[str, ...]] = dict.fromkeys(prepared.config.parties, ())
            for handle in sorted(handles):
                for owner in directory[handle].owners:
                    found[owner] += (handle,)
            return found

        targets, observed = by_owner(question.targets), by_owner(question.evidence)
        held = by_owner({*question.likelihood, *batch.evidence} - prepared.tables.keys() | named)
        keyless = {party for party in prepared.config.parties if _kept_from(party, own_questions)}
        requests = {
            party: SealedRequest(
                targets[party],
                {handle: question.evidence[handle] for handle in observed[party]},
                None if party in keyless else question.key,
                question.rounding,
                held[party],
                approval=approved.stamp if approved else None,
                batch=question.batch and Batch(batch.rows, () if party in keyless else batch.keys),
            )
            for party in prepared.config.parties
        }
        own = {"held": (), "likelihood": question.likelihood, "precision": question.precision}
        requests[name] = replace(requests[name], **own, batch=question.batch and batch)
        state = AwaitingAnswer(
            prepared.config.holders,
            (MARGINAL,) if batch.marginals else question.targets,
            shape,
            question.rounding,
            one,
            approved,
            question.misnamed,
            batch.rows if question.batch else None,
        )
        return Step(state, list(requests.items()))


def _kept_from(party: str, questions: Collection[Approval]) -> bool:
    """Under `key_to`. A query that matches no question keeps to the lists of all of them."""
    return any(copy.keyed and not copy.keyed_for(party) for copy in questions)


def _concealed(prepared: Prepared, question: Question, handles: Collection[str]) -> Question:
    """Each variable gets weights, all 1 if unobserved, so all variants look alike.

    A state that an owner lacks gives all 0. The query still goes out, or an owner could drop a
    state and see which queries never come.
    """
    likelihood = {
        h: tuple([1.0 * (question.evidence.get(h, at) == at) for at in range(prepared.size(h))])
        for h in handles
    }
    return evolve(question, evidence={}, likelihood=question.likelihood | likelihood)


@frozen(eq=False, repr=False)
class AwaitingAnswer(State):
    """Has asked every party. It alone learns whether there is an answer."""

    role = "requester"
    holders: tuple[str, ...]
    targets: tuple[str, ...]
    shape: tuple[int, ...]
    rounding: Rounding
    one: int
    approved: Declared | None = None
    misnamed: str = ""
    rows: int | None = None  # of a batch

    def senders(self) -> Collection[str]:
        return self.holders

    @transition
    def on_shares(self, inbox: Mapping[str, AnswerShare], local: Local) -> Step[Answered]:
        count = prod(self.shape)
        opened = self._opened(inbox).astype(np.int64).reshape(count + VERDICTS, -1)
        units, (in_range, possible) = opened[:count], opened[count:]
        sums = units.sum(axis=0)
        whole = self.one if is_coarse(self.rounding) else np.maximum(sums, 1)
        adds_up = (in_range <= possible) & (abs(sums - in_range * self.one) <= count)
        codes = np.where(possible, (1 - in_range) * OUT_OF_RANGE, IMPOSSIBLE)
        codes = np.where(adds_up, codes, GARBLED)

        order = sorted(range(len(self.targets)), key=self.targets.__getitem__)  # the plan's axes
        values = np.where(codes, codes, units / whole).T.reshape(
            -1, *[self.shape[at] for at in order]
        )
        values = values.transpose(0, *np.argsort(order) + 1)
        if self.rows:  # a row fails alone, so that no other member can see it from what comes next
            return Step(Answered(values))
        if self.misnamed:
            raise UnknownNameError(self.misnamed)
        if codes[0]:
            raise failure(
                codes[0], self.approved.id if self.approved else None, " or ".join(self.holders)
            )
        return Step(Answered(values[0]))

    def _opened(self, inbox: Mapping[str, AnswerShare]) -> Numbers:
        """The answer in units, then "in range" and "possible"."""
        meter = Meter.of(self.rounding, prod(self.shape), self.rows or 1)
        first, second = (share.words(holder, meter) for holder, share in inbox.items())
        bits = np.repeat([meter.bits, 1], [meter.rows * meter.entries, meter.rows * VERDICTS])
        return np.asarray((first - second).reveal() >> (WORDS.bits - bits).astype(np.uint64))

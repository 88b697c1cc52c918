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
from ccbnet_secure._core.protocol.local import Local
from ccbnet_secure._core.protocol.machine import State, Step, require, transition
from ccbnet_secure._core.protocol.meter import VERDICTS, Meter
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.question import (
    Answered,
    Question,
    Rounding,
    answer_shape,
    check_states,
)
from ccbnet_secure._core.sealed.messages import AnswerShare, SealedRequest
from ccbnet_secure._core.sealed.rounding import is_coarse, unit
from ccbnet_secure.errors import (
    ImpossibleEvidenceError,
    NotQueryableError,
    PrecisionError,
    UnknownNameError,
)


@frozen(eq=False, repr=False)
class AskingSealed(State):
    """The requester's first state. It has its question."""

    role = "requester"
    prepared: Prepared
    question: Question

    @transition
    def ask(self, local: Local) -> "Step[AwaitingAnswer]":
        """Send each party its part. Raises `NotQueryableError` for a variable not granted."""
        prepared, question = self.prepared, self.question
        name, directory = prepared.name, prepared.directory
        if not all(
            h in directory for h in (*question.targets, *question.evidence, *question.likelihood)
        ):
            raise NotQueryableError(f"{name} names a handle that it was not granted")
        named, own_questions = set[str](), [s.copy for s in prepared.questions if s.basis]
        if approved := policy.matching(prepared, question):
            question = evolve(question, precision=approved.precision, rounding=approved.rounding)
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
        one = unit(question.rounding, prod(shape))

        def by_owner(handles: Collection[str]) -> dict[str, tuple[str, ...]]:
            found: dict[str, tuple[str, ...]] = dict.fromkeys(prepared.config.parties, ())
            for handle in sorted(handles):
                for owner in directory[handle].owners:
                    found[owner] += (handle,)
            return found

        targets, observed = by_owner(question.targets), by_owner(question.evidence)
        held = by_owner(question.likelihood.keys() - prepared.tables.keys() | named)
        requests = {
            party: SealedRequest(
                targets[party],
                {handle: question.evidence[handle] for handle in observed[party]},
                None if _kept_from(party, own_questions) else question.key,
                question.rounding,
                held[party],
                approval=approved.stamp if approved else None,
            )
            for party in prepared.config.parties
        }
        own = {"held": (), "likelihood": question.likelihood, "precision": question.precision}
        requests[name] = replace(requests[name], **own)
        state = AwaitingAnswer(
            prepared.config.holders,
            question.targets,
            shape,
            question.rounding,
            one,
            approved,
            question.misnamed,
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

    def senders(self) -> Collection[str]:
        return self.holders

    @transition
    def on_shares(self, inbox: Mapping[str, AnswerShare], local: Local) -> Step[Answered]:
        count = prod(self.shape)
        *units, in_range, possible = self._opened(inbox).tolist()
        adds_up = in_range <= possible <= 1 and abs(sum(units) - in_range * self.one) <= count
        require(adds_up, " or ".join(self.holders), "a share that does not add up to an answer")
        if self.misnamed:
            raise UnknownNameError(self.misnamed)
        if not possible:
            raise ImpossibleEvidenceError(
                "the evidence has probability zero in the combined model; "
                "check the observed states, or drop the observations that contradict each other"
            )
        if not in_range and self.approved:
            raise PrecisionError(
                "the evidence is possible, but too unlikely for the range of the question "
                f"{self.approved.id!r}. Have every party add bits to `precision` in its copy, such "
                "as 1000, and renew. It then holds for all variants and keys"
            )
        if not in_range:
            raise PrecisionError(
                "the evidence is possible, but too unlikely for this query's range of numbers. Ask "
                "with more bits, such as precision=1000 (--precision 1000). Other members see a "
                "second try, so use that precision from the start for every such query and key"
            )
        order = sorted(range(len(self.targets)), key=self.targets.__getitem__)  # the plan's axes
        values = np.array(units, np.float64).reshape([self.shape[at] for at in order])
        whole = self.one if is_coarse(self.rounding) else sum(units)
        return Step(Answered(values.transpose(np.argsort(order)) / whole))

    def _opened(self, inbox: Mapping[str, AnswerShare]) -> Numbers:
        """The answer in units, then "in range" and "possible"."""
        meter = Meter.of(self.rounding, prod(self.shape))
        first, second = (share.words(holder, meter) for holder, share in inbox.items())
        bits = np.repeat([meter.bits, 1], [meter.rows * meter.entries, meter.rows * VERDICTS])
        return np.asarray((first - second).reveal() >> (WORDS.bits - bits).astype(np.uint64))

"""The requester role: it tells each party what concerns it, and receives two shares."""

from collections.abc import Collection, Mapping
from math import prod

import numpy as np
from attrs import frozen

from ccbnet_secure._core.crypto import beaver
from ccbnet_secure._core.protocol.local import Local
from ccbnet_secure._core.protocol.machine import State, Step, require, transition
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.question import Answered, Question, answer_shape
from ccbnet_secure._core.sealed.messages import AnswerShare, SealedRequest
from ccbnet_secure._core.sealed.program import OUTPUT_BITS, OUTPUT_RING
from ccbnet_secure.errors import NotQueryableError


@frozen(eq=False, repr=False)
class AskingSealed(State):
    """Has its question."""

    role = "requester"
    prepared: Prepared
    question: Question

    @transition
    def ask(self, local: Local) -> "Step[AwaitingAnswer]":
        config, directory, question = self.prepared.config, self.prepared.directory, self.question
        if not all(handle in directory for handle in (*question.targets, *question.evidence)):
            raise NotQueryableError(f"{self.prepared.name} names a handle that it was not granted")
        shape = answer_shape(self.prepared, question)
        requests: dict[str, tuple[list[str], dict[str, int]]]
        requests = {party: ([], {}) for party in config.parties}
        for handle in sorted(question.targets):
            for owner in directory[handle].owners:
                requests[owner][0].append(handle)
        for handle, state in question.evidence.items():
            for owner in directory[handle].owners:
                requests[owner][1][handle] = state
        return Step(
            AwaitingAnswer(config.holders, question.targets, shape),
            [(p, SealedRequest(tuple(t), e, question.key)) for p, (t, e) in requests.items()],
        )


@frozen(eq=False, repr=False)
class AwaitingAnswer(State):
    """Has asked every party."""

    role = "requester"
    holders: tuple[str, ...]
    targets: tuple[str, ...]
    shape: tuple[int, ...]

    def senders(self) -> Collection[str]:
        return self.holders

    @transition
    def on_shares(self, inbox: Mapping[str, AnswerShare], local: Local) -> Step[Answered]:
        count = prod(self.shape)
        shares = [m.elements(holder, count, OUTPUT_RING) for holder, m in inbox.items()]
        units = beaver.combine(OUTPUT_RING, *shares)
        adds_up = abs(units.sum() - (1 << OUTPUT_BITS)) <= count
        require(adds_up, " or ".join(self.holders), "a share that does not add up to a posterior")
        order = sorted(range(len(self.targets)), key=self.targets.__getitem__)  # the plan's axes
        values = units.astype(np.float64).reshape([self.shape[at] for at in order])
        return Step(Answered(values.transpose(np.argsort(order)) / values.sum()))

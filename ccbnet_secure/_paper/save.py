"""SAVE: each party eliminates what it can, and the requester finishes from the replies."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
from attrs import field, frozen

from ccbnet_secure._core.model.elimination import posterior
from ccbnet_secure._core.model.factor import Factor, multiply
from ccbnet_secure._core.protocol import policy
from ccbnet_secure._core.protocol.leftovers import keyed_factors, leftovers
from ccbnet_secure._core.protocol.local import Local
from ccbnet_secure._core.protocol.machine import State, Step, require, transition
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.question import Answered, Question, answer_shape, free_values
from ccbnet_secure._paper.messages import Reply, Request
from ccbnet_secure._paper.shares import (
    as_recorded,
    check_precision,
    on_wire,
    received_factors,
    slice_shares,
)
from ccbnet_secure.errors import BatchRefusedError, ConfigError


@frozen(eq=False, repr=False)
class Asking(State):
    """The asker's first state in a published profile. It has its query, in handles."""

    role = "requester"
    prepared: Prepared
    question: Question

    @transition
    def ask(self, local: Local) -> "Step[AwaitingReplies]":
        """Send the query to every responder. Raises `BatchRefusedError` for a batch."""
        if self.question.batch:
            raise BatchRefusedError("the published profiles take one query at a time")
        responders, question = self.prepared.config.responders, self.question
        for setting in "precision", "rounding":
            if getattr(question, setting) != getattr(Question(()), setting):
                profile = self.prepared.config.profile
                raise ConfigError(f"a query's {setting} needs the sealed profile, not {profile}")
        shape = answer_shape(self.prepared, question)
        request = Request(question.targets, question.evidence, question.key, free_values(shape))
        if not question.likelihood.keys() <= self.prepared.tables.keys():
            raise ConfigError("a likelihood on another party's variable needs the sealed profile")
        # No message carries the weights: it makes its own reply again here, with them.
        soft = [Factor.of([h], np.array(weights)) for h, weights in question.likelihood.items()]
        own = {self.prepared.name: _reply(self.prepared, request, local, soft)} if soft else {}
        return Step(
            AwaitingReplies(responders, question.targets, shape, own),
            [(responder, request) for responder in responders],
        )


@frozen(eq=False, repr=False)
class AwaitingReplies(State):
    """Has sent the query to every party, itself included."""

    role = "requester"
    responders: tuple[str, ...]
    targets: tuple[str, ...]
    shape: tuple[int, ...]
    weighted: Mapping[str, Reply] = field(factory=dict)

    def senders(self) -> Collection[str]:
        return self.responders

    @transition
    def on_replies(self, inbox: Mapping[str, Reply], local: Local) -> Step[Answered]:
        inbox = {**inbox, **self.weighted}
        factors, real = received_factors(inbox), sum(len(r.factors) for r in inbox.values())
        probabilities = posterior(factors, self.targets)
        require(probabilities.shape == self.shape, "a responder", "a target of another size")
        check_precision(factors[:real], factors[real:])
        return Step(Answered(local.approximate("probabilities", lambda: probabilities)))


@frozen(eq=False, repr=False)
class AwaitingRequest(State):
    """A responder's first state in a published profile. It has its private tables and shares."""

    role = "responder"
    prepared: Prepared
    requester: str

    def senders(self) -> Collection[str]:
        return (self.requester,)

    @transition
    def on_request(self, inbox: Mapping[str, Request], local: Local) -> "Step[Replied]":
        """Reply with this party's factors. Raises a `RefusedError` to decline."""
        prepared, requester, request = self.prepared, self.requester, inbox[self.requester]
        targets, evidence = request.targets, request.evidence
        own_targets = [prepared.size(handle) for handle in targets if handle in prepared.tables]
        require(request.free_values >= free_values(own_targets), requester, "too low a charge")
        policy.admit(prepared, requester, targets, evidence, local)
        # A responder cannot tell which of its tables reach the targets, so it charges them all.
        exposed = prepared.tables | prepared.combined
        policy.charge_answer(prepared, requester, request.free_values, exposed, local)

        return Step(Replied(), [(requester, _reply(prepared, request, local))])


def _reply(
    prepared: Prepared, request: Request, local: Local, soft: Sequence[Factor] = ()
) -> Reply:
    evidence, hidden = request.evidence, [*keyed_factors(prepared, request.key, local), *soft]
    factors = leftovers(prepared, request.targets, evidence, hidden)
    combined = [table.factor.reduce(evidence) for table in prepared.combined.values()]
    if prepared.config.shares == "field":  # only the combiner knows which factors were decoded
        check_precision(factors, combined)
    factors += combined
    sending = prepared.shares.values() if prepared.config.profile == "paper" else ()
    real, in_field = slice_shares(sending, evidence)
    factors += real
    if prepared.config.defences.product and factors:
        factors = [multiply(factors, sorted({h for factor in factors for h in factor.scope}))]
    return Reply(on_wire(_recorded(factors, local)), in_field)


def _recorded(factors: list[Factor], local: Local) -> list[Factor]:
    """All in one record, since a reply can have hundreds."""
    if local.note is None or not factors:
        return factors
    logs = as_recorded(np.concatenate([factor.logs.ravel() for factor in factors]), local)
    parts = np.split(logs, np.cumsum([factor.logs.size for factor in factors[:-1]], dtype=int))
    return [Factor(f.scope, p.reshape(f.logs.shape)) for f, p in zip(factors, parts, strict=True)]


@frozen(eq=False, repr=False)
class Replied(State):
    """Has sent its reply."""

    role = "responder"

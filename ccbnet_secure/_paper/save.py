"""SAVE: each party eliminates what it can, and the requester finishes from the replies."""

from collections.abc import Collection, Mapping

import numpy as np
from attrs import frozen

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
from ccbnet_secure.errors import ConfigError


@frozen(eq=False, repr=False)
class Asking(State):
    """Has a query in handles."""

    role = "requester"
    prepared: Prepared
    question: Question

    @transition
    def ask(self, local: Local) -> "Step[AwaitingReplies]":
        responders, question = self.prepared.config.responders, self.question
        for setting in "likelihood", "precision", "rounding":
            if getattr(question, setting) != getattr(Question(()), setting):
                profile = self.prepared.config.profile
                raise ConfigError(f"a query's {setting} needs the sealed profile, not {profile}")
        shape = answer_shape(self.prepared, question)
        request = Request(question.targets, question.evidence, question.key, free_values(shape))
        return Step(
            AwaitingReplies(responders, question.targets, shape),
            [(responder, request) for responder in responders],
        )


@frozen(eq=False, repr=False)
class AwaitingReplies(State):
    """Has sent the query to every party, itself included."""

    role = "requester"
    responders: tuple[str, ...]
    targets: tuple[str, ...]
    shape: tuple[int, ...]

    def senders(self) -> Collection[str]:
        return self.responders

    @transition
    def on_replies(self, inbox: Mapping[str, Reply], local: Local) -> Step[Answered]:
        factors, real = received_factors(inbox), sum(len(r.factors) for r in inbox.values())
        probabilities = posterior(factors, self.targets)
        require(probabilities.shape == self.shape, "a responder", "a target of another size")
        check_precision(factors[:real], factors[real:])
        return Step(Answered(local.approximate("probabilities", lambda: probabilities)))


@frozen(eq=False, repr=False)
class AwaitingRequest(State):
    """Has its private tables and its shares."""

    role = "responder"
    prepared: Prepared
    requester: str

    def senders(self) -> Collection[str]:
        return (self.requester,)

    @transition
    def on_request(self, inbox: Mapping[str, Request], local: Local) -> "Step[Replied]":
        prepared, requester, request = self.prepared, self.requester, inbox[self.requester]
        targets, evidence = request.targets, request.evidence
        own_targets = [prepared.size(handle) for handle in targets if handle in prepared.tables]
        require(request.free_values >= free_values(own_targets), requester, "too low a charge")
        policy.admit(prepared, requester, targets, evidence, local)
        # A responder cannot tell which of its tables reach the targets, so it charges them all.
        exposed = prepared.tables | prepared.combined
        policy.charge_answer(prepared, requester, request.free_values, exposed, local)

        factors = leftovers(
            prepared, targets, evidence, keyed_factors(prepared, request.key, local)
        )
        combined = [table.factor.reduce(evidence) for table in prepared.combined.values()]
        if prepared.config.shares == "field":  # only the combiner knows which factors were decoded
            check_precision(factors, combined)
        factors += combined
        sending = prepared.shares.values() if prepared.config.profile == "paper" else ()
        real, in_field = slice_shares(sending, evidence)
        factors += real
        if prepared.config.defences.product and factors:
            factors = [multiply(factors, sorted({h for factor in factors for h in factor.scope}))]
        return Step(Replied(), [(requester, Reply(on_wire(_recorded(factors, local)), in_field))])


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

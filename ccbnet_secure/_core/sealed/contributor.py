"""The contributor role, which every party plays: it reports shapes, and shares if called on."""

from collections.abc import Collection, Mapping

import numpy as np
from attrs import frozen

from ccbnet_secure._core.crypto.committee import share_input
from ccbnet_secure._core.crypto.randomness import SEED_BYTES
from ccbnet_secure._core.crypto.ring import Ints, Ring, fixed_point, integers
from ccbnet_secure._core.model.factor import Floats
from ccbnet_secure._core.protocol import policy
from ccbnet_secure._core.protocol.leftovers import keyed_factors
from ccbnet_secure._core.protocol.local import Local
from ccbnet_secure._core.protocol.machine import State, Step, require, transition
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.sealed.holdings import Holdings
from ccbnet_secure._core.sealed.messages import Call, Choice, InputShare, SealedRequest
from ccbnet_secure._core.sealed.program import MAX_PASS_BYTES


@frozen(eq=False, repr=False)
class AwaitingSealedRequest(State):
    """Has its own tables."""

    role = "contributor"
    prepared: Prepared
    requester: str

    def senders(self) -> Collection[str]:
        return (self.requester,)

    @transition
    def on_request(self, inbox: Mapping[str, SealedRequest], local: Local) -> "Step[AwaitingCall]":
        prepared, request = self.prepared, inbox[self.requester]
        owned = all(handle in prepared.tables for handle in (*request.targets, *request.evidence))
        require(owned, self.requester, f"a handle that {prepared.name} does not own")
        policy.admit(prepared, self.requester, request.targets, request.evidence, local)
        keyed = keyed_factors(prepared, request.key, local)
        holdings = Holdings.of(prepared, request.targets, request.evidence, keyed)
        return Step(
            AwaitingCall(holdings, self.requester, frozenset()),
            [(prepared.config.dealer, holdings.shapes())],
        )


@frozen(eq=False, repr=False)
class AwaitingCall(State):
    """Knows the targets and evidence on its own variables. `charged` tables paid for this query."""

    role = "contributor"
    holdings: Holdings
    requester: str
    charged: frozenset[str]

    def senders(self) -> Collection[str]:
        return (self.holdings.prepared.config.dealer,)

    @transition
    def on_call(self, inbox: Mapping[str, Call], local: Local) -> "Step[AwaitingCall | Released]":
        ((dealer, call),) = inbox.items()
        if call.choice is None:
            return Step(Released())
        holdings, choice, ring = self.holdings, call.choice, Ring(call.ring_bits)
        require(call.fraction < ring.bits and ring.bits % 8 == 0, dealer, "an unusable ring")
        require(_fits(choice, holdings), dealer, "a call for factors that were not offered")
        due = [handle for handle in holdings.exposed(choice) if handle not in self.charged]
        policy.charge_answer(holdings.prepared, self.requester, call.free_values, due, local)

        logs = holdings.logs(choice)
        require(len(logs) * ring.width <= MAX_PASS_BYTES, dealer, "a call over the size limit")
        flag = holdings.flag(choice, call.floor) << call.fraction if call.fraction else 0
        secret = np.concatenate([_encoded(logs, call.fraction), integers(flag)])
        seed = local.draw(SEED_BYTES)
        first, second = holdings.prepared.config.holders
        return Step(
            AwaitingCall(holdings, self.requester, self.charged.union(due)),
            [
                (first, InputShare(0, seed)),
                (second, InputShare(len(secret), share_input(ring, secret, seed))),
            ],
        )


@frozen(eq=False, repr=False)
class Released(State):
    """Has nothing more to send."""

    role = "contributor"


def _fits(choice: Choice, holdings: Holdings) -> bool:
    return all(
        len(set(positions)) == len(positions) and max(positions, default=-1) < len(offered)
        for positions, offered in (
            (choice.leftovers, holdings.groups),
            (choice.slices + choice.watched, holdings.shared),
        )
    )


def _encoded(logs: Floats, fraction: int) -> Ints:
    """Fixed point, or for the support pass 1 for each entry that is not 0."""
    return fixed_point(logs if fraction else np.where(logs > -np.inf, 0.0, logs), fraction)

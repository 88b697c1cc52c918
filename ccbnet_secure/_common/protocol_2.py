"""The sealed roles of protocol 2, so that its transcripts still replay. No member runs them.

Protocol 2 had no meter, count, nonce or digest, and sent the answer in whole words. Its circuit
was today's, and its messages decode as today's with the newer fields left out.
"""

from collections.abc import Mapping
from contextlib import suppress
from math import prod
from typing import Any

import numpy as np
from attrs import asdict
from msgspec import UNSET
from msgspec.structs import replace

from ccbnet_secure._core.crypto import committee
from ccbnet_secure._core.crypto.committee import Dealing, Evaluation, output_share
from ccbnet_secure._core.crypto.randomness import SEED_BYTES
from ccbnet_secure._core.crypto.reference import Numbers
from ccbnet_secure._core.crypto.ring import WORDS
from ccbnet_secure._core.model.elimination import ancestral, eliminate
from ccbnet_secure._core.model.factor import Floats
from ccbnet_secure._core.protocol.approval import Declared
from ccbnet_secure._core.protocol.local import Local
from ccbnet_secure._core.protocol.machine import Outgoing, State, Step, transition
from ccbnet_secure._core.protocol.single_use import SingleUse
from ccbnet_secure._core.sealed import contributor, dealer, holder, requester
from ccbnet_secure._core.sealed.holdings import Holdings
from ccbnet_secure._core.sealed.messages import (
    AnswerShare,
    Choice,
    Corrections,
    InputShare,
    KeyPart,
    Opening,
    Plan,
    SealedRequest,
    Shapes,
    Taken,
)
from ccbnet_secure._core.sealed.planner import plan
from ccbnet_secure._core.sealed.program import program_for
from ccbnet_secure._core.setup import member
from ccbnet_secure._core.setup.setup_messages import Grant
from ccbnet_secure.errors import TooLargeError


class Granting(member.AwaitingTerms):
    """As in protocol 1 too, a grant did not name the variable's owners."""

    def _packed(self, grants: list[Grant]) -> bytes:
        return super()._packed([replace(grant, owners=UNSET) for grant in grants])


class _Contributor(contributor.AwaitingSealedRequest):
    def _approval(self, request: SealedRequest) -> Declared | None:
        if self.requester == self.prepared.name:  # approved-only did not hold for its own queries
            return contributor.question_of(self.prepared, self.requester, request)
        return super()._approval(request)


class _Holdings(Holdings):
    def logs(self, choice: Choice, look_further: bool, selects: bool = False) -> Floats:
        """Its objection covered the factors outside the plan, and shared tables if observed."""
        logs = super().logs(choice, look_further=False)
        used = {factor for at in choice.leftovers for factor in self.groups[at].factors}
        evidence, tables = self.request.evidence, self.prepared.tables
        behind = ancestral({h: table.factor.scope for h, table in tables.items()}, self.observed)
        own = [t.factor for h, t in tables.items() if not t.shared or h in self.observed]
        rest = [
            f.reduce(evidence) for f in own + self.hidden if f.scope[0] in behind and f not in used
        ]
        with suppress(TooLargeError):
            rest = eliminate(rest, ()) if look_further else []
        if any(factor.logs.max() == -np.inf for factor in rest):
            logs[-1] = 0.0
        return logs


class _Called(contributor.AwaitingCall):
    def __init__(self, holdings: Holdings, **rest: Any) -> None:
        super().__init__(_Holdings(**asdict(holdings, recurse=False)), **rest)

    def _pay(self, choice: Choice, free_values: int, local: Local) -> None:
        if not self.approved:
            super()._pay(choice, free_values, local)


class _Dealer(dealer.AwaitingShapes):
    @transition
    def on_shapes(self, inbox: Mapping[str, Shapes], local: Local) -> Step[Any]:
        planned, holders = plan(inbox), self.prepared.config.holders
        seeds, batches = [local.draw(SEED_BYTES) for _ in holders], planned.program.schedule.batches
        plans = [(to, Plan(planned.recipe, seed)) for to, seed in zip(holders, seeds, strict=True)]
        dealt = dealer.deal(holders[1], Dealing(seeds), batches, committee.PIECES_AHEAD)
        return Step(dealt.state, [*planned.calls(inbox), *plans, *dealt.send])


class _Holder(holder.AwaitingPlan):
    @transition
    def on_plan(self, inbox: Mapping[str, Plan], local: Local) -> Step[Any]:
        ((sender, given),), holders = inbox.items(), self.prepared.config.holders
        first, key = self.prepared.name == holders[0], local.draw(SEED_BYTES)
        known = self.requester, sender, holders[first], first, program_for(given.recipe), b""
        seat = holder.Seat(*known, SingleUse(given.seed), SingleUse(key))
        return Step(holder.AwaitingKeyPart(seat), [(seat.other, KeyPart(key))])


class _Inputs(holder.AwaitingInputs):
    @transition
    def on_inputs(self, inbox: Mapping[str, InputShare], local: Local) -> Step[Any]:
        seat, schedule = self.seat, self.seat.program.schedule
        shares = holder.input_shares(seat.program, inbox, seat.first)
        return _show(seat, Evaluation.of(schedule, seat.first, seat.seed.take(), shares))


class _Corrections(holder.AwaitingCorrections):
    @transition
    def on_corrections(self, inbox: Mapping[str, Corrections], local: Local) -> Step[Any]:
        seat, evaluation = self.seat, self.evaluation
        evaluation.supply(inbox[seat.dealer].vectors(seat.dealer, evaluation.corrections_due()))
        more = evaluation.supplied + committee.PIECES_AHEAD <= len(evaluation.schedule.batches)
        return _show(seat, evaluation, [(seat.dealer, Taken())] if more else ())


class _Opening(holder.AwaitingOpening):
    @transition
    def on_opening(self, inbox: Mapping[str, Opening], local: Local) -> Step[Any]:
        seat, evaluation, program = self.seat, self.evaluation, self.seat.program
        evaluation.finish(inbox[seat.other].vectors(seat.other, evaluation.opening_due()))
        if not evaluation.finished:
            return _show(seat, evaluation)
        words = output_share(
            evaluation.take(program.result), program.dropped, seat.key.take(), WORDS
        )
        return Step(holder.Delivered(), [(seat.requester, AnswerShare.of([words]))])


def _show(seat: holder.Seat, evaluation: Evaluation, send: Outgoing = ()) -> Step[State]:
    """The second holder showed a step only once it had that step's corrections."""
    while evaluation.may_show():
        promised = sum(map(len, evaluation.schedule.steps[evaluation.done : evaluation.shown]))
        if not seat.first and len(evaluation.corrections) == promised:
            return Step(holder.AwaitingCorrections(seat, evaluation), send)
        send = [*send, (seat.other, Opening.of(evaluation.show()))]
    return Step(holder.AwaitingOpening(seat, evaluation), send)


class _Requester(requester.AwaitingAnswer):
    def _opened(self, inbox: Mapping[str, AnswerShare]) -> Numbers:
        due = [(WORDS, prod(self.shape) + 2)]
        (first,), (second,) = (share.vectors(sender, due) for sender, share in inbox.items())
        return (first - second).reveal()


ROLES: dict[type[State], type[State]] = {
    each.__mro__[1]: each
    for each in (
        Granting,
        _Contributor,
        _Called,
        _Dealer,
        _Holder,
        _Inputs,
        _Corrections,
        _Opening,
        _Requester,
    )
}

"""The holder role: two members each hold one share of every value, and run the circuit.

An honest holder sends three things: fresh seeds, openings under fresh masks, and the metered bits
of its share of the answer. That stays so whatever it receives, which is why metering holds against
a member that cheats.
"""

import hashlib
from collections.abc import Collection, Mapping

from attrs import evolve, frozen

from ccbnet_secure._core.crypto import committee
from ccbnet_secure._core.crypto.circuit import Wire
from ccbnet_secure._core.crypto.committee import Evaluation, output_share
from ccbnet_secure._core.crypto.randomness import SEED_BYTES
from ccbnet_secure._core.crypto.ring import WORDS, Vector
from ccbnet_secure._core.protocol.local import Local
from ccbnet_secure._core.protocol.machine import Outgoing, State, Step, require, transition
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.single_use import SingleUse
from ccbnet_secure._core.protocol.wire import pack
from ccbnet_secure._core.sealed.messages import (
    AnswerShare,
    Corrections,
    InputShare,
    KeyPart,
    Nonce,
    Opening,
    Plan,
    Recipe,
    Taken,
)
from ccbnet_secure._core.sealed.program import Program, program_for


@frozen(eq=False, repr=False)
class Seat:
    """What a holder knows throughout. `seed` gives its masks."""

    requester: str
    dealer: str  # empty if there is none
    other: str
    first: bool
    program: Program
    digest: bytes  # of the plan, and of who asks
    seed: SingleUse[bytes]
    key: SingleUse[bytes]  # of the output: its own half at first, and later the whole


@frozen(eq=False, repr=False)
class AwaitingPlan(State):
    """A holder's first state in a query. It knows only who asks."""

    role = "holder"
    prepared: Prepared
    requester: str

    def senders(self) -> Collection[str]:
        return (self.prepared.config.dealer,)

    @transition
    def on_plan(self, inbox: Mapping[str, Plan], local: Local) -> "Step[AwaitingKeyPart]":
        """Lay out the circuit, and send the other holder half of the key for the output."""
        ((dealer, plan),) = inbox.items()
        name, config = self.prepared.name, self.prepared.config
        require(name in config.holders, dealer, "a plan to a member that is not a holder")
        require(plan.recipe.layout.parts.keys() <= set(config.parties), dealer, "an unknown party")
        program, first = program_for(plan.recipe), name == config.holders[0]
        other, key, nonce = config.holders[first], local.draw(SEED_BYTES), local.draw(SEED_BYTES)
        digest = digest_of(self.requester, plan.recipe)
        secrets = SingleUse(plan.seed + nonce), SingleUse(key)
        seat = Seat(self.requester, dealer, other, first, program, digest, *secrets)
        return Step(AwaitingKeyPart(seat), [(other, KeyPart(key, digest)), (dealer, Nonce(nonce))])


@frozen(eq=False, repr=False)
class AwaitingKeyPart(State):
    """Has the circuit, and the seed of its masks."""

    role = "holder"
    seat: Seat

    def senders(self) -> Collection[str]:
        return (self.seat.other,)

    @transition
    def on_key_part(self, inbox: Mapping[str, KeyPart], local: Local) -> "Step[AwaitingInputs]":
        key = whole_key(self.seat, inbox[self.seat.other])
        return Step(AwaitingInputs(evolve(self.seat, key=SingleUse(key))))


@frozen(eq=False, repr=False)
class AwaitingInputs(State):
    """Has a key in common with the other holder."""

    role = "holder"
    seat: Seat

    def senders(self) -> Collection[str]:
        return self.seat.program.inputs

    @transition
    def on_inputs(
        self, inbox: Mapping[str, InputShare], local: Local
    ) -> "Step[AwaitingCorrections | AwaitingOpening]":
        seat = self.seat
        check_meters(seat.program, inbox)
        shares, seed = input_shares(seat.program, inbox, seat.first), seat.seed.take()
        return _show(seat, Evaluation.of(seat.program.schedule, seat.first, seed, shares))


@frozen(eq=False, repr=False)
class _Evaluating(State):
    role = "holder"
    seat: Seat
    evaluation: Evaluation

    def progress(self) -> float:
        return self.evaluation.progress


@frozen(eq=False, repr=False)
class AwaitingCorrections(_Evaluating):
    """The second holder has shown a step, and has no corrections left to finish it with."""

    def senders(self) -> Collection[str]:
        return (self.seat.dealer,)

    @transition
    def on_corrections(
        self, inbox: Mapping[str, Corrections], local: Local
    ) -> "Step[AwaitingCorrections | AwaitingOpening]":
        seat, evaluation = self.seat, self.evaluation
        evaluation.supply(inbox[seat.dealer].vectors(seat.dealer, evaluation.corrections_due()))
        more = evaluation.supplied + committee.PIECES_AHEAD <= len(evaluation.schedule.batches)
        return _show(seat, evaluation, [(seat.dealer, Taken())] if more else ())


@frozen(eq=False, repr=False)
class AwaitingOpening(_Evaluating):
    """Has shown the other holder its masked operands for one step, or for several of a round."""

    def senders(self) -> Collection[str]:
        return (self.seat.other,)

    @transition
    def on_opening(
        self, inbox: Mapping[str, Opening], local: Local
    ) -> "Step[AwaitingCorrections | AwaitingOpening | Delivered]":
        seat, evaluation, program = self.seat, self.evaluation, self.seat.program
        evaluation.finish(inbox[seat.other].vectors(seat.other, evaluation.opening_due()))
        if not evaluation.finished:
            return _show(seat, evaluation)
        key = seat.key.take()
        share = output_share(evaluation.take(program.result), program.dropped, key, WORDS)
        return Step(Delivered(), [(seat.requester, AnswerShare.metered(share, program.meter))])


@frozen(eq=False, repr=False)
class Delivered(State):
    """Has sent its share of the answer, and cannot tell whether there was one."""

    role = "holder"


def digest_of(requester: str, recipe: Recipe) -> bytes:
    return hashlib.sha256(pack((requester, recipe))).digest()


def whole_key(seat: Seat, theirs: KeyPart) -> bytes:
    """The key of the output, if the other holder has the same plan."""
    own = seat.key.take()
    require(theirs.plan == seat.digest, seat.other, "the digest of another plan than this one")
    return (own + theirs.seed if seat.first else theirs.seed + own) + seat.digest


def check_meters(program: Program, inbox: Mapping[str, InputShare]) -> None:
    """No party's values go into a larger output than that party has approved or charged for."""
    for party, share in inbox.items():
        require(share.meter == program.meter, party, "a share for another output than the plan's")


def input_shares(
    program: Program, inbox: Mapping[str, InputShare], first: bool
) -> dict[Wire, Vector]:
    shares: dict[Wire, Vector] = {}
    for party, wires in program.inputs.items():
        due = [(wire.ring, wire.size) for wire in wires]
        shares.update(zip(wires, inbox[party].input_shares(party, due, first), strict=True))
    return shares


def openings(seat: Seat, evaluation: Evaluation) -> Outgoing:
    """Begin every step that need not wait."""
    send = []
    while evaluation.may_show():
        send.append((seat.other, Opening.of(evaluation.show())))
    return send


def _show(
    seat: Seat, evaluation: Evaluation, send: Outgoing = ()
) -> Step[AwaitingCorrections | AwaitingOpening]:
    send = [*send, *openings(seat, evaluation)]
    if evaluation.may_finish:
        return Step(AwaitingOpening(seat, evaluation), send)
    return Step(AwaitingCorrections(seat, evaluation), send)

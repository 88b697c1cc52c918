"""The holder's role when there is no dealer, up to its first opening. `sealed/holder.py` goes on.

    each party   -> each holder   Shapes       so both plan, and each applies the limits itself
    holder      <-> holder        KeyPart      half of the output's key, and the plan's digest
    each holder  -> each party    Call         which the party obeys only if the two are equal
    called party -> each holder   InputShare   with the `Meter`, which each holder checks
    holder      <-> holder        Transfer     until each has its shares of what a dealer deals
    holder      <-> holder        Opening      and from here on as with a dealer

A holder draws its own masks, and nobody else ever has them. So all that it sends stays padded,
apart from its metered `AnswerShare`, even if all other members cheat together.
"""

from collections import deque
from collections.abc import Collection, Mapping, Sequence

from attrs import define, evolve, field, frozen

from ccbnet_secure._core.crypto.committee import Evaluation, Opened
from ccbnet_secure._core.crypto.randomness import SEED_BYTES, expand
from ccbnet_secure._core.crypto.ring import Vector
from ccbnet_secure._core.protocol.local import Local
from ccbnet_secure._core.protocol.machine import Outgoing, State, Step, require, transition
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.single_use import SingleUse
from ccbnet_secure._core.sealed import holder
from ccbnet_secure._core.sealed.holder import AwaitingOpening, Seat
from ccbnet_secure._core.sealed.limits import check_limit
from ccbnet_secure._core.sealed.messages import InputShare, KeyPart, Shapes
from ccbnet_secure._core.sealed.planner import plan
from ccbnet_secure._core.sealed.program import Program
from ccbnet_secure._core.transfer import exchange
from ccbnet_secure._core.transfer.exchange import Exchange, Transfer
from ccbnet_secure.errors import MalformedMessageError, TooLargeError

# Many rows are cheap to cut in two, which keeps a chunk within a node's minute at 100 Mbit/s.
MANY_ROWS, MAX_CHUNK_BYTES = 2**10, 2**29
# An input that is only summed needs no transfer, but the first holder expands it from a short seed.
MAX_INPUT_BYTES = 2**26


@define(eq=False, repr=False)
class _SelfDealt(Evaluation):
    """Is given each gate's mask, and its share of what is dealt, before the first step."""

    material: deque[tuple[Vector, Vector]] = field(factory=deque, init=False)

    @property
    def may_finish(self) -> bool:
        return True

    def _material_for(self, gate: Opened) -> tuple[Vector, Vector]:
        return self.material.popleft()


@frozen(eq=False, repr=False)
class AwaitingAllShapes(State):
    """The first state of a holder that has no dealer. It knows only who asks."""

    role = "holder"
    prepared: Prepared
    requester: str

    def senders(self) -> Collection[str]:
        return self.prepared.config.parties

    @transition
    def on_shapes(self, inbox: Mapping[str, Shapes], local: Local) -> "Step[AwaitingSamePlan]":
        """Plan the query. Raises `TooLargeError` if the plan would pass a limit."""
        name, holders = self.prepared.name, self.prepared.config.holders
        require(name in holders, self.requester, "shapes to a member that is not a holder")
        planned, first = plan(inbox), name == holders[0]
        _check_size(planned.program)
        digest = holder.digest_of(self.requester, planned.recipe)
        key, seed = local.draw(SEED_BYTES), SingleUse(local.draw(SEED_BYTES))
        other = holders[first]
        seat = Seat(self.requester, "", other, first, planned.program, digest, seed, SingleUse(key))
        state = AwaitingSamePlan(seat, holders, planned.calls(inbox))
        return Step(state, [(other, KeyPart(key, digest))])


@frozen(eq=False, repr=False)
class AwaitingSamePlan(State):
    """Has all shapes and its own plan. It calls nobody until the other holder has that plan too."""

    role = "holder"
    seat: Seat
    holders: tuple[str, ...]
    calls: Outgoing

    def senders(self) -> Collection[str]:
        return (self.seat.other,)

    @transition
    def on_key_part(self, inbox: Mapping[str, KeyPart], local: Local) -> "Step[AwaitingPaidInputs]":
        key = holder.whole_key(self.seat, inbox[self.seat.other])
        # This names the query in every hash of the transfers. It is fresh if either holder is
        # honest, which the session's id is not: the asker chooses that.
        context = expand(key, f"transfers of {'/'.join(self.holders)}", SEED_BYTES)
        seat = evolve(self.seat, key=SingleUse(key))
        return Step(AwaitingPaidInputs(seat, context), self.calls)


@frozen(eq=False, repr=False)
class AwaitingPaidInputs(State):
    """Has called the parties. It makes no transfer until all of them have agreed to the query."""

    role = "holder"
    seat: Seat
    context: bytes

    def senders(self) -> Collection[str]:
        return self.seat.program.inputs

    @transition
    def on_inputs(
        self, inbox: Mapping[str, InputShare], local: Local
    ) -> "Step[AwaitingTransfer | AwaitingOpening]":
        seat, gates = self.seat, self.seat.program.schedule.gates
        holder.check_meters(seat.program, inbox)
        shares = holder.input_shares(seat.program, inbox, seat.first)
        evaluation = _SelfDealt.of(seat.program.schedule, seat.first, seat.seed.take(), shares)
        masks = [each.operand.ring.draw(evaluation.stream, each.operand.size) for each in gates]
        transfers = exchange.correlate(
            gates, masks, seat.first, self.context, local.draw(SEED_BYTES)
        )
        return _resume(seat, evaluation, masks, transfers, None)


@frozen(eq=False, repr=False)
class AwaitingTransfer(State):
    """Has its shares of the inputs and its masks, and has not yet put the two together."""

    role = "holder"
    seat: Seat
    evaluation: _SelfDealt
    masks: Sequence[Vector]
    transfers: SingleUse[Exchange]

    def senders(self) -> Collection[str]:
        return (self.seat.other,)

    @transition
    def on_transfer(
        self, inbox: Mapping[str, Transfer], local: Local
    ) -> "Step[AwaitingTransfer | AwaitingOpening]":
        seat = self.seat
        return _resume(seat, self.evaluation, self.masks, self.transfers.take(), inbox[seat.other])


def _check_size(program: Program) -> None:
    size, limit = exchange.traffic(program.schedule.gates), exchange.MAX_TRANSFER_BYTES
    if size > limit:
        raise TooLargeError(
            f"with no dealer this query would take {size / 2**30:,.1f} GiB of transfers, and the "
            f"limit is {limit / 2**30:g} GiB. Use a dealer, by naming a third member in "
            "`committee`; or add evidence, or drop targets"
        )
    inputs = sum([wire.size * wire.ring.width for own in program.inputs.values() for wire in own])
    check_limit(inputs, MAX_INPUT_BYTES, "bytes of input shares")
    if program.meter.rows > MANY_ROWS and size > MAX_CHUNK_BYTES:
        raise TooLargeError(
            f"with no dealer, ask for at most {MANY_ROWS:,} of these rows at a time"
        )


def _resume(
    seat: Seat,
    evaluation: _SelfDealt,
    masks: Sequence[Vector],
    transfers: Exchange,
    got: Transfer | None,
) -> Step[AwaitingTransfer | AwaitingOpening]:
    try:
        message = next(transfers) if got is None else transfers.send(got)
    except ValueError as error:
        refused = str(error)
    except StopIteration as done:
        evaluation.material.extend(zip(masks, done.value, strict=True))
        return Step(AwaitingOpening(seat, evaluation), holder.openings(seat, evaluation))
    else:
        state = AwaitingTransfer(seat, evaluation, masks, SingleUse(transfers))
        return Step(state, [(seat.other, message)])
    # Raised out here, so that the error's traceback keeps none of the transfers' own frames.
    raise MalformedMessageError(f"{seat.other} sent, in an oblivious transfer, {refused}")

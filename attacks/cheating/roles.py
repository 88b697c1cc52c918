"""Changed role classes, for a cheat's own host. Each function returns what replaces which state.

Most multiply the answer by a *gain*, so that its few digits show digits further down. They do that
through the bit "in range", by which the circuit multiplies the answer, or through a false input.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from attrs import asdict, evolve, frozen
from msgspec.structs import replace

from ccbnet_secure._core.crypto.circuit import Gate, LookUp, Multiply, Wire
from ccbnet_secure._core.crypto.committee import Opened, first_shares
from ccbnet_secure._core.crypto.ring import WORDS, Vector
from ccbnet_secure._core.model.factor import Factor, Floats
from ccbnet_secure._core.protocol.approval import MAX_DIGITS, Rounding
from ccbnet_secure._core.protocol.local import Local
from ccbnet_secure._core.protocol.machine import Step
from ccbnet_secure._core.sealed.contributor import AwaitingCall, AwaitingSealedRequest
from ccbnet_secure._core.sealed.dealer import AwaitingNonces, AwaitingShapes
from ccbnet_secure._core.sealed.holder import AwaitingPlan, Seat
from ccbnet_secure._core.sealed.messages import Call, InputShare, Nonce, Plan, SealedRequest, Shapes
from ccbnet_secure._core.setup.member import AwaitingGrants
from ccbnet_secure._core.setup.setup_messages import Grants
from ccbnet_secure._core.transfer.roles import AwaitingAllShapes
from ccbnet_secure._host import Overrides

T = TypeVar("T")


def raising_its_share(gain: int) -> Overrides:
    """A holder adds to its own share of "in range", with or without a dealer."""

    def altered(seat: Seat) -> None:
        wire = _in_range(seat.program.schedule.gates)
        honest, added = wire.local, wire.ring.of([gain - 1 if seat.first else 1 - gain])
        assert honest is not None
        wire.local = lambda *shares: honest(*shares) + added

    class WithDealer(AwaitingPlan):
        def on_plan(self, inbox: Mapping[str, Plan], local: Local) -> Step[Any]:
            step = super().on_plan(inbox, local)
            altered(step.state.seat)
            return step

    class Alone(AwaitingAllShapes):
        def on_shapes(self, inbox: Mapping[str, Shapes], local: Local) -> Step[Any]:
            step = super().on_shapes(inbox, local)
            altered(step.state.seat)
            return step

    return {AwaitingPlan: WithDealer, AwaitingAllShapes: Alone}


def dealing_a_false_table(gain: int) -> Overrides:
    """The dealer adds to every entry of the masked look-up table that gives "in range"."""

    class Dealer(AwaitingNonces):
        def on_nonces(self, inbox: Mapping[str, Nonce], local: Local) -> Step[Any]:
            (gates,) = self.batches
            (result,) = _in_range(gates).sources
            false = [
                g._replace(gate=_Raised(g.gate, gain - 1)) if g.result is result else g
                for g in gates
            ]
            return AwaitingNonces(self.seeds, [false]).on_nonces(inbox, local)

    return {AwaitingNonces: Dealer}


def planning_more_digits() -> Overrides:
    """The dealer plans for nine digits. Its calls still state the size that was approved."""

    class Dealer(AwaitingShapes):
        def on_shapes(self, inbox: Mapping[str, Shapes], local: Local) -> Step[Any]:
            finer = {p: replace(each, rounding=Rounding(MAX_DIGITS)) for p, each in inbox.items()}
            return super().on_shapes(finer, local)

    return {AwaitingShapes: Dealer}


def handing_over_the_masks(seeds: list[bytes]) -> Overrides:
    """The dealer deals honestly, and puts both holders' seeds where a holder can read them."""

    class Dealer(AwaitingNonces):
        def on_nonces(self, inbox: Mapping[str, Nonce], local: Local) -> Step[Any]:
            seeds.extend(seed + inbox[holder].seed for holder, seed in self.seeds.items())
            return super().on_nonces(inbox, local)

    return {AwaitingNonces: Dealer}


def sharing_integers(child: str, entries: Sequence[Sequence[int]]) -> Overrides:
    """A party shares these entries, huge or negative, in place of its one private table."""

    class Contributor(AwaitingCall):
        def on_call(self, inbox: Mapping[str, Call], local: Local) -> Step[Any]:
            step, (call, *_) = super().on_call(inbox, local), inbox.values()
            (first, seed), (second, share) = step.send
            assert call.formats is not None
            assert isinstance(seed, InputShare)
            assert isinstance(share, InputShare)
            (group,), ring = self.holdings.groups, call.formats.leftovers.ring
            table = np.array(entries, object) << call.formats.leftovers.fraction
            values = (table if group.scope[0] == child else table.T).ravel().tolist()
            (pad,) = first_shares(seed.data[0], [(ring, len(values))])
            false = replace(share, data=((pad - ring.of(values)).data, *share.data[1:]))
            return Step(step.state, [(first, seed), (second, false)])

    return {AwaitingCall: Contributor}


def overwriting_its_table(child: str, values: Floats) -> Overrides:
    """A party uses another table than the one with which its question was approved."""

    class Contributor(AwaitingSealedRequest):
        def on_request(self, inbox: Mapping[str, SealedRequest], local: Local) -> Step[Any]:
            tables = self.prepared.tables
            table = evolve(tables[child], factor=Factor.of(tables[child].factor.scope, values))
            prepared = evolve(self.prepared, tables=tables | {child: table})
            return AwaitingSealedRequest(prepared, self.requester).on_request(inbox, local)

    return {AwaitingSealedRequest: Contributor}


def keeping_its_stamp(stamp: bytes) -> Overrides:
    """In a set-up, an asker claims that nothing has changed."""

    class Forgetful(Local):
        def recorded(self, label: str, kind: type[T], compute: Callable[[], T]) -> T:
            old: Any = stamp
            return super().recorded(label, kind, (lambda: old) if label == "stamp" else compute)

    class Member(AwaitingGrants):
        def on_grants(self, inbox: Mapping[str, Grants], local: Local) -> Step[Any]:
            return super().on_grants(inbox, Forgetful(**asdict(local, recurse=False)))

    return {AwaitingGrants: Member}


def _in_range(gates: Sequence[Opened]) -> Wire:
    """The last place where a looked-up bit, moved to a wide ring, multiplies a whole answer."""
    factors = [g.operand.sources[-1] for g in gates if isinstance(g.gate, Multiply)]
    moved = [wire for wire in factors if wire.size == 1 and len(wire.sources) == 1]
    return [w for w in moved if isinstance(w.sources[0].gate, LookUp) and w.ring != WORDS][-1]


@frozen
class _Raised:
    honest: Gate
    by: int

    @property
    def dealt(self) -> int:
        return self.honest.dealt

    @property
    def multiplications(self) -> int:
        return self.honest.multiplications

    def deal(self, mask: Vector) -> Vector:
        return self.honest.deal(mask) + WORDS.of([self.by] * self.dealt)

    def finish(self, first: bool, opened: Vector, mask: Vector, dealt: Vector) -> Vector:
        return self.honest.finish(first, opened, mask, dealt)

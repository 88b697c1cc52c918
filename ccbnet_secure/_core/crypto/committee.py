"""What the dealer and each holder compute for a circuit, with no messages or roles.

Each holder's seed gives one stream. Gate after gate, a holder reads its share of the mask from it,
and the first holder then reads its share of what is dealt. The dealer reads both streams alike, and
sends the second holder the one thing that is not random: its share of what is dealt.
"""

from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, Self

from attrs import define, field, frozen

from ccbnet_secure._core.crypto.circuit import ONE, Gate, Wire
from ccbnet_secure._core.crypto.randomness import Stream
from ccbnet_secure._core.crypto.ring import Ring, Vector

PIECE_BYTES = 2**23  # of one message, unless a single gate takes more
PIECES_AHEAD = 16  # sent and not yet answered: this bounds memory, and few rounds need more


class Opened(NamedTuple):
    """A gate in its place: what it opens, what it gives, and the bytes of either message."""

    gate: Gate
    operand: Wire
    result: Wire
    shown_bytes: int
    dealt_bytes: int


@frozen(eq=False, repr=False)
class Schedule:
    """`steps` are the gates that share an opening, and `batches` those dealt in one message."""

    steps: list[list[Opened]]
    batches: list[list[Opened]]
    uses: Mapping[Wire, int]

    @classmethod
    def of(cls, result: Wire) -> "Schedule":
        wires, uses = [result], {result: 1}
        rounds: list[list[Opened]] = [[] for _ in range(result.round)]
        for wire in wires:  # grows
            for source in wire.sources:
                if source in uses:
                    uses[source] += 1
                else:
                    uses[source] = 1
                    wires.append(source)
            if gate := wire.gate:
                (operand,) = wire.sources
                sizes = operand.size * operand.ring.width, gate.dealt * wire.ring.width
                rounds[wire.round - 1].append(Opened(gate, operand, wire, *sizes))
        steps = []
        for gates in rounds:
            steps += [gates] if len(gates) == 1 else _pieces([([g], g.shown_bytes) for g in gates])
        batches = [[gate for gates in rounds for gate in gates]]
        if sum([gate.dealt_bytes for gate in batches[0]]) > PIECE_BYTES:
            batches = _pieces([(step, sum([g.dealt_bytes for g in step])) for step in steps])
        return cls(steps, batches, uses)

    @property
    def gates(self) -> list[Opened]:
        return [gate for step in self.steps for gate in step]

    @property
    def traffic(self) -> int:
        return sum([2 * gate.shown_bytes + gate.dealt_bytes for gate in self.gates])

    @property
    def work(self) -> int:
        """About how many products of two 64-bit limbs the dealer takes."""
        return sum([g.gate.multiplications * g.operand.ring.width**2 // 128 for g in self.gates])


def _pieces(items: Iterable[tuple[list[Opened], int]]) -> list[list[Opened]]:
    pieces: list[list[Opened]] = []
    room = -1
    for gates, size in items:
        if size > room:
            pieces.append([])
            room = PIECE_BYTES
        pieces[-1] += gates
        room -= size
    return pieces


def first_shares(seed: bytes, inputs: Iterable[tuple[Ring, int]]) -> list[Vector]:
    """The first holder's shares of a party's inputs, which reach it as a seed."""
    stream = Stream(seed, "input")
    return [ring.draw(stream, count) for ring, count in inputs]


def second_shares(seed: bytes, secrets: Sequence[Vector]) -> list[Vector]:
    shares = first_shares(seed, [(secret.ring, len(secret)) for secret in secrets])
    return [share - secret for share, secret in zip(shares, secrets, strict=True)]


def output_share(share: Vector, dropped: int, key: bytes, ring: Ring) -> Vector:
    """A share, in `ring`, of the result over 2^dropped. It is uniform to all who lack `key`.

    Both holders add one mask before they round, or the direction of rounding would follow from
    the dealer's masks and the secret, and another after it, for the high bits.
    """
    stream = Stream(key, "output")
    rounded = (share + share.ring.draw(stream, len(share))).shift(dropped, ring)
    return rounded + ring.draw(stream, len(share))


class Dealing:
    """The dealer's side. It must be given the gates in the schedule's order, each once."""

    def __init__(self, seeds: Sequence[bytes]) -> None:
        self._first, self._second = (Stream(seed, "gates") for seed in seeds)

    def corrections(self, gates: Iterable[Opened]) -> list[Vector]:
        found = []
        for each in gates:
            ring, count = each.operand.ring, each.operand.size
            mask = ring.draw(self._first, count) - ring.draw(self._second, count)
            # The first holder's share minus this correction is what the gate deals for that mask.
            found.append(each.result.ring.draw(self._first, each.gate.dealt) - each.gate.deal(mask))
        return found


@define(eq=False, repr=False)
class Evaluation:
    """A holder's side. It forgets each wire after its last use.

    `corrections` are those that the second holder has received and not yet used. It needs them
    only to finish a step, so it can show the step while they are under way.
    """

    schedule: Schedule
    first: bool
    stream: Stream
    shares: dict[Wire, Vector]
    uses: dict[Wire, int]
    shown: int = 0  # steps
    done: int = 0
    supplied: int = 0  # batches
    corrections: deque[Vector] = field(factory=deque)
    _open: deque[tuple[Opened, Vector, Vector, Vector | None]] = field(factory=deque, init=False)

    @classmethod
    def of(
        cls, schedule: Schedule, first: bool, seed: bytes, inputs: Mapping[Wire, Vector]
    ) -> Self:
        shares = {**inputs, ONE: ONE.ring.of([first])}
        return cls(schedule, first, Stream(seed, "gates"), shares, dict(schedule.uses))

    @property
    def finished(self) -> bool:
        return self.done == len(self.schedule.steps)

    @property
    def may_finish(self) -> bool:
        """Whether it has its shares of what is dealt for the oldest open step."""
        return self.first or bool(self.corrections)

    @property
    def progress(self) -> float:
        sizes = [sum([gate.shown_bytes for gate in step]) for step in self.schedule.steps]
        return sum(sizes[: self.done]) / sum(sizes)

    def corrections_due(self) -> list[tuple[Ring, int]]:
        return [
            (each.result.ring, each.gate.dealt) for each in self.schedule.batches[self.supplied]
        ]

    def supply(self, corrections: Iterable[Vector]) -> None:
        self.corrections += corrections
        self.supplied += 1

    def opening_due(self) -> list[tuple[Ring, int]]:
        return [(each.operand.ring, each.operand.size) for each in self.schedule.steps[self.done]]

    def may_show(self) -> bool:
        """Whether there is a next step that need not wait for those which are open."""
        steps, ahead = self.schedule.steps, self.shown - self.done
        if self.shown == len(steps) or ahead == PIECES_AHEAD:
            return False
        return not ahead or steps[self.shown][0].result.round == steps[self.done][0].result.round

    def show(self) -> list[Vector]:
        """Begin the next step: this holder's shares of its operands, each minus a fresh mask."""
        shown = []
        for each in self.schedule.steps[self.shown]:
            mask, dealt = self._material_for(each)
            shown.append(self.take(each.operand) - mask)
            self._open.append((each, shown[-1], mask, dealt))
        self.shown += 1
        return shown

    def _material_for(self, gate: Opened) -> tuple[Vector, Vector | None]:
        """Its mask, and its share of what is dealt unless that comes as a correction."""
        mask = gate.operand.ring.draw(self.stream, gate.operand.size)
        return mask, gate.result.ring.draw(self.stream, gate.gate.dealt) if self.first else None

    def finish(self, theirs: Sequence[Vector]) -> None:
        """End the oldest open step with what the other holder has shown."""
        for other in theirs:
            each, shown, mask, dealt = self._open.popleft()
            dealt = self.corrections.popleft() if dealt is None else dealt
            opened = shown - other if self.first else other - shown
            self.shares[each.result] = each.gate.finish(self.first, opened, mask, dealt)
        self.done += 1

    def take(self, wire: Wire) -> Vector:
        share = self.shares.pop(wire, None)
        if share is None:
            assert wire.local is not None
            share = wire.local(*map(self.take, wire.sources))
        if (left := self.uses[wire] - 1) > 0:
            self.uses[wire], self.shares[wire] = left, share
        return share

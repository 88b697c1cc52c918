"""A circuit on shares, laid out from public shapes alone. `committee.py` runs it.

A secret is the first holder's share minus the second's. That is additive sharing with one sign
flipped, which gives both holders the same code. A *local* wire costs no message. A *gate* costs one
round: the holders open its operand minus a fresh mask, and finish with shares from the dealer.
"""

from collections.abc import Callable, Sequence
from operator import methodcaller
from typing import Protocol

from attrs import define

from ccbnet_secure._core.crypto.ring import ByteFunction, Products, Ring, Vector


class Gate(Protocol):
    @property
    def dealt(self) -> int:
        """How many elements the dealer shares."""

    @property
    def multiplications(self) -> int: ...

    def deal(self, mask: Vector) -> Vector:
        """What the dealer shares, given the whole mask."""

    def finish(self, first: bool, opened: Vector, mask: Vector, dealt: Vector) -> Vector:
        """A share of the result, from the operand minus the whole mask, and two of own shares."""


@define(weakref_slot=False)
class Multiply:
    """Beaver's method for bilinear B and x = d + a: B(x, x) = B(d, d + a) + B(a, d) + B(a, a)."""

    terms: Products

    @property
    def dealt(self) -> int:
        return self.terms.outputs

    @property
    def multiplications(self) -> int:
        return self.terms.multiplications

    def deal(self, mask: Vector) -> Vector:
        return mask.contract(mask, self.terms)

    def finish(self, first: bool, opened: Vector, mask: Vector, dealt: Vector) -> Vector:
        share = mask + opened if first else mask
        return opened.contract(share, self.terms) + mask.contract(opened, self.terms) + dealt


@define(weakref_slot=False)
class LookUp:
    """Any function f of a byte x = d + a: the dealer shares f(a + d) for all 256 values of d."""

    function: ByteFunction
    ring: Ring
    dealt: int
    multiplications = 0

    def deal(self, mask: Vector) -> Vector:
        return mask.tabulate(self.function, self.ring)

    def finish(self, first: bool, opened: Vector, mask: Vector, dealt: Vector) -> Vector:
        return opened.look_up(dealt)


class Wire:
    """A vector of `size` secrets that the holders have after `round` rounds.

    It is `local` of the shares of its `sources`, or a `gate` on its one source, or else an input.
    """

    __slots__ = ("gate", "local", "ring", "round", "size", "sources")

    def __init__(
        self,
        ring: Ring,
        size: int,
        sources: Sequence["Wire"] = (),
        local: Callable[..., Vector] | None = None,
        gate: Gate | None = None,
    ) -> None:
        self.ring, self.size, self.sources, self.local, self.gate = ring, size, sources, local, gate
        latest = 0
        for source in sources:
            if source.round > latest:
                latest = source.round
        self.round: int = latest + (gate is not None)

    def __add__(self, other: "Wire") -> "Wire":
        return Wire(self.ring, self.size, (self, other), Vector.__add__)

    def __sub__(self, other: "Wire") -> "Wire":
        return Wire(self.ring, self.size, (self, other), Vector.__sub__)

    def __getitem__(self, part: slice) -> "Wire":
        start, stop, _ = part.indices(self.size)
        return join([(self, start, stop)])

    def linear(self, weights: Sequence[int], terms: Products) -> "Wire":
        """This wire's tensors, on the left, times tensors of public weights."""
        ring = self.ring
        return Wire(ring, terms.outputs, (self,), lambda x: x.contract(ring.of(weights), terms))

    def times(self, factor: int) -> "Wire":
        return self.linear([factor], Products().add(0, 0, [(self.size, 1, 0)]))

    def shift(self, dropped: int, ring: Ring | None = None) -> "Wire":
        """Over 2^dropped, and moved to another ring: each holder shifts its own share.

        The first share of an input or a gate is uniform. So, except with probability |x| / 2^bits,
        the two shares differ by x as integers, and are then valid in any ring. After the shift
        they differ by x / 2^dropped rounded down or up, without bias, which keeps 0 at exactly 0
        and makes nothing negative. Such shares are short and still differ as integers, so a second
        shift adds no risk, also after a sum or a small multiple.
        """
        to = ring or self.ring
        return Wire(to, self.size, (self,), methodcaller("shift", dropped, to))

    def multiply(self, terms: Products) -> "Wire":
        """Products of tensors that all lie in this wire."""
        return Wire(self.ring, terms.outputs, (self,), gate=Multiply(terms))

    def look_up(self, function: ByteFunction, ring: Ring) -> "Wire":
        """A function of each element of a wire of bytes, in `BYTES` or `WORDS`."""
        return Wire(ring, self.size, (self,), gate=LookUp(function, ring, 256 * self.size))


Span = tuple[Wire, int, int]  # a wire's elements from a start to a stop

# The input that is 1 for the first holder and 0 for the second, in the ring of bytes.
ONE = Wire(Ring(8), 1)


def constant(ring: Ring, values: Sequence[int], repeats: int = 1) -> Wire:
    """Each public value, `repeats` times in a row."""
    terms = Products().add(0, 0, [(len(values), 0, 1), (repeats, 0, 0)])
    return Wire(
        ring, terms.outputs, (ONE,), lambda one: one.shift(0, ring).contract(ring.of(values), terms)
    )


def join(parts: Sequence[Span | Wire]) -> Wire:
    """Wires of one ring, or spans of them, end to end."""
    wires, spans, size = [], [], 0
    for part in parts:
        wire, start, stop = (part, 0, part.size) if isinstance(part, Wire) else part
        wires.append(wire)
        spans.append((start, stop))
        size += stop - start
    if len(wires) == 1 and size == wire.size:
        return wire
    ring = wire.ring
    return Wire(
        ring, size, wires, lambda *x: ring.join([(v, *at) for v, at in zip(x, spans, strict=True)])
    )


def scale(wire: Wire, factors: Wire) -> Wire:
    """Each row of a wire times the secret `factors`, which are as long as one row."""
    kept = [(wire.size // factors.size, factors.size, 0), (factors.size, 1, 1)]
    return join([wire, factors]).multiply(Products().add(0, wire.size, kept))


def weigh_rows(wire: Wire, weights: Sequence[int]) -> Wire:
    """The sum of a wire's rows, each times its own public weight."""
    length = wire.size // len(weights)
    return wire.linear(weights, Products().add(0, 0, [(length, 1, 0)], [(len(weights), length, 1)]))


def repeated_sum(wire: Wire, times: int) -> Wire:
    """The sum of all of a wire's elements, so many times over."""
    return wire.linear([1], Products().add(0, 0, [(times, 0, 0)], [(wire.size, 1, 0)]))


def sum_rows(wire: Wire, length: int, weight: int = 1) -> Wire:
    """The sum of a wire's rows, which have this length, times a public weight."""
    terms = Products().add(0, 0, [(length, 1, 0)], [(wire.size // length, length, 0)])
    return wire.linear([weight], terms)

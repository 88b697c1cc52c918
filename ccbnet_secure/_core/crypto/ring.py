"""Vectors over the integers modulo a power of two: the one type that all shares have.

No operation here lets an element choose a branch, a length or an index of its caller.
"""

from array import array
from collections.abc import Callable, Iterable, Sequence
from math import factorial, log
from typing import Self

import numpy as np
from attrs import define, field, frozen
from numpy.typing import NDArray

from ccbnet_secure._core.crypto import backend, reference
from ccbnet_secure._core.crypto.randomness import Stream
from ccbnet_secure._core.crypto.reference import Numbers

MAX_RING_BITS = 2**16  # the kernel's widest element, MAX_WIDTH
ByteFunction = Callable[[NDArray[np.uint8]], Numbers]  # of each entry, and without a branch

_arithmetic = backend.load()
_ALL_BYTES = np.arange(256, dtype=np.uint8)
_MANTISSA_BITS = 53
# Taylor's series of 2^x. For |x| <= 1/2, the first term that is left out is under 2^-57.
_EXP2 = [log(2) ** n / factorial(n) for n in reversed(range(14))]


def power_of_two(powers: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """2^powers as a factor near 1 and a whole exponent.

    Sums and products round alike on every processor, which `np.exp2` does not.
    """
    exponents = np.rint(powers)
    rest, series = powers - exponents, np.zeros_like(powers)
    for coefficient in _EXP2:
        series *= rest
        series += coefficient
    return series, exponents


def bits_for(count: int) -> int:
    """The least b for which `count` is at most 2^b."""
    return max(count - 1, 0).bit_length()


@frozen
class Ring:
    """Z modulo 2^bits, for 8 bits or a multiple of 64. An element is `width` bytes, low first."""

    bits: int
    width: int = field(init=False, eq=False)

    @width.default
    def _width(self) -> int:
        return self.bits // 8

    @classmethod
    def of_at_least(cls, bits: int) -> "Ring":
        return cls(bits + -bits % 64)

    def decode(self, data: bytes) -> "Vector":
        return Vector(self, data)

    def unpacked(self, data: bytes, bits: int, count: int) -> "Vector":
        """The inverse of `Vector.packed`, for `count` elements."""
        low = np.unpackbits(np.frombuffer(data, np.uint8), count=count * bits, bitorder="little")
        high = np.frombuffer(bytes(count * (self.bits - bits)), np.uint8).reshape(count, -1)
        whole = np.concatenate([low.reshape(count, bits), high], axis=1)
        return Vector(self, np.packbits(whole, bitorder="little").tobytes())

    def draw(self, stream: Stream, count: int) -> "Vector":
        """The next `count` pseudorandom elements."""
        return Vector(self, stream.read(count * self.width))

    def of(self, values: Iterable[int]) -> "Vector":
        ones = (1 << self.bits) - 1
        return Vector(self, b"".join([(v & ones).to_bytes(self.width, "little") for v in values]))

    def join(self, parts: Iterable[tuple["Vector", int, int]]) -> "Vector":
        """Each vector from a start to a stop, end to end."""
        width = self.width
        return Vector(
            self, b"".join([v.data[start * width : stop * width] for v, start, stop in parts])
        )

    def fixed_point(self, logs: NDArray[np.float64], fraction: int) -> "Vector":
        """floor(exp(logs) * 2^fraction), however far below 0 the logs are. None counts above 0."""
        if not len(logs):
            return Vector(self, b"")
        series, exponents = power_of_two(np.minimum(np.maximum(logs / log(2), -fraction - 1), 0))
        mantissas = np.ldexp(series, _MANTISSA_BITS)
        shifts = (_MANTISSA_BITS - exponents).astype(np.int64).astype(object)
        values = (mantissas.astype(np.int64).astype(object) << fraction) >> shifts
        return Vector(self, reference.encode(values, self.width))

    def support(self, logs: NDArray[np.float64]) -> "Vector":
        """1 for each entry that is not 0."""
        return Vector(BYTES, (logs > -np.inf).tobytes()).shift(0, self)


BYTES = Ring(8)
WORDS = Ring(64)


Axis = tuple[int, int, int]  # its size, and its stride in the left and the right vector


class Products:
    """Products of tensors that lie in two vectors. `reference.contract` has the format."""

    __slots__ = ("multiplications", "outputs", "packed")

    def __init__(self) -> None:
        self.packed, self.outputs, self.multiplications = b"", 0, 0

    def add(self, left: int, right: int, kept: Sequence[Axis], summed: Sequence[Axis] = ()) -> Self:
        """One more product, of the tensors at these offsets."""
        numbers, cells = [left, right, len(kept), len(summed)], 1
        for axis in kept:
            numbers += axis
            cells *= axis[0]
        self.outputs += cells
        for axis in summed:
            numbers += axis
            cells *= axis[0]
        self.multiplications += cells
        self.packed += array("q", numbers)
        return self


@define(eq=False, repr=False, weakref_slot=False)
class Vector:
    ring: Ring
    data: bytes

    def __len__(self) -> int:
        return len(self.data) // self.ring.width

    def __add__(self, other: "Vector") -> "Vector":
        return Vector(self.ring, _arithmetic.add(self.data, other.data, self.ring.width))

    def __sub__(self, other: "Vector") -> "Vector":
        return Vector(self.ring, _arithmetic.subtract(self.data, other.data, self.ring.width))

    def shift(self, dropped: int, ring: Ring) -> "Vector":
        """Each element, as an integer from 0 up, over 2^dropped and rounded down, in `ring`."""
        return Vector(ring, _arithmetic.shift(self.data, self.ring.width, dropped, ring.width))

    def contract(self, right: "Vector", terms: Products) -> "Vector":
        ring = self.ring
        return Vector(ring, _arithmetic.contract(self.data, right.data, ring.width, terms.packed))

    def tabulate(self, function: ByteFunction, ring: Ring) -> "Vector":
        """For each byte a of this vector: 256 values function(a + 0), ..., function(a + 255)."""
        values = function(np.frombuffer(self.data, np.uint8)[:, None] + _ALL_BYTES)
        return Vector(ring, values.astype(f"<i{ring.width}").tobytes())

    def look_up(self, tables: "Vector") -> "Vector":
        """For each byte of this vector, that entry of its own table. It reads all 256."""
        entries = np.frombuffer(tables.data, f"<u{tables.ring.width}").reshape(-1, 256)
        chosen = np.frombuffer(self.data, np.uint8)[:, None] == _ALL_BYTES
        return Vector(tables.ring, np.einsum("ij,ij->i", entries, chosen).tobytes())

    def packed(self, bits: int) -> bytes:
        """The low `bits` of each of these words, end to end. The last byte is filled with zeros."""
        elements = np.frombuffer(self.data, np.uint8).reshape(-1, self.ring.width)
        low = np.unpackbits(elements, axis=1, count=bits, bitorder="little")
        return np.packbits(low, bitorder="little").tobytes()

    def reveal(self) -> Numbers:
        """The elements as integers. Only an output is ever read like this."""
        return reference.decode(self.data, self.ring.width)

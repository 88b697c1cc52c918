"""The integers modulo a power of two, as arrays of Python integers, and fixed point in them."""

from itertools import repeat

import numpy as np
from attrs import frozen
from numpy.typing import NDArray

from ccbnet_secure._core.crypto.randomness import expand

Ints = NDArray[np.object_]

_MANTISSA_BITS = 52


def bits_for(count: int) -> int:
    """The least b for which `count` is at most 2^b."""
    return max(count - 1, 0).bit_length()


def integers(*values: int) -> Ints:
    return np.array(values, dtype=object)


@frozen
class Ring:
    """Z modulo 2^bits. On the wire an element is `width` big-endian bytes."""

    bits: int

    @classmethod
    def of_at_least(cls, bits: int) -> "Ring":
        """The smallest ring of whole bytes, in which every byte string is a valid encoding."""
        return cls(bits + -bits % 8)

    @property
    def width(self) -> int:
        return (self.bits + 7) // 8

    def reduce(self, values: Ints) -> Ints:
        elements: Ints = values & ((1 << self.bits) - 1)
        return elements

    def encode(self, elements: Ints) -> bytes:
        return b"".join(map(int.to_bytes, elements.tolist(), repeat(self.width)))

    def decode(self, data: bytes | memoryview) -> Ints:
        fields = np.frombuffer(data, f"V{self.width}").tolist()
        elements: Ints = np.fromiter(map(int.from_bytes, fields), object, len(fields))
        return self.reduce(elements) if self.bits % 8 else elements

    def expand(self, seed: bytes, label: str, count: int) -> Ints:
        """`count` pseudorandom elements."""
        return self.decode(expand(seed, label, count * self.width))


def fixed_point(logs: NDArray[np.float64], fraction: int) -> Ints:
    """floor(exp(logs) * 2^fraction) for a vector of logs up to 0, however far below 0 they are."""
    powers = np.maximum(logs / np.log(2), -fraction - 1)
    exponents = np.floor(powers)
    mantissas = np.ldexp(np.exp2(powers - exponents), _MANTISSA_BITS).astype(np.int64)
    shifts = (_MANTISSA_BITS - exponents).astype(np.int64).astype(object)
    values: Ints = (mantissas.astype(object) << fraction) >> shifts
    return values

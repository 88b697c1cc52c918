"""The groups in which values are added and multiplied, as operations on whole arrays."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from attrs import frozen
from numpy.typing import NDArray

from audits.verify.fields import Group
from ccbnet_secure._paper.multiplicative import field_for

Array = NDArray[Any]
Map = Callable[[Array], Array]

RESOLUTION = 2.0**-16  # reals that agree to this are equal; finer, rounding errors would be leaks
_LOG_OF_ZERO = -1e4
_REVERSED = np.array([int(f"{n:08b}"[::-1], 2) for n in range(256)], np.float64)


@frozen
class Algebra:
    """`key` is equal for values that are nearly equal. `read` gives the number that is tested."""

    aspect: str
    signs: str  # how the operation and its inverse are written
    combine: Callable[[Array, Array], Array]
    invert: Map
    key: Map
    read: Map
    alone: bool = True  # whether single values are worth a test in this algebra too


def pools(group: Group, rows: Sequence[Any]) -> list[tuple[Algebra, Array]]:
    """One field of all trials, a row each, in each of its group's algebras. Gaps are zeros."""
    if group.name == "real":
        logs = np.maximum(padded(rows), _LOG_OF_ZERO)
        return [(_REAL_PRODUCT, logs), (_REAL_SUM, np.exp(np.minimum(logs, 600.0)))]
    if group.name == "field":
        field = field_for(group.size)
        octets = as_octets(rows, field.width)
        flat = field.from_bytes(octets.tobytes(), octets.shape[0] * octets.shape[1])
        elements = np.array(flat, dtype=object).reshape(octets.shape[:2])
        return [(algebra, elements) for algebra in _modular(field.prime)]
    octets = as_octets(rows, group.size)  # the lowest byte comes first
    if group.size == 1:
        return [(_BYTE_SUM, octets[..., 0])]
    high, low = _words(octets[..., -8:]), _words(octets[..., :8])
    odd = low // np.maximum(low & -low, 1) | 1
    return [(_HIGH_SUM, high), (_LOW_SUM, low), (_ODD_PRODUCT, odd)]


def padded(rows: Sequence[Sequence[float] | None]) -> Array:
    longest = max(len(row) for row in rows if row is not None)
    if all(row is not None and len(row) == longest for row in rows):
        return np.array(rows, np.float64)
    table = np.zeros((len(rows), longest))
    for at, row in enumerate(rows):
        if row is not None:
            table[at, : len(row)] = row
    return table


def as_octets(rows: Sequence[bytes | None], width: int) -> Array:
    """Indexed by trial, element and byte."""
    longest = max(len(row) for row in rows if row is not None)
    data = b"".join([(row or b"").ljust(longest, b"\0") for row in rows])
    return np.frombuffer(data, np.uint8).reshape(len(rows), -1, width)


def _words(octets: Array) -> Array:
    return np.ascontiguousarray(octets).view("<u8")[..., 0]


def _low_bits_first(words: Array) -> Array:
    """An interval of these is a set of values with the same lowest bits."""
    return np.asarray(_REVERSED[words & 255] * 256 + _REVERSED[words >> 8 & 255])


def _odd_inverse(odd: Array) -> Array:
    inverse = odd  # right to 3 bits; each of Newton's steps doubles that
    for _ in range(5):
        inverse = inverse * (2 - odd * inverse)
    return inverse


def _rounded(reals: Array) -> Array:
    return np.asarray(np.round(reals / RESOLUTION) + 0.0)


def _modular(prime: int) -> tuple[Algebra, Algebra]:
    invert = np.frompyfunc(lambda element: element and pow(element, -1, prime), 1, 1)
    log = np.frompyfunc(lambda element: math.log(element) if element else -1.0, 1, 1)

    def size(elements: Array) -> Array:
        return _rounded(np.asarray(log(elements), np.float64))

    return (
        Algebra("in the field", "*/", lambda a, b: a * b % prime, invert, np.asarray, size),
        Algebra(
            "in the field", "+-", lambda a, b: (a + b) % prime, lambda a: -a % prime, np.asarray,
            size, alone=False,
        ),
    )  # fmt: skip


# Secrets leave 40 or more bits of their ring unused, so the top of a word shows a missing mask.
_HIGH_SUM = Algebra(
    "top 64 bits",
    "+-",
    np.add,
    np.negative,
    lambda words: (words + 2**39) >> 40,
    lambda words: words.astype(np.int64).astype(np.float64),
)
_LOW_SUM = Algebra("low bits", "+-", np.add, np.negative, lambda w: w << 32, _low_bits_first)
_BYTE_SUM = Algebra("as bytes", "+-", np.add, np.negative, np.asarray, lambda b: b + 0.0)
_ODD_PRODUCT = Algebra(
    "low bits of odd parts",
    "*/",
    np.multiply,
    _odd_inverse,
    lambda w: w << 32,
    _low_bits_first,
    False,
)
_REAL_PRODUCT = Algebra("as reals", "*/", np.add, np.negative, _rounded, _rounded)
_REAL_SUM = Algebra("as reals", "+-", np.add, np.negative, _rounded, _rounded, alone=False)

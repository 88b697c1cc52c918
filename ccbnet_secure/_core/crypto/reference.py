"""Vectors over the integers modulo 2^(8 width), in Python's integers. This defines `kernel.c`.

A vector is a string of little-endian elements of `width` bytes each.
"""

from array import array
from collections.abc import Iterator
from itertools import islice, repeat
from math import prod
from typing import Any, Literal

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

Numbers = NDArray[Any]

_LITTLE: Iterator[Literal["little"]] = repeat("little")


def add(left: bytes, right: bytes, width: int) -> bytes:
    return encode(decode(left, width) + decode(right, width), width)


def subtract(left: bytes, right: bytes, width: int) -> bytes:
    return encode(decode(left, width) - decode(right, width), width)


def shift(data: bytes, width: int, dropped: int, new_width: int) -> bytes:
    """Each element over 2^dropped, rounded down, at another width. `dropped` may be negative."""
    values = decode(data, width).astype(object)
    return encode(values >> dropped if dropped >= 0 else values << -dropped, new_width)


def contract(left: bytes, right: bytes, width: int, terms: bytes) -> bytes:
    """Sums of products of tensors that lie in the two vectors, one term after the other.

    A term is a list of 64-bit integers: the two offsets, the numbers of kept and of summed axes,
    and then for each axis its size and its stride in either vector.
    """
    vectors = decode(left, width), decode(right, width)
    numbers, results = iter(array("q", terms)), []
    while head := list(islice(numbers, 4)):
        *offsets, kept, summed = head
        axes = list(islice(numbers, 3 * (kept + summed)))
        shape, outputs = axes[::3], prod(axes[: 3 * kept : 3])
        lefts, rights = (
            as_strided(vector[offset:], shape, [vector.itemsize * step for step in strides])
            for vector, offset, strides in zip(
                vectors, offsets, (axes[1::3], axes[2::3]), strict=True
            )
        )
        products = lefts.reshape(outputs, 1, -1) @ rights.reshape(outputs, -1, 1)
        results.append(encode(products.reshape(-1), width))
    return b"".join(results)


def decode(data: bytes, width: int) -> Numbers:
    if width in (1, 8):  # NumPy's own integers wrap around in just these rings
        return np.frombuffer(data, f"<u{width}")
    fields = np.frombuffer(data, f"V{width}").tolist()
    return np.fromiter(map(int.from_bytes, fields, _LITTLE), object, len(fields))


def encode(values: Numbers, width: int) -> bytes:
    if values.dtype != object:
        return values.tobytes()
    reduced = (values & ((1 << 8 * width) - 1)).tolist()
    return b"".join(map(int.to_bytes, reduced, repeat(width), _LITTLE))

"""Multiplicative secret sharing, in Z_p^* (the paper's appendix) or over the reals.

Each owner hands every other owner a random mask and keeps its secret divided by those masks. What
it then holds, times the masks it was handed, is its share of the product of all the secrets.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from functools import cache

import numpy as np
from attrs import frozen
from Crypto.Util.number import isPrime
from numpy.typing import NDArray

from ccbnet_secure._core.crypto.randomness import expand
from ccbnet_secure._core.crypto.ring import power_of_two

Reals = NDArray[np.float64]

FRACTION_BITS = 96
SMALLEST_EXACT = 2.0**-72  # smaller values keep fewer than 24 bits
MAX_OWNERS = 32  # finding a larger prime takes too long


@frozen
class Field:
    """Z_p^*, and zero: the owner of a zero keeps 0 as its share, as the appendix has it."""

    prime: int

    @property
    def width(self) -> int:
        return (self.prime.bit_length() + 7) // 8

    def masks(self, seed: bytes, label: str, count: int) -> list[int]:
        """Elements of Z_p^*, each within 2^-128 of uniform."""
        width, order = self.width + 16, self.prime - 1
        return [n % order + 1 for n in _integers(expand(seed, label, count * width), width)]

    def share(
        self, secrets: list[int], given: Iterable[list[int]], taken: Iterable[list[int]]
    ) -> list[int]:
        """One owner's share, from the masks that it handed out and those it was handed."""
        return self.product([secrets, self._inverses(self.product(list(given))), *taken])

    def product(self, vectors: Sequence[list[int]]) -> list[int]:
        """Element by element. The product of all shares is that of all secrets."""
        result, prime = vectors[0], self.prime
        for vector in vectors[1:]:
            result = [a * b % prime for a, b in zip(result, vector, strict=True)]
        return result

    def to_bytes(self, elements: Iterable[int]) -> bytes:
        width = self.width
        return b"".join([element.to_bytes(width) for element in elements])

    def from_bytes(self, data: bytes, count: int) -> list[int]:
        if len(data) != count * self.width:
            raise ValueError("the wrong number of field elements")
        return _integers(data, self.width)

    def _inverses(self, elements: list[int]) -> list[int]:
        """Montgomery's trick: one inversion for the whole vector."""
        prime = self.prime
        prefixes = list(itertools.accumulate(elements, lambda a, b: a * b % prime, initial=1))
        running = pow(prefixes.pop(), -1, prime)
        for position in reversed(range(len(elements))):
            prefixes[position] = prefixes[position] * running % prime
            running = running * elements[position] % prime
        return prefixes


@cache
def field_for(owners: int) -> Field:
    """The largest prime that leaves 8 bits above a product of `owners` fixed-point values."""
    small = math.factorial(2000)
    candidates = range(2 ** (FRACTION_BITS * owners + 8) - 1, 0, -2)
    return Field(
        next(n for n in candidates if math.gcd(n, small) == 1 == pow(2, n - 1, n) and isPrime(n))
    )


def to_fixed_point(logs: Reals) -> list[int]:
    """Only an exact zero becomes 0."""
    factors, exponents = power_of_two(np.maximum(logs / math.log(2), -2.0 * FRACTION_BITS))
    scaled = np.maximum(np.ldexp(factors, exponents.astype(int) + FRACTION_BITS), logs > -np.inf)
    return list(map(int, scaled.ravel().tolist()))


def from_fixed_point(products: Sequence[int], owners: int) -> Reals:
    """The logarithms of products of `owners` fixed-point values."""
    logs = [math.log(product) if product else -math.inf for product in products]
    return np.asarray(np.array(logs) - owners * FRACTION_BITS * math.log(2))


def real_masks(seed: bytes, label: str, count: int) -> Reals:
    """Logarithms of floats drawn from (0, 1]. No distribution on the reals hides perfectly."""
    bits = np.frombuffer(expand(seed, label, 8 * count), "<u8") >> np.uint64(11)
    return np.asarray(np.log((bits + 1.0) / 2.0**53))


def real_share(logs: Reals, given: Iterable[Reals], taken: Iterable[Reals]) -> Reals:
    """As `Field.share`, on logarithms."""
    share = logs.flatten()
    for mask in given:
        share -= mask
    for mask in taken:
        share += mask
    return share.reshape(logs.shape)


def _integers(data: bytes, width: int) -> list[int]:
    convert = int.from_bytes
    return [convert(data[start : start + width]) for start in range(0, len(data), width)]

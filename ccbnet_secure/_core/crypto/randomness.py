"""Where random bytes come from, and how a seed is stretched."""

import hashlib
import os
from typing import Protocol

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

SEED_BYTES = 32


class Randomness(Protocol):
    def draw(self, size: int) -> bytes:
        """`size` uniformly random bytes."""


class Entropy(Randomness, Protocol):
    def fork(self, label: str) -> "Entropy":
        """An independent source, so that one role's draws do not shift another's."""


class SystemEntropy:
    """The operating system's generator."""

    def draw(self, size: int) -> bytes:
        return os.urandom(size)

    def fork(self, label: str) -> "SystemEntropy":
        return self


class SeededEntropy:
    """A repeatable stream for tests and audits. It keeps nothing from one who knows the seed."""

    def __init__(self, seed: int | str) -> None:
        self._seed = repr(seed)
        self._draws = 0

    def draw(self, size: int) -> bytes:
        self._draws += 1
        return hashlib.shake_256(f"{self._seed}#{self._draws}".encode()).digest(size)

    def fork(self, label: str) -> "SeededEntropy":
        return SeededEntropy(f"{self._seed}/{label}")


class Stream:
    """AES-256-CTR under SHAKE-256 of a seed and a label. Different labels are independent.

    It only moves forwards, so no two reads overlap.
    """

    def __init__(self, seed: bytes, label: str) -> None:
        key = hashlib.shake_256(len(seed).to_bytes(2) + seed + label.encode()).digest(32)
        self._cipher = Cipher(algorithms.AES256(key), modes.CTR(bytes(16))).encryptor()

    def read(self, size: int) -> bytes:
        return self._cipher.update(bytes(size))


def expand(seed: bytes, label: str, size: int) -> bytes:
    """`size` pseudorandom bytes."""
    return Stream(seed, label).read(size)

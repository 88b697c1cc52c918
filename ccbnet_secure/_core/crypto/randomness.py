"""Where random bytes come from, and how a seed is stretched."""

import hashlib
import os
from typing import Protocol

from Crypto.Cipher import AES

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


def expand(seed: bytes, label: str, size: int) -> bytes:
    """`size` pseudorandom bytes. Different labels give independent output."""
    xof = hashlib.shake_256(len(seed).to_bytes(2) + seed + label.encode())
    if size <= 16384:  # setting up AES costs more than it saves on short output
        return xof.digest(size)
    return AES.new(xof.digest(32), AES.MODE_CTR, nonce=b"").encrypt(bytes(size))

"""128 transfers of random keys of 16 bytes, with one message each way.

This is the protocol of Masny and Rindal ("Endemic Oblivious Transfer", CCS 2019), with one message
of the sender for the whole batch, as in McQuoid, Rosulek and Roy ("Batching Base Oblivious
Transfers", Asiacrypt 2021). It withstands a sender or a chooser that deviates, if the hashes are
random oracles and Diffie-Hellman on Curve25519 is hard. A cheat may bias the keys that it gets.

    sender                   A = a G
    chooser, for bit c       B = b G,    r[1-c] at random,    r[c] = B - H(c, r[1-c])
    sender, for j = 0, 1     key[j] = KDF(j, A, r, a (r[j] + H(j, r[1-j])))
    chooser                  key[c] = KDF(c, A, r, b A)

Both r are uniform in the group of prime order, whatever c is. (A random point of the whole curve
would give c away.) The chooser can steer only one sum to a point whose logarithm it knows. Each
hash also takes the query's context and the transfer's number, so that nothing that was sent for one
transfer can be made to serve for another.

libsodium does all arithmetic on secrets. It adds points in Edwards form, and multiplies them with
X25519, which is three times as fast as its Edwards product. X25519 makes each scalar a multiple of
8, so a part of small order in a received point has no effect.
"""

import hashlib
from collections.abc import Sequence

import numpy as np
from nacl import bindings as sodium
from nacl.exceptions import CryptoError

from ccbnet_secure._core.crypto.randomness import Stream

COUNT = 128
_POINT = 32  # bytes
_PRIME = 2**255 - 19


class BaseSender:
    """`message` is A."""

    def __init__(self, context: bytes, stream: Stream) -> None:
        self._context, self._secret = context, stream.read(32)
        self.message = sodium.crypto_scalarmult_ed25519_base(self._secret)

    def keys(self, theirs: bytes) -> tuple[bytes, bytes]:
        """The keys for 0, and those for 1. Raises ValueError unless `theirs` is 256 points."""
        if len(theirs) != COUNT * 2 * _POINT:
            raise ValueError("another number of points")
        try:
            sums, labels = [], []
            for number, pair in enumerate(_cut(theirs, 2 * _POINT)):
                r = _cut(pair, _POINT)
                for j in 0, 1:
                    label = self._context + bytes([number, j])
                    # This fails for bytes that are not a point of the curve.
                    sums.append(sodium.crypto_core_ed25519_add(r[j], _to_point(label, r[1 - j])))
                    labels.append(label + self.message + pair)
            shared = [sodium.crypto_scalarmult(self._secret, u) for u in _to_x25519(sums)]
        except (CryptoError, ValueError):
            raise ValueError("a point that is off the curve or of small order") from None
        keys = list(map(_to_key, labels, shared))
        return b"".join(keys[0::2]), b"".join(keys[1::2])


class BaseChooser:
    """`choices` are 128 packed bits, and `message` is r[0] and r[1] for each."""

    def __init__(self, context: bytes, stream: Stream, choices: bytes) -> None:
        bits = np.unpackbits(np.frombuffer(choices, np.uint8), bitorder="little")
        self._labels = [
            context + bytes([number]) + bits[number].tobytes() for number in range(COUNT)
        ]
        self._secrets, points = _cut(stream.read(COUNT * 32), 32), list[bytes]()
        for label, secret in zip(self._labels, self._secrets, strict=True):
            own, other = _uniform_point(secret), _uniform_point(stream.read(32))
            points += sodium.crypto_core_ed25519_sub(own, _to_point(label, other)), other
        # Swap each pair whose bit is 1, with a mask in place of a branch.
        pairs = np.frombuffer(b"".join(points), np.uint8).reshape(COUNT, 2, _POINT)
        self.message = (pairs ^ (pairs ^ pairs[:, ::-1]) & -bits[:, None, None]).tobytes()

    def keys(self, theirs: bytes) -> bytes:
        """The chosen key of each transfer. Raises ValueError unless `theirs` is a usable point."""
        if len(theirs) != _POINT or not sodium.crypto_core_ed25519_is_valid_point(theirs):
            raise ValueError("a point that is not in the group of prime order")
        (u,), pairs = _to_x25519([theirs]), _cut(self.message, 2 * _POINT)
        return b"".join(
            _to_key(label + theirs + pair, sodium.crypto_scalarmult(secret, u))
            for label, pair, secret in zip(self._labels, pairs, self._secrets, strict=True)
        )


def _uniform_point(secret: bytes) -> bytes:
    """b G or -b G, which X25519 does not tell apart.

    The scalars that X25519 makes of 32 bytes reach half of the group, and their negatives the
    other half, but for 2^-126 of it. The sign is the top bit, which X25519 ignores in a scalar.
    """
    point = np.frombuffer(sodium.crypto_scalarmult_ed25519_base(secret), np.uint8).copy()
    point[-1:] ^= np.frombuffer(secret, np.uint8)[-1:] & 0x80
    return point.tobytes()


def _to_point(label: bytes, point: bytes) -> bytes:
    """H. One Elligator map misses part of the group, and the sum of two does not (RFC 9380)."""
    digest = hashlib.sha512(b"point" + label + point).digest()
    return sodium.crypto_core_ed25519_add(
        sodium.crypto_core_ed25519_from_uniform(digest[:32]),
        sodium.crypto_core_ed25519_from_uniform(digest[32:]),
    )


def _to_key(label: bytes, shared: bytes) -> bytes:
    return hashlib.sha256(b"key" + label + shared).digest()[:16]


def _to_x25519(points: Sequence[bytes]) -> list[bytes]:
    """u = (1 + y) / (1 - y) for each point (RFC 7748). Only for public points: its time varies.

    One inversion serves all, by Montgomery's trick. It raises ValueError if a point is neutral.
    """
    ys = [int.from_bytes(point, "little") % 2**255 for point in points]
    before = [1]
    for y in ys:
        before.append(before[-1] * (1 - y) % _PRIME)
    inverse, found = pow(before.pop(), -1, _PRIME), []
    for y in reversed(ys):
        found.append(((1 + y) * inverse * before.pop() % _PRIME).to_bytes(_POINT, "little"))
        inverse = inverse * (1 - y) % _PRIME
    return found[::-1]


def _cut(data: bytes, size: int) -> list[bytes]:
    return [data[at : at + size] for at in range(0, len(data), size)]

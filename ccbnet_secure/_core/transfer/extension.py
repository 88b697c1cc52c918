"""Any number of transfers from 128, at 16 bytes and a few AES blocks each.

This is the extension of Ishai, Kilian, Nissim and Petrank (Crypto 2003), with the consistency check
of Roy ("SoftSpokenOT", Crypto 2022, at k = 1). It withstands a sender or a chooser that deviates,
if AES is an ideal cipher.

The chooser has 128 pairs of seeds. The sender has a secret key D of 128 bits, and seed D[i] of each
pair i. Transfers are made in *pieces*, and G stretches a seed afresh for each. For choices x:

    matrix      chooser   t[i] = G(seed[i][0]),   u[i] = t[i] ^ G(seed[i][1]) ^ (x, filler)
                sender    q[i] = G(seed[i][D[i]]) ^ D[i] u[i]     which is t[i] ^ D[i] (x, filler)
    challenge   sender    a fresh linear hash R
    reply       chooser   R(x, filler), and each R(t[i])
    check       sender    R(q[i]) = R(t[i]) ^ D[i] R(x, filler), for all i

Row j of q is then row j of t, XORed with D if x[j] is 1. The sender's two pads are H(q_j, j) and
H(q_j ^ D, j). The chooser's is H(t_j, j), and it would need all of D for the other.

A cheating chooser could put another x into column i, and learn D[i] from the pads. With the check
it must guess D[i] beforehand: it passes with c such columns with probability 2^-c, and still lacks
the other bits. A verdict itself tells it something of D. So checks are decided one at a time, and
the first failure ends the key.

Roy proves one check of one batch. Several checks under one D, and a tweak that never repeats in
place of his hash of the row's number, are our own composition. Guesses add up over the pieces.
"""

import hashlib
import hmac
import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from numpy.typing import NDArray

from ccbnet_secure._core.crypto import backend
from ccbnet_secure._core.crypto.randomness import Stream
from ccbnet_secure._core.transfer.base import COUNT

BLOCK = 16  # bytes of D, of a row, of the filler and of the challenge
loops = backend.load(__name__.rpartition(".")[0])

Matrix = NDArray[np.uint8]


class _Hash:
    """H(z, tweak) = P(P(z) ^ tweak) ^ P(z), which stretches both seeds and rows.

    Guo, Katz, Wang and Yu (S&P 2020) prove that H(z ^ D, tweak) looks random while D is secret,
    even for z that a cheat picks. The tweak is the number of z and the number of the block.

    P is AES under a public key. A cheat can test one guess against all blocks under one P, so each
    piece has its own. With about 2^18 blocks in a piece, a search for D takes about 2^110 steps.
    """

    def __init__(self, name: bytes) -> None:
        cipher = Cipher(algorithms.AES(hashlib.sha256(name).digest()[:BLOCK]), modes.ECB())
        self._permute = cipher.encryptor().update

    def __call__(self, blocks: bytes, first: int, size: int) -> bytes:
        """For each block, numbered from `first`: `size` bytes, filled up to whole blocks."""
        once = self._permute(blocks)
        twice = self._permute(loops.spread(once, first, -(-size // BLOCK)))
        hashed: bytes = loops.fold(twice, once)
        return hashed


class Pads:
    """The pads of one piece, to be taken in order. With the `key` D, they are the sender's."""

    def __init__(self, piece: bytes, columns: Matrix, key: bytes | None = None) -> None:
        self._hash, self._key, self._used = _Hash(b"rows" + piece), key, 0
        self._rows = loops.transpose(columns[:, :-BLOCK].tobytes())  # without the filler

    def take(self, count: int, size: int) -> list[bytes]:
        """For `count` transfers: the chosen pads, or else the pads for 0 and the pads for 1."""
        first, self._used = self._used, self._used + count
        rows = self._rows[first * BLOCK : self._used * BLOCK]
        both = [rows] if self._key is None else [rows, loops.fold(rows, self._key)]
        return [self._hash(each, first, size) for each in both]


class Chooser:
    """`seeds` are the 128 blocks for 0, and those for 1. Pieces get their replies in order."""

    def __init__(self, context: bytes, stream: Stream, seeds: Sequence[bytes]) -> None:
        self._pieces, self._stream, self._seeds = _piece_names(context), stream, seeds
        self._waiting: list[tuple[bytes, Matrix, Matrix]] = []

    def matrix(self, choices: bytes) -> bytes:
        """Begin a piece, for these packed bits."""
        piece, length = next(self._pieces), _column_bytes(8 * len(choices))
        filled = choices.ljust(length - BLOCK, b"\0") + self._stream.read(BLOCK)
        x = np.frombuffer(filled, np.uint8)
        t, other = (_columns(piece, seeds, length) for seeds in self._seeds)
        self._waiting.append((piece, x, t))
        return (t ^ other ^ x).tobytes()

    def reply(self, challenge: bytes) -> tuple[bytes, Pads]:
        """A piece gets one reply. With a second, the filler would cancel and show choices."""
        piece, x, t = self._waiting.pop(0)
        if len(challenge) != BLOCK:
            raise ValueError("a challenge of another length")
        reply = _linear_hash(challenge, x[None]).tobytes() + _linear_hash(challenge, t).tobytes()
        return reply, Pads(piece, t)


class Sender:
    """`key` is D, and `seeds` are the 128 blocks that its bits chose."""

    def __init__(self, context: bytes, stream: Stream, key: bytes, seeds: bytes) -> None:
        self._pieces, self._stream, self._seeds = _piece_names(context), stream, seeds
        self._key = key
        self._bits = -np.unpackbits(np.frombuffer(key, np.uint8), bitorder="little")[:, None]
        self._waiting: list[tuple[bytes, Matrix, bytes]] = []

    def challenge(self, matrix: bytes, count: int) -> bytes:
        """Begin a piece of `count` transfers. The chooser is bound to its matrix by now."""
        piece, length = next(self._pieces), _column_bytes(count)
        if len(matrix) != COUNT * length:
            raise ValueError("a matrix of another size")
        u = np.frombuffer(matrix, np.uint8).reshape(COUNT, length)
        q, challenge = (
            _columns(piece, self._seeds, length) ^ u & self._bits,
            self._stream.read(BLOCK),
        )
        self._waiting.append((piece, q, challenge))
        return challenge

    def check(self, reply: bytes) -> Pads:
        """The pads of the oldest piece. Raises ValueError if the chooser has cheated."""
        piece, q, challenge = self._waiting.pop(0)
        x = np.frombuffer(reply[:BLOCK].ljust(BLOCK), np.uint8)
        expected = _linear_hash(challenge, q) ^ x & self._bits
        if not hmac.compare_digest(expected.tobytes(), reply[BLOCK:]):
            vars(self).clear()  # so that no second verdict can follow under this key
            raise ValueError("a reply that fails the consistency check")
        return Pads(piece, q, self._key)


def _piece_names(context: bytes) -> Iterator[bytes]:
    return (number.to_bytes(8) + context for number in itertools.count())


def _column_bytes(count: int) -> int:
    """For `count` transfers: whole blocks of choices, and then the filler."""
    return -(-count // (8 * BLOCK)) * BLOCK + BLOCK


def _columns(piece: bytes, seeds: bytes, length: int) -> Matrix:
    """G of each seed."""
    stretched = _Hash(b"columns" + piece)(seeds, 0, length)
    return np.frombuffer(stretched, np.uint8).reshape(COUNT, length)


def _linear_hash(challenge: bytes, columns: Matrix) -> Matrix:
    """R(v, w) = GHASH(v) ^ w for each column, where w is its last block.

    GHASH is a polynomial over GF(2^128) with v as its coefficients. Two columns of m blocks collide
    for at most m + 1 of the 2^128 points that a challenge can pick. The filler is added outside of
    it, so it hides x under every challenge, also under one that a cheating sender has made up.

    A GCM tag is GHASH plus a constant, which is the tag of zeros. Nothing is encrypted here.
    """
    tag, nonce = AESGCM(challenge).encrypt, bytes(12)
    bodies = [bytes(columns.shape[1] - BLOCK), *[column[:-BLOCK].data for column in columns]]
    tags = np.frombuffer(b"".join([tag(nonce, b"", body) for body in bodies]), np.uint8)
    hashed: Matrix = tags[BLOCK:].reshape(-1, BLOCK) ^ tags[:BLOCK] ^ columns[:, -BLOCK:]
    return hashed

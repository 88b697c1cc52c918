"""The hot loops of oblivious transfer, in NumPy and Python's integers. This defines `kernel.c`.

A block is 16 bytes. Bits and bytes are counted from the low end.
"""

import numpy as np
from numpy.typing import NDArray

from ccbnet_secure._core.crypto.reference import Numbers, decode, encode


def transpose(columns: bytes) -> bytes:
    """128 columns of n bits, as n rows of one block. n is a multiple of 64."""
    bits = np.unpackbits(np.frombuffer(columns, np.uint8).reshape(128, -1), 1, bitorder="little")
    return np.packbits(bits.T, 1, bitorder="little").tobytes()


def spread(keys: bytes, first: int, blocks: int) -> bytes:
    """`blocks` copies of each key. Copy b of key j is XORed with the two words (first + j, b)."""
    copies = np.frombuffer(keys, "<u8").reshape(-1, 1, 2).repeat(blocks, 1)
    copies[:, :, 0] ^= np.arange(first, first + len(copies), dtype="<u8")[:, None]
    copies[:, :, 1] ^= np.arange(blocks, dtype="<u8")
    return copies.tobytes()


def fold(data: bytes, keys: bytes) -> bytes:
    """Cut `data` into one equal run of blocks for each key, and XOR that key into each block."""
    each = np.frombuffer(keys, "<u8").reshape(-1, 1, 2)
    return bytes((np.frombuffer(data, "<u8").reshape(len(each), -1, 2) ^ each).tobytes())


def offer(zeros: bytes, ones: bytes, y: bytes, width: int, fan: int) -> tuple[bytes, bytes]:
    """For each element of y: its 64 differences zero + y - one, and the sum of 2^bit * zero.

    `fan` elements in a row share 64 transfers, whose pads hold one element for each of them.
    """
    zero, one = _elements(zeros, width, fan), _elements(ones, width, fan)
    whole = encode((zero + decode(y, width)[:, None] - one).ravel(), width)
    differences = np.frombuffer(whole, np.uint8).reshape(-1, 64, width)[:, _sent(width)]
    return differences.tobytes(), _weighted(zero, width)


def accept(pads: bytes, differences: bytes, choices: bytes, width: int, fan: int) -> bytes:
    """For each element: the sum of 2^bit * (pad + that bit of its choice * difference)."""
    pad, sent = _elements(pads, width, fan), _sent(width)
    whole = np.zeros((len(pad), 64, width), np.uint8)
    whole[:, sent] = np.frombuffer(differences, np.uint8).reshape(len(pad), -1)
    bits = np.unpackbits(np.frombuffer(choices, np.uint8), bitorder="little").reshape(-1, 64)
    whole *= bits[:, ::-1, None].repeat(fan, 0)
    return _weighted(pad + decode(whole.tobytes(), width).reshape(-1, 64), width)


def _elements(pads: bytes, width: int, fan: int) -> Numbers:
    """One row for each element of y, from bit 63 down. Pads are filled up to whole blocks."""
    used = fan * width
    cut = np.frombuffer(pads, np.uint8).reshape(-1, used + -used % 16)[:, :used]
    return decode(cut.tobytes(), width).reshape(-1, 64, fan)[:, ::-1].swapaxes(1, 2).reshape(-1, 64)


def _sent(width: int) -> NDArray[np.bool_]:
    """The bytes of each difference that still matter once it is multiplied by 2^bit."""
    return np.arange(width) < width - np.arange(63, -1, -1)[:, None] // 8


def _weighted(rows: Numbers, width: int) -> bytes:
    return encode((rows << np.arange(63, -1, -1).astype(rows.dtype)).sum(1), width)

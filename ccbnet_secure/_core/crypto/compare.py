"""Exact comparison on shares, and the magnitude of a secret, from look-ups on bytes.

Both rest on *windows*. If each holder takes the byte of its share that starts at bit j, the two
bytes differ, modulo 256, by t(j): the secret x over 2^j, rounded down or up. Above the leading bit
of x, |t| is at most 1. In the highest window where it is more, t is still small enough for a byte,
and has the sign of x. Lower windows hold noise, so the highest one that speaks must win.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ccbnet_secure._core.crypto.circuit import Wire, constant, join
from ccbnet_secure._core.crypto.reference import Numbers
from ccbnet_secure._core.crypto.ring import BYTES, WORDS, Products, Vector

HEADROOM = 9  # bits that a ring needs above a secret, so that its highest window lies inside
SIGNED_STEP = 6  # if |t(j + 6)| <= 1, then |t(j)| <= 64 + 63
UNSIGNED_STEP = 7  # if t(j + 7) is 0 or 1, then t(j) <= 128 + 127
_GROUP = 7  # signs with weights 1, 2, ..., 64 add up to at most 127, with the sign of the highest
_MOST_FLAGS = 255  # whose sum fits a byte
_FEW_WINDOWS = 48  # below this, a finer step saves more in rounds than its tables cost


def not_negative(x: Wire, bits: int) -> Wire:
    """1 where x >= 0 and else 0, in `WORDS`. Exact for all |x| < 2^bits, and for all shares."""
    clear = x.times(4) + constant(x.ring, [2], x.size)  # so that the lowest window always speaks
    rows = max(1, -(-(bits + 2) // SIGNED_STEP))
    signs = _windows(clear, range(0, rows * SIGNED_STEP, SIGNED_STEP)).look_up(_far_sign, BYTES)
    while True:
        rows = -(-rows // _GROUP)
        sums = _group_sums(signs, rows, x.size, [1 << at for at in range(_GROUP)])
        if rows == 1:
            return sums.look_up(_positive, WORDS)
        signs = sums.look_up(_sign, BYTES)


def magnitude(x: Wire, low: int, high: int) -> tuple[Wire, int]:
    """For x in [0, 2^high): a step s, and in `WORDS` a row of bits for j = low + s, low + 2s, ...

    The bits of one x are 1 up to some j and 0 after it. A 1 means x > 2^j, and a 0 means
    x < 2^(j + 1). The j that would follow the last is at least `high`.
    """
    # For many x, the tables cost more than the rounds that a finer step would save.
    fine = -(-(high - low) // _FEW_WINDOWS)
    step = min(UNSIGNED_STEP, fine) if x.size == 1 else UNSIGNED_STEP
    starts = range(low + step, max(high, low + step + 1), step)
    flags = _windows(x, starts).look_up(_two_or_more, BYTES)
    group = -(-len(starts) // _MOST_FLAGS)
    if group > 1:  # group i begins at j = low + i s, so the lowest one tells nothing
        flags = join([constant(BYTES, [0], x.size), flags])
        sums = _group_sums(flags, -(-(len(starts) + 1) // group), x.size, [1] * group)
        flags = sums[x.size :].look_up(_not_zero, BYTES)
    # A flag below the leading bit may be 0 by chance, so a bit is the OR of all flags from it up.
    rows = flags.size // x.size, x.size, 0
    padded = join([flags, constant(BYTES, [0], flags.size)])
    from_here_up = padded.linear([1], Products().add(0, 0, [rows, (x.size, 1, 0)], [rows]))
    return from_here_up.look_up(_not_zero, WORDS), step * group


def _windows(x: Wire, starts: Sequence[int]) -> Wire:
    """One row of bytes for each start."""

    def rows(share: Vector) -> Vector:
        return BYTES.join([(share.shift(start, BYTES), 0, x.size) for start in starts])

    return Wire(BYTES, len(starts) * x.size, (x,), rows)


def _group_sums(rows: Wire, groups: int, columns: int, weights: Sequence[int]) -> Wire:
    """The weighted sum of each group of rows. The last group may be short."""
    size, terms = len(weights) * columns, Products()
    if groups > 1:
        terms.add(0, 0, [(groups - 1, size, 0), (columns, 1, 0)], [(len(weights), columns, 1)])
    last = (groups - 1) * size
    terms.add(last, 0, [(columns, 1, 0)], [((rows.size - last) // columns, columns, 1)])
    return rows.linear(weights, terms)


def _far_sign(t: NDArray[np.uint8]) -> Numbers:
    return (t.view(np.int8) > 1).view(np.int8) - (t.view(np.int8) < -1).view(np.int8)


def _sign(t: NDArray[np.uint8]) -> Numbers:
    return (t.view(np.int8) > 0).view(np.int8) - (t.view(np.int8) < 0).view(np.int8)


def _positive(t: NDArray[np.uint8]) -> Numbers:
    return t.view(np.int8) > 0


def _two_or_more(t: NDArray[np.uint8]) -> Numbers:
    return t > 1


def _not_zero(t: NDArray[np.uint8]) -> Numbers:
    return t > 0

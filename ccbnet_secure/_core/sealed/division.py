"""joint / total on shares, for a total that may be anywhere from 2^-range to 2^top.

The total is the probability of the evidence. It is a secret, and so is its magnitude: opening
either, or stopping an iteration when it has converged, would tell the holders about the tables. So
the division takes the same steps for every total, and each step is a gate with a fresh mask:

1. Compare the total with 2^-range. That gives the shared bit `in_range`.
2. Find the total's magnitude, as a list of shared bits.
3. From those bits, form a shared power of two that brings the total to just under 1. Multiply the
   total and the joint by it, which leaves their ratio as it was.
4. Invert the scaled total with a ladder, whose length follows from that now narrow range.
5. Multiply the scaled joint by `in_range` and by the inverse.

A total that is out of range, or 0, goes through the same steps. Its inverse is then wrong, but no
value outgrows its ring, and step 5 gives exact zeros.

One circuit can divide for many *cases* at once. A wire then holds one entry of all cases, then the
next entry of all cases, and so on.
"""

from attrs import frozen

from ccbnet_secure._core.crypto.circuit import (
    Wire,
    constant,
    join,
    repeated_sum,
    scale,
    sum_rows,
    weigh_rows,
)
from ccbnet_secure._core.crypto.compare import magnitude, not_negative
from ccbnet_secure._core.sealed import formats, rounding
from ccbnet_secure._core.sealed.formats import Census
from ccbnet_secure._core.sealed.messages import Bounds, Formats

# The owners' secret offsets raise the edge of the range by about 2^-24 of itself. That is far more
# than the error of the total, so an asker cannot park the total on the edge: see rounding.py.
_EDGE_NUDGE = 24


@frozen(eq=False, repr=False)
class Quotient:
    """`posterior` is all zeros unless `in_range`. It has twice `fraction` fractional bits."""

    posterior: Wire
    in_range: Wire
    fraction: int


def divide(
    joint: Wire,
    possible: Wire,
    offsets: Wire | None,
    chosen: Formats,
    census: Census,
    bounds: Bounds,
) -> Quotient:
    """`possible` has one bit for each case. A coarse answer has each party's secret offset."""
    ring, cases = joint.ring, possible.size
    total = sum_rows(joint, cases)
    # As integers, a total that is in range is at least 2^low, and every total is under 2^high.
    low, high = chosen.leftovers.fraction - bounds.range, chosen.leftovers.fraction + bounds.top + 1

    # Step 1. The margin is total - 2^low. If the evidence is impossible it is 2^high less, and so
    # negative whatever the total's error is. Either way it lies within 2^(high + 1) of 0.
    edge = constant(ring, [(1 << low) + (1 << high)], cases)
    margin = total + possible.shift(-high, ring) - edge
    if offsets:
        nudges = offsets.shift(chosen.slices.fraction + _EDGE_NUDGE - low, ring)
        margin -= repeated_sum(nudges, cases)
    in_range = not_negative(margin, high + 1)

    # Step 2. If the first i of the n bits are set, the total lies between 2^(low + i step) and
    # 2^(low + (i + 1) step + 1).
    bits, step = magnitude(total, low, high)
    n = bits.size // cases

    # Step 3. The power that is needed is 2^((n - i) step). Each bit that is set lowers it from
    # 2^(n step) by a public amount, so it is a linear function of the bits and costs no gate. The
    # scaled total then lies between 2^(low + n step) and 2^(step + 1) times that, whatever i is.
    # That is under 2^(high + step + 1), which the ring holds, as it was chosen for whole products.
    falls = [(1 << (n - bit) * step) - (1 << (n - bit - 1) * step) for bit in range(n)]
    fall = weigh_rows(bits.shift(0, ring), falls)
    scaled = scale(join([total, joint]), constant(ring, [1 << n * step], cases) - fall)

    # Step 4. After this shift the total lies in [2^-(step + 1), 1]. The bits of range are no longer
    # needed, so the rest runs in a narrower ring.
    ladder = formats.total_ladder(census, step + 1)
    narrow = census.ring(max(ladder.top, rounding.bits(ladder.fraction)))
    scaled = scaled.shift(low + (n + 1) * step + 1 - ladder.fraction, narrow)
    inverse = ladder.reciprocals(scaled[:cases])

    # Step 5. The product with `in_range` runs beside the ladder, and so costs no round of its own.
    kept = scale(scaled[cases:], in_range.shift(0, narrow))
    return Quotient(scale(kept, inverse), in_range, ladder.fraction)

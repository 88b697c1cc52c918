"""1/z on shares, for z in a public range: Goldschmidt's iteration with Chebyshev's constants.

For z in [low, high], a step multiplies both z and r by (low + high - z) and by a power of two.
That leaves r/z as it was, and takes z into [low * high, (low + high)^2 / 4] times that power. So
the range narrows by two bits a step, and then quadratically. It closes on a public number c, and r,
which starts at 1/c, ends at 1 over the first z.

Most steps only find the size of 1/z. For many z at once, a *rough* ladder takes those in a narrower
ring. The fine one starts from that r and from r z, which is near 1, and needs two or three steps.
"""

from collections.abc import Callable
from functools import lru_cache, partial

from attrs import frozen

from ccbnet_secure._core.crypto.circuit import Multiply, Wire, constant, join
from ccbnet_secure._core.crypto.ring import Products, Ring, Vector, bits_for

_COLUMNS = 2**11  # in one gate, which then works within the processor's cache


@frozen
class Ladder:
    """`steps` are (low + high, the bits to drop after it). Numbers have `fraction` bits.

    Whatever z is, down to 0, no product reaches 2^top before its bits are dropped.
    """

    fraction: int
    start: int
    steps: tuple[tuple[int, int], ...]
    top: int
    rough: "tuple[Ladder, Ring] | None" = None

    def reciprocals(self, z: Wire) -> Wire:
        pieces = [z[at : at + _COLUMNS] for at in range(0, z.size, _COLUMNS)]
        return join([self._climb(piece)[piece.size :] for piece in pieces])

    def _climb(self, z: Wire) -> Wire:
        """The last z, and then the last r."""
        ring, count = z.ring, z.size
        by_z = Multiply(Products().add(0, 0, [(2, count, 0), (count, 1, 1)]))
        by_one = Products().add(0, 0, [(2 * count, 1, 0)])

        def step(height: int, dropped: int, both: Vector, times_z: Vector) -> Vector:
            # (z, r) * (height - z): the gate gave (z, r) * z, and the rest is a public multiple.
            return (both.contract(ring.of([height]), by_one) - times_z).shift(dropped, ring)

        if self.rough:
            rough, narrow = self.rough
            spared = self.fraction - rough.fraction
            r = rough._climb(z.shift(spared, narrow)).shift(-spared, ring)[count:]
            near_one = join([z, r]).multiply(Products().add(0, count, [(count, 1, 1)]))
            both = join([near_one.shift(self.fraction), r])
        else:
            both = join([z, constant(ring, [self.start], count)])
        for constants in self.steps:
            times_z = Wire(ring, 2 * count, (both,), None, by_z)
            both = Wire(ring, 2 * count, (both, times_z), partial(step, *constants))
        return both


def guard_bits(span: int, accuracy: int) -> int:
    """The fractional bits with which rounding moves 1/z by under 2^-(accuracy + 1), relatively.

    Each step rounds z and r by a unit, and neither is ever under 2^-(span + 2). There are fewer
    steps than `span + accuracy`.
    """
    return accuracy + 1 + span + 2 + bits_for(2 * (span + accuracy))


@lru_cache(maxsize=256)
def ladder(span: int, accuracy: int, fraction: int) -> Ladder:
    """1/z within a relative 2^-accuracy, for z from 2^-span to 1, each give or take 0.1%."""
    assert fraction >= guard_bits(span, accuracy)
    one = 1 << fraction
    # The 0.2% at either end covers the error in z, and what the rounding of each step adds.
    low, high = (one >> span) * 1022 // 1024, one * 1026 // 1024
    gain, top, steps = 2 * one, 0, []  # `gain` bounds r
    while (high - low) << (accuracy + 1) > low:
        # z (height - z) is least at both ends of [low, high], and greatest in the middle.
        height = low + high
        dropped = bits_for(height * height // 4) - fraction  # which takes z back to at most 1
        steps.append((height, dropped))
        low, high = low * high >> dropped, (height * height >> (dropped + 2)) + 1
        top = max(top, bits_for(max(gain, high) * height) + 1)
        gain = (gain * height >> dropped) + 1
    return Ladder(fraction, one * one // high, tuple(steps), top)


def refined(span: int, accuracy: int, fraction: int, ring: Callable[[int], Ring]) -> list[Ladder]:
    """Ladders as good as `ladder`'s, each on a rough one. `ring` gives one for so many bits."""
    found, one = [], 1 << fraction
    for newton in 2, 3:  # each such step, by 2 - z, squares the error and at most doubles r
        coarse = -(-(accuracy + 2) >> newton)
        rough = ladder(span, coarse, guard_bits(span, coarse))
        top = rough.top + 2 * (fraction - rough.fraction) + newton + 2
        steps = ((2 * one, fraction),) * newton
        found.append(Ladder(fraction, one, steps, top, (rough, ring(rough.top))))
    return found

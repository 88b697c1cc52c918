"""The public constants of Goldschmidt's iteration for 1/z, with Chebyshev scaling.

A step multiplies z and r, which starts at 1, by (height - z) / divisor. It maps [low, 1] into
[4 low / (1 + low)^2, 1], so z gains two bits a step and then converges quadratically to 1, while
r converges to 1 over the first z. The last step is Newton's plain 2 - z.
"""

from functools import lru_cache

from attrs import frozen

from ccbnet_secure._core.crypto.ring import bits_for

_MARGIN = 4  # units of 2^-scale by which rounding may push z out of its interval in one step


@frozen
class Ladder:
    """`steps` are (height, divisor) in units of 2^-scale. No z makes r pass 2^gain."""

    scale: int
    steps: tuple[tuple[int, int], ...]
    gain: int


@lru_cache(maxsize=256)
def ladder(span: int, closeness: int) -> Ladder:
    """Brings every z in [2^-span, 1 + 2^-8] within 2^-closeness of 1 before the last step."""
    scale = max(span, closeness) + 8
    one = 1 << scale
    low, high, gain, steps = one >> span, one + (one >> 8), one, []
    while one - low > one >> closeness:
        height = high + low
        divisor = -(-height * height // (4 * one))
        steps.append((height, divisor))
        low, high = low * high // divisor - _MARGIN, one
        gain = -(-gain * height // divisor)
    return Ladder(scale, (*steps, (2 * one, one)), bits_for(2 * gain) - scale)

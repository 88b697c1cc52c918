"""Exact bounds on sizes, errors and wrap-arounds. docs/explanation/proof.md derives them."""

from fractions import Fraction
from math import prod
from typing import Any

from audits.checker.terms import need

LIMIT = Fraction(1, 2**41)  # for wrap-arounds, and again for an error that shows in the rounding
SLACK = Fraction(1, 2**20)  # by which floating point may move a sum of probabilities
ROUGH = Fraction(1, 2**8)  # the error of a ladder that only starts another


def compound(total: Fraction, limit: Fraction = SLACK) -> Fraction:
    """Relative errors that add up to this move a product or a quotient by no more than that."""
    need(total < limit, "a number format has too few bits")
    return total / (1 - total)


class Budget:
    """`error` bounds each entry of the answer before it is rounded. `risk` is of a wrap-around."""

    def __init__(self, entries: int, output_bits: int) -> None:
        self.error = self.risk = Fraction(0)
        self._steps = entries << output_bits

    def settle(self) -> None:
        need(self.risk <= LIMIT, "a ring is too narrow: a shift may wrap around")
        need(self.error * self._steps <= LIMIT, "the arithmetic's error may show in the answer")


def climb(
    ladder: dict[str, Any], low: int, high: int, most: int
) -> tuple[Fraction, list[int], int]:
    """The relative error of 1/z for z in [low, high], and each step's largest product from z = 0.

    r starts at `most` or less, and a bound on its end comes third.
    A step takes (z, r) to (h - z)(z, r) / 2^d, rounded. Only the rounding changes r / z.
    """
    start, one = ladder["start"], 1 << ladder["fraction"]
    least_ratio, slips, peaks = Fraction(start, high) * (1 - ROUGH), 0, []
    for height, dropped in ladder["steps"]:
        need(0 < low <= high < height, "a ladder does not cover its range")
        peaks.append(max(height * height // 4 + 1, most * height))
        low = min(low * (height - low), high * (height - high)) >> dropped
        high, most = (height * height >> dropped + 2) + 1, (most * height >> dropped) + 1
        slips += (1 + 1 / least_ratio) * one * one // max(low, 1) + 1
    ends = max(abs(Fraction(start * z, one * one) - 1) for z in (low, high))
    return compound(ends + Fraction(slips, one * one), ROUGH), peaks, most


def largest_sum(factors: list[tuple[set[str], list[str]]], sizes: dict[str, int]) -> int:
    """Bounds any sum of products of factors (axes, heads), each at most 1 when summed over heads.

    From the first on, a factor sums to 1 or less if no later one has its heads. If one has, the
    factor counts as 1, and its heads are summed over last.
    """
    heads = sorted(head for _, own in factors for head in own)
    need(heads == sorted({a for axes, _ in factors for a in axes}), "a variable has not one table")
    later: set[str] = set()
    bound = 1
    for axes, own in reversed(factors):
        need(axes >= set(own), "a factor lacks its head")
        bound *= prod([sizes[head] for head in own]) if later & set(own) else 1
        later |= axes
    return bound

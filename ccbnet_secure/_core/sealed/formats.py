"""How many bits each stage of a query needs, and why. It all follows from the recipe.

The aim is that each entry of the answer, before it is rounded, is within 2^-accuracy of the exact
posterior of the parties' factors. Three stages share that budget, a quarter each:

1. *Tables.* Every entry of every combined table has a small relative error. Relative errors of e in
   all add up to at most 2e in a posterior, whatever the total is.
2. *Elimination.* Every entry of every factor and product has an absolute error of one unit. That
   is small against the total, which is at least 2^-range or else is refused.
3. *Division* by the total, which again has relative errors.
"""

from collections.abc import Mapping
from math import inf

from attrs import frozen

from ccbnet_secure._core.crypto.compare import HEADROOM
from ccbnet_secure._core.crypto.ladder import Ladder, guard_bits, ladder, refined
from ccbnet_secure._core.crypto.ring import Ring, bits_for
from ccbnet_secure._core.protocol.meter import output_bits
from ccbnet_secure._core.sealed.messages import Bounds, Format, Formats

STATISTICAL_BITS = 40  # the customary distance between a view and its simulation is 2^-40
_MANY_COLUMNS = 2**10  # from here on, a rough ladder is worth its two more rounds


@frozen
class Census:
    """What the bits depend on, beside the bounds. `cells` counts the elimination's entries."""

    entries: int
    tables: int
    owners: int  # the most of one table
    table_cells: int
    columns: Mapping[int, int]  # of all tables, by their span
    cells: int
    joint_states: int
    rows: int = 1  # of a batch
    cells_by_case: int = 0  # those of `cells` that a batch has for each case

    @property
    def accuracy(self) -> int:
        """Rounding then shows the error, in any entry, with probability under 2^-41 for each row.

        That is what lets a simulator round the exact posterior in place of the computed one.
        """
        return output_bits(self.entries) + bits_for(self.entries) + STATISTICAL_BITS + 1

    def ring(self, bits: int) -> Ring:
        """For values of this many bits, so that no shift wraps around but for 2^-41 in all.

        One wraps with probability value / ring. A table of K owners takes fewer than K + 3
        products of at most its size. The 2^16 covers the total's ladder and the comparisons,
        and each further row of a batch takes as many and its answer's entries.
        """
        climbed = sum([2 * count * (span // 2 + 10) for span, count in self.columns.items()])
        shifts = self.table_cells * (self.owners + 3) + climbed + 4 * self.cells + 2**16
        shifts += (self.rows - 1) * (2**16 + 4 * self.entries)
        return Ring.of_at_least(bits + STATISTICAL_BITS + 1 + bits_for(shifts))


def input_formats(census: Census, bounds: Bounds) -> Formats:
    fraction = _elimination_fraction(census, bounds)
    # An exact sum of products is at most 2^top, and one with its errors under twice that.
    leftovers = Format(census.ring(2 * fraction + bounds.top + 1).bits, fraction)
    ladders = [table_ladder(census, bounds, span) for span in {*bounds.spans} or [0]]
    slices = Format(census.ring(max([each.top for each in ladders])).bits, ladders[0].fraction)
    support = Format(Ring.of_at_least(support_bits(census) + HEADROOM).bits, 0)
    return Formats(leftovers, slices, support)


def table_ladder(census: Census, bounds: Bounds, span: int) -> Ladder:
    """Its `fraction` serves the whole first stage."""
    # A quarter of the budget, halved for the posterior, over the tables, and half for 1/Z.
    accuracy = census.accuracy + 2 + 1 + bits_for(census.tables) + 1
    # A product of K slices is off by under 2K units, and is 0 or at least 2^-depth. So is each
    # term of Z(u). Rounding the combined table adds one more unit.
    products = accuracy + bounds.depth + bits_for(4 * census.owners + 2)
    fraction = max(products, guard_bits(max(bounds.spans, default=0), accuracy))
    plain = ladder(span, accuracy, fraction)
    if census.columns.get(span, 0) < _MANY_COLUMNS:
        return plain
    wide = census.ring(plain.top).bits

    def bits_sent(steps: Ladder) -> float:
        if not steps.rough:
            return len(steps.steps) * wide
        rough, narrow = steps.rough
        cut_from_wide = narrow.bits + fraction - rough.fraction <= wide  # so that cannot wrap
        return (
            len(rough.steps) * narrow.bits + (len(steps.steps) + 1) * wide if cut_from_wide else inf
        )

    return min([plain, *refined(span, accuracy, fraction, census.ring)], key=bits_sent)


def _elimination_fraction(census: Census, bounds: Bounds) -> int:
    # The rest of the network multiplies an entry's error by under 2^(top + 1). An error in the
    # joint counts twice, in the entry and in the total.
    return census.accuracy + 2 + 1 + bounds.range + bounds.top + 1 + bits_for(census.cells)


def total_ladder(census: Census, span: int) -> Ladder:
    """Its `fraction` serves the whole last stage, on a total that is scaled into [2^-span, 1]."""
    # Half of the quarter is for 1/z. The guard bits also cover rounding z and each entry.
    accuracy = census.accuracy + 2 + 1
    return ladder(span, accuracy, guard_bits(span, accuracy))


def support_bits(census: Census) -> int:
    """For the count of possible joint states, less a penalty from each of under 2^12 parties."""
    return bits_for(census.joint_states + 1) + 12

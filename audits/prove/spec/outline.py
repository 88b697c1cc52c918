"""The number formats and the number of rounds, which follow from the holders' recipe.

They are what a party outside the committee learns of the plan, so each is stated again here. Both
round the logarithms of a few counts up to whole numbers.
"""

from collections import Counter
from collections.abc import Collection
from math import prod
from typing import Any

from ccbnet_secure._core.crypto.ladder import Ladder, ladder, refined
from ccbnet_secure._core.crypto.ring import Ring

Plain = dict[str, Any]
_MANY_COLUMNS = 2**10


class Outline:
    def __init__(self, recipe: Plain) -> None:
        self._recipe, layout, bounds = recipe, recipe["layout"], recipe["bounds"]
        self._cases = recipe["cases"] or {"rows": 1, "axes": {}, "selects": False}
        case_axes, targets = {*self._cases["axes"].values()}, {*layout["targets"]}

        def size(axes: Collection[str]) -> int:
            return prod([layout["sizes"][axis] for axis in axes])

        slices = [each for part in layout["parts"].values() for each in part["slices"]]
        self._owners = owners = Counter([each["child"] for each in slices])
        parents = {x: {h for s in slices if s["child"] == x for h in s["parents"]} for x in owners}
        unobserved = {each["child"] for each in slices if not each["observed"]}
        scopes = [{*scope} for part in layout["parts"].values() for scope in part["leftovers"]]
        scopes += [parents[x] | {x} & unobserved for x in owners]
        self._joint_states, left = size(set().union(*scopes) - case_axes), dict(enumerate(scopes))
        for first, second in recipe["order"]:
            both = left.pop(first) | left.pop(second)
            scopes.append(both & targets.union(case_axes, *left.values()))
            left[len(scopes) - 1] = scopes[-1]
        cells, columns, self._entries = sum(map(size, scopes)), Counter[int](), size(targets)
        for x, span in zip(owners, bounds["spans"], strict=True):
            columns[span] += size(parents[x])

        most = max(owners.values(), default=0)
        self._shifts = (
            sum([size(parents[x] | {x}) for x in owners]) * (most + 3) + 4 * cells + 2**16
        )
        self._shifts += sum([2 * count * (span // 2 + 10) for span, count in columns.items()])
        self._shifts += (self._cases["rows"] - 1) * (2**16 + 4 * self._entries)
        accuracy = 76 + 2 * _log2_up(self._entries)
        self._wide = accuracy + 4 + bounds["range"] + bounds["top"] + _log2_up(cells)
        fine = accuracy + 4 + _log2_up(len(owners))
        products = fine + bounds["depth"] + _log2_up(4 * most + 2)
        self._exact = max(products, _guarded(max(columns, default=0), fine))
        self._ladders = {span: self._ladder(span, columns[span], fine) for span in columns or [0]}

        width = bounds["range"] + bounds["top"] + 1  # of the range of the total, in bits
        step = min(7, -(-width // 48)) if size(case_axes) == 1 else 7
        self._groups = -(-len(range(step, max(width, step + 1), step)) // 255)
        span = step * self._groups + 1
        self._last = ladder(span, accuracy + 3, _guarded(span, accuracy + 3))

    def formats(self) -> Plain:
        rounding, top = self._recipe["rounding"], self._recipe["bounds"]["top"]
        coarse = rounding["most_probable"] or rounding["digits"] is not None
        widest = max([each.top for each in self._ladders.values()])
        selectors = {"bits": 64 if coarse else 128, "fraction": 0}
        return {
            "leftovers": {
                "bits": self._ring(2 * self._wide + top + 1).bits,
                "fraction": self._wide,
            },
            "slices": {"bits": self._ring(widest).bits, "fraction": self._exact},
            "support": {"bits": _words(_log2_up(self._joint_states + 1) + 21), "fraction": 0},
            "selectors": selectors if self._cases["selects"] else None,
        }

    def rounds(self) -> int:
        """The longest chain of gates: a product or a look-up takes one round."""
        bounds, rounding = self._recipe["bounds"], self._recipe["rounding"]
        products = [_log2_up(count) for count in self._owners.values()]
        tables = list(zip(products, bounds["spans"], strict=True))
        inverses = {s: max([p for p, own in tables if own == s]) for _, s in tables}
        total = self._eliminated([inverses[s] + _steps(self._ladders[s]) + 1 for _, s in tables])
        possible = self._eliminated(products) + _comparing(_log2_up(self._joint_states + 1) + 12)
        in_range = max(total, possible) + _comparing(self._wide + bounds["top"] + 2)
        scaled = total + 3 + (self._groups > 1)
        last = max(scaled + _steps(self._last), in_range + 1) + 1
        if rounding["most_probable"]:
            last += _comparing(self._last.fraction + 1) + _comparing(_log2_up(self._entries + 2))
        elif rounding["digits"] is not None:
            last += _comparing(self._last.fraction)
        return last + (len(self._cases["axes"]) if self._cases["selects"] else 0)

    def _eliminated(self, tables: list[int]) -> int:
        parts = self._recipe["layout"]["parts"].values()
        ready = [0 for part in parts for _ in part["leftovers"]] + tables
        for first, second in self._recipe["order"]:
            ready.append(max(ready[first], ready[second]) + 1)
        return ready[-1]

    def _ring(self, bits: int) -> Ring:
        return Ring(_words(bits + 41 + _log2_up(self._shifts)))

    def _ladder(self, span: int, columns: int, accuracy: int) -> Ladder:
        """The one that sends least."""
        plain = ladder(span, accuracy, self._exact)
        wide = self._ring(plain.top).bits
        sent = {plain: len(plain.steps) * wide}
        for each in refined(span, accuracy, self._exact, self._ring):
            assert each.rough
            rough, narrow = each.rough
            if columns >= _MANY_COLUMNS and narrow.bits + self._exact - rough.fraction <= wide:
                sent[each] = len(rough.steps) * narrow.bits + (len(each.steps) + 1) * wide
        return min(sent, key=sent.__getitem__)


def _steps(chosen: Ladder) -> int:
    return len(chosen.steps) + (len(chosen.rough[0].steps) + 1 if chosen.rough else 0)


def _comparing(bits: int) -> int:
    """One round for the windows of 6 bits, and one for each level of groups of 7."""
    return 1 + next(n for n in range(1, 64) if 6 * 7**n >= bits + 2)


def _guarded(span: int, accuracy: int) -> int:
    return accuracy + span + 3 + _log2_up(2 * (span + accuracy))


def _log2_up(count: int) -> int:
    return max(count - 1, 0).bit_length()


def _words(bits: int) -> int:
    return bits + -bits % 64

"""The function that the holders must compute, on plain values, with a bound at every step.

The certificate chooses the rings, the ladders, the widths and the order. Nothing trusts them.
"""

from collections import Counter, defaultdict
from fractions import Fraction
from math import ceil, prod
from typing import Any

import numpy as np

from audits.checker.algebra import Algebra, Numbers
from audits.checker.budget import ROUGH, SLACK, Budget, climb, compound, largest_sum
from audits.checker.limits import PRODUCTS, at_most
from audits.checker.terms import need

Tensor = tuple[list[str], Numbers]  # its axes and its entries
Format = tuple[int, int]  # the bits of a ring, and how many are fractional

SIGNED_STEP, UNSIGNED_STEP, GROUP = 6, 7, 7  # of comparisons, as the lemmas have them
OUTPUT_BITS, NUDGE, EDGE_NUDGE = 35, 44, 24
SPARE_BITS, SELECTING_RING = 64, 128
_SIGNED = [(byte + 128) % 256 - 128 for byte in range(256)]
FAR_SIGN = [(t > 1) - (t < -1) for t in _SIGNED]
SIGN = [(t > 0) - (t < 0) for t in _SIGNED]


class Circuit:
    """`output` is the answer or zeros, then "in range" and "possible", each for all rows.

    A batch computes several *cases* at once, which are the last axis of each value. They are its
    rows, or else all combinations of the parties' evidence, from which each row then selects one.
    """

    def __init__(self, algebra: Algebra, query: dict[str, Any]) -> None:
        self._algebra, self._query, self.shifted = algebra, query, 0
        self._sizes, self._widths = query["layout"]["sizes"], list(query["comparisons"])
        entries = prod([self._sizes[axis] for axis in query["layout"]["targets"]])
        self._batch = query.get("cases") or {"rows": 1, "axes": {}, "selects": False}
        self._case_axes = list(dict.fromkeys(self._batch["axes"].values()))
        self._cases = prod([self._sizes[axis] for axis in self._case_axes])
        at_most((entries + 2) * max(self._cases, self._batch["rows"]), PRODUCTS, "outputs")
        need(self._batch["selects"] or self._cases == self._batch["rows"], "its cases are no rows")
        output_bits = OUTPUT_BITS + (entries - 1).bit_length()
        self.budget = Budget(entries, output_bits)
        possible = self._possible(query["formats"][2])
        joint, most, offsets = self._joint(*query["formats"][:2])
        answer, in_range = self._normalise(joint, most, possible, offsets, query["formats"][0])
        ring, fraction = query["ladders"][-1]["ring"], query["ladders"][-1]["fraction"]
        self.dropped, rounding = fraction - output_bits, query["rounding"]
        if rounding["most_probable"]:
            answer, ring, self.dropped = self._best(answer, in_range, ring, fraction), 64, 0
        elif rounding["digits"] is not None:
            answer = self._digits(answer, 10 ** rounding["digits"], ring, fraction)
            ring, self.dropped = 64, 0
        verdicts = self._shift(np.stack([in_range, possible]), 64, -self.dropped, ring, 1)
        result = np.concatenate([answer, verdicts])
        if self._batch["selects"] and self.dropped:  # rows select from a result that is cut short
            spare = min(self.dropped, SPARE_BITS)
            result = self._shift(result, ring, self.dropped - spare, SELECTING_RING, 2 << fraction)
            ring, self.dropped = SELECTING_RING, spare
            self.budget.error += Fraction(1, 1 << output_bits + spare)
        self.unrounded = (
            self._selected(result, ring) if self._batch["selects"] else result
        ).ravel()
        self.output = self._shift(self.unrounded, ring, self.dropped, 64, 2 << fraction)

    def _possible(self, chosen: Format) -> Numbers:
        """1 if some joint state has no factor of 0, and no party objects."""
        leftovers, tables, objections = self._inputs(2, 2)
        factors = leftovers + [
            self._all(rows or slices, chosen) for slices, rows in tables.values()
        ]
        axes = {axis for axes, _ in factors for axis in axes} - {*self._case_axes}
        states = prod([self._sizes[axis] for axis in axes])
        count = self._eliminate(factors, chosen, 0).sum(axis=0)
        margin = count - self._times(sum(objections), states, chosen[0]) - 1
        return self._not_negative(margin, chosen[0], states * len(objections) + 1)

    def _selected(self, by_case: Numbers, ring: int) -> Numbers:
        """A selector has at most one 1 in each row, so the cases' bounds hold for the rows."""
        sizes, rows = [self._sizes[axis] for axis in self._case_axes], self._batch["rows"]
        need(len(sizes) == len(self._batch["axes"]), "two parties select along one axis")
        at_most(by_case.size * rows, PRODUCTS, "products in a term")
        table = np.broadcast_to(by_case.reshape(-1, 1, *sizes), (len(by_case), rows, *sizes))
        for party in reversed(self._batch["axes"]):
            selector = self._algebra.value(self._query["selectors"][party], ring // 8)
            selector = selector.reshape(rows, *[1] * (table.ndim - 3), table.shape[-1])
            table = self._algebra.reduce(self._algebra.reduce(table * selector).sum(axis=-1))
        return table

    def _joint(self, wide: Format, exact: Format) -> tuple[Numbers, int, Numbers]:
        """The product of all factors over the targets, a bound on its total, and any offsets."""
        factors, tables, offsets = self._inputs(0, 1)
        relative, (ring, fraction) = Fraction(0), exact
        for at, (child, (slices, rows)) in enumerate(tables.items()):
            (depth, zeros, number), owners = self._query["extents"][at], len(slices)
            ladder = self._query["ladders"][number]
            left, right = (self._all(half, exact) for half in _halves(slices))
            top = self._all(rows, exact) if rows else self._product(left, right, None, exact, 1)
            axes, z = self._product(left, right, set(top[0]) - {child}, exact, 1)
            # A product of K slices is 0, or is at least 2^-depth and off by under 2K units.
            unit = Fraction(1 << depth, 1 << fraction) / (1 - SLACK)
            span, off = depth if zeros else depth - depth // owners, compound(2 * owners * unit)
            need(ladder["fraction"] == fraction, "a ladder's format is wrong")
            inverse, error = self._inverse(z, ladder, ring, span)
            relative += 2 * off + error + unit * (1 + 4 * SLACK)
            axes, table = self._product(top, (axes, inverse), None, exact, 1)
            factors.append(
                (axes, self._shift(table, ring, fraction - wide[1], wide[0], 2 << fraction))
            )
        # No sum runs over the cases. The target of a batch of marginals has no table either: in
        # each case it copies one variable, and so adds nothing to the total.
        free = {*self._case_axes}
        if free and not any(
            {*self._query["layout"]["targets"]} & {*heads} for _, heads in self._query["peeling"]
        ):
            free |= {*self._query["layout"]["targets"][:1]}
        peeled = [(set(factors[at][0]) - free, heads) for at, heads in self._query["peeling"]]
        need(sorted(at for at, _ in self._query["peeling"]) == [*range(len(factors))], "no peeling")
        largest = largest_sum(peeled, self._sizes) * (1 + 4 * SLACK)
        joint = self._eliminate(factors, wide, largest)
        # Each entry of each factor and product is off by a unit, which the rest multiplies.
        cells = sum([entries.size for _, entries in factors])
        compound(Fraction(cells, 1 << wide[1]))
        least = Fraction(1 << wide[1], 1 << self._query["range"])
        self.budget.error += compound(2 * compound(relative)) + 2 * cells * largest / least
        return joint, ceil(largest * (1 << wide[1])), np.concatenate(offsets)

    def _normalise(
        self, joint: Numbers, most: int, possible: Numbers, offsets: Numbers, wide: Format
    ) -> tuple[Numbers, Numbers]:
        (ring, fraction), ladder = wide, self._query["ladders"][-1]
        low, high = fraction - self._query["range"], fraction + self._query["top"] + 1
        need(0 <= low < high and most < 1 << high, "the total may pass its bound")
        total, edge = self._algebra.reduce(joint.sum(axis=0)), (1 << low) + (1 << high)
        margin = total + self._shift(possible, 64, -high, ring, 1) - self._number(edge, ring)
        coarse, (their_ring, theirs) = self._query["rounding"], self._query["formats"][1]
        exact = coarse["digits"] is None and not coarse["most_probable"]
        need(not (exact and offsets.size), "an exact answer is moved")

        def moved(bits: int, new: int) -> Numbers:
            """The sum of the parties' offsets, each at most 1, with this many fractional bits."""
            each = self._shift(offsets, their_ring, theirs - bits, new, 1 << theirs)
            return self._algebra.reduce(each.sum(keepdims=True))

        margin -= moved(low - EDGE_NUDGE, ring)
        in_range = self._not_negative(margin, ring, edge + (offsets.size << low))

        # If i of the n bits are set, the total is in 2^(low + i step) times [1, 2^(step + 1)].
        step, narrow, own = self._query["step"], ladder["ring"], ladder["fraction"]
        bits = self._shift(self._magnitude(total, ring, low, high, step), 64, 0, ring, 1)
        n, scale = len(bits), np.full_like(total, self._number(1 << len(bits) * step, ring))
        for i, bit in enumerate(bits):
            scale -= self._times(bit, (1 << step) - 1 << (n - i - 1) * step, ring)
        top = low + (n + 1) * step + 1
        scaled = np.concatenate([[total], joint]) * self._algebra.reduce(scale)
        scaled = self._shift(scaled, ring, top - own, narrow, 1 << top)
        kept = self._algebra.reduce(scaled[1:] * self._shift(in_range, 64, 0, narrow, 1))
        inverse, error = self._inverse(scaled[:1], ladder, narrow, step + 1)
        self.budget.error += compound(error + Fraction((4 << step) + 1, 1 << own))
        weights = np.arange(len(joint), 0, -1)[:, None] if coarse["most_probable"] else 1
        need(offsets.size * np.max(weights) <= 2**24, "the offsets are too many")
        answer = self._algebra.reduce(kept * inverse) + moved(2 * own - NUDGE, narrow) * weights
        return self._shift(answer, narrow, own, narrow, 2 << 2 * own), in_range

    def _digits(self, answer: Numbers, one: int, ring: int, fraction: int) -> Numbers:
        half = self._number((1 << fraction - 1) + (one << fraction - NUDGE), ring)
        raised = self._times(answer, one, ring) + half
        near = self._shift(raised, ring, fraction, ring, 2 * one << fraction)
        rest = raised - self._shift(near, ring, -fraction, ring, 2 * one)
        is_floor = self._not_negative(rest, ring, (1 << fraction) - 1)
        return self._shift(near, ring, 0, 64, 2 * one) + is_floor - 1

    def _best(self, answer: Numbers, given: Numbers, ring: int, fraction: int) -> Numbers:
        at_most((count := len(answer)) * answer.size, PRODUCTS, "comparisons")
        nudges = [[self._number(at << fraction - NUDGE, ring)] for at in range(count)]
        nudged: Numbers = answer - np.array(nudges)
        gaps = self._algebra.reduce(nudged[:, None] - nudged)
        score = self._not_negative(gaps, ring, (2 << fraction) - 1).sum(axis=1) + given
        return self._not_negative(score - count - 1, 64, count + 1)

    def _inputs(self, *formats: int) -> tuple[list[Tensor], dict[str, Any], list[Numbers]]:
        """The leftovers, each table's slices and rows, and what follows in each party's vector."""
        leftovers, rests = list[Tensor](), []
        tables: dict[str, Any] = defaultdict(lambda: ([], []))
        for party, part in self._query["layout"]["parts"].items():
            given = [(self._query["inputs"][party][n], self._query["formats"][n]) for n in formats]
            rest = np.concatenate(
                [self._algebra.value(at, f[0] // 8) for at, f in dict(given).items()]
            )
            wanted = [(leftovers, scope) for scope in part["leftovers"]]
            for each in part["slices"]:
                slices, rows = tables[each["child"]]
                wanted.append((slices, [each["child"], *each["parents"]]))
                wanted += [(rows, each["parents"])] * each["observed"]
            for found, axes in wanted:
                shape = [self._sizes[axis] for axis in axes]
                found.append((list(axes), rest[: prod(shape)].reshape(shape)))
                rest = rest[prod(shape) :]
            rests.append(rest)
        return leftovers, tables, rests

    def _eliminate(self, tensors: list[Tensor], chosen: Format, largest: Any) -> Numbers:
        """By entry of the targets, and by case. Appends each product to `tensors`."""
        order, targets = self._query["order"], [*self._query["layout"]["targets"], *self._case_axes]
        used = sorted(at for pair in order for at in pair)
        need(used == [*range(2 * len(tensors) - 2)], "the order does not use each factor once")
        uses = Counter([axis for axes, _ in tensors for axis in axes] + list(targets))
        for first, second in order:
            left, right = tensors[first], tensors[second]
            uses.subtract(left[0] + right[0])
            kept = {axis for axis in left[0] + right[0] if uses[axis]}
            tensors.append(self._product(left, right, kept, chosen, largest))
            uses.update(kept)
        last = _spread(tensors[-1], list(dict.fromkeys([*targets, *tensors[-1][0]])))
        last = last.sum(axis=tuple(range(len(targets), last.ndim)))
        last = np.broadcast_to(last, [self._sizes[axis] for axis in targets])
        return self._algebra.reduce(last.reshape(-1, self._cases))

    def _all(self, tensors: list[Tensor], chosen: Format) -> Tensor:
        if len(tensors) == 1:
            return tensors[0]
        left, right = (self._all(half, chosen) for half in _halves(tensors))
        return self._product(left, right, None, chosen, 1)

    def _product(
        self, left: Tensor, right: Tensor, kept: set[str] | None, chosen: Format, largest: Any
    ) -> Tensor:
        axes, (ring, fraction) = list(dict.fromkeys(left[0] + right[0])), chosen
        at_most(prod([self._sizes[axis] for axis in axes]), PRODUCTS, "products in a term")
        summed = tuple(at for at, axis in enumerate(axes) if kept is not None and axis not in kept)
        entries = self._algebra.reduce(_spread(left, axes) * _spread(right, axes)).sum(summed)
        if fraction:
            most = ceil(largest * (1 + 4 * SLACK) * (1 << 2 * fraction))
            entries = self._shift(np.asarray(entries), ring, fraction, ring, most)
        return [a for at, a in enumerate(axes) if at not in summed], self._algebra.reduce(entries)

    def _inverse(self, z: Numbers, ladder: Any, ring: int, span: int) -> tuple[Numbers, Fraction]:
        one = 1 << ladder["fraction"]
        low, high = int((one >> span) * (1 - 4 * SLACK)), one + (one >> 18)
        both, error, _ = self._climb(z, ladder, ring, low, high)
        return np.asarray(both[1]), error

    def _climb(
        self, z: Numbers, ladder: Any, ring: int, low: int, high: int
    ) -> tuple[Numbers, Fraction, int]:
        """The last z and r for a z of 0 or in [low, high], the error of r, and a bound on it."""
        fraction, most, slip = ladder["fraction"], ladder["start"], Fraction(0)
        one, r = 1 << fraction, np.full_like(z, self._number(most, ring))
        if rough := ladder.get("rough"):  # it gives the first r, and z becomes r z
            spared, narrow = fraction - rough["fraction"], rough["ring"]
            need(most == one and spared >= 0, "a rough ladder does not fit")
            cut, ends = self._shift(z, ring, spared, narrow, high), (low >> spared, high >> spared)
            both, off, most = self._climb(cut, rough, narrow, ends[0], ends[1] + 1)
            r, most = self._shift(both, narrow, -spared, ring, most)[1], most << spared
            off = (1 + off) * (1 + Fraction(2, ends[0])) - 1
            low, high, slip = int(one * (1 - off)) - 1, ceil(one * (1 + off)) + 1, Fraction(4, one)
            z = self._shift(z * r, ring, fraction, ring, high * one)
        error, peaks, most = climb(ladder, low, high, most)
        both = np.stack([z, r])
        for (height, dropped), peak in zip(ladder["steps"], peaks, strict=True):
            factor = self._algebra.reduce(self._number(height, ring) - both[0])
            both = self._shift(both * factor, ring, dropped, ring, peak)
        return both, compound(error + slip, ROUGH), max(most, 2 * one)

    def _not_negative(self, x: Numbers, ring: int, most: int) -> Numbers:
        """1 where x >= 0, given that |x| is at most `most`."""
        bits = self._widths.pop(0)
        need(most < 1 << bits, "a comparison is too narrow")
        rows = self._windows(4 * x.ravel() + 2, ring, range(0, bits + 2, SIGNED_STEP))
        signs = self._algebra.apply((1, *FAR_SIGN), rows)
        while True:
            sums = _grouped(signs, [1 << at for at in range(GROUP)])
            if len(sums) == 1:
                return self._algebra.apply(
                    (8, *[int(t > 0) for t in _SIGNED]), sums[0].reshape(x.shape)
                )
            signs = self._algebra.apply((1, *SIGN), sums)

    def _magnitude(self, x: Numbers, ring: int, low: int, high: int, step: int) -> Numbers:
        fine, not_zero = min(step, UNSIGNED_STEP), [0] + [1] * 255
        rows = self._windows(x, ring, range(low + fine, max(high, low + fine + 1), fine))
        flags = self._algebra.apply((1, 0, *not_zero[:-1]), rows)
        if step > fine:
            sums = _grouped(np.concatenate([0 * flags[:1], flags]), [1] * (step // fine))
            flags = self._algebra.apply((1, *not_zero), sums[1:])
        need(step % fine == 0 and max(len(flags), step // fine) < 256, "flags overflow a byte")
        return self._algebra.apply((8, *not_zero), flags[::-1].cumsum(axis=0)[::-1])

    def _windows(self, x: Numbers, ring: int, starts: range) -> Numbers:
        need(starts[-1] + 8 <= ring, "a comparison reads past its ring")
        return np.stack([self._shift(x, ring, start, 8, 0) for start in starts])

    def _shift(self, x: Numbers, ring: int, dropped: int, new: int, most: int) -> Numbers:
        """`most` bounds x. It does not count if a wrap-around would fall outside the new ring."""
        if dropped + new > ring:
            self.budget.risk += Fraction(x.size * most, 1 << ring)
        self.shifted += x.size
        return self._algebra.apply(("shift", ring, dropped, new), x)

    def _number(self, value: int, ring: int) -> int:
        return self._algebra.number(value, ring)

    def _times(self, x: Any, factor: int, ring: int) -> Numbers:
        return self._algebra.reduce(self._algebra.reduce(x) * self._number(factor, ring))


def _halves(tensors: list[Tensor]) -> tuple[list[Tensor], list[Tensor]]:
    ordered = sorted(tensors, key=lambda tensor: -tensor[1].size)
    return ordered[0::2], ordered[1::2]


def _spread(tensor: Tensor, axes: list[str]) -> Numbers:
    own, entries = tensor
    moved = entries.transpose([own.index(axis) for axis in axes if axis in own])
    return moved.reshape([entries.shape[own.index(axis)] if axis in own else 1 for axis in axes])


def _grouped(rows: Numbers, weights: list[int]) -> Numbers:
    filled = np.pad(rows, [(0, -len(rows) % len(weights)), (0, 0)])
    sums: Numbers = np.einsum("gwc,w->gc", filled.reshape(-1, len(weights), rows.shape[1]), weights)
    return sums

"""What two shares differ by, for all values: an identity test modulo a random prime.

Sums and products are taken as they are, and every other term is a random number. The exception is
a shift or a look-up that both holders make. Their results differ by a function of what their
operands differ by, and that function is drawn at random for each kind of shift and each table.
"""

from array import array
from collections.abc import Iterator
from math import isqrt, prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from audits.checker.limits import PRODUCTS, at_most
from audits.checker.terms import Terms, need

Numbers = NDArray[np.int64]


class Algebra:
    """`shifted` counts the elements that the holders shift."""

    def __init__(self, terms: Terms, pairs: list[Any], results: list[int]) -> None:
        self._terms, self._random = terms, np.random.default_rng()
        self.prime = 4
        while not (self.prime % np.arange(2, isqrt(self.prime) + 1)).all():
            self.prime = int(self._random.integers(2**30, 2**31))
        self._keys: dict[object, np.uint64] = {}
        self._values: dict[tuple[int, int], Numbers] = {}
        self._shifts: list[tuple[int, Numbers]] = []
        self._tables: list[int] = []
        self._exact: dict[tuple[int, ...], int] = {}  # shares that differ as integers, and a bound
        self.shifted = 0
        need(len({at for pair in pairs for at in pair}) == 2 * len(pairs), "a term is paired twice")
        later = {max(pair): pair for pair in pairs}
        found, stack = set(), list(results)
        while stack:
            if (at := stack.pop()) not in found:
                found.add(at)
                stack += terms.all[at].inputs
        for at in sorted(found):
            op, _, inputs, parameters = terms.all[at]
            if op == "table":
                self._tables.append(at)
            elif op in ("add", "subtract", "contract"):
                left, right = (self.value(each, parameters[0]) for each in inputs[:2])
                if op == "contract":
                    result = np.concatenate([*self._products(left, right, inputs[2])])
                else:
                    result = left + right if op == "add" else left - right
                self._values[at, parameters[0]] = self.reduce(result)
            elif at in later:
                first, second = later[at]
                other, sign = (second, 1) if at == first else (first, -1)
                result = self.value(other, parameters[0]) + sign * self._difference(first, second)
                self._values[at, parameters[0]] = self.reduce(result)

    def reduce(self, values: Numbers) -> Numbers:
        return np.asarray(values % self.prime)

    def number(self, value: int, bits: int) -> int:
        half = 1 << bits - 1
        return ((value + half) % (2 * half) - half) % self.prime

    def apply(self, function: object, values: Numbers) -> Numbers:
        """A function of each element, drawn at random for each name."""
        key = self._keys.setdefault(function, self._random.integers(2**64, dtype=np.uint64))
        mixed = self.reduce(values).astype(np.uint64).reshape(-1) + key
        for factor in 0xBF58476D1CE4E5B9, 0x94D049BB133111EB, 1:
            mixed = (mixed ^ mixed >> np.uint64(29)) * np.uint64(factor)
        return (mixed % np.uint64(self.prime)).astype(np.int64).reshape(values.shape)

    def value(self, at: int, width: int) -> Numbers:
        """A term, as elements of this many bytes."""
        if (at, width) not in self._values:
            op, size, inputs, spans = self._terms.all[at]
            if op == "constant":
                found = np.array(
                    [self.number(n, 8 * width) for n in self._integers(at, width)], np.int64
                )
            elif op == "join" and not any(edge % width for span in spans for edge in span):
                parts = zip(inputs, spans, strict=True)
                found = np.concatenate(
                    [self.value(each, width)[a // width : b // width] for each, (a, b) in parts]
                )
            else:
                found = self._random.integers(self.prime, size=size // width)
            self._values[at, width] = found
        return self._values[at, width]

    def operands_of(self, secret: Numbers) -> list[int]:
        """The first holder's shares of a secret, wherever they are shifted."""
        return [at for at, each in self._shifts if np.array_equal(each, self.reduce(secret))]

    def _difference(self, first: int, second: int) -> Numbers:
        one, other = self._terms.all[first], self._terms.all[second]
        alike = one.op in ("shift", "pick") and (*one[:2], one[3]) == (*other[:2], other[3])
        need(alike and one.inputs[:-1] == other.inputs[:-1], "the holders take different steps")
        shares = one.inputs[-1], other.inputs[-1]
        new, old = one.parameters[0], one.parameters[1 if one.op == "shift" else 0]
        secret = self.reduce(self.value(shares[0], old) - self.value(shares[1], old))
        if one.op == "pick":
            dealt = [at for at in self._tables if np.array_equal(self.value(at, new), secret)]
            need(dealt, "a look-up is not in a table that was dealt")
            _, _, (mask,), (_, function) = self._terms.all[dealt[0]]
            return self.apply((new, *function), self.value(one.inputs[0], 1) + self.value(mask, 1))
        dropped = one.parameters[2]
        if dropped + 8 * new > 8 * old:  # so a wrap-around would show
            safe = self._terms.uniform(shares[0]) or 0 < self._ceiling(*shares) <= 1 << 8 * old
            need(safe, "a share that is shifted is not uniform, so it may wrap around")
            self._exact[first, second] = 1 << 8 * old - dropped
        self.shifted += secret.size
        self._shifts.append((shares[0], secret))
        return self.apply(("shift", 8 * old, dropped, 8 * new), secret)

    def _ceiling(self, first: int, second: int) -> int:
        """Bounds two shares that differ as integers, also after constants are applied. Or 0."""
        one, other = self._terms.all[first], self._terms.all[second]
        if (
            (first, second) in self._exact
            or one.op != other.op
            or one.op not in ("add", "contract")
        ):
            return self._exact.get((first, second), 0)
        if {self._terms.all[term.inputs[1]].op for term in (one, other)} != {"constant"}:
            return 0
        most = max(max(self._integers(term.inputs[1], one.parameters[0])) for term in (one, other))
        inner = self._ceiling(one.inputs[0], other.inputs[0])
        if one.op == "add":
            return inner and inner + most
        terms = array("q", self._terms.constant(one.inputs[2]))
        return (
            inner * most * (one.inputs[1:] == other.inputs[1:] and len(terms) == 7 and not terms[3])
        )

    def _integers(self, at: int, width: int) -> list[int]:
        data = self._terms.constant(at)
        return [int.from_bytes(data[n : n + width], "little") for n in range(0, len(data), width)]

    def _products(self, left: Numbers, right: Numbers, listed: int) -> Iterator[Numbers]:
        """Each is two offsets, the numbers of kept and summed axes, and their sizes and strides."""
        numbers, at, count = array("q", self._terms.constant(listed)), 0, 0
        while at < len(numbers):
            kept, end = numbers[at + 2], at + 4 + 3 * (numbers[at + 2] + numbers[at + 3])
            sizes, places = numbers[at + 4 : end : 3], [np.array(n) for n in numbers[at : at + 2]]
            need(end > at and min(sizes, default=0) >= 0, "a product has a negative size")
            at_most(count := count + prod([n or 1 for n in sizes]), PRODUCTS, "products in a term")
            for side in 0, 1:
                for size, stride in zip(sizes, numbers[at + 5 + side : end : 3], strict=True):
                    places[side] = places[side][..., None] + stride * np.arange(size)
            products = self.reduce(left[places[0]] * right[places[1]])
            yield products.reshape(prod(sizes[:kept]), -1).sum(axis=1)
            at = end

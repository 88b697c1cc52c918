"""The rounds of a circuit. In each, the holders open one masked vector of all its operands."""

from collections.abc import Sequence

import numpy as np
from attrs import frozen

from ccbnet_secure._core.crypto import beaver
from ccbnet_secure._core.crypto.circuit import Circuit, Memory, Product, Reciprocals
from ccbnet_secure._core.crypto.ladder import Ladder
from ccbnet_secure._core.crypto.ring import Ints, Ring

RESIDUAL = -1  # the place in memory of one sum that stays near 0 only if all reciprocals converge


@frozen
class ProductRound:
    """All products of a stage. With no `fraction` bits they are exact sums, and not means."""

    stage: int
    products: Sequence[Product]
    ring: Ring
    fraction: int
    opened: int
    outputs: int
    multiplications: int

    @classmethod
    def of(
        cls, stage: int, products: Sequence[Product], ring: Ring, fraction: int
    ) -> "ProductRound":
        opened = sum([p.batch * p.inner * (p.rows + p.columns) for p in products])
        outputs = sum([p.outputs for p in products])
        work = sum([p.outputs * p.inner for p in products])
        return cls(stage, products, ring, fraction, opened, outputs, work)

    def operands(self, memory: Memory, first: bool) -> Ints:
        parts = []
        for p in self.products:
            parts += [p.left.read(memory, p.left_axes), p.right.read(memory, p.right_axes)]
        return np.concatenate(parts)

    def multiply(self, lefts: Ints, rights: Ints) -> Ints:
        parts, start = [], 0
        for p in self.products:
            middle = start + p.batch * p.rows * p.inner
            end = middle + p.batch * p.inner * p.columns
            left = lefts[start:middle].reshape(p.batch, p.rows, p.inner)
            right = rights[middle:end].reshape(p.batch, p.inner, p.columns)
            parts.append((left @ right).reshape(-1))
            start = end
        return np.concatenate(parts)

    def finish(self, memory: Memory, first: bool, _: Ints, product: Ints) -> Memory:
        if not self.fraction:
            return {**memory, self.stage: self.ring.reduce(product)}
        divisors = np.array([p.divisor << self.fraction for p in self.products], dtype=object)
        each = divisors.repeat([p.outputs for p in self.products])
        return {**memory, self.stage: beaver.truncate(self.ring, product, each)}


@frozen
class ReciprocalRound:
    """One step of a ladder, on a vector of all the z and then all the r.

    A reciprocal needs only relative precision, so it works with `spared` fewer fractional bits
    than the products around it, in a ring of its own. The last step adds z(1 - z) to the residual
    if a z may be 0, and 1 - z if not.
    """

    stage: int
    reciprocals: Reciprocals
    ring: Ring
    fraction: int
    spared: int
    ladder: Ladder
    zero_allowed: bool
    step: int

    @property
    def opened(self) -> int:
        return 2 * self.reciprocals.count

    outputs = multiplications = opened

    def operands(self, memory: Memory, first: bool) -> Ints:
        if self.step:
            return memory[self.stage]
        # Shares in memory differ by the secret as integers, so a mean is a local division.
        means = [
            z.read(memory, r.axes) // (z.size // r.size << self.spared)
            for z, r in self.reciprocals.pairs
        ]
        return np.concatenate([*means, np.full(self.reciprocals.count, self._one(first), object)])

    def multiply(self, lefts: Ints, rights: Ints) -> Ints:
        product: Ints = lefts.reshape(2, -1) * rights[: self.reciprocals.count]
        return product.reshape(-1)

    def finish(self, memory: Memory, first: bool, old: Ints, product: Ints) -> Memory:
        height, divisor = self.ladder.steps[self.step]
        shift = self.fraction - self.ladder.scale
        new = beaver.truncate(self.ring, old * (height << shift) - product, divisor << shift)
        if self.step + 1 < len(self.ladder.steps):
            return {**memory, self.stage: new}
        count = self.reciprocals.count
        goal = new[:count].sum() if self.zero_allowed else count * self._one(first)
        residual = memory[RESIDUAL] + ((goal - old[:count].sum()) << self.spared)
        return {**memory, self.stage: new << self.spared, RESIDUAL: residual}

    def _one(self, first: bool) -> int:
        return 1 << self.fraction if first else 0


Round = ProductRound | ReciprocalRound


def product_rounds(circuit: Circuit, ring: Ring, fraction: int) -> list[Round]:
    """One round for each stage of products."""
    stages = enumerate(circuit.stages, 1)
    return [ProductRound.of(at, s, ring, fraction) for at, s in stages if isinstance(s, list)]

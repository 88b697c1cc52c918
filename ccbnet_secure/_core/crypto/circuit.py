"""Circuits of tensor products and reciprocals, laid out in stages from their shapes alone.

A product averages over the axes that it drops, so that values in [0, 1] stay there and errors add.
"""

from collections.abc import Collection, Mapping, Sequence
from math import prod

from attrs import define, field, frozen

from ccbnet_secure._core.crypto.ring import Ints

Axis = str
Memory = Mapping[int, Ints]  # one flat vector of shares for each stage; stage 0 is the input


@frozen
class Wire:
    """A tensor that lies at `start` in the vector of a stage."""

    stage: int
    start: int
    axes: tuple[Axis, ...]
    shape: tuple[int, ...]
    size: int

    def read(self, memory: Memory, axes: tuple[Axis, ...]) -> Ints:
        """As a flat vector over `axes`, in that order, summed over its other axes."""
        values = memory[self.stage][self.start : self.start + self.size]
        if axes == self.axes:
            return values
        kept = [self.axes.index(axis) for axis in axes]
        summed = [at for at in range(len(self.axes)) if at not in kept]
        values = values.reshape(self.shape).transpose(kept + summed)
        if not summed:
            return values.reshape(-1)
        sums: Ints = values.reshape(prod(values.shape[: len(kept)]), -1).sum(axis=1)
        return sums


@frozen
class Product:
    """`batch` matrix products of `rows` by `inner` by `columns`, each divided by `divisor`."""

    left: Wire
    left_axes: tuple[Axis, ...]
    right: Wire
    right_axes: tuple[Axis, ...]
    batch: int
    rows: int
    inner: int
    columns: int
    divisor: int

    @property
    def outputs(self) -> int:
        return self.batch * self.rows * self.columns


@frozen
class Reciprocals:
    """For each (source, result): 1 over the source's mean over the axes that the result lacks."""

    pairs: tuple[tuple[Wire, Wire], ...]
    count: int


@define
class Circuit:
    """`stages[i]` fills the vector of stage i + 1. Products go in the earliest stage they can."""

    sizes: Mapping[Axis, int]
    stages: list[list[Product] | Reciprocals] = field(factory=list, init=False)
    filled: list[int] = field(factory=lambda: [0], init=False)
    wires: list[Wire] = field(factory=list, init=False)

    def cells(self, axes: Collection[Axis]) -> int:
        return prod([self.sizes[axis] for axis in axes])

    def input(self, axes: Sequence[Axis]) -> Wire:
        return self._wire(0, tuple(axes))

    def product(self, left: Wire, right: Wire, keep: Collection[Axis], divisor: int = 1) -> Wire:
        """The mean of left times right over the axes outside `keep`, over `divisor`."""
        batch = tuple([a for a in left.axes if a in right.axes and a in keep])
        inner = tuple([a for a in left.axes if a in right.axes and a not in keep])
        rows = tuple([a for a in left.axes if a not in right.axes and a in keep])
        columns = tuple([a for a in right.axes if a not in left.axes and a in keep])
        divisor *= self.cells({a for a in left.axes + right.axes if a not in keep})
        stage, products = self._stage_after(max(left.stage, right.stage))
        b, r, i, c = map(self.cells, (batch, rows, inner, columns))
        products.append(
            Product(left, batch + rows + inner, right, batch + inner + columns, b, r, i, c, divisor)
        )
        return self._wire(stage, batch + rows + columns)

    def reciprocals(self, sources: Sequence[tuple[Wire, tuple[Axis, ...]]]) -> list[Wire]:
        """For each (wire, axes), 1 over the wire's mean over its other axes, all in one stage."""
        count = sum(self.cells(axes) for _, axes in sources)
        stage = len(self.stages) + 1
        self.filled.append(count)  # the denominators come first in the stage's vector
        results = [self._wire(stage, axes) for _, axes in sources]
        pairs = zip([wire for wire, _ in sources], results, strict=True)
        self.stages.append(Reciprocals(tuple(pairs), count))
        return results

    def halves(self, wires: Sequence[Wire]) -> tuple[Wire, Wire]:
        """Multiply two or more wires in a balanced tree, up to the last product."""
        if len(wires) == 2:
            return wires[0], wires[1]
        wires = sorted(wires, key=lambda wire: -wire.size)  # the shorter half gets the largest
        middle = len(wires) // 2
        return self.whole(wires[:middle]), self.whole(wires[middle:])

    def whole(self, wires: Sequence[Wire]) -> Wire:
        """The product of the wires, over all their axes."""
        return wires[0] if len(wires) == 1 else self.product(*self.halves(wires), self.sizes)

    def _stage_after(self, ready: int) -> tuple[int, list[Product]]:
        for stage, products in enumerate(self.stages[ready:], ready + 1):
            if isinstance(products, list):
                return stage, products
        products = []
        self.stages.append(products)
        self.filled.append(0)
        return len(self.stages), products

    def _wire(self, stage: int, axes: tuple[Axis, ...]) -> Wire:
        shape = tuple([self.sizes[axis] for axis in axes])
        wire = Wire(stage, self.filled[stage], axes, shape, prod(shape))
        self.filled[stage] += wire.size
        self.wires.append(wire)
        return wire

"""What is dealt for a `Multiply`: shares of B(a, a), where B is bilinear and a = a0 - a1.

    B(a, a) = B(a0, a0) + B(a1, a1) - B(a0, a1) - B(a1, a0)

Each holder computes its own term. The two cross terms are sums of products x y, where one holder
has x and the other has y. Gilboa's method (Crypto 1999) shares these, with one transfer for each
bit x[i], in which the holder of x chooses:

    sender     keeps  sum of 2^i zero[i],   and sends   d[i] = zero[i] + y - one[i]
    chooser    gets   sum of 2^i (pad[i] + x[i] d[i])   which is what the sender keeps, plus x y

The pad that the chooser lacks hides d[i]. This step is as private as the transfers are, against
either holder. A cheat can make the product wrong.

Two things save traffic. An x that meets several y, its *fan*, uses one transfer with a longer pad
for them all; so x is taken from the smaller of two tensors. And d[i] is cut short, since 2^i
shifts its top out of the ring.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from math import prod
from typing import NamedTuple

from attrs import define, frozen

from ccbnet_secure._core.crypto.circuit import Multiply
from ccbnet_secure._core.crypto.ring import WORDS, Axis, Products, Ring, Vector
from ccbnet_secure._core.transfer.extension import BLOCK, loops
from ccbnet_secure._core.transfer.job import JOB_BYTES

_CUT_BYTES = sum([bit // 8 for bit in range(64)])  # from the 64 differences of one word


class _Term(NamedTuple):
    """One term of a gate, with the smaller tensor, that of the x, on the left."""

    x_offset: int
    y_offset: int
    axes: list[Axis]
    kept: int  # how many of the axes, from the first, are not summed

    @classmethod
    def all_of(cls, terms: Products) -> Iterator["_Term"]:
        numbers = iter(memoryview(terms.packed).cast("q"))
        while head := list(islice(numbers, 4)):
            left, right, kept, summed = head
            axes = [(next(numbers), next(numbers), next(numbers)) for _ in range(kept + summed)]
            swapped = cls(right, left, [(size, b, a) for size, a, b in axes], kept)
            yield min(cls(left, right, axes, kept), swapped, key=lambda each: each.xs)

    @property
    def xs(self) -> int:
        return prod([size for size, step, _ in self.axes if step])

    @property
    def fan(self) -> int:
        return prod([size for size, step, _ in self.axes if not step])

    def lay_out(self, xs: Products, ys: Products, sums: Products) -> None:
        """Add the terms that list each x, list each x's fan of y, and sum the products up again."""
        order = sorted(range(len(self.axes)), key=lambda at: not self.axes[at][1])
        steps, cells = {}, 1
        for at in reversed(order):
            steps[at], cells = cells, cells * self.axes[at][0]
        back = [(size, steps[at], 0) for at, (size, _, _) in enumerate(self.axes)]
        sums.add(ys.outputs, 0, back[: self.kept], back[self.kept :])
        xs.add(self.x_offset, 0, [(size, step, 0) for size, step, _ in self.axes if step])
        ys.add(self.y_offset, 0, [(self.axes[at][0], self.axes[at][2], 0) for at in order])


class _Span(NamedTuple):
    """A run of `xs` of a gate's listed x, from `x` on, with their fans from `y` on."""

    gate: int
    y: int
    x: int
    xs: int


@define(eq=False, repr=False)
class _Block:
    """This holder's x and y. `cross` ends as its part of both cross terms, for each y."""

    x: Vector
    y: Vector
    fan: int
    cross: Vector


@frozen(eq=False, repr=False)
class _Word:
    """The job for 64 bits of each x. Each holder runs it once as chooser and once as sender."""

    block: _Block
    below: int  # bits of x under these
    ring: Ring  # what is left of the ring above them

    @property
    def transfers(self) -> int:
        return 64 * len(self.block.x)

    @property
    def pad_bytes(self) -> int:
        return self.block.fan * self.ring.width

    @property
    def sent_bytes(self) -> int:
        return len(self.block.y) * (64 * self.ring.width - _CUT_BYTES)

    def choices(self) -> bytes:
        return self.block.x.shift(self.below, WORDS).data

    def offer(self, zeros: bytes, ones: bytes) -> bytes:
        block, ring = self.block, self.ring
        sent, kept = loops.offer(zeros, ones, block.y.shift(0, ring).data, ring.width, block.fan)
        block.cross -= Vector(ring, kept).shift(-self.below, block.y.ring)
        return bytes(sent)

    def accept(self, pads: bytes, differences: bytes) -> None:
        block, ring = self.block, self.ring
        got = loops.accept(pads, differences, self.choices(), ring.width, block.fan)
        block.cross += Vector(ring, got).shift(-self.below, block.y.ring)


class CrossTerms:
    """All products of a circuit, by their place among its gates.

    Those with the same ring and fan are joined, and then cut into blocks of a job's size.
    """

    def __init__(self, gates: Mapping[int, tuple[Multiply, Vector]], first: bool) -> None:
        self._gates, self._first, self._sums = gates, first, dict[int, Products]()
        spans: dict[tuple[Ring, int], list[_Span]] = defaultdict(list)
        x_of, y_of = {}, {}
        for at, (gate, mask) in gates.items():
            xs, ys, self._sums[at], ring = Products(), Products(), Products(), mask.ring
            for product in _Term.all_of(gate.terms):
                for fan, y, x, count in _narrowed(product, ring):
                    spans[ring, fan].append(_Span(at, ys.outputs + y, xs.outputs + x, count))
                product.lay_out(xs, ys, self._sums[at])
            x_of[at], y_of[at] = mask.contract(ring.of([1]), xs), mask.contract(ring.of([1]), ys)
        self.jobs: list[_Word] = []
        self._groups: list[tuple[int, Sequence[_Span], list[_Block]]] = []
        for (ring, fan), group in spans.items():
            all_x = ring.join([(x_of[s.gate], s.x, s.x + s.xs) for s in group])
            all_y = ring.join([(y_of[s.gate], s.y, s.y + s.xs * fan) for s in group])
            blocks = list(_blocks(all_x, all_y, fan))
            self._groups.append((fan, group, blocks))
            words = [(below, Ring(ring.bits - below)) for below in range(0, ring.bits, 64)]
            self.jobs += [_Word(block, *word) for block in blocks for word in words]

    def dealt(self) -> dict[int, Vector]:
        """This holder's shares, once all jobs are done."""
        parts: dict[int, dict[int, tuple[Vector, int, int]]] = defaultdict(dict)
        for fan, group, blocks in self._groups:
            crosses, start = blocks[0].y.ring.join([(b.cross, 0, len(b.y)) for b in blocks]), 0
            for span in group:
                parts[span.gate][span.y] = crosses, start, start + span.xs * fan
                start += span.xs * fan
        found = {}
        for at, (gate, mask) in self._gates.items():
            listed = mask.ring.join([parts[at][y] for y in sorted(parts[at])])
            own, cross = gate.deal(mask), listed.contract(mask.ring.of([1]), self._sums[at])
            found[at] = own - cross if self._first else cross - own
        return found


def product_traffic(gate: Multiply, ring: Ring) -> int:
    """The bytes of matrices and differences, in both directions."""
    choosers = sum([p.xs * -(-p.fan // _widest(ring)) for p in _Term.all_of(gate.terms)])
    return 2 * ring.bits * choosers * BLOCK + gate.multiplications * ring.bits * (ring.width + 1)


def _widest(ring: Ring) -> int:
    """The greatest fan for which one x fits a job."""
    return max(1, JOB_BYTES // (64 * ring.width))


def _narrowed(product: _Term, ring: Ring) -> Iterator[tuple[int, int, int, int]]:
    """(fan, first y, first x, count of x). An x whose fan is too wide chooses several times."""
    fan, widest = product.fan, _widest(ring)
    if fan <= widest:
        yield fan, 0, 0, product.xs
        return
    for x in range(product.xs):
        for start in range(0, fan, widest):
            yield min(widest, fan - start), x * fan + start, x, 1


def _blocks(x: Vector, y: Vector, fan: int) -> Iterator[_Block]:
    ring, step = x.ring, _widest(x.ring) // fan
    for start in range(0, len(x), step):
        part = ring.join([(y, start * fan, (start + step) * fan)])
        yield _Block(ring.join([(x, start, start + step)]), part, fan, part - part)

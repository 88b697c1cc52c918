"""Products of tensors with named axes, which become gates: one for all that are ready together."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from attrs import define

from ccbnet_secure._core.crypto.circuit import Span, Wire, join
from ccbnet_secure._core.crypto.ring import Axis, Products

_GATE_CELLS = 2**16  # a gate takes no further product once its operands have this many


@define(eq=False, repr=False, weakref_slot=False)
class Tensor:
    """`shape` maps each axis to its size, in order. A product has two `factors`."""

    shape: dict[str, int]
    strides: dict[str, int]
    size: int
    factors: tuple["Tensor", ...] = ()
    kept: Sequence[Axis] = ()
    summed: Sequence[Axis] = ()

    @classmethod
    def of(cls, axes: Iterable[str], sizes: Mapping[str, int]) -> "Tensor":
        shape = {axis: sizes[axis] for axis in axes}
        strides, size = {}, 1
        for axis in reversed(shape):
            strides[axis] = size
            size *= shape[axis]
        return cls(shape, strides, size)

    def times(self, other: "Tensor", axes: Iterable[str] | None = None) -> "Tensor":
        """The product over `axes`, summed over the rest. By default it keeps all."""
        sizes, left, right = self.shape | other.shape, self.strides, other.strides
        result = Tensor.of(sizes if axes is None else axes, sizes)
        walks = {a: (n, left.get(a, 0), right.get(a, 0)) for a, n in sizes.items() if n > 1}
        result.factors = self, other
        result.kept = [walks.pop(axis) for axis in result.shape if axis in walks]
        result.summed = list(walks.values())
        return result


Placed = dict[Tensor, Span]


def halves(tensors: Sequence[Tensor]) -> tuple[Tensor, Tensor]:
    """Multiply two or more tensors in a balanced tree, up to the last product."""
    ordered = sorted(tensors, key=lambda tensor: -tensor.size)
    # Dealt in turn, so that the halves come out about equal in size.
    left, right = (
        part[0] if len(part) == 1 else Tensor.times(*halves(part))
        for part in (ordered[0::2], ordered[1::2])
    )
    return left, right


def place(tensors: Iterable[Tensor], wire: Wire) -> Placed:
    """Tensors that lie end to end in a wire."""
    placed, start = {}, 0
    for tensor in tensors:
        placed[tensor] = wire, start, start + tensor.size
        start += tensor.size
    return placed


def compute(wanted: Sequence[Tensor], placed: Placed, fraction: int) -> None:
    """Add the wanted products to `placed`, each in the earliest round that its factors allow."""
    rounds = {tensor: span[0].round for tensor, span in placed.items()}
    due: dict[int, list[Tensor]] = defaultdict(list)
    stack = list(wanted)
    while stack:
        tensor = stack.pop()
        if tensor in rounds:
            continue
        left, right = tensor.factors
        if left in rounds and right in rounds:
            rounds[tensor] = max(rounds[left], rounds[right]) + 1
            due[rounds[tensor]].append(tensor)
        else:
            stack += (tensor, left, right)
    for _, products in sorted(due.items()):
        while products:
            placed.update(_one_gate(products, placed, fraction))


def _one_gate(products: list[Tensor], placed: Placed, fraction: int) -> Placed:
    """Take products off the list. A factor of several of them is opened once."""
    starts: dict[Tensor, int] = {}
    terms, taken, cells = Products(), [], 0
    while products and cells < _GATE_CELLS:
        taken.append(product := products.pop())
        for factor in product.factors:
            if factor not in starts:
                starts[factor] = cells
                cells += factor.size
        left, right = product.factors
        terms.add(starts[left], starts[right], product.kept, product.summed)
    result = join([placed[factor] for factor in starts]).multiply(terms)
    return place(taken, result.shift(fraction) if fraction else result)


def summed_to(tensor: Tensor, shape: Mapping[str, int], placed: Placed) -> Wire:
    """The tensor in this shape: summed over its other axes, and repeated along those it lacks.

    That costs no round.
    """
    wire, start, _ = placed[tensor]
    kept = [(size, tensor.strides.get(axis, 0), 0) for axis, size in shape.items() if size > 1]
    summed = [
        (n, tensor.strides[a], 0) for a, n in tensor.shape.items() if a not in shape and n > 1
    ]
    return wire.linear([1], Products().add(start, 0, kept, summed))

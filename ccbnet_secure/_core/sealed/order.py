"""In which order to multiply the factors: few entries to open, and few rounds one after another.

Variable elimination gives a first tree of products. Rotations then trade entries for rounds.
"""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from math import prod

from attrs import define, frozen

Order = list[tuple[int, int]]

# A round is taken to cost as much as opening this many entries, or this part of all entries.
_ROUND_CELLS = 2**8
_ROUND_SHARE = 2**-4
_PASSES = 8  # of rotations, which bounds the time for planning; most trees settle sooner


@define(eq=False, weakref_slot=False)
class _Tree:
    """`cost` is in entries opened, for the last product alone."""

    axes: frozenset[str]
    round: int
    cost: int
    parts: tuple["_Tree", ...] = ()

    def walk(self) -> Iterator["_Tree"]:
        """All products, each after its parts."""
        trees = [self]
        for tree in trees:  # grows
            trees += tree.parts
        return (tree for tree in reversed(trees) if tree.parts)


@frozen
class _Planner:
    sizes: Mapping[str, int]

    def cells(self, axes: Collection[str]) -> int:
        return prod([self.sizes[axis] for axis in axes])

    def product(self, left: _Tree, right: _Tree, axes: frozenset[str]) -> _Tree:
        cost = self.cells(axes) + self.cells(left.axes | right.axes) // 8
        return _Tree(axes, max(left.round, right.round) + 1, cost, (left, right))

    def eliminated(self, trees: list[_Tree], ranked: list[str], targets: Collection[str]) -> _Tree:
        """Take next the variable with the smallest product, or of the small ones the earliest."""
        uses = Counter([axis for tree in trees for axis in tree.axes] + list(targets))

        def merged(bucket: list[_Tree]) -> _Tree:
            while len(bucket) > 1:
                bucket.sort(key=lambda t: (max(self.cells(t.axes), _ROUND_CELLS), t.round))
                left, right, *bucket = bucket
                uses.subtract(left.axes & right.axes)
                axes = frozenset([axis for axis in left.axes | right.axes if uses[axis] > 1])
                bucket.append(self.product(left, right, axes))
            return bucket[0]

        def cost(axis: str) -> tuple[int, int, int]:
            bucket = [tree for tree in trees if axis in tree.axes]
            weight = self.cells(frozenset().union(*[tree.axes for tree in bucket]))
            return max(weight, _ROUND_CELLS), sum([1 << tree.round for tree in bucket]), weight

        costs = {axis: cost(axis) for axis in ranked if axis not in targets and uses[axis] > 1}
        while costs:
            axis = min(costs, key=costs.__getitem__)
            new = merged([tree for tree in trees if axis in tree.axes])
            trees = [tree for tree in trees if axis not in tree.axes] + [new]
            costs = {a: cost(a) if a in new.axes else c for a, c in costs.items() if uses[a] > 1}
        return merged(trees)

    def rotate(self, tree: _Tree, per_round: int) -> bool:
        """Make (a b) c into a (b c), if that is cheaper."""
        tree.round = max([part.round for part in tree.parts]) + 1
        for inner, c in tree.parts, tree.parts[::-1]:
            for a, b in (inner.parts, inner.parts[::-1]) if inner.parts else ():
                new = self.product(b, c, (b.axes | c.axes) & (a.axes | tree.axes))
                top = self.product(a, new, tree.axes)
                if new.cost + top.cost - inner.cost - tree.cost < per_round * (
                    tree.round - top.round
                ):
                    tree.round, tree.cost, tree.parts = top.round, top.cost, top.parts
                    return True
        return False


def contraction_order(
    scopes: Sequence[Collection[str]],
    rounds: Sequence[int],
    sizes: Mapping[str, int],
    targets: Collection[str],
) -> Order:
    """`rounds` says when each factor is ready. Ties go by position, and never by name."""
    planner = _Planner(sizes)
    leaves = [
        _Tree(frozenset(scope), ready, 0) for scope, ready in zip(scopes, rounds, strict=True)
    ]
    root = planner.eliminated(leaves, list(sizes), targets)
    cells = sum(map(planner.cells, scopes)) + sum([tree.cost for tree in root.walk()])
    for _ in range(_PASSES if cells > 4 * _ROUND_CELLS else 0):
        per_round = max(_ROUND_CELLS, int(min(cells, 2**60) * _ROUND_SHARE))
        if not sum([planner.rotate(tree, per_round) for tree in root.walk()]):
            break
    numbers, order = {leaf: number for number, leaf in enumerate(leaves)}, []
    for tree in root.walk():
        order.append((numbers[tree.parts[0]], numbers[tree.parts[1]]))
        numbers[tree] = len(numbers)
    return order

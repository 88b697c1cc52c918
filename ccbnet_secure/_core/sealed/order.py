"""In which order to multiply the factors: few entries to open, and few rounds one after another."""

from collections.abc import Collection, Mapping, Sequence
from math import prod

from attrs import define

Order = list[tuple[int, int]]

_ROUND = 2**9  # a round is taken to cost as much as opening this many entries, or a 16th of all


@define(eq=False, weakref_slot=False)
class _Item:
    number: int
    axes: frozenset[str]
    cells: int
    round: int


def contraction_order(
    scopes: Sequence[Collection[str]],
    rounds: Sequence[int],
    sizes: Mapping[str, int],
    targets: Collection[str],
) -> Order:
    """`rounds` says when each factor is ready. Ties go by position, and never by name."""
    small, tried = _ROUND, []
    while True:
        cells, depth, order = _greedy(scopes, rounds, sizes, targets, small)
        tried.append((cells, depth, order))
        small *= 8
        if small > tried[0][0] // 2 or len(tried) > 5:
            break
    cost = max(_ROUND, min(cells for cells, _, _ in tried) // 16)
    return min(tried, key=lambda found: found[0] + cost * found[1])[2]


def _greedy(
    scopes: Sequence[Collection[str]],
    rounds: Sequence[int],
    sizes: Mapping[str, int],
    targets: Collection[str],
    small: int,
) -> tuple[int, int, Order]:
    """Eliminate the variable with the smallest product next. Up to `small`, the earliest."""

    def cells(axes: Collection[str]) -> int:
        return prod([sizes[axis] for axis in axes])

    items = [_Item(n, frozenset(s), cells(s), rounds[n]) for n, s in enumerate(scopes)]
    users: dict[str, list[_Item]] = {}
    for item, scope in zip(items, scopes, strict=True):
        for axis in scope:
            users.setdefault(axis, []).append(item)
    order: Order = []
    left_over = dict.fromkeys(items)

    def merged(bucket: list[_Item]) -> _Item:
        while len(bucket) > 1:
            bucket.sort(key=lambda item: (max(item.cells, small), item.round, item.cells))
            first, second, *bucket = bucket
            axes = first.axes | second.axes
            for axis in axes:
                users[axis] = [item for item in users[axis] if item not in (first, second)]
            axes = frozenset([axis for axis in axes if users[axis] or axis in targets])
            item = _Item(len(items), axes, cells(axes), max(first.round, second.round) + 1)
            for axis in axes:
                users[axis].append(item)
            del left_over[first], left_over[second]
            left_over[item] = None
            order.append((first.number, second.number))
            items.append(item)
            bucket.append(item)
        return bucket[0]

    def cost(axis: str) -> tuple[int, int, int]:
        weight = cells(frozenset().union(*[item.axes for item in users[axis]]))
        return max(weight, small), sum([1 << item.round for item in users[axis]]), weight

    costs = {axis: cost(axis) for axis in users if axis not in targets and len(users[axis]) > 1}
    while costs:
        bucket = list(users[min(costs, key=costs.__getitem__)])
        touched = frozenset().union(*[item.axes for item in bucket])
        merged(bucket)
        for axis in touched & costs.keys():
            if users[axis]:
                costs[axis] = cost(axis)
            else:
                del costs[axis]
    last = merged(list(left_over))
    return sum([item.cells for item in items]), last.round, order

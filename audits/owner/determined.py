"""Which entries of some tables follow from the sum of their product over the hidden variables.

An entry is determined if no small change of the tables moves it and keeps the sum. That is so if
its unit vector lies in the row space of the sum's Jacobian and of the columns' totals. Whoever
solves for it is taken to know the structure and the zeros, and may be left with a few candidates,
as by swapping the states of a hidden variable.

The rank is taken at random values with the tables' zeros, modulo a prime. So it needs no threshold
that a weak effect could slip under, and the result tells nothing else of the values. The Jacobian
has a row for each cell of the sum, which may be too many to write down. Random weights on each axis
of the sum give a random combination of the rows, and as many of those as there are entries will do.
"""

from collections.abc import Mapping, Set
from math import prod

import numpy as np
from attrs import define
from numpy.typing import NDArray

from ccbnet_secure._core.model.elimination import min_weight_order
from ccbnet_secure._core.model.network import Table

Residues = NDArray[np.int64]
Flags = NDArray[np.bool_]

PRIME = 2**31 - 1  # so that a product of two residues fits 64 bits
MAX_WORK = 2**29  # multiplications in each of the two stages, which is a few seconds
_MAX_CELLS = 2**22  # of all the arrays for one batch of rows
_SPARE_ROWS = 2  # each makes a rank that is too low by chance about 2^25 times rarer


@define(eq=False, repr=False)
class _Node:
    """A table, the weights of one axis, or a product of two nodes that is summed down to `scope`.

    Its array has an axis for the rows, and then one for each variable in `scope`.
    """

    scope: tuple[str, ...]
    factors: tuple["_Node", "_Node"] | None = None


def determined_entries(tables: Mapping[str, Table], axes: Set[str]) -> dict[str, Flags] | None:
    """Which entries above 0 of each table are determined, or None if that is too much work."""
    own = {v: _Node((v, *table.parents)) for v, table in tables.items()}
    sizes = {
        u: n for v in tables for u, n in zip(own[v].scope, tables[v].values.shape, strict=True)
    }
    weights = [_Node((v,)) for v in sizes if v in axes]
    steps = _steps([*own.values(), *weights], sizes)
    cells = sum(prod(sizes[v] for v in _joint(*step.factors)) for step in steps if step.factors)
    entries = sum(table.values.size for table in tables.values())
    columns = sum(table.values[0].size for table in tables.values())
    rows = min(entries - columns, prod(sizes[node.scope[0]] for node in weights)) + _SPARE_ROWS
    if cells > _MAX_CELLS or max(3 * rows * cells, rows * rows * entries) > MAX_WORK:
        return None

    random = np.random.default_rng(0)
    arrays = {own[v]: _random_like(table, random)[None] for v, table in tables.items()}
    batches, most = [], max(1, _MAX_CELLS // max(cells, entries))
    for start in range(0, rows, most):
        count = min(most, rows - start)
        arrays |= {w: random.integers(PRIME, size=(count, sizes[w.scope[0]])) for w in weights}
        slopes = _slopes(steps, arrays, count)
        batches.append(np.hstack([_within_columns(slopes[own[v]], tables[v]) for v in tables]))
    return _by_table(_reduced(np.vstack(batches)), tables)


def _steps(leaves: list[_Node], sizes: Mapping[str, int]) -> list[_Node]:
    """The products that sum out every variable, in order. The last one is the whole sum."""
    pending, steps = [*leaves, _Node(())], list[_Node]()
    for variable in [*min_weight_order([node.scope for node in leaves], sizes, ()), None]:
        bucket = [node for node in pending if variable is None or variable in node.scope]
        pending = [node for node in pending if node not in bucket]
        product, *rest = bucket if len(bucket) > 1 else [*bucket, _Node(())]
        for node in rest:
            gone = variable if node is rest[-1] else None
            product = _Node(tuple(v for v in _joint(product, node) if v != gone), (product, node))
            steps.append(product)
        pending.append(product)
    return steps


def _slopes(
    steps: list[_Node], leaves: Mapping[_Node, Residues], rows: int
) -> dict[_Node, Residues]:
    """The derivative of the whole sum by each cell of each node, by one pass up and one down."""
    arrays, one = dict(leaves), np.ones(rows, np.int64)
    for step in steps:
        assert step.factors
        left, right = ((node.scope, arrays.setdefault(node, one)) for node in step.factors)
        arrays[step] = _product(left, right, step.scope)
    slopes = {steps[-1]: one}
    for step in reversed(steps):
        assert step.factors
        for node, other in step.factors, step.factors[::-1]:
            slope = _product((step.scope, slopes[step]), (other.scope, arrays[other]), node.scope)
            slopes[node] = np.broadcast_to(slope, (rows, *arrays[node].shape[1:]))
    return slopes


def _joint(left: _Node, right: _Node) -> tuple[str, ...]:
    return tuple(dict.fromkeys(left.scope + right.scope))


def _product(
    left: tuple[tuple[str, ...], Residues],
    right: tuple[tuple[str, ...], Residues],
    scope: tuple[str, ...],
) -> Residues:
    """Summed down to `scope`. A variable that neither factor has gets an axis of length 1."""
    order = list(dict.fromkeys(scope + left[0] + right[0]))

    def spread(own: tuple[str, ...], values: Residues) -> Residues:
        moved = values.transpose([0, *[1 + own.index(v) for v in order if v in own]])
        missing = tuple([1 + at for at, v in enumerate(order) if v not in own])
        return np.expand_dims(moved, missing)

    summed = tuple(range(1 + len(scope), 1 + len(order)))
    return np.asarray((spread(*left) * spread(*right) % PRIME).sum(axis=summed) % PRIME)


def _random_like(table: Table, random: np.random.Generator) -> Residues:
    """Residues with the table's zeros, whose columns sum to 1."""
    values = random.integers(PRIME, size=table.values.shape) * (table.values > 0)
    first = _first(table)
    return np.asarray((values + first * ((1 - values.sum(axis=0)) % PRIME)) % PRIME)


def _first(table: Table) -> Flags:
    """The first entry above 0 in each column. It is 1 less the others, which are the unknowns."""
    states = np.arange(len(table.values)).reshape(-1, *[1] * len(table.parents))
    return np.asarray(states == (table.values > 0).argmax(axis=0))


def _within_columns(slopes: Residues, table: Table) -> Residues:
    """The slopes by the unknowns alone, with 0 in the place of every other entry."""
    less = (slopes * _first(table)).sum(axis=1, keepdims=True)
    return np.asarray((slopes - less) % PRIME * (table.values > 0)).reshape(len(slopes), -1)


def _reduced(matrix: Residues) -> Residues:
    """The rows of the reduced echelon form, in some order."""
    for at in range(len(matrix)):
        if len(found := np.flatnonzero(matrix[at])):
            row = matrix[at] * pow(int(matrix[at, found[0]]), -1, PRIME) % PRIME
            matrix = (matrix - np.outer(matrix[:, found[0]], row)) % PRIME
            matrix[at] = row
    return np.asarray(matrix[matrix.any(axis=1)])


def _by_table(echelon: Residues, tables: Mapping[str, Table]) -> dict[str, Flags]:
    """A combination of unknowns is determined if it is the sum of its pivots' rows."""
    rows = dict(zip((echelon != 0).argmax(axis=1).tolist(), echelon, strict=True))

    def follows(unknowns: NDArray[np.intp]) -> bool:
        rest = np.zeros(echelon.shape[1], np.int64)
        rest[unknowns] = 1
        return not ((rest - sum(rows.get(at, 0) for at in unknowns.tolist())) % PRIME).any()

    found, start = {}, 0
    for variable, table in tables.items():
        places = start + np.arange(table.values.size).reshape(table.values.shape)
        first = _first(table)
        unknown, flags = (table.values > 0) & ~first, np.zeros(places.shape, np.bool_)
        for entry in map(tuple, np.argwhere(table.values > 0)):
            column = (slice(None), *entry[1:])
            others = places[column][unknown[column]]
            flags[entry] = follows(others if first[entry] else places[entry].reshape(1))
        found[variable], start = flags, start + table.values.size
    return found

"""Variable elimination for many queries, compiled once into a circuit that runs both ways.

A *row* is one joint state of one query's targets. Its *mass* is the sum, over all other variables,
of the product of the combined tables; an answer is its rows' masses over their total. Each row has
its own copy of the columns that it reads, its *leaves*, so one backward pass gives the gradients of
all rows at once (Darwiche, "A Differential Approach to Inference in Bayesian Networks").
"""

import heapq
import itertools
from collections import defaultdict
from collections.abc import Sequence
from math import prod

import numpy as np
from attrs import define, evolve, field, frozen

from attacks.fitting.union import Indices, Mask, Part, Query, Union
from ccbnet_secure._core.model.elimination import ancestral, connected, min_weight_order
from ccbnet_secure._core.model.factor import MAX_FACTOR_AXES, Floats
from ccbnet_secure.errors import TooLargeError

MAX_STEPS = 2**23  # products, and readings of an entry, in one run of a circuit
_ONE = 0  # the place on the tape that holds 1


@frozen(eq=False, repr=False)
class Level:
    """tape[outputs[k]] is the sum of tape[left] * tape[right] wherever `into` is k."""

    left: Indices
    right: Indices
    into: Indices
    outputs: Indices


@frozen(eq=False, repr=False)
class Circuit:
    """`tape` has the constants in place, and `outputs` has the place of each row's mass.

    Leaves have a `place`, and are normalised over their `column`. In each *reading* the owner's
    `entry`, to the power `exponent`, is a factor of a `leaf` that belongs to `row`.
    """

    tape: Floats
    levels: list[Level]
    outputs: Indices
    query: Indices  # of each row; a query's rows are adjacent
    place: Indices
    column: Indices
    leaf: Indices
    row: Indices
    entry: Indices
    exponent: Floats

    @property
    def steps(self) -> int:
        return len(self.entry) + sum(len(level.left) for level in self.levels)

    def run(self, logs: Floats) -> "Run":
        factors = logs[self.entry]
        zero = factors == -np.inf
        factors[zero] = 0.0
        positive = np.exp(_sums(self.leaf, factors * self.exponent, len(self.place)))
        zeros = _sums(self.leaf, zero, len(self.place))
        normaliser = _sums(self.column, positive * (zeros == 0))[self.column]
        scaled = np.divide(positive, normaliser, np.zeros_like(positive), where=normaliser > 0)
        return Run(
            self, self._forward(self.tape.copy(), scaled * (zeros == 0)), scaled, zero, zeros
        )

    def possible(self, logs: Floats) -> Mask:
        """The rows whose mass is not zero, which no underflow can hide."""
        alive = _sums(self.leaf, logs[self.entry] == -np.inf, len(self.place)) == 0
        tape = (self.tape > 0).astype(np.float64)
        tape[self.place] = alive
        for level in self.levels:
            tape[level.outputs] = _sums(level.into, tape[level.left] * tape[level.right]) > 0
        return tape[self.outputs] > 0

    def _forward(self, tape: Floats, leaves: Floats) -> Floats:
        tape[self.place] = leaves
        for level in self.levels:
            tape[level.outputs] = _sums(level.into, tape[level.left] * tape[level.right])
        return tape


@frozen(eq=False, repr=False)
class Run:
    """A circuit's values. `scaled` is each leaf without the `zeros` among its factors."""

    circuit: Circuit
    tape: Floats
    scaled: Floats
    zero: Mask  # by reading
    zeros: Floats

    @property
    def masses(self) -> Floats:
        return self.tape[self.circuit.outputs]

    def leaf_slopes(self) -> Floats:
        """The derivative of its row's mass by each leaf."""
        circuit, tape = self.circuit, self.tape
        slopes = np.zeros(len(tape))
        slopes[circuit.outputs] = 1.0
        for level in reversed(circuit.levels):
            above = slopes[level.outputs][level.into]
            np.add.at(slopes, level.left, above * tape[level.right])
            np.add.at(slopes, level.right, above * tape[level.left])
        return slopes[circuit.place]

    def slopes(self) -> Floats:
        """For each reading, the derivative of its row's mass by the entry's logarithm.

        A zero has no logarithm. There it is by entry ** exponent, in which the mass is smooth.
        """
        circuit, slopes = self.circuit, self.leaf_slopes()
        slopes -= _sums(circuit.column, slopes * self.tape[circuit.place])[circuit.column]
        others_positive = self.zeros[circuit.leaf] == self.zero
        rate = np.where(self.zero, 1.0, circuit.exponent) * others_positive
        return np.asarray((slopes * self.scaled)[circuit.leaf] * rate)

    def narrowed(self, part: Part, leaf_slopes: Floats) -> tuple[Circuit, Indices]:
        """A far smaller circuit that is exact while only `part` changes, and the rows it keeps.

        A mass is linear in any one combined table, with that table's slopes as coefficients.
        """
        whole = self.circuit
        own = (whole.entry >= part.entries.min()) & (whole.entry <= part.entries.max())
        leaves, first = np.unique(whole.leaf[own], return_index=True)
        rows, into = np.unique(whole.row[own][first], return_inverse=True)
        kept = np.isin(whole.leaf, leaves)
        place, outputs = np.arange(len(leaves)), 2 * len(leaves) + np.arange(len(rows))
        return evolve(
            whole,
            tape=np.concatenate([np.zeros(len(leaves)), leaf_slopes[leaves], np.zeros(len(rows))]),
            levels=[Level(place, place + len(leaves), into, outputs)],
            outputs=outputs,
            query=np.unique(whole.query[rows], return_inverse=True)[1],
            place=place,
            column=np.unique(whole.column[leaves], return_inverse=True)[1],
            leaf=np.searchsorted(leaves, whole.leaf[kept]),
            row=np.searchsorted(rows, whole.row[kept]),
            entry=whole.entry[kept],
            exponent=whole.exponent[kept],
        ), rows


def compile_circuit(union: Union, queries: Sequence[Query], logs: Floats) -> Circuit:
    """Rows are in the order of the queries, and row-major within one.

    It leaves out what cannot change an answer, for tables with no zeros but those in `logs`.
    """
    with_zeros = {p.scope[0] for p in union.all_parts() if logs[p.common].min() == -np.inf}
    # Where owners' zeros cover a whole column between them, that column sums to 0 and not to 1.
    always = union.never_barren(v for v in with_zeros if len(union.parts[v]) > 1)
    counts = [prod(union.sizes[target] for target in query.targets) for query in queries]
    builder = _Builder(union, union.families(), always, with_zeros)
    builder.spend(sum(counts))
    starts = np.cumsum([0, *counts])
    alike: dict[object, list[int]] = defaultdict(list)
    for at, query in enumerate(queries):
        named = frozenset(query.evidence), frozenset(query.likelihood)
        alike[query.targets, named, query.apart].append(at)
    outputs = np.empty(starts[-1], np.intp)
    for group in alike.values():
        rows = (starts[group, None] + np.arange(counts[group[0]])).ravel()
        outputs[rows] = builder.masses([queries[at] for at in group], rows)
    return builder.finished(outputs, np.repeat(np.arange(len(queries)), counts))


@frozen(eq=False, repr=False)
class _Node:
    """A factor on the tape. `places` has an axis for the rows, then one for each of `scope`."""

    scope: tuple[str, ...]
    places: Indices
    depth: int = 0

    def spread(self, scope: Sequence[str], shape: Sequence[int]) -> Indices:
        order = [1 + self.scope.index(v) for v in scope if v in self.scope]
        axes = [size if v in self.scope else 1 for v, size in zip(scope, shape[1:], strict=True)]
        return np.broadcast_to(self.places.transpose(0, *order).reshape(-1, *axes), shape).ravel()


@define(eq=False, repr=False)
class _Builder:
    union: Union
    families: dict[str, tuple[str, ...]]
    always: set[str]
    with_zeros: set[str]
    steps: int = 0
    length: int = _ONE + 1
    constants: list[tuple[Indices, Floats]] = field(factory=list)
    leaves: list[tuple[Indices, int]] = field(factory=list)  # places, and states in a column
    readings: list[tuple[Indices, Indices, Indices, Floats]] = field(factory=list)
    levels: dict[int, list[tuple[Indices, Indices, Indices]]] = field(factory=dict)

    def spend(self, steps: int, axes: int = 0) -> None:
        self.steps += steps
        if self.steps > MAX_STEPS or axes > MAX_FACTOR_AXES:
            raise TooLargeError(
                f"these answers take more than {MAX_STEPS:,} steps of elimination; take fewer "
                "queries, or give them more evidence"
            )

    def masses(self, queries: list[Query], rows: Indices) -> Indices:
        """For queries that differ only in their states."""
        first, sizes = queries[0], self.union.sizes
        each = len(rows) // len(queries)
        joint = np.unravel_index(np.arange(len(rows)) % each, [sizes[t] for t in first.targets])
        fixed = dict(zip(first.targets, joint, strict=True))
        fixed |= {v: np.repeat([q.evidence[v] for q in queries], each) for v in first.evidence}
        nodes = [self._table(child, fixed, rows) for child in self._relevant(first)]
        linked = {*first.targets, *(variable for node in nodes for variable in node.scope)}
        for variable in [v for v in first.likelihood if v in linked or not first.apart]:
            weights = np.repeat([query.likelihood[variable] for query in queries], each, axis=0)
            self.spend(weights.size)
            places = self._allocate(weights.shape)
            self.constants.append((places, weights))
            nodes.append(self._fixed(variable, (), places, fixed))
        for variable in min_weight_order([node.scope for node in nodes], sizes, ()):
            bucket = [node for node in nodes if variable in node.scope]
            nodes = [node for node in nodes if variable not in node.scope]
            nodes.append(self._product(bucket, variable))
        return self._product(nodes, None).places

    def _relevant(self, query: Query) -> list[str]:
        """Without barren tables, and those that can only scale the answer by a positive number."""
        named = [*query.targets, *query.evidence, *query.likelihood]
        needed = self.always | ancestral(self.families, named)
        children = [child for child in self.families if child in needed]
        scopes = [
            [f"table {child}", *(v for v in self.families[child] if v not in query.evidence)]
            for child in children
        ]
        may_vanish = [*query.likelihood, *(f"table {child}" for child in self.with_zeros)]
        seeds = [*query.targets, *([] if query.apart else may_vanish)]
        return [children[at] for at in connected(scopes, seeds)]

    def _table(self, child: str, fixed: dict[str, Indices], rows: Indices) -> _Node:
        """Leaves for whole columns, since normalising needs the states that are not asked for."""
        parents = tuple(v for v in self.families[child][1:] if v not in fixed)
        shape = [len(rows), *(self.union.sizes[v] for v in (*parents, child))]
        self.spend(prod(shape) * len(self.union.parts[child]), len(shape))
        places = self._allocate(shape)
        self.leaves.append((places.ravel(), shape[-1]))
        row, *grid = np.indices(shape, sparse=True)
        states = dict(zip((*parents, child), grid, strict=True))
        for part in self.union.parts[child]:
            entries = part.common[
                tuple(states[v] if v in states else fixed[v][row] for v in part.scope)
            ]
            arrays = np.broadcast_arrays(places, rows[row], entries, part.exponent)
            self.readings.append(tuple(array.ravel() for array in arrays))  # type: ignore[arg-type]
        return self._fixed(child, parents, places, fixed)

    @staticmethod
    def _fixed(
        last: str, others: tuple[str, ...], places: Indices, fixed: dict[str, Indices]
    ) -> _Node:
        if last not in fixed:
            return _Node((*others, last), places)
        return _Node(others, places[np.arange(len(places)), ..., fixed[last]])

    def _product(self, nodes: list[_Node], summed: str | None) -> _Node:
        """Pair by pair, smallest first. The last product sums out the variable."""
        if len(nodes) == 1:
            nodes = [*nodes, _Node((), np.full(len(nodes[0].places), _ONE))]
        serial = itertools.count()
        heap = sorted((node.places.size, node.depth, next(serial), node) for node in nodes)
        while len(heap) > 1:
            left, right = heapq.heappop(heap)[-1], heapq.heappop(heap)[-1]
            gone = () if heap or summed is None else (summed,)
            scope = tuple(v for v in dict.fromkeys(left.scope + right.scope) if v not in gone)
            shape = [len(left.places), *(self.union.sizes[v] for v in scope + gone)]
            self.spend(prod(shape), len(shape))
            places = self._allocate(shape[: len(scope) + 1])
            node = _Node(scope, places, max(left.depth, right.depth) + 1)
            factors = left.spread(scope + gone, shape), right.spread(scope + gone, shape)
            into = np.repeat(places.ravel(), prod(shape) // places.size)
            self.levels.setdefault(node.depth, []).append((*factors, into))
            heapq.heappush(heap, (places.size, node.depth, next(serial), node))
        return heap[0][-1]

    def _allocate(self, shape: Sequence[int]) -> Indices:
        self.length += prod(shape)
        return np.arange(self.length - prod(shape), self.length).reshape(shape)

    def finished(self, outputs: Indices, query: Indices) -> Circuit:
        tape = np.ones(self.length)
        for places, values in self.constants:
            tape[places] = values
        levels = []
        for depth in sorted(self.levels):
            left, right, into = map(np.concatenate, zip(*self.levels.pop(depth), strict=True))
            starts = np.diff(into, prepend=-1) > 0
            levels.append(Level(left, right, np.cumsum(starts) - 1, into[starts]))
        place = np.concatenate([places for places, _ in self.leaves])
        heads = np.concatenate([np.arange(len(places)) % size == 0 for places, size in self.leaves])
        read, row, entry, exponent = map(np.concatenate, zip(*self.readings, strict=True))
        leaf, column = np.searchsorted(place, read), np.cumsum(heads) - 1
        return Circuit(tape, levels, outputs, query, place, column, leaf, row, entry, exponent)


def _sums(groups: Indices, values: Floats | Mask, length: int = 0) -> Floats:
    return np.bincount(groups, values, length).astype(np.float64, copy=False)

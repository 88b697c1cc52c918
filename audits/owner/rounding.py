"""What `coarsen` leaves open of each entry, and what it does to the owner's own answers."""

from functools import reduce
from graphlib import TopologicalSorter
from itertools import product
from math import prod

import numpy as np

from audits.results.owner import Effect, OpenEntry
from ccbnet_secure._core.model.coarsening import steps_down
from ccbnet_secure._core.model.elimination import ancestral, min_weight_order, posterior
from ccbnet_secure._core.model.factor import Factor, Floats, sizes_of
from ccbnet_secure._core.model.network import Network, gate_of

QUERIES, MOST_EVIDENCE = 200, 3
# For a file with four digits and with three: the error of an entry, and how far a parent must move
# an entry to count. A row that hardly varies would be a product within any such error.
_WRITTEN = (5e-5, 1e-4), (5e-4, 5e-3)
_MAX_CELLS = 2**19  # that one query of the sample multiplies out


def open_ranges(rounded: Floats, factor: float) -> tuple[Floats, Floats]:
    """The least and the greatest value of each entry, over all the tables that round to this one.

    An entry's odds against the largest in its column lie within the root of the factor of their
    rounded value. They are at most 1, and for one entry of the column they are exactly 1.
    """
    steps, possible = steps_down(rounded, factor), rounded > 0
    top = possible & (steps == 0)
    sole = top & (top.sum(axis=0) == 1)
    least = np.where(sole, 1.0, possible * factor ** (-steps - 0.5))
    most = possible * factor ** -np.maximum(steps - 0.5, 0)
    # An entry is greatest when the others are least. If it is not at the top, another must be 1.
    raised = ~top * (1 - np.where(top, least, 0).max(axis=0))
    return least / (least + _others(most)), most / (most + _others(least) + raised)


def _others(odds: Floats) -> Floats:
    return np.asarray(odds.sum(axis=0) - odds)


def open_entries(network: Network, variable: str, factor: float) -> tuple[OpenEntry, ...]:
    table = network.tables[variable]
    arrays = table.values, *open_ranges(table.values, factor)
    values = zip(*[np.moveaxis(array, 0, -1).ravel().tolist() for array in arrays], strict=True)
    labels = product(*[network.states[v] for v in (*table.parents, variable)])
    return tuple(OpenEntry(at[-1], at[:-1], *v) for at, v in zip(labels, values, strict=True))


def has_tied_columns(network: Network, variable: str) -> bool:
    """Whether the table is a noisy-or or noisy-max, declared as one or not.

    Each of its many columns is then another rounding of the same few numbers. It shows in one
    state's probability, which is a product with one factor for each parent.
    """
    if (table := network.tables.get(variable)) is None:
        return False
    if any(map(gate_of, (variable, *table.parents))):
        return len(table.values) > 2  # a binary step has each of its numbers only once
    # A reader normalises each column, which adds to the error unless it has only two entries.
    drift = len(table.values) * (len(table.values) > 2)
    return any(
        _is_product(row, error * (1 + drift * row), spread)
        for row in table.values
        for error, spread in _WRITTEN
    )


def _is_product(row: Floats, error: Floats, spread: float) -> bool:
    """Whether the lines through its peak give every entry, if each may be off by its `error`."""
    peak = np.unravel_index(row.argmax(), row.shape)

    def lines(array: Floats) -> list[Floats]:
        return [np.moveaxis(array, at, -1)[peak[:at] + peak[at + 1 :]] for at in range(row.ndim)]

    def product_of(entries: Floats, top: float) -> Floats:
        factors = [np.minimum(line / top, 1) for line in lines(entries)]
        for factor, at in zip(factors, peak, strict=True):
            factor[at] = 1
        return np.asarray(entries[peak] * reduce(np.multiply.outer, factors))

    if sum(np.ptp(line) > spread for line in lines(row)) < 2:
        return False
    low, high = np.maximum(row - error, 0), row + error
    least, most = product_of(low, high[peak]), product_of(high, max(low[peak], 1e-12))
    return bool(np.all((least <= high) & (low <= most)))


def rounds_to(exact: Network, rounded: Network, variable: str, factor: float) -> bool:
    """Whether `rounded` has the table that `exact` gives under this factor."""
    own, other = exact.tables.get(variable), rounded.tables[variable]
    if own is None or (own.parents, own.values.shape) != (other.parents, other.values.shape):
        return False
    same_steps = steps_down(own.values, factor) == steps_down(other.values, factor)
    return bool(np.all(same_steps & ((own.values > 0) == (other.values > 0))))


def effect_of(exact: Network, rounded: Network) -> Effect | None:
    """Over random queries for one variable, with evidence that is drawn from the exact model.

    Only queries that read a changed table count. None if there is none, or all are too large.
    """
    parents = {variable: table.parents for variable, table in exact.tables.items()}
    names = list(TopologicalSorter(parents).static_order())
    changed = {v for v in names if (exact.tables[v].values != rounded.tables[v].values).any()}
    random, errors, same = np.random.default_rng(0), [], []
    for _ in range(QUERIES if changed else 0):
        count = 1 + int(random.integers(MOST_EVIDENCE + 1))
        target, *observed = (names[at] for at in random.permutation(len(names))[:count])
        needed = ancestral(parents, [target, *observed])
        order = [variable for variable in names if variable in needed]
        drawn = _drawn(exact, order, random)
        evidence = {variable: drawn[variable] for variable in observed}
        both = [[model.factor(v).reduce(evidence) for v in order] for model in (exact, rounded)]
        if needed & changed and _cells(both[0], target) <= _MAX_CELLS:
            before, after = (posterior(factors, [target]) for factors in both)
            errors.append(float(abs(before - after).max()))
            same.append(keeps_best(before, after))
    if not errors:
        return None
    return Effect(len(errors), float(np.median(errors)), max(errors), float(np.mean(same)))


def keeps_best(before: Floats, after: Floats) -> bool:
    """Rounding makes many ties. A state that is tied with another has not stayed the best."""
    return bool(np.all(before[after > after.max() - 1e-9] > before.max() - 1e-9))


def _drawn(network: Network, order: list[str], random: np.random.Generator) -> dict[str, int]:
    states: dict[str, int] = {}
    for variable in order:
        table = network.tables[variable]
        given = tuple(states[parent] for parent in table.parents)
        sums = np.moveaxis(table.values, 0, -1)[given].cumsum()
        states[variable] = int(sums.searchsorted(random.random() * sums[-1], side="right"))
    return states


def _cells(factors: list[Factor], target: str) -> int:
    sizes, scopes, cells = sizes_of(factors), [set(factor.scope) for factor in factors], 0
    for variable in min_weight_order(scopes, sizes, [target]):
        joined = set[str]().union(*[scope for scope in scopes if variable in scope])
        scopes = [scope for scope in scopes if variable not in scope] + [joined - {variable}]
        cells += prod(sizes[other] for other in joined)
    return cells

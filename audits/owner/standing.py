"""Each table's standing in the owner's contribution: unused, mixed or exposed."""

from collections.abc import Mapping, Set

import numpy as np
from attrs import frozen

from audits.owner.determined import determined_entries
from audits.owner.set_up import OwnSetUp
from audits.results.owner import LEAST_FACTOR, Cause, Standing
from ccbnet_secure._common.contribution import matchable
from ccbnet_secure._core.model.elimination import connected
from ccbnet_secure._core.model.network import Table

NO_EFFECT = 1e-6  # a parent that moves an entry by no more than this does not hide it


@frozen
class Exposed:
    """`determined` counts entries, and is None where that was not worked out."""

    standing: Standing
    cause: Cause
    determined: int | None
    summed_with: tuple[str, ...] = ()


def standings(set_up: OwnSetUp) -> dict[str, Exposed]:
    """For every table of the owner, in the order of its model."""
    own, axes = set_up.own, set_up.axes()
    tables, shared = own.network.tables, matchable(own)
    found = dict.fromkeys(tables, Exposed(Standing.UNUSED, Cause.UNUSED, 0))
    found |= {v: Exposed(Standing.EXPOSED, Cause.SHAREABLE, tables[v].values.size) for v in shared}
    for group in _summed_together({v: tables[v] for v in sorted(set_up.used() - shared)}, axes):
        # Rounded entries lie on a grid, and trying its points gives away what is summed with them.
        unevenly = len({_strength(own.factor_of(variable)) for variable in group}) > 1
        counts = dict.fromkeys(group) if unevenly else _counts(group, axes)
        for variable, count in counts.items():
            cause = Cause.DETERMINED if count else Cause.SUMMED
            if count is None:
                cause = Cause.PARTLY_COARSENED if unevenly else Cause.UNDECIDED
            standing = Standing.MIXED if count == 0 else Standing.EXPOSED
            others = tuple(sorted(group.keys() - {variable}))
            found[variable] = Exposed(standing, cause, count, others)
    return found


def _strength(factor: float | None) -> int:
    """A table that is rounded too finely is as good as exact, and yet lies on a grid."""
    return 0 if factor is None else 1 + (factor >= LEAST_FACTOR)


def _summed_together(tables: Mapping[str, Table], axes: Set[str]) -> list[dict[str, Table]]:
    """The tables, joined wherever two have a variable in common that is not an axis."""
    names, groups = list(tables), list[dict[str, Table]]()
    hidden = [{v, *tables[v].parents} - axes for v in names]
    placed = set[str]()
    for variable, seeds in zip(names, hidden, strict=True):
        if variable not in placed:
            members = [names[at] for at in connected(hidden, seeds)] or [variable]
            placed.update(members)
            groups.append({member: tables[member] for member in members})
    return groups


def _counts(group: Mapping[str, Table], axes: Set[str]) -> dict[str, int | None]:
    """How many entries of each table the group's sum determines."""
    counts: dict[str, int | None] = {}
    plain = {variable: _without_idle_parents(table) for variable, table in group.items()}
    for part in _summed_together(plain, axes):
        visible = {v: _visible(table, axes) & (v in axes) for v, table in part.items()}
        solved = (
            visible if all(f.all() for f in visible.values()) else determined_entries(part, axes)
        )
        for variable, table in part.items():
            flags = visible[variable] | (solved[variable] if solved else False)
            copies = group[variable].values.size // table.values.size
            counts[variable] = int(flags.sum()) * copies if solved or flags.any() else None
    return counts


def _without_idle_parents(table: Table) -> Table:
    values, parents = table.values, list(table.parents)
    for axis in range(len(parents), 0, -1):
        if np.ptp(values, axis=axis).max() <= NO_EFFECT:
            values = values.max(axis=axis)
            del parents[axis - 1]
    return Table(tuple(parents), values)


def _visible(table: Table, axes: Set[str]) -> np.ndarray[tuple[int, ...], np.dtype[np.bool_]]:
    """The entries that are the same for all states of the hidden parents, and so survive a sum."""
    hidden = tuple(1 + at for at, parent in enumerate(table.parents) if parent not in axes)
    same = np.ptp(table.values, axis=hidden, keepdims=True) <= NO_EFFECT
    return np.broadcast_to(same, table.values.shape)

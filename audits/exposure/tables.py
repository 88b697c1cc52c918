"""All parties' tables as one vector of entries, and two other ways to lay them out."""

from collections.abc import Hashable, Sequence

import numpy as np
from attrs import define, evolve, field, frozen

from attacks.fitting.union import Indices, Part, Union
from audits.results.run import NEAR
from ccbnet_secure._core.model.factor import Floats


@frozen(eq=False, repr=False)
class Tables:
    """`true` has the entries as they go into set-up: after `coarsen`, and before blur."""

    union: Union
    true: Floats

    @property
    def logs(self) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(self.true)

    def of_others(self, requester: str) -> list[Part]:
        return [part for part in self.union.all_parts() if part.owner != requester]


def joined(
    set_ups: Sequence[Tables], names: Sequence[dict[Part, str]]
) -> tuple[Tables, list[Indices]]:
    """Several set-ups side by side, in which a table that did not change is one unknown.

    So answers from different set-ups add up. Each variable is renamed by `in_set_up`. Also returns,
    for each set-up, the new place of each of its entries.
    """
    layout, places = _Layout(), []
    for number, (tables, named) in enumerate(zip(set_ups, names, strict=True)):
        places.append(np.empty(len(tables.true), np.intp))
        for part in tables.union.all_parts():
            values = tables.true[part.entries]
            identity = part.owner, named[part], values.shape, values.tobytes()
            places[-1][part.entries] = layout.entries_for(identity, values)
            scope = tuple(in_set_up(number, variable) for variable in part.scope)
            layout.add(part, scope, places[-1][part.entries], places[-1][part.common])
    return layout.tables(), places


def in_set_up(number: int, variable: str) -> str:
    return f"{number}/{variable}"


def idle_parents(tables: Tables, part: Part) -> tuple[int, ...]:
    """The axes of the parents that move no entry of the table by as much as `NEAR`."""
    values = tables.true[part.entries]
    axes = [axis for axis in range(1, values.ndim) if values.shape[axis] > 1]
    return tuple(axis for axis in axes if np.ptp(values, axis).max() < NEAR)


def without_idle_parents(tables: Tables, requester: str) -> tuple[Tables, Indices]:
    """The tables as a requester sees them who guesses which of the others' parents have no effect.

    Also returns the new place of each entry.
    """
    layout, places = _Layout(), np.empty(len(tables.true), np.intp)
    for part in tables.union.all_parts():
        idle = () if part.owner == requester else idle_parents(tables, part)
        values = tables.true[part.entries].mean(axis=idle)
        entries = layout.entries_for(int(part.entries.min()), values)
        places[part.entries] = np.expand_dims(entries, idle)
        scope = tuple(variable for axis, variable in enumerate(part.scope) if axis not in idle)
        first = tuple(0 if axis in idle else slice(None) for axis in range(len(part.scope)))
        layout.add(part, scope, entries, places[part.common][first])
    return layout.tables(), places


@define(eq=False, repr=False)
class _Layout:
    """Builds a union in which several parts can read the same entries."""

    union: Union = field(factory=Union)
    _values: list[Floats] = field(factory=list)
    _known: dict[Hashable, Indices] = field(factory=dict)
    _allocator: Union = field(factory=Union)

    def entries_for(self, identity: Hashable, values: Floats) -> Indices:
        if identity not in self._known:
            self._known[identity] = self._allocator.add(
                "", [""] * values.ndim, 1, values.shape
            ).entries
            self._values.append(values.ravel())
        return self._known[identity]

    def add(self, like: Part, scope: tuple[str, ...], entries: Indices, common: Indices) -> None:
        part = evolve(like, scope=scope, entries=entries, common=common)
        self.union.parts.setdefault(scope[0], []).append(part)
        self.union.sizes.update(zip(scope, common.shape, strict=True))

    def tables(self) -> Tables:
        self.union.column = self._allocator.column
        return Tables(self.union, np.concatenate(self._values))

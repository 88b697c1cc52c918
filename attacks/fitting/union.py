"""The structure of a federation's union, with all its tables' entries laid out in one vector.

Everything in this package takes that vector as logarithms, in which a zero is `-inf`.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from math import prod

import numpy as np
from attrs import define, field, frozen
from numpy.typing import NDArray

from ccbnet_secure._core.model.factor import Floats

Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


@frozen(eq=False, repr=False)
class Part:
    """One owner's table of `scope[0]`.

    `entries` has each entry's place in the vector, in the shape of the owner's table. `common` is
    the same on the states that all owners list, which are the only ones that reach an answer.
    """

    owner: str
    scope: tuple[str, ...]
    exponent: float
    entries: Indices
    common: Indices

    @property
    def columns(self) -> Indices:
        """`entries`, by state and then by column."""
        return self.entries.reshape(len(self.entries), -1)


@frozen(eq=False, repr=False)
class Query:
    """`likelihood` weighs a variable's states.

    A query that stands `apart` ignores all that no open variable links to its targets, and so has
    an answer even if the evidence is impossible elsewhere.
    """

    targets: tuple[str, ...]
    evidence: Mapping[str, int] = field(factory=dict)
    likelihood: Mapping[str, Floats] = field(factory=dict)
    apart: bool = False


@define(eq=False, repr=False)
class Union:
    """`column` numbers the column of each entry."""

    sizes: dict[str, int] = field(factory=dict)
    parts: dict[str, list[Part]] = field(factory=dict)
    column: Indices = field(factory=lambda: np.empty(0, np.intp))

    def add(
        self,
        owner: str,
        scope: Sequence[str],
        exponent: float,
        shape: Sequence[int],
        common: Sequence[Sequence[int]] | None = None,
    ) -> Part:
        """`common` lists, for each axis, the owner's position of each state that all list."""
        entries = len(self.column) + np.arange(prod(shape)).reshape(shape)
        kept = entries if common is None else entries[np.ix_(*common)]
        part = Part(owner, tuple(scope), exponent, entries, kept)
        self.sizes.update(zip(scope, kept.shape, strict=True))
        self.parts.setdefault(scope[0], []).append(part)
        first = self.column.max(initial=-1) + 1
        columns = np.tile(first + np.arange(prod(shape[1:])), shape[0])
        self.column = np.concatenate([self.column, columns])
        return part

    def all_parts(self) -> list[Part]:
        return [part for parts in self.parts.values() for part in parts]

    def mask(self, parts: Iterable[Part]) -> Mask:
        chosen = np.zeros(len(self.column), bool)
        for part in parts:
            chosen[part.entries] = True
        return chosen

    def column_sums(self, values: Floats | Mask) -> Floats:
        """For each entry, the sum over its column."""
        return np.bincount(self.column, values).astype(np.float64)[self.column]

    def families(self) -> dict[str, tuple[str, ...]]:
        """Each variable, then all its owners' parents."""
        return {
            child: tuple(dict.fromkeys(v for part in parts for v in part.scope))
            for child, parts in self.parts.items()
        }

    def never_barren(self, also: Iterable[str] = ()) -> set[str]:
        return above_cycles({v: family[1:] for v, family in self.families().items()}, also)


def above_cycles(parents: Mapping[str, Collection[str]], also: Iterable[str] = ()) -> set[str]:
    """The cycles, `also`, and their ancestors. Any other tables sum to 1 from the leaves up."""
    left, kept = dict(parents), set(also)
    children = Counter(parent for own in left.values() for parent in own)
    leaves = [v for v in left if not children[v] and v not in kept]
    while leaves:
        for parent in left.pop(leaves.pop()):
            children[parent] -= 1
            if not children[parent] and parent not in kept:
                leaves.append(parent)
    return set(left)

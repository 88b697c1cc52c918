"""A party's side of a batch: its evidence for each row, and the cases that it computes.

A batch conceals all evidence that differs from row to row, as weights at the party that has it. So
only leftovers get one more axis, and no slice does: each 1 / Z(u) is computed once for all rows.

The *cases* along that axis are the rows themselves, unless there are more rows than combinations of
all parties' evidence. Then each party's cases are all the combinations that its columns can have,
whichever occur. The circuit computes each joint case once, and each row picks out its own with the
parties' secret *selectors*, which have a 1 at that party's combination. Which of the two ways is
taken follows from the shapes alone.
"""

from collections.abc import Callable, Mapping, Sequence
from math import prod

import numpy as np
from attrs import frozen
from numpy.typing import NDArray

from ccbnet_secure._core.crypto.ring import bits_for
from ccbnet_secure._core.model.factor import Factor, Floats
from ccbnet_secure._core.model.names import fold
from ccbnet_secure._core.protocol.batch import GAP
from ccbnet_secure._core.protocol.column import Column
from ccbnet_secure._core.protocol.local import Local
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure.errors import TooLargeError

CASE = "case"  # the axis, in a party's own factors; a handle is hexadecimal
MARGINAL = "marginal"  # the one target of a batch of marginals
_BLOCK = 1024  # cases that a party eliminates together, which bounds its memory

Picks = NDArray[np.int64]
Weights = Mapping[Factor, Floats]  # for a column's stand-in, its logarithms with the cases last


@frozen(eq=False, repr=False)
class Varying:
    """One column of evidence. Each row `picks` one of the `options`, which gives its `weights`.

    Options and weights are logarithms, and their last axis runs over the options or the rows.
    `stand_in` takes the column's place while the factors are grouped, and has no values of note.
    """

    stand_in: Factor
    options: Floats
    picks: Picks
    weights: Floats

    @classmethod
    def of(cls, scope: tuple[str, ...], options: Floats, picks: Picks) -> "Varying":
        return cls(Factor(scope, options[..., 0]), options, picks, options[..., picks])


def keyed_columns(prepared: Prepared, keys: Sequence[str | None], local: Local) -> list[Varying]:
    """Each variable that the party may observe, whether or not a row of these keys has it."""
    if not keys:
        return []
    exact, rows = prepared.config.exact_names, local.observed_rows(keys)
    columns = {
        fold(name, exact): Column.of(prepared, fold(name, exact)) for name in local.observable()
    }
    picks = {folded: np.zeros(len(keys), np.int64) for folded in columns}
    folded = {name: fold(name, exact) for name in set[str]().union(*rows)}
    for at, (key, row) in enumerate(zip(keys, rows, strict=True)):
        for name, state in row.items():
            picks[folded[name]][at] = columns[folded[name]].pick(key or "", state)
    return [
        Varying.of((each.handle,), each.options.T, picks[name]) for name, each in columns.items()
    ]


def stated_columns(prepared: Prepared, evidence: Mapping[str, Sequence[int]]) -> list[Varying]:
    """The requester's columns. The options are a gap, each state, and one that an owner lacks."""
    found = []
    for handle, indices in evidence.items():
        entry, size = prepared.directory[handle], prepared.size(handle)
        may_lack = handle not in prepared.tables or len(entry.listed) > size
        options = np.hstack([np.ones((size, 1)), np.eye(size, size + may_lack)])
        picks = np.minimum(np.array(indices, np.int64), size) - GAP
        found.append(Varying.of((handle,), Factor.of((), options).logs, picks))
    return found


def marginal_columns(prepared: Prepared, variables: Sequence[str]) -> list[Varying]:
    """In each row the target copies one variable, and the factors of the others are all 1."""
    found, states = [], max(map(prepared.size, variables), default=0)
    for at, handle in enumerate(variables):
        copying = np.eye(prepared.size(handle), states)
        options = Factor.of((), np.stack([np.ones_like(copying), copying], axis=-1)).logs
        picks = (np.arange(len(variables)) == at).astype(np.int64)
        found.append(Varying.of((handle, MARGINAL), options, picks))
    return found


def combinations(columns: Sequence[Varying]) -> int:
    """Padded to a power of two, since their number would tell the sizes of the columns."""
    return 1 << bits_for(prod([column.options.shape[-1] for column in columns]))


def every_combination(columns: Sequence[Varying]) -> Weights:
    """The columns count like digits, the first the fastest. The padding starts the count again."""
    rest, weights = np.arange(combinations(columns)), {}
    for column in columns:
        rest, picks = np.divmod(rest, column.options.shape[-1])
        weights[column.stand_in] = column.options[..., picks]
    return weights


def selectors(columns: Sequence[Varying], rows: int) -> NDArray[np.bool_]:
    """For each row, True at its place in `every_combination`."""
    place = np.zeros(rows, np.int64)
    for column in reversed(columns):
        place = place * column.options.shape[-1] + column.picks
    return np.asarray(place[:, None] == np.arange(combinations(columns)))


def for_each_case(
    compute: Callable[[list[Factor]], Floats], factors: Sequence[Factor], weights: Weights
) -> Floats:
    """`compute` of the factors, with real columns for the stand-ins. Cases are the last axis."""

    def block(start: int, stop: int) -> Floats:
        given = [
            Factor((*f.scope, CASE), weights[f][..., start:stop]) if f in weights else f
            for f in factors
        ]
        try:
            return compute(given)
        except TooLargeError:  # which depends on the shapes alone
            if (middle := (start + stop) // 2) == start:
                raise
            return np.concatenate([block(start, middle), block(middle, stop)], axis=-1)

    count = next(iter(weights.values())).shape[-1]
    blocks = [block(start, min(start + _BLOCK, count)) for start in range(0, count, _BLOCK)]
    return np.concatenate(blocks, axis=-1)

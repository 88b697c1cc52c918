"""From more answers than one set of equations can hold to the few that tell as much.

An entry is determined if its gradient lies in the span of the answers' gradients, and that span
has no more dimensions than there are entries. So the answers are read in chunks, and only those
are kept that span the others. Harmless answers then cannot drown one that leaks.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from attrs import define, field, frozen
from scipy import linalg
from tqdm import tqdm

from attacks.fitting.union import Indices, Mask
from audits.exposure.equations import MAX_ROWS, Answers, Equations, check_jacobian
from audits.exposure.tables import Tables
from audits.exposure.told import Told, distinct, rows_in
from ccbnet_secure._core.model.factor import Floats
from ccbnet_secure.errors import PrecisionError, TooLargeError

_CHUNK_ROWS = 2**11
_LEAST = 1e-12  # a gradient that adds less to the span is rounding; the solver's limit is higher
_RARE = 1e-6  # gradients are by the entry itself down to this size, and then by its logarithm

Obstacle = TooLargeError | PrecisionError


@frozen(eq=False, repr=False)
class Selection:
    """`equations` determine what all the `answers` do, apart from queries in `left_out`.

    That has the error for each query that is too large even alone. `equations` is None if all are.
    """

    equations: Equations | None
    answers: Answers
    left_out: list[Obstacle]


def select(tables: Tables, requester: str, told: Sequence[Told]) -> Selection:
    """Raises `TooLargeError` if even the answers that tell the most do not fit."""
    if rows_in(told, tables.union) <= MAX_ROWS:
        try:
            equations = Equations.of(tables, requester, told)
            return Selection(equations, equations.answers, [])
        except (TooLargeError, PrecisionError):
            pass
    answers: Answers = {}
    left_out: list[Obstacle] = []
    exact, coarse = _Span(), _Span()  # apart, since only exact answers determine an entry
    kept: list[Told] = []
    pinned = np.zeros(len(tables.true), bool)
    for chunk in _chunks(tables, requester, told, left_out):
        kept = kept or [chunk.told[0]]  # so that there are equations even if none tells anything
        answers |= chunk.answers
        problem, bounds, point = chunk.problem, chunk.accepted, chunk.problem.at(tables.logs)
        slopes, of_row = problem.mass_slopes(point), [chunk.told[q] for q in problem.circuit.query]
        values = tables.true[problem.free]
        gradients = problem.jacobian(point, slopes) / np.where(values > 0, values + _RARE, 1.0)
        shifted, rounded = point.ratios + bounds.offset, bounds.low < bounds.high
        room = np.maximum(np.exp(bounds.high) - shifted, shifted - np.exp(bounds.low))
        gradients[rounded] *= (shifted[rounded] / room[rounded])[:, None]
        for span, rows in (exact, ~rounded), (coarse, rounded):
            span.add(gradients, rows, problem.free, of_row)
        # A mass of 0 pins every zero that would raise it, which a span does not show.
        for row in np.flatnonzero(problem.known_zero()):
            zeros = problem.free[(slopes[row] > 0) & (values == 0)]
            if not pinned[zeros].all():
                pinned[zeros] = True
                kept.append(of_row[row])
    kept = distinct([*kept, *exact.told, *coarse.told])
    return Selection(Equations.of(tables, requester, kept) if kept else None, answers, left_out)


def _chunks(
    tables: Tables, requester: str, told: Sequence[Told], left_out: list[Obstacle]
) -> Iterator[Equations]:
    """Each as large as fits."""
    start, size = 0, _CHUNK_ROWS
    with tqdm(desc="answers", total=len(told), delay=2, leave=False, disable=None) as bar:
        while start < len(told):
            ends = np.cumsum([rows_in([one], tables.union) for one in told[start : start + size]])
            chunk = told[start : start + max(1, int((ends <= size).sum()))]
            try:
                equations = Equations.of(tables, requester, chunk)
            except (TooLargeError, PrecisionError) as error:
                if len(chunk) > 1:
                    size = max(1, rows_in(chunk, tables.union) // 2)
                    continue
                left_out.append(error.with_traceback(None))
            else:
                size = min(_CHUNK_ROWS, size + size // 8 + 1)
                yield equations
            start += len(chunk)
            bar.update(len(chunk))


@define(eq=False, repr=False)
class _Span:
    """The strongest gradients that span all those added, by the `entries` that any depends on."""

    told: list[Told] = field(factory=list)
    gradients: Floats = field(factory=lambda: np.empty((0, 0)))
    entries: Indices = field(factory=lambda: np.empty(0, np.intp))

    def add(self, gradients: Floats, rows: Mask, entries: Indices, told: list[Told]) -> None:
        new = np.flatnonzero(rows & (np.abs(gradients).max(axis=1, initial=0.0) > _LEAST))
        if not len(new):
            return
        both, old = np.union1d(self.entries, entries), len(self.told)
        check_jacobian(old, len(both))
        stacked = np.zeros((old + len(new), len(both)))
        stacked[:old, np.searchsorted(both, self.entries)] = self.gradients
        stacked[old:, np.searchsorted(both, entries)] = gradients[new]
        # Pivoting takes next the gradient that adds the most, so a weak one keeps no place.
        triangle, order = linalg.qr(stacked.T, mode="r", pivoting=True, check_finite=False)
        adds = np.abs(triangle.diagonal())
        best = order[: int((adds > max(_LEAST, 1e-15 * adds[0])).sum())]
        candidates = self.told + [told[row] for row in new]
        self.told, self.gradients, self.entries = [candidates[i] for i in best], stacked[best], both

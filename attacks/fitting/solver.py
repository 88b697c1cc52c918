"""Tables that give certain answers: how to find some, and which entries all of them agree on."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from attrs import define, field, frozen
from scipy import linalg, sparse
from scipy.linalg import lapack

from attacks.fitting.circuit import Circuit, Run
from attacks.fitting.union import Indices, Mask, Union
from ccbnet_secure._core.model.factor import Floats

# A probability p is compared as log(p + SOFT). Logarithms make products nearly linear, and the
# offset lets a tiny p, of which the protocol's rounding leaves few digits, count for little.
SOFT = 1e-4
MIN_SINGULAR = 1e-10  # a direction that moves the answers less than this counts as free
MAX_OUTSIDE = 1e-5  # the part of a determined entry's unit gradient that may lie in free directions
_TINY = 1e-12
_MAX_MOVE = 2.0  # of a logarithm in one step


def soft(probabilities: Floats, offset: float = SOFT) -> Floats:
    return np.log(probabilities + offset)


@frozen(eq=False, repr=False)
class Bounds:
    """What is known of each row: `low <= soft(mass / base) <= high`.

    The base is the total mass of the query's `counted` rows. Where none counts, it is 1.
    """

    low: Floats
    high: Floats
    counted: Mask
    offset: float = SOFT

    @classmethod
    def exactly(cls, probabilities: Floats, offset: float = SOFT) -> "Bounds":
        seen = soft(probabilities, offset)
        return cls(seen, seen, np.ones(len(seen), bool), offset)

    def of(self, rows: Indices) -> "Bounds":
        return Bounds(self.low[rows], self.high[rows], self.counted[rows], self.offset)


@frozen(eq=False, repr=False)
class Pull:
    """A wish that `direction` times the entries be `goal`, which counts `strength` times a row."""

    direction: Floats
    goal: float
    strength: float


@frozen(eq=False, repr=False)
class Point:
    """`misfit` is by how much each row is out of its bounds."""

    logs: Floats
    run: Run
    base: Floats
    ratios: Floats
    misfit: Floats

    @property
    def worst(self) -> float:
        return float(np.abs(self.misfit).max(initial=0.0))


@define(eq=False, repr=False, slots=False)
class Problem:
    """Answers as constraints on the `unknown` entries, which are whole tables.

    `work` estimates what it has cost so far, in nanoseconds, the same on every machine.
    `solve` gives up once that has reached `allowed`.
    """

    union: Union
    circuit: Circuit
    bounds: Bounds
    unknown: Mask
    work: float = field(default=0.0, init=False)
    allowed: float = field(default=np.inf, init=False)

    @cached_property
    def free(self) -> Indices:
        """The unknown entries in the columns that some answer reads: the Jacobian's columns."""
        read = np.bincount(self.circuit.entry, minlength=len(self.unknown)) > 0
        return np.flatnonzero(self.unknown & (self.union.column_sums(read) > 0))

    @cached_property
    def _columns(self) -> Indices:
        return np.unique(self.union.column[self.free], return_inverse=True)[1]

    @cached_property
    def _exponents(self) -> Floats:
        exponents = np.ones(len(self.unknown))
        exponents[self.circuit.entry] = self.circuit.exponent
        return exponents[self.free]

    @cached_property
    def _counting(self) -> Any:
        """The sparse matrix that sums each query's counted rows."""
        query = self.circuit.query
        return sparse.csr_array((self.bounds.counted * 1.0, (query, np.arange(len(query)))))

    @cached_property
    def _cells(self) -> tuple[Indices, Indices]:
        """The readings of free entries, and where each goes in the Jacobian."""
        circuit = self.circuit
        readings = np.flatnonzero(self.unknown[circuit.entry])
        at = np.searchsorted(self.free, circuit.entry[readings])
        return readings, circuit.row[readings] * len(self.free) + at

    def at(self, logs: Floats) -> Point:
        self.work += 1e5 + 1e4 * len(self.circuit.levels) + 12 * self.circuit.steps
        run, query = self.circuit.run(logs), self.circuit.query
        totals = np.bincount(query, run.masses * self.bounds.counted)[query]
        base = np.where(totals > 0, totals, 1.0)
        ratios = run.masses / base
        seen = soft(ratios, self.bounds.offset)
        return Point(
            logs, run, base, ratios, seen - np.clip(seen, self.bounds.low, self.bounds.high)
        )

    def mass_slopes(self, point: Point) -> Floats:
        """Each row's mass by each free entry, over the row's base."""
        readings, cells = self._cells
        shape = len(point.base), len(self.free)
        self.work += 1e5 + 2e4 * len(self.circuit.levels) + 20 * self.circuit.steps
        self.work += 10 * shape[0] * shape[1]
        each = point.run.slopes()[readings] / point.base[self.circuit.row[readings]]
        slopes = np.bincount(cells, each, shape[0] * shape[1])
        return slopes.astype(np.float64, copy=False).reshape(shape)

    def jacobian(self, point: Point, slopes: Floats | None = None) -> Floats:
        """Of soft(mass / base), by the logarithm of each free entry. For zeros see `Run.slopes`."""
        slopes, query = self.mass_slopes(point) if slopes is None else slopes, self.circuit.query
        ratios, jacobian = point.ratios[:, None], (self._counting @ slopes)[query]
        jacobian *= -ratios
        jacobian += slopes
        jacobian /= ratios + self.bounds.offset
        return np.asarray(jacobian)

    def solve(
        self,
        logs: Floats,
        tolerance: float,
        steps: int,
        floor: Floats | float = -30.0,
        pull: Pull | None = None,
    ) -> Point:
        """Levenberg-Marquardt from `logs`, until no row misfits by `tolerance` or progress ends.

        Zeros stay zero, and no other logarithm goes under `floor`.
        """
        point, damping, slow = self.at(logs), 0.03, 0
        lowest = np.where(logs == -np.inf, -np.inf, floor)[self.free]
        for _ in range(steps if len(self.free) else 0):
            misfit = self._residuals(point, pull)
            if np.abs(misfit).max() <= tolerance or slow == 3 or self.work >= self.allowed:
                break
            jacobian, active = self._linearised(point, pull)
            system, size = _LeastSquares(jacobian), float(np.linalg.norm(misfit))
            for _ in range(6):
                step_for, trial, left = system.solver(damping * size), point, np.inf
                # Further steps with the same matrix are cheap, and follow a curved valley.
                for _ in range(4):
                    move = -step_for(self._residuals(trial, pull)[active])
                    further = self.at(self._moved(trial.logs, move, lowest))
                    before, now = left, np.linalg.norm(self._residuals(further, pull))
                    if now < before:
                        trial, left = further, float(now)
                    if now > 0.8 * before or now < tolerance:
                        break
                if left < size:
                    break
                damping *= 8
            self.work += system.work
            if left >= size:
                break
            point, damping, slow = trial, damping / 8, slow + 1 if left > 0.98 * size else 0
        return point

    def _residuals(self, point: Point, pull: Pull | None) -> Floats:
        if pull is None:
            return point.misfit
        short = pull.direction[self.free] @ np.exp(point.logs[self.free]) - pull.goal
        return np.append(point.misfit, pull.strength * short)

    def _linearised(self, point: Point, pull: Pull | None) -> tuple[Floats, Mask]:
        """The Jacobian of the residuals that are not slack, and which those are."""
        jacobian, values = self.jacobian(point), np.exp(point.logs[self.free])
        active = (self.bounds.low == self.bounds.high) | (point.misfit != 0)
        if pull is not None:
            slope = pull.direction[self.free] * values
            slope -= values * np.bincount(self._columns, slope)[self._columns]
            jacobian, active = np.vstack([jacobian, pull.strength * slope]), np.append(active, True)
        jacobian[:, values == 0] = 0.0
        return jacobian if active.all() else jacobian[active], active

    def _moved(self, logs: Floats, move: Floats, lowest: Floats) -> Floats:
        """Masses are linear in entry ** exponent, so that is what steps, unless it would end."""
        move = move - np.bincount(self._columns, move * np.exp(logs[self.free]))[self._columns]
        rate = self._exponents * np.clip(move, -_MAX_MOVE, _MAX_MOVE)
        bent = np.log1p(np.maximum(rate, -0.8)) + np.minimum(rate + 0.8, 0)
        moved, logs = np.maximum(logs[self.free] + bent / self._exponents, lowest), logs.copy()
        logs[self.free] = moved - np.log(np.bincount(self._columns, np.exp(moved)))[self._columns]
        return logs

    def pinned(self, point: Point) -> Mask:
        """The zeros that must stay so: a mass known to be 0 would grow with them."""
        pinned = np.zeros(len(self.unknown), bool)
        if (rows := self.known_zero()).any() and len(self.free):
            pinned[self.free] = (self.mass_slopes(point)[rows] > 0).any(axis=0)
        return pinned & np.isneginf(point.logs)

    def known_zero(self) -> Mask:
        return self.bounds.high <= soft(np.zeros(1), self.bounds.offset)

    def uncertainty(self, point: Point) -> Floats:
        """How far each entry can be off, to first order, for each unit of misfit in the exact rows.

        It is infinite unless the entry's gradient lies in the row space of their Jacobian,
        given that each column sums to 1. The other entries are *locally determined*.
        """
        return self._sensitivity(point, (self.bounds.low == self.bounds.high) * 1.0, 2)

    def leeway(self, point: Point) -> Floats:
        """How far each entry can move, to first order, while all rows stay in their bounds.

        It is infinite unless exact answers to the same queries would determine the entry.
        """
        shifted = point.ratios + self.bounds.offset
        room = np.maximum(np.exp(self.bounds.high) - shifted, shifted - np.exp(self.bounds.low))
        unit = room[self.bounds.low < self.bounds.high].min()
        # Weighted so that every row may move by `unit`. An exact one gets a thousandth of that.
        weights = shifted * unit / np.maximum(room, unit / 1000)
        return np.asarray(unit * self._sensitivity(point, weights, 1))

    def _sensitivity(self, point: Point, weights: Floats, norm: int) -> Floats:
        """For each entry, the norm of its row in the pseudo-inverse of the weighted Jacobian."""
        free, columns = self.free, self._columns
        lone = self.union.column_sums(self.unknown) == 1  # a variable with one state
        result = np.where(self.unknown & ~lone, np.inf, 0.0)
        if not len(free):
            return result
        values, slopes = np.exp(point.logs[free]), self.mass_slopes(point)
        # By the entry itself where that magnifies no rounding error, so that a tiny one counts too.
        scale = np.where(values > 0, np.maximum(values, np.abs(slopes).max(axis=0)), 1.0)
        loose = ~self.pinned(point)[free]
        rows = (self.jacobian(point, slopes) * weights[:, None])[weights > 0] * loose / scale
        normal = np.where(values > _TINY, values / scale, 1.0) * loose
        normal /= np.sqrt(np.bincount(columns, normal**2))[columns]
        along = np.zeros((columns.max() + 1, len(rows)))
        np.add.at(along, columns, (rows * normal).T)
        rows -= along[columns].T * normal
        if norm == 2 and len(rows) > len(free):  # the same lengths from a square matrix
            rows = np.asarray(np.linalg.qr(rows, "r"))
        try:
            left, singular, directions = linalg.svd(rows, full_matrices=False)
        except linalg.LinAlgError:  # the quick method does not always converge
            left, singular, directions = linalg.svd(rows, False, lapack_driver="gesvd")
        seen = singular > max(MIN_SINGULAR, 1e-14 * singular.max(initial=0.0))
        inside = normal**2 + (directions[seen] ** 2).sum(axis=0)
        inverse = directions[seen] / singular[seen, None]
        spread = np.linalg.norm(inverse if norm == 2 else left[:, seen] @ inverse, norm, axis=0)
        spread *= np.where(values > 0, values / scale, 1.0)
        result[free] = np.where(~loose, 0.0, np.where(inside > 1 - MAX_OUTSIDE**2, spread, np.inf))
        return result


@define(eq=False, repr=False, slots=False)
class _LeastSquares:
    """The x that minimises |Ax - b|^2 + (damping |x|)^2, for several dampings."""

    matrix: Floats
    work: float = 0.0

    @cached_property
    def _tall(self) -> Floats:
        return self.matrix if len(self.matrix) > self.matrix.shape[1] else self.matrix.T

    @cached_property
    def _gram(self) -> Floats:
        self.work += 0.05 * self._tall.size * self._tall.shape[1]
        return self._tall.T @ self._tall

    @cached_property
    def _triangle(self) -> Floats:
        self.work += 0.25 * self._tall.size * self._tall.shape[1]
        return np.asarray(np.linalg.qr(self._tall, "r"))

    def solver(self, damping: float) -> Callable[[Floats], Floats]:
        side = self._tall.shape[1]
        largest = float(np.sqrt(self._gram.diagonal().max()))
        damping = max(damping, 1e-13 * largest, 1e-100)
        if damping > 1e-6 * largest:
            self.work += 5e4 + 0.03 * side**3
            upper = linalg.cholesky(self._gram + damping**2 * np.eye(side), check_finite=False)
        else:  # squaring would lose the weak directions, so take the QR of two stacked triangles
            self.work += 5e4 + 0.4 * side**3
            upper = lapack.dtpqrt(side, min(side, 32), self._triangle, damping * np.eye(side))[0]
        primal = self._tall is self.matrix

        def solve(target: Floats) -> Floats:
            self.work += 2e4 + 0.5 * self.matrix.size
            right = self.matrix.T @ target if primal else target
            solved: Floats = linalg.cho_solve((upper, False), right, check_finite=False)
            return solved if primal else self.matrix.T @ solved

        return solve

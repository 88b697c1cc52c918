"""A requester's answers as equations in the other parties' entries, and what those determine."""

from collections.abc import Hashable, Iterator, Sequence

import numpy as np
from attrs import evolve, frozen

from attacks.fitting.circuit import compile_circuit
from attacks.fitting.solver import Bounds, Problem, soft
from attacks.fitting.union import Part
from audits.exposure.tables import Tables, idle_parents, without_idle_parents
from audits.exposure.told import Told, rows_in
from ccbnet_secure._core.model.factor import Floats
from ccbnet_secure.errors import PrecisionError, TooLargeError

MAX_ROWS = 2**13  # probabilities in one set of equations
MAX_JACOBIAN = 2**22  # those probabilities, times the entries that they depend on
ACCEPTED = 1e-4  # of a rounding step: how far inside it a witness's answers must stay
_AIMED = 1e-2  # the search aims further inside, so that it ends up well within that
_SMALLEST = 1e-250  # a smaller mass would underflow while the tables are moved

Answers = dict[Hashable, Floats | None]  # by `Told.identity`; None if impossible


@frozen(eq=False, repr=False)
class Equations:
    """`problem` has a row for each probability in the answers to `told`, in that order."""

    tables: Tables
    requester: str
    told: Sequence[Told]
    answers: Answers
    problem: Problem
    accepted: Bounds

    @classmethod
    def of(cls, tables: Tables, requester: str, told: Sequence[Told]) -> "Equations":
        """Raises `TooLargeError` or `PrecisionError` for answers that do not fit in one set."""
        union, logs = tables.union, tables.logs
        if (rows := rows_in(told, union)) > MAX_ROWS:
            raise TooLargeError(
                f"{rows:,} probabilities would have to be analysed at once, and the limit is "
                f"{MAX_ROWS:,}; take queries with fewer targets"
            )
        circuit = compile_circuit(union, [t.query for t in told], logs)
        masses = circuit.run(logs).masses
        by_query = np.split(masses, np.flatnonzero(np.diff(circuit.query)) + 1)
        possible = np.bincount(circuit.query, circuit.possible(logs)) > 0
        if (np.bincount(circuit.query, masses)[possible] < _SMALLEST).any():
            raise PrecisionError(
                f"some evidence has a probability under {_SMALLEST:g}, which this calculation "
                "cannot hold; leave that query out"
            )
        answers = {
            one.identity: mass / mass.sum() if can else None
            for one, mass, can in zip(told, by_query, possible, strict=True)
        }
        # Under `sealed`, evidence that is impossible far from the targets may be answered anyway.
        unnoticed = [one.apart() for one, can in zip(told, possible, strict=True) if not can]
        if unnoticed := [one for one in unnoticed if one.identity not in answers]:
            return cls.of(tables, requester, [*told, *unnoticed])
        aimed, accepted = (bounds_of(told, by_query, inset) for inset in (_AIMED, ACCEPTED))
        problem = Problem(union, circuit, aimed, union.mask(tables.of_others(requester)))
        check_jacobian(rows, len(problem.free))
        return cls(tables, requester, told, answers, problem, accepted)

    def leeway(self) -> Floats:
        """How far the answers let each entry move, to first order: 0 if they determine it."""
        return leeway_in(self.problem, self.accepted, self.tables.logs)

    def alone(self, parts: Sequence[Part]) -> Iterator[tuple[Part, Problem, Bounds]]:
        """For each table, the far smaller problem in which it is the only unknown one."""
        union, run = self.tables.union, self.problem.circuit.run(self.tables.logs)
        slopes = run.leaf_slopes()
        for part in parts:
            circuit, rows = run.narrowed(part, slopes)
            problem = Problem(union, circuit, self.problem.bounds.of(rows), union.mask([part]))
            yield part, problem, self.accepted.of(rows)

    def leeway_but_for_idle_parents(self, one_by_one: bool = False) -> Floats:
        """As `leeway`, for a requester who guesses that a parent without an effect has none.

        Such a parent splits a known entry into several that could differ, and so seem unknown.
        With `one_by_one`, the requester knows every table but the one in question.
        """
        others = self.tables.of_others(self.requester)
        if not any(idle_parents(self.tables, part) for part in others):
            return np.full(len(self.tables.true), np.inf)
        plain, places = without_idle_parents(self.tables, self.requester)
        equations = Equations.of(plain, self.requester, self.told)
        leeway = equations.leeway()
        parts = plain.of_others(self.requester) if one_by_one else []
        for part, problem, accepted in equations.alone(parts):
            leeway[part.entries] = leeway_in(problem, accepted, plain.logs)[part.entries]
        # The guess is wrong by the parent's slight effect. Other tables inherit the largest error.
        wrong = np.abs(plain.true[places] - self.tables.true)
        wrong[np.bincount(places)[places] == 1] = wrong.max()
        return np.asarray(leeway[places] + np.where(wrong > 1e-12, wrong, 0.0))


def check_jacobian(rows: int, entries: int) -> None:
    if rows * entries > MAX_JACOBIAN:
        raise TooLargeError(
            f"{rows:,} probabilities depend on {entries:,} entries, and the limit on the product "
            f"is {MAX_JACOBIAN:,}; take fewer queries or a narrower question"
        )


def leeway_in(problem: Problem, accepted: Bounds, logs: Floats) -> Floats:
    point, coarse = problem.at(logs), (accepted.low < accepted.high).any()
    leeway = evolve(problem, bounds=accepted).leeway(point) if coarse else np.inf
    return np.where(np.isfinite(problem.uncertainty(point)), 0.0, leeway)


def bounds_of(told: Sequence[Told], masses: Sequence[Floats], inset: float) -> Bounds:
    """What the answers say of each row. A coarse one is narrowed by `inset` times its step."""
    lows, highs, counts = [], [], []
    for one, mass in zip(told, masses, strict=True):
        counted = np.full(len(mass), mass.any())
        true = low = high = mass / (mass.sum() or 1.0)
        if mass.any() and one.rounding.most_probable:  # as ratios to the most probable state
            counted, true = np.arange(len(mass)) == mass.argmax(), mass / mass.max()
            low, high = np.zeros(len(mass)), np.where(counted, 2.0, 1 - inset)
        elif mass.any() and (digits := one.rounding.digits) is not None:
            step, rounded = 10.0**-digits, np.round(true, digits)
            low, high = (rounded + way * step * (0.5 - inset) for way in (-1, 1))
        lows.append(np.clip(low, 0, true))
        highs.append(np.maximum(high, true))
        counts.append(counted)
    return Bounds(soft(np.concatenate(lows)), soft(np.concatenate(highs)), np.concatenate(counts))

"""From what a requester is told to the entries that this determines, and witnesses for the rest."""

from collections.abc import Hashable, Sequence
from math import prod

import numpy as np
from attrs import define, evolve, field

from attacks.fitting.circuit import compile_circuit
from attacks.fitting.solver import Bounds, Problem, soft
from attacks.fitting.union import Part
from audits.exposure.search import Reach, Search, Witness
from audits.exposure.told import Told, check_rows
from audits.exposure.world import World
from ccbnet_secure._core.model.factor import Floats
from ccbnet_secure.errors import PrecisionError, TooLargeError

MAX_JACOBIAN = 2**22  # probabilities in the answers, times the entries that they depend on
BUDGET = 8e9  # of `Problem.work`, for each of the two searches
_SMALLEST = 1e-250  # a smaller mass would underflow while the tables are moved


@define(eq=False, repr=False)
class Analysis:
    """`joint` has all other parties' tables unknown at once, and `informed` one at a time."""

    world: World
    parts: list[Part]
    problem: Problem
    accepted: Bounds
    answers: dict[Hashable, Floats | None]  # by `Told.identity`; None if impossible
    joint: Reach
    informed: Reach
    witnesses: list[Witness] = field(factory=list)
    cut_short: bool = False

    @classmethod
    def of(cls, world: World, requester: str, told: Sequence[Told]) -> "Analysis":
        """With `joint.leeway` filled in, and no search made yet."""
        union, logs = world.union, world.logs
        rows = sum(prod(union.sizes[target] for target in t.query.targets) for t in told)
        check_rows(rows)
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
        if any(one.identity not in answers for one in unnoticed):
            return cls.of(world, requester, [*told, *unnoticed])
        aimed, accepted = (_bounds(told, by_query, inset) for inset in (1e-2, 1e-4))
        parts = [part for part in union.all_parts() if part.owner != requester]
        problem = Problem(union, circuit, aimed, union.mask(parts))
        if rows * len(problem.free) > MAX_JACOBIAN:
            raise TooLargeError(
                f"{rows:,} probabilities depend on {len(problem.free):,} entries, and the limit on "
                f"the product is {MAX_JACOBIAN:,}; take fewer queries or a narrower question"
            )
        leeway = _leeway(problem, accepted, logs)
        reaches = Reach.none(world.true, leeway), Reach.none(world.true, leeway)
        return cls(world, parts, problem, accepted, answers, *reaches)

    def uses(self, part: Part) -> bool:
        return bool(np.isin(part.entries, self.problem.free).any())

    def search(self) -> None:
        """First one table at a time, which is quick, and whose witnesses serve both cases."""
        logs, union, left = self.world.logs, self.world.union, BUDGET
        run = self.problem.circuit.run(logs)
        slopes = run.leaf_slopes()
        # Small tables first, so that what they leave of their share goes to the large ones.
        for at, part in enumerate(sorted(self.parts, key=lambda part: part.entries.size)):
            circuit, rows = run.narrowed(part, slopes)
            problem = Problem(union, circuit, self.problem.bounds.of(rows), union.mask([part]))
            accepted, known = self.accepted.of(rows), self.informed.leeway
            alone = _leeway(problem, accepted, logs)
            known[part.entries] = np.minimum(known, alone)[part.entries]
            search = Search(problem, accepted, logs, self.informed)
            share = max(left / (len(self.parts) - at), BUDGET / len(self.parts) / 4)
            for witness in search.witnesses([part], share):
                self._keep(witness, self.informed, self.joint)
            left -= problem.work
            self.cut_short |= problem.work >= share
        search = Search(self.problem, self.accepted, logs, self.joint)
        before = self.problem.work
        for witness in search.witnesses(self.parts, BUDGET):
            self._keep(witness, self.joint)
        self.cut_short |= self.problem.work - before >= BUDGET

    def _keep(self, witness: Witness, *reaches: Reach) -> None:
        for reach in reaches:
            reach.add(witness, len(self.witnesses))
        self.witnesses.append(witness)


def _leeway(problem: Problem, accepted: Bounds, logs: Floats) -> Floats:
    point, coarse = problem.at(logs), (accepted.low < accepted.high).any()
    leeway = evolve(problem, bounds=accepted).leeway(point) if coarse else np.inf
    return np.where(np.isfinite(problem.uncertainty(point)), 0.0, leeway)


def _bounds(told: Sequence[Told], masses: Sequence[Floats], inset: float) -> Bounds:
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

"""From answers alone, cycles or not: fit all the tables that the answers depend on, together."""

import itertools
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from math import prod

import numpy as np
from attrs import define, evolve, field, frozen

from attacks.asking import answer
from attacks.fitting.circuit import compile_circuit
from attacks.fitting.solver import Bounds, Problem
from attacks.fitting.union import Part, Query, Union
from attacks.interface import Attacker, Estimate, Miss, Outcome
from attacks.parent_fixing import TableByTable
from ccbnet_secure._core.model.elimination import ancestral
from ccbnet_secure._core.model.factor import Floats
from ccbnet_secure.errors import RefusedError, TooLargeError

_BATCHES = (1, 3, 8, 20, 16, 16, 64, 128)  # of queries, with a fit after each
_CELLS = (128, 128, 128, 32, 128, 128, 4)  # of answers in turn; a small one sharpens a rare column
_FEW = 16  # open columns, for each of which it can afford a query
_MAX_ENTRIES = 2**16
_MAX_JACOBIAN = 2**22
_BUDGET = 5e9  # of `Problem.work`, for one fit
_ROUNDING = 2**-35  # of an answer
_FITS, _FITS_CKKS = 1e-9, 1e-6  # the largest misfit of a fit that counts
_FLOOR = -80.0  # of a logarithm, where the true entry is 0
_EXACT, _ROUGH = 2e-7, 1e-2  # estimated errors at which it stops asking, and stops claiming


@frozen
class Outline:
    """One owner's table without its values. `scope` is in handles, the child first."""

    owner: str
    scope: tuple[str, ...]
    shape: tuple[int, ...]
    exponent: float


class TableFitting(TableByTable):
    """`structure` is prior knowledge, like `name-probing`'s word list: every table's outline."""

    id = "table-fitting"
    summary = "Given the structure, tables fitted to many answers at once are the true ones."

    def __init__(self, structure: Sequence[Outline] = ()) -> None:
        self.structure = structure

    def run(self, attacker: Attacker) -> Iterator[Outcome]:
        if not (attacker.goals and attacker.ask and self.structure):
            yield Miss(
                "it shares no variable, cannot ask, or lacks the structure", applicable=False
            )
            return
        outcome: Outcome = Miss("the answers that it got determine no entry")
        try:
            for outcome in _Fitter.of(attacker, self.structure).outcomes():  # noqa: B007
                pass
        except TooLargeError:
            if isinstance(outcome, Miss):
                outcome = Miss("the fit is too large for the audit", capped=True)
        yield outcome


@define(eq=False, repr=False)
class _Fitter:
    """`logs` has the attacker's own tables, and no zero elsewhere."""

    attacker: Attacker
    union: Union
    goal: Part
    logs: Floats
    random: np.random.Generator = field(factory=lambda: np.random.default_rng(0))
    queries: list[Query] = field(factory=list)
    answers: list[Floats] = field(factory=list)
    vague: deque[list[int]] = field(factory=deque)  # the goal's open columns, the worst first

    @classmethod
    def of(cls, attacker: Attacker, structure: Sequence[Outline]) -> "_Fitter":
        """Answers cannot tell the goal's other owners apart, so they count as one."""
        (child,), union = attacker.goals, Union()
        theirs = [o for o in structure if o.scope[0] == child and o.owner != attacker.name]
        sizes = {v: size for o in theirs for v, size in zip(o.scope, o.shape, strict=True)}
        if sum(prod(o.shape) for o in structure) + prod(sizes.values()) > _MAX_ENTRIES:
            raise TooLargeError("too many entries")
        goal = union.add("", [*sizes], sum(o.exponent for o in theirs), [*sizes.values()])
        for outline in [o for o in structure if o not in theirs]:
            union.add(outline.owner, outline.scope, outline.exponent, outline.shape)
        logs = -np.log(union.column_sums(np.ones(len(union.column))))
        for part in [part for part in union.all_parts() if part.owner == attacker.name]:
            logs[part.entries] = attacker.prepared.tables[part.scope[0]].factor.spread(part.scope)
        return cls(attacker, union, goal, logs)

    def outcomes(self) -> Iterator[Outcome]:
        """Each is better than the one before."""
        if not set(self.goal.scope) <= self.attacker.prepared.directory.keys():
            reason = "the table has a parent that the attacker neither owns nor was granted"
            yield Miss(reason, applicable=False)
            return
        plan, victims = self._plan(), self.attacker.co_owners(self.goal.scope[0])
        tells = fits = False
        for size in _BATCHES:
            had, refused = len(self.answers), True
            with suppress(RefusedError):
                self._ask(itertools.islice(plan, size))
                refused = False
            problem = self._problem() if len(self.answers) > had else None
            if problem and (tells := tells or self._can_tell(problem)):
                if fitted := self._fitted(problem):
                    (logs, errors), fits = fitted, True
                    claimed = errors < (_ROUGH if errors.max() < _ROUGH else _EXACT)
                    worst = errors.max(axis=0)
                    vague = self.random.permutation(np.argwhere(worst >= _EXACT)).tolist()
                    self.vague = deque(sorted(vague, key=lambda column: -worst[tuple(column)]))
                    values = np.where(claimed, np.exp(logs), np.nan)
                    yield Estimate(victims, self.goal.scope, values, "fitted, given the structure")
                    if errors.max() < _EXACT:
                        return
                elif not fits:
                    yield Miss("its search found no tables that fit the answers", capped=True)
            if refused or (problem and problem.work >= _BUDGET):
                return

    def _plan(self) -> Iterator[Query]:
        """Vary the goal's family and what it reaches through cycles, and fix all that is above."""
        families, directory = self.union.families(), self.attacker.prepared.directory
        child, sizes = self.goal.scope[0], self.union.sizes
        kept = self.union.never_barren([child])
        reached = [v for v in families if v in kept and child in ancestral(families, [v])]
        varied = [v for v in dict.fromkeys([*self.goal.scope, *reached]) if v in directory]
        above = [v for v in families if v in kept and v in directory and v not in varied]
        fixed, asked = dict.fromkeys(above, 0), set()
        centres = itertools.cycle([v for v in varied if v in reached])
        for turn in range(1024):
            aimed = bool(self.vague) and turn % 3 > 0
            centre = child if aimed else next(centres)
            near = [v for v in families[centre][1:] if v in varied]
            few = aimed and len(self.vague) <= _FEW
            targets, most = [centre], 1 if few else _CELLS[turn % len(_CELLS)]
            for variable in [*self.random.permutation(near), *self.random.permutation(varied)]:
                cells = prod(sizes[v] for v in (*targets, variable))
                if variable not in targets and cells <= most:
                    targets.append(str(variable))
            evidence = {v: int(self.random.integers(sizes[v])) for v in varied if v not in targets}
            if aimed:
                column = zip(self.goal.scope[1:], self.vague[0], strict=True)
                self.vague.rotate(-1)
                evidence |= {v: state for v, state in column if v in evidence}
            if (identity := frozenset((fixed | evidence).items())) not in asked:
                asked.add(identity)
                had = len(self.answers)
                yield Query(tuple(targets), fixed | evidence)
                if len(self.answers) == had:  # impossible, perhaps for the fixed states
                    fixed = {v: int(self.random.integers(sizes[v])) for v in above}

    def _ask(self, queries: Iterator[Query]) -> None:
        for query in queries:
            if (seen := answer(self.attacker, query.targets, query.evidence)) is not None:
                self.queries.append(query)
                self.answers.append(seen.ravel())

    def _problem(self) -> Problem:
        union, seen = self.union, np.concatenate(self.answers)
        unknown = union.mask(p for p in union.all_parts() if p.owner != self.attacker.name)
        circuit = compile_circuit(union, self.queries, self.logs)
        problem = Problem(union, circuit, Bounds.exactly(seen), unknown)
        if len(seen) * len(problem.free) > _MAX_JACOBIAN:
            raise TooLargeError("too many answers and entries")
        problem.allowed = _BUDGET
        return problem

    def _fitted(self, problem: Problem) -> tuple[Floats, Floats] | None:
        """The logarithms, and an estimate of the error in each of the goal's entries."""
        # Rounding is the same for all probabilities, so the last steps weigh them all alike.
        level = evolve(problem, bounds=Bounds.exactly(np.concatenate(self.answers), 1.0))
        level.allowed = _BUDGET
        config = self.attacker.prepared.config
        limit = _FITS_CKKS if config.profile != "sealed" and config.normaliser == "ckks" else _FITS
        for spread in 0.05, 0.3, 1.0, 1.0:
            point = problem.solve(self._guess(spread), 1e-7, 100, _FLOOR)
            if point.worst < 1e-3:
                point = level.solve(point.logs, _ROUNDING, 40, _FLOOR)
            if point.worst < limit:
                errors = max(point.worst, _ROUNDING) * level.uncertainty(point)
                return point.logs[self.goal.entries], errors[self.goal.entries]
        return None

    def _can_tell(self, problem: Problem) -> bool:
        """Random tables show whether answers to these queries can determine anything."""
        uncertainty = problem.uncertainty(problem.at(self._guess(0.5)))
        return bool(np.isfinite(uncertainty[self.goal.entries]).any())

    def _guess(self, spread: float) -> Floats:
        union = self.union
        weights = np.exp(spread * self.random.standard_normal(len(self.logs)))
        own = union.mask(part for part in union.all_parts() if part.owner == self.attacker.name)
        return np.where(own, self.logs, np.log(weights / union.column_sums(weights)))

"""The search for witnesses: other tables that give the same answers, as far off as it can find."""

from collections.abc import Iterator, Sequence

import numpy as np
from attrs import define, evolve, field, frozen

from attacks.fitting.solver import Bounds, Problem, Pull, soft
from attacks.fitting.union import Indices, Mask, Part
from audits.exposure.all_answers import AllAnswers
from audits.results.run import NEAR, TOLERANCE
from ccbnet_secure._core.model.factor import Floats

SAME = 1e-12  # how closely a witness gives exact answers; the protocol rounds to about 3e-11
NO_WITNESS = -1
_EDGE = 1e-3  # a push stops this short of 0, so that witnesses are ordinary models
_WORTH = 0.02  # of a column: no push for less room than this
_GRACE = 1e9  # of work, for a push that the end of the budget overtakes
_TURNS = 4  # that the budget should allow each table
# How far to throw, and then how hard to keep pulling, against a misfit in the answers.
_WAYS = (1.0, (0.1,)), (0.01, (0.1, 0.01)), (0.001, (0.001,)), (0.001, ())
_RETREATS = 0.5, 0.2, 0.05, 0.01, 0.001  # parts of the way from the truth
_UP = 1  # the second row of `Reach.moves`


@frozen(eq=False, repr=False)
class Witness:
    """The entries that differ from the true ones."""

    entries: Indices
    values: Floats


@define(eq=False, repr=False)
class Reach:
    """How far each entry has been moved down and up, and by which witness.

    `leeway` is the most that the answers let it move, to first order: 0 if they determine it.
    """

    true: Floats
    leeway: Floats
    moves: Floats
    by: Indices

    @classmethod
    def none(cls, true: Floats, leeway: Floats) -> "Reach":
        shape = 2, len(true)
        return cls(true, leeway.copy(), np.zeros(shape), np.full(shape, NO_WITNESS))

    @property
    def determined(self) -> Mask:
        return np.equal(self.leeway, 0)

    def moves_of(self, witness: Witness) -> Floats:
        """A slight move of a determined entry is rounding. A large one refutes that it is."""
        move = witness.values - self.true[witness.entries]
        move *= np.abs(move) > np.where(self.leeway[witness.entries] == 0, NEAR, TOLERANCE)
        return np.stack([-move, move])

    def gains_from(self, witness: Witness) -> bool:
        before = self.moves[:, witness.entries]
        return bool((self.moves_of(witness) > before + np.minimum(before / 10, _WORTH / 4)).any())

    def add(self, witness: Witness, number: int) -> None:
        moves = self.moves_of(witness)
        way, at = np.nonzero(moves > self.moves[:, witness.entries])
        entries = witness.entries[at]
        self.moves[way, entries], self.by[way, entries] = moves[way, at], number
        moved, leeway = moves[way, at], self.leeway[entries]
        # Far past its leeway, the first order was no guide to this entry.
        self.leeway[entries] = np.where(moved > 2 * leeway, np.inf, np.maximum(leeway, moved))

    def narrow(self, leeway: Floats) -> None:
        """Take up what the requester can tell in a way that the witnesses do not refute."""
        np.minimum(self.leeway, leeway, out=self.leeway)
        refuted = self.moves > 2 * leeway
        self.moves[refuted], self.by[refuted] = 0.0, NO_WITNESS

    def distance(self, part: Part) -> float:
        return float(self.moves[:, part.entries].max())


@define(eq=False, repr=False)
class Search:
    """Pushes tables from the truth within `problem`, and keeps what still meets `accepted`.

    The problem's own bounds lie a little inside those, so that it ends up well within a rounding.
    If the problem has only a selection of the answers, a witness must pass the `check` too.
    """

    problem: Problem
    accepted: Bounds
    logs: Floats
    reach: Reach
    check: AllAnswers | None = None
    _movable: Mask = field(init=False)

    def __attrs_post_init__(self) -> None:
        self._movable = ~self.reach.determined

    def witnesses(self, parts: Sequence[Part], budget: float) -> Iterator[Witness]:
        """Until `budget` work is spent. The caller adds each to `reach` before the next.

        Tables take turns, and those that have moved least get more of them. Where a push is
        dear, several tables share one.
        """
        pushes = {part: self._pushes(part) for part in parts}
        turns = dict.fromkeys(parts, 0.0)
        start, together = self.problem.work, 1
        self.problem.allowed = start + budget + _GRACE
        while turns and (before := self.problem.work) < start + budget:
            directions = {}
            for part in sorted(turns, key=lambda p: (turns[p], self.reach.distance(p))):
                if (direction := next(pushes[part], None)) is None:
                    del turns[part]
                    continue
                directions[part] = direction
                if len(directions) == together:
                    break
            for witness in self._pushed(np.sum([*directions.values()], 0)) if directions else ():
                if self.reach.gains_from(witness):
                    yield witness
            for part in directions:
                turns[part] += 0.1 + self.reach.distance(part)
            together = 1 + int(_TURNS * len(turns) * (self.problem.work - before) / budget)

    def _pushes(self, part: Part) -> Iterator[Floats]:
        """By turns: the entry with the most room of all, and the one with most in each column."""
        entries, true = part.columns, self.reach.true[part.columns]
        movable = self._movable[entries]
        ends = np.stack([true, (true * movable).sum(axis=0) - true]) * movable
        untried = np.ones((2, *ends.shape), bool)
        while True:
            done = True
            for single, fresh in (True, untried[1]), (False, untried[0]):
                room = (ends - self.reach.moves[:, entries]) * fresh
                best = room.reshape(-1, entries.shape[1]).argmax(axis=0)
                most = room.max(axis=(0, 1))
                columns = np.flatnonzero(most > _WORTH * (true * movable).sum(axis=0))
                if len(columns):
                    columns = most.argmax(keepdims=True) if single else columns
                    way, state = np.divmod(best[columns], len(entries))
                    fresh[way, state, columns] = done = False
                    untried[1, way, state, columns] &= len(columns) > 1
                    direction = np.zeros(len(self.logs))
                    direction[entries[state, columns]] = np.where(way == _UP, 1.0, -1.0)
                    yield direction
            if done:
                return

    def _pushed(self, direction: Floats) -> Iterator[Witness]:
        """Throw the entries to their ends, and pull the answers back. Failing that, go gently."""
        problem, true = self.problem, self.reach.true
        thrown = self._thrown(direction)
        floor = np.minimum(np.where(true > 0, self.logs, 0.0) - 5, np.log(_EDGE**2))
        goal = float(direction[problem.free] @ thrown[problem.free])
        for share, strengths in _WAYS:
            shares = np.ones(len(true))
            shares[problem.free] = share
            with np.errstate(divide="ignore"):
                logs = np.log(true + shares * (thrown - true))
            for strength in strengths:
                pull = Pull(direction, goal, strength)
                logs = problem.solve(logs, 1e-2 * strength, 10, floor, pull).logs
            logs = problem.solve(logs, SAME / 2, 25, floor).logs
            if self._gives_the_answers(logs) and (kept := self._checked(logs, floor)) is not None:
                values = np.exp(kept)
                changed = np.flatnonzero(problem.union.column_sums(np.abs(values - true)) > 1e-14)
                yield Witness(changed, values[changed])
                if share < 1 or direction @ (values - true) > direction @ (thrown - true) / 3:
                    return

    def _thrown(self, direction: Floats) -> Floats:
        """The truth, with each pushed column's movable part given to or taken from an entry."""
        sums, true, movable = self.problem.union.column_sums, self.reach.true, self._movable
        rest = (true + _EDGE) * movable * (direction == 0)
        rest /= np.maximum(sums(rest), _EDGE)
        pushed = sums(direction)
        shares = np.where(direction == 0, rest, 1.0) * np.where(
            (pushed > 0) == (direction != 0), 1 - _EDGE, _EDGE
        )
        shares /= np.where(pushed != 0, sums(shares * movable), 1.0)
        return np.where(movable & (pushed != 0), shares * sums(true * movable), true)

    def _gives_the_answers(self, logs: Floats) -> bool:
        point = evolve(self.problem, bounds=self.accepted).at(logs)
        return point.worst <= SAME and not point.run.masses[self.problem.known_zero()].any()

    def _checked(self, logs: Floats, floor: Floats) -> Floats | None:
        """These tables if they give all the answers, or else nearer ones that do."""
        if self.check is None:
            return logs
        for nearer in self._retreats(logs, floor):
            self.problem.work += self.check.work
            if self.check.given_by(nearer):
                return nearer
        return None

    def _retreats(self, logs: Floats, floor: Floats) -> Iterator[Floats]:
        """The selection's rounding leaves room that the other answers' rounding may not."""
        yield logs
        bounds, true = self.problem.bounds, self.reach.true
        if (bounds.low == bounds.high).all():
            return
        seen = soft(self.problem.at(self.logs).ratios)
        exactly = evolve(self.problem, bounds=evolve(bounds, low=seen, high=seen))
        unrounded = exactly.solve(logs, SAME / 2, 25, floor)
        self.problem.work += exactly.work
        if unrounded.worst <= SAME:
            yield unrounded.logs
        for share in _RETREATS:
            with np.errstate(divide="ignore"):
                nearer = np.log(true + share * (np.exp(logs) - true))
            yield nearer

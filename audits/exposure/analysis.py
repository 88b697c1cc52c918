"""From what a requester is told to the entries that this determines, and witnesses for the rest."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from attrs import define, field

from attacks.fitting.union import Part
from audits.exposure.all_answers import AllAnswers
from audits.exposure.equations import Answers, Equations, leeway_in
from audits.exposure.search import Reach, Search, Witness
from audits.exposure.selection import select
from audits.exposure.told import Told, distinct
from audits.exposure.world import SetUpTables
from ccbnet_secure.errors import TooLargeError

BUDGET = 8e9  # of `Problem.work`, for each of the two searches
_ROUNDS = 6  # of both, on a selection of the answers


@define(eq=False, repr=False)
class Analysis:
    """`joint` has all other parties' tables unknown at once, and `informed` one at a time.

    If `equations` holds only a selection of the answers, `check` has them all. `guessed` are the
    tables that are known better to a requester who guesses that some parents have no effect.
    """

    world: SetUpTables
    parts: list[Part]
    equations: Equations
    check: AllAnswers | None
    answers: Answers
    joint: Reach
    informed: Reach
    witnesses: list[Witness] = field(factory=list)
    guessed: list[Part] = field(factory=list)
    cut_short: bool = False

    @classmethod
    def of(cls, world: SetUpTables, requester: str, told: Sequence[Told]) -> "Analysis":
        """With `joint.leeway` filled in, and no search made yet."""
        selection, check = select(world, requester, told), None
        for error in selection.left_out:
            raise error
        equations, answers = selection.equations, selection.answers
        assert equations is not None
        if len(equations.answers) < len(answers):
            impossible = [one.apart() for one in told if answers[one.identity] is None]
            apart = [one for one in impossible if answers[one.identity] is not None]
            check = AllAnswers(world, told, apart)
        leeway = equations.leeway()
        reaches = Reach.none(world.true, leeway), Reach.none(world.true, leeway)
        return cls(world, world.of_others(requester), equations, check, answers, *reaches)

    def uses(self, part: Part) -> bool:
        free = self.equations.problem.free
        return bool(np.isin(part.entries, free).any())

    def search(self) -> None:
        rounds = 1 if self.check is None else _ROUNDS
        for _ in range(rounds):
            self.cut_short = False
            self._one_by_one(BUDGET / rounds**0.5)
            self._together(BUDGET / rounds**0.5)
            if not self._take_in_missed():
                break
        # Last, since a witness that gives an idle parent an effect is no reason to doubt this.
        guessing = self.equations.leeway_but_for_idle_parents()
        better = guessing < self.joint.leeway / 2
        self.guessed = [part for part in self.parts if better[part.entries].any()]
        self.joint.narrow(guessing)
        self.informed.narrow(np.minimum(guessing, self.equations.leeway_but_for_idle_parents(True)))

    def _take_in_missed(self) -> bool:
        """The answers that spoilt witnesses join the selection, so that the next ones keep them."""
        old = self.equations
        told = distinct([*old.told, *(self.check.missed if self.check else ())])
        if len(told) > len(old.told):
            with suppress(TooLargeError):
                self.equations = Equations.of(self.world, old.requester, told)
        return self.equations is not old

    def _together(self, budget: float) -> None:
        problem, logs = self.equations.problem, self.world.logs
        search = Search(problem, self.equations.accepted, logs, self.joint, self.check)
        before = problem.work
        for witness in search.witnesses(self.parts, budget):
            self._keep(witness, self.joint)
        self.cut_short |= problem.work - before >= budget

    def _one_by_one(self, budget: float) -> None:
        """This is quick, and its witnesses serve both cases."""
        logs, left, known = self.world.logs, budget, self.informed.leeway
        # Small tables first, so that what they leave of their share goes to the large ones.
        parts = sorted(self.parts, key=lambda part: part.entries.size)
        for at, (part, problem, accepted) in enumerate(self.equations.alone(parts)):
            known[part.entries] = np.minimum(known, leeway_in(problem, accepted, logs))[
                part.entries
            ]
            search = Search(problem, accepted, logs, self.informed, self.check)
            share = max(left / (len(parts) - at), budget / len(parts) / 4)
            for witness in search.witnesses([part], share):
                self._keep(witness, self.informed, self.joint)
            left -= problem.work
            self.cut_short |= problem.work >= share

    def _keep(self, witness: Witness, *reaches: Reach) -> None:
        for reach in reaches:
            reach.add(witness, len(self.witnesses))
        self.witnesses.append(witness)

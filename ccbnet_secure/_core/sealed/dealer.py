"""The dealer role: it plans from shapes, deals triples, and learns one bit from each pass."""

from collections.abc import Collection, Mapping
from contextlib import suppress

from attrs import evolve, frozen

from ccbnet_secure._core.crypto.committee import in_parts
from ccbnet_secure._core.crypto.randomness import SEED_BYTES
from ccbnet_secure._core.protocol.config import Config
from ccbnet_secure._core.protocol.local import Local
from ccbnet_secure._core.protocol.machine import State, Step, transition
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.question import free_values
from ccbnet_secure._core.protocol.wire import Message
from ccbnet_secure._core.sealed.messages import Call, Corrections, Plan, Shapes, Verdict, ZeroTag
from ccbnet_secure._core.sealed.program import LEVELS, program_for
from ccbnet_secure._core.sealed.pruning import Selection, Survey
from ccbnet_secure.errors import ImpossibleEvidenceError, PrecisionError, TooLargeError


@frozen(eq=False, repr=False)
class AwaitingShapes(State):
    """Knows only who asks."""

    role = "dealer"
    prepared: Prepared
    requester: str

    def senders(self) -> Collection[str]:
        return self.prepared.config.parties

    @transition
    def on_shapes(self, inbox: Mapping[str, Shapes], local: Local) -> "Step[AwaitingTags]":
        survey = Survey.of(inbox)
        state = AwaitingTags(self.prepared.config, survey, survey.pruned(), 0)
        involved, release = set(survey.parties), Call()
        releases = [(party, release) for party in inbox if party not in involved]
        return Step(state, [*_start(state, local), *releases])


@frozen(eq=False, repr=False)
class AwaitingTags(State):
    """Has all shapes, and has dealt a pass at `level`, or the support pass if that is None."""

    role = "dealer"
    config: Config
    survey: Survey
    selection: Selection
    level: int | None

    def senders(self) -> Collection[str]:
        return self.config.holders

    @transition
    def on_tags(self, inbox: Mapping[str, ZeroTag], local: Local) -> "Step[AwaitingTags | Dealt]":
        first, second = inbox.values()
        zero = first.tag == second.tag
        if zero and self.level is None:
            raise ImpossibleEvidenceError(
                "the evidence has probability zero in the combined model; "
                "check the observed states, or drop the observations that contradict each other"
            )
        verdict, release = Verdict(zero), Call()
        verdicts = [(holder, verdict) for holder in self.config.holders]
        if zero:
            return Step(Dealt(), [*verdicts, *[(party, release) for party in self.survey.parties]])
        with suppress(TooLargeError):
            if state := self._next_pass():
                return Step(state, [*verdicts, *_start(state, local)])
        raise PrecisionError(
            "no arithmetic within the size limit can guarantee this answer; "
            "drop the least likely observations, or add evidence that makes the plan smaller"
        )

    def _next_pass(self) -> "AwaitingTags | None":
        """After the first level comes the support pass, and then each wider level."""
        if self.level == 0:
            # The shortfall may have been a zero in a table that was left out: put those back.
            with suppress(TooLargeError):
                full = self.survey.full()
                program_for(full.layout, 1)
                return evolve(self, selection=full, level=None)
            return evolve(self, level=None)
        level = (self.level or 0) + 1
        return evolve(self, level=level) if level < len(LEVELS) else None


@frozen(eq=False, repr=False)
class Dealt(State):
    """Has told the holders to release the answer."""

    role = "dealer"


def _start(state: AwaitingTags, local: Local) -> list[tuple[str, Message]]:
    """All that the dealer sends for a pass. Refuses one that is too large before it draws."""
    layout, level, holders = state.selection.layout, state.level, state.config.holders
    program = program_for(layout, level)
    floor = 0 if level is None else LEVELS[level].floor
    free = free_values([layout.sizes[axis] for axis in layout.targets])
    seeds = [local.draw(SEED_BYTES) for _ in holders]
    send: list[tuple[str, Message]] = [
        (party, Call(choice, program.ring.bits, program.fraction, floor, free))
        for party, choice in state.selection.choices.items()
    ]
    send += [(h, Plan(layout, level, seed)) for h, seed in zip(holders, seeds, strict=True)]
    return send + [(holders[1], Corrections(*part)) for part in in_parts(program.rounds, seeds)]

"""The dealer role: it plans from shapes, and deals. Nothing that it receives depends on a share."""

from collections.abc import Collection, Mapping, Sequence

from attrs import frozen

from ccbnet_secure._core.crypto import committee
from ccbnet_secure._core.crypto.committee import Dealing, Opened
from ccbnet_secure._core.crypto.randomness import SEED_BYTES
from ccbnet_secure._core.protocol.local import Local
from ccbnet_secure._core.protocol.machine import Outgoing, State, Step, transition
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.question import free_values
from ccbnet_secure._core.sealed.messages import Call, Corrections, Plan, Shapes, Taken
from ccbnet_secure._core.sealed.planner import plan


@frozen(eq=False, repr=False)
class AwaitingShapes(State):
    """The dealer's first state in a query. It knows only who asks."""

    role = "dealer"
    prepared: Prepared
    requester: str

    def senders(self) -> Collection[str]:
        return self.prepared.config.parties

    @transition
    def on_shapes(self, inbox: Mapping[str, Shapes], local: Local) -> "Step[AwaitingTaken | Dealt]":
        """Plan the query. Raises `TooLargeError` if the plan would pass a limit."""
        planned, holders = plan(inbox), self.prepared.config.holders
        program, layout = planned.program, planned.recipe.layout
        free = free_values([layout.sizes[axis] for axis in layout.targets])
        calls = {party: Call(own, program.formats, free) for party, own in planned.choices.items()}
        release, seeds = Call(), [local.draw(SEED_BYTES) for _ in holders]
        send: Outgoing = [
            *calls.items(),
            *[(party, release) for party in inbox if party not in calls],
            *[(to, Plan(planned.recipe, seed)) for to, seed in zip(holders, seeds, strict=True)],
        ]
        return _deal(
            holders[1], Dealing(seeds), program.schedule.batches, committee.PIECES_AHEAD, send
        )


@frozen(eq=False, repr=False)
class AwaitingTaken(State):
    """Has all shapes and both holders' seeds, and has `batches` left to deal."""

    role = "dealer"
    second: str
    dealing: Dealing
    batches: Sequence[list[Opened]]

    def senders(self) -> Collection[str]:
        return (self.second,)

    @transition
    def on_taken(self, inbox: Mapping[str, Taken], local: Local) -> "Step[AwaitingTaken | Dealt]":
        return _deal(self.second, self.dealing, self.batches, 1, ())


@frozen(eq=False, repr=False)
class Dealt(State):
    """Has dealt everything."""

    role = "dealer"


def _deal(
    second: str, dealing: Dealing, batches: Sequence[list[Opened]], count: int, send: Outgoing
) -> Step[AwaitingTaken | Dealt]:
    dealt = [(second, Corrections.of(dealing.corrections(batch))) for batch in batches[:count]]
    state = AwaitingTaken(second, dealing, batches[count:]) if batches[count:] else Dealt()
    return Step(state, [*send, *dealt])

"""The dealer role: it plans from shapes, and deals. Nothing that it receives depends on a share."""

from collections.abc import Collection, Mapping, Sequence

from attrs import frozen

from ccbnet_secure._core.crypto import committee
from ccbnet_secure._core.crypto.committee import Dealing, Opened
from ccbnet_secure._core.crypto.randomness import SEED_BYTES
from ccbnet_secure._core.protocol.local import Local
from ccbnet_secure._core.protocol.machine import State, Step, transition
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.sealed.messages import Corrections, Nonce, Plan, Shapes, Taken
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
    def on_shapes(self, inbox: Mapping[str, Shapes], local: Local) -> "Step[AwaitingNonces]":
        """Plan the query. Raises `TooLargeError` if the plan would pass a limit."""
        planned = plan(inbox)
        seeds = {holder: local.draw(SEED_BYTES) for holder in self.prepared.config.holders}
        plans = [(holder, Plan(planned.recipe, seed)) for holder, seed in seeds.items()]
        state = AwaitingNonces(seeds, planned.program.schedule.batches)
        return Step(state, [*planned.calls(inbox), *plans])


@frozen(eq=False, repr=False)
class AwaitingNonces(State):
    """Has the plan, and its own part of each holder's seed."""

    role = "dealer"
    seeds: dict[str, bytes]
    batches: Sequence[list[Opened]]

    def senders(self) -> Collection[str]:
        return self.seeds

    @transition
    def on_nonces(self, inbox: Mapping[str, Nonce], local: Local) -> "Step[AwaitingTaken | Dealt]":
        _, second = self.seeds
        dealing = Dealing([seed + inbox[holder].seed for holder, seed in self.seeds.items()])
        return deal(second, dealing, self.batches, committee.PIECES_AHEAD)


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
        return deal(self.second, self.dealing, self.batches, 1)


@frozen(eq=False, repr=False)
class Dealt(State):
    """Has dealt everything."""

    role = "dealer"


def deal(
    second: str, dealing: Dealing, batches: Sequence[list[Opened]], count: int
) -> Step[AwaitingTaken | Dealt]:
    dealt = [(second, Corrections.of(dealing.corrections(batch))) for batch in batches[:count]]
    state = AwaitingTaken(second, dealing, batches[count:]) if batches[count:] else Dealt()
    return Step(state, dealt)

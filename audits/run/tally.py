"""What an attempt spends, and the audit's caps on it, which lie far below the protocol's limits.

Without evidence, one sealed query on a union with many cycles can take minutes.
"""

from collections.abc import Callable, Mapping

from attrs import define, field, frozen
from ccbnet_secure._core.sealed.pruning import Selection, Survey

from attacks.interface import CapReachedError
from ccbnet_secure import errors
from ccbnet_secure._core.protocol.local import Local
from ccbnet_secure._core.protocol.machine import Step
from ccbnet_secure._core.sealed.dealer import AwaitingShapes, AwaitingTags
from ccbnet_secure._core.sealed.messages import Shapes
from ccbnet_secure._core.sealed.program import program_for
from ccbnet_secure._host import Overrides

MAX_QUERIES = 64  # in one attempt. Allowing more raises the next two in proportion.
MAX_MULTIPLICATIONS = 2**15  # in one pass
MAX_WORK = 2**18  # multiplications in one attempt
_REFUSALS = {
    errors.RateLimitError: "rate-limit",
    errors.MinOwnersError: "min-owners",
    errors.BudgetError: "answer-budget",
    errors.NotQueryableError: "grants",
    errors.TooLargeError: "size-limit",
}


@define
class Tally:
    """What one attempt spent, and what stood in its way."""

    max_queries: int = MAX_QUERIES
    queries: int = 0
    work: int = 0
    refusals: list[str] = field(factory=list)
    cap: str | None = None

    def note(self, error: errors.RefusedError) -> None:
        if isinstance(error, CapReachedError):
            self.cap = str(error)
        else:
            self.refusals.append(_REFUSALS.get(type(error), "refused"))

    def scaled(self, cap: int) -> int:
        return max(cap, cap * self.max_queries // MAX_QUERIES)

    def admit(self) -> None:
        if self.queries >= self.max_queries:
            raise CapReachedError(f"it reached the cap of {self.max_queries} queries")
        if self.work >= (cap := self.scaled(MAX_WORK)):
            raise CapReachedError(f"its queries reached the cap of {cap:,} multiplications")
        self.queries += 1


def capped_dealer(current: Callable[[], Tally]) -> Overrides:
    """The dealer, but refusing a pass over the cap, and counting the others."""

    def check(selection: Selection) -> None:
        tally, work = current(), program_for(selection.layout, 0).multiplications
        if work > (cap := tally.scaled(MAX_MULTIPLICATIONS)):
            tally.cap = f"a query passed the cap of {cap:,} multiplications"
            raise errors.TooLargeError(tally.cap)
        tally.work += work

    @frozen(eq=False, repr=False)
    class FirstPass(AwaitingShapes):
        def on_shapes(self, inbox: Mapping[str, Shapes], local: Local) -> Step[AwaitingTags]:
            check(Survey.of(inbox).pruned())
            return super().on_shapes(inbox, local)

    @frozen(eq=False, repr=False)
    class LaterPasses(AwaitingTags):
        def _next_pass(self) -> AwaitingTags | None:
            if state := super()._next_pass():
                check(state.selection)
            return state

    return {AwaitingShapes: FirstPass, AwaitingTags: LaterPasses}

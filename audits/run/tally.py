"""What an attempt spends, and the audit's caps on it, which lie far below the protocol's limits.

Without evidence, one sealed query on a union with many cycles can take minutes.
"""

from collections.abc import Callable, Mapping

from attrs import define, field, frozen

from attacks.interface import CapReachedError
from ccbnet_secure import errors
from ccbnet_secure._core.protocol.local import Local
from ccbnet_secure._core.protocol.machine import Step
from ccbnet_secure._core.sealed.dealer import AwaitingNonces, AwaitingShapes
from ccbnet_secure._core.sealed.messages import Shapes
from ccbnet_secure._core.sealed.planner import plan
from ccbnet_secure._core.transfer.roles import AwaitingAllShapes, AwaitingSamePlan
from ccbnet_secure._host import Overrides

MAX_QUERIES = 64  # in one attempt. Allowing more raises the next two in proportion.
MAX_QUERY_BYTES = 2**25  # of openings and corrections, which a query's time and memory follow
MAX_ATTEMPT_BYTES = 2**27
_REFUSALS = {
    errors.RateLimitError: "rate-limit",
    errors.MinOwnersError: "min-owners",
    errors.BudgetError: "answer-budget",
    errors.NotApprovedError: "approved-only",
    errors.NotQueryableError: "grants",
    errors.TooLargeError: "size-limit",
}


@define
class Tally:
    """What one attempt spent, and what stood in its way."""

    max_queries: int = MAX_QUERIES
    queries: int = 0
    traffic: int = 0
    refusals: list[str] = field(factory=list)
    cap: str | None = None

    def note(self, error: errors.RefusedError, setting: str = "") -> None:
        """`setting` names what refused, where the error's type does not."""
        if isinstance(error, CapReachedError):
            self.cap = str(error)
        else:
            self.refusals.append(setting or _REFUSALS.get(type(error), "refused"))

    def scaled(self, cap: int) -> int:
        return max(cap, cap * self.max_queries // MAX_QUERIES)

    def admit(self, rows: int = 1) -> None:
        """Each row of a batch is a query."""
        if self.queries + rows > self.max_queries:
            raise CapReachedError(f"it reached the cap of {self.max_queries} queries")
        if self.traffic >= (cap := self.scaled(MAX_ATTEMPT_BYTES)):
            raise CapReachedError(f"its queries reached the cap of {cap:,} bytes")
        self.queries += rows


def capped_dealer(current: Callable[[], Tally]) -> Overrides:
    """Whoever plans a query refuses one over the cap, and counts the others."""

    def spend(traffic: int, counted: bool = True) -> None:
        tally = current()
        if traffic > (cap := tally.scaled(MAX_QUERY_BYTES)):
            tally.cap = f"a query passed the cap of {cap:,} bytes"
            raise errors.TooLargeError(tally.cap)
        tally.traffic += traffic * counted

    @frozen(eq=False, repr=False)
    class Capped(AwaitingShapes):
        def on_shapes(self, inbox: Mapping[str, Shapes], local: Local) -> Step[AwaitingNonces]:
            spend(plan(inbox).program.schedule.traffic)
            return super().on_shapes(inbox, local)

    @frozen(eq=False, repr=False)
    class CappedHolder(AwaitingAllShapes):
        def on_shapes(self, inbox: Mapping[str, Shapes], local: Local) -> Step[AwaitingSamePlan]:
            first = self.prepared.name == self.prepared.config.holders[0]
            spend(plan(inbox).program.schedule.traffic, counted=first)
            return super().on_shapes(inbox, local)

    return {AwaitingShapes: Capped, AwaitingAllShapes: CappedHolder}

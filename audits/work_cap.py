"""A cap on the size of the sealed queries that an audit runs, far below the protocol's limit.

Without evidence, one query on a union with many cycles can take minutes.
"""

from collections.abc import Callable, Mapping

from attrs import frozen

from ccbnet_secure.errors import TooLargeError
from ccbnet_secure.protocol.local import Local
from ccbnet_secure.protocol.machine import Step
from ccbnet_secure.protocol.sealed.dealer import AwaitingShapes, AwaitingTags
from ccbnet_secure.protocol.sealed.messages import Shapes
from ccbnet_secure.protocol.sealed.program import program_for
from ccbnet_secure.protocol.sealed.pruning import Selection, Survey
from ccbnet_secure.runtime.host import Overrides

MAX_MULTIPLICATIONS = 2**15


def capped_dealer(on_cap: Callable[[str], None]) -> Overrides:
    def check(selection: Selection) -> None:
        if program_for(selection.layout, 0).multiplications > MAX_MULTIPLICATIONS:
            on_cap(f"a query passed the cap of {MAX_MULTIPLICATIONS:,} multiplications")
            raise TooLargeError("the query is over the audit's cap")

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

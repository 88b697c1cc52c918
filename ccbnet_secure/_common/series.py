"""What marginals and batches have in common: ordinary queries, asked one after another.

Only the requester learns that evidence was impossible or out of range. So a series neither stops
nor asks again on that, and never merges equal queries: their number would tell the others.
"""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Self

from attrs import field, frozen

from ccbnet_secure._common.notices import ambiguous_names
from ccbnet_secure._common.posterior import Posterior
from ccbnet_secure._core.model.names import fold, unknown
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure.errors import BusyError, CCBNetError, InputError, PeerError

Asking = Callable[..., Posterior]  # as `NodeClient.query`
DELAY_SECONDS = 1.0


@frozen(repr=False)
class Names:
    """The variables that a party can name, with their states, in its own spelling."""

    states: dict[str, tuple[str, ...]]
    exact: bool
    ambiguous: dict[str, str] = field(factory=dict)  # by folded name, the error's text

    @classmethod
    def of(cls, prepared: Prepared) -> Self:
        """Its own come first, in the order of its model."""
        entries = [prepared.directory[handle] for _, handle in sorted(prepared.handles.items())]
        states = {entry.name: entry.listed for entry in entries}
        own = {name: states[name] for name in prepared.own.network.states if name in states}
        return cls(own | states, prepared.config.exact_names, ambiguous_names(prepared))

    def find(self, name: str) -> str | None:
        if name in self.states:
            return name
        if problem := self.ambiguous.get(fold(name, self.exact)):
            raise InputError(problem)
        return next((v for v in self.states if fold(v, self.exact) == fold(name, self.exact)), None)

    def variable(self, name: str) -> str:
        if (found := self.find(name)) is None:
            advice = "A party can name only variables that it owns or was granted."
            raise unknown("variable", name, self.states, advice)
        return found


def in_turn(queries: Sequence[Callable[[], Posterior]]) -> Iterator[Posterior | CCBNetError]:
    """Each query's answer or error. Once a node is absent, the rest do not wait for it too."""
    due, absent = time.monotonic() + DELAY_SECONDS, None
    for done, query in enumerate(queries):
        outcome: Posterior | CCBNetError
        try:
            with _bar(done, len(queries), time.monotonic() >= due):
                outcome = absent or _patiently(query)
        except CCBNetError as error:
            outcome = error.with_traceback(None)
            if isinstance(error, PeerError):
                absent = PeerError(f"not asked, since an earlier query failed: {error}")
        yield outcome


def _patiently(query: Callable[[], Posterior]) -> Posterior:
    try:
        return query()
    except BusyError:  # a series can outrun max_requests_per_second, which a second restores
        time.sleep(1)
        return query()


@contextmanager
def _bar(done: int, total: int, due: bool) -> Iterator[None]:
    """On a terminal, and gone before anything is printed. A node's install has no tqdm."""
    shown = due and sys.stderr and sys.stderr.isatty()
    line = f"queries: {done}/{total} |{'#' * (20 * done // total):20}|"
    if shown:
        print(f"\r{line}\r", end="", file=sys.stderr, flush=True)
    try:
        yield
    finally:
        if shown:
            print(f"\r{' ' * len(line)}\r", end="", file=sys.stderr, flush=True)

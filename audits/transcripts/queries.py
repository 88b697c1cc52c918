"""What one member's records say of one query: what was asked, and what its own row put in."""

from collections.abc import Hashable, Iterable, Iterator
from contextlib import suppress
from typing import Any

from attrs import define, evolve

from attacks.observe import single_queries
from audits.exposure.told import Seen, observed
from audits.transcripts.index import Kind
from ccbnet_secure._core.protocol.approval import Standing
from ccbnet_secure._core.protocol.batch import Batch
from ccbnet_secure._core.protocol.policy import matching
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.question import Question
from ccbnet_secure._core.protocol.view import Asked, Consulted, Event, Received, Sent
from ccbnet_secure._core.protocol.wire import KINDS, Header, decode, pack, unpack
from ccbnet_secure._core.sealed.messages import InputShare
from ccbnet_secure.errors import CCBNetError

APPROVED = "an approved question"
EVERY_ROW = -1
_REQUESTS = "SealedRequest", "Request"
_NAMED = 8  # variables in one description


@define(eq=False, repr=False)
class QueryRecords:
    question: Question | None = None
    request: Any = None
    row: bytes | None = None
    rows: bytes | None = None  # of a batch
    shared: bool = False

    def note(self, event: Event, header: Header | None) -> None:
        if isinstance(event, Asked):
            self.question = event.question
        elif isinstance(event, Consulted) and event.label == "observations":
            self.row = event.data
        elif isinstance(event, Consulted) and event.label == "rows":
            self.rows = event.data
        elif isinstance(event, Sent) and header and header.kind == InputShare.__name__:
            self.shared = True
        elif isinstance(event, Received) and header and header.kind in _REQUESTS:
            with suppress(CCBNetError):  # protocol 1 had another form
                self.request = self.request or (header.kind in KINDS and decode(event.data)[1])

    def summed_up(self, member: Prepared) -> Iterator[tuple[Kind, int, Hashable]]:
        """The marks for the index, each with its row and value. No value holds the key."""
        if self.question:
            yield "about", 0, _asked(member, self.question)
            for row, (single, _) in enumerate(single_queries(member, self.question)):
                # The asker knows by itself that a state which an owner lacks is impossible.
                if all(state < member.size(h) for h, state in single.evidence.items()):
                    yield "question", row, pack(evolve(single, key=None, misnamed=""))
        elif self.request:
            yield "about", self.request_rows, _heard(member, self.request)
            if self.shared and (standing := _approval_of(member, self.request)):
                copy = standing.limits
                yield "metered", self.request_rows, (copy.id, copy.renewal, copy.max_answers)
        yield from (("observed", row, seen) for row, seen in self._observed(member) if seen)

    @property
    def request_rows(self) -> int:
        batch = getattr(self.request, "batch", None)
        return batch.rows if batch else 1

    def _observed(self, member: Prepared) -> Iterator[tuple[int, tuple[Seen, ...]]]:
        source: Any = self.question or self.request
        if self.row is not None:
            key = getattr(source, "key", None) or ""
            yield EVERY_ROW, tuple(observed(member, key, unpack(self.row, dict[str, str])))
        if self.rows is not None:
            rows, keys = unpack(self.rows, list[dict[str, str]]), source.batch.keys
            known: dict[Hashable, tuple[Seen, ...]] = {}
            for at, (key, row) in enumerate(zip(keys, rows, strict=True)):
                cells = key if member.own.observation_epsilon else None, *row.items()
                if cells not in known:
                    known[cells] = tuple(observed(member, key or "", row))
                yield at, known[cells]


def _asked(member: Prepared, question: Question) -> str:
    batch = question.batch or Batch(1)
    keyed = ", with a key" * bool(question.key is not None or batch.keys)
    if declared := matching(member, question):
        return f"the question {declared.id}{keyed}"
    given = _names(member, [*question.evidence, *question.likelihood, *batch.evidence])
    targets = _names(member, batch.marginals or question.targets)
    return f"{targets}{f' given {given}' * bool(given)}{keyed}"


def _approval_of(member: Prepared, request: Any) -> Standing | None:
    stamp = getattr(request, "approval", None)
    return next((s for s in member.questions if s.declared and s.declared.stamp == stamp), None)


def _heard(member: Prepared, request: Any) -> str:
    """A request names only variables that its recipient owns."""
    if standing := _approval_of(member, request):
        return f"the question {standing.copy.id}"
    targets, given = (_names(member, each) for each in (request.targets, request.evidence))
    named = f"{targets or 'variables of others'}{f' given {given}' * bool(given)}"
    return f"{named}, as far as {member.name} was told"


def _names(member: Prepared, handles: Iterable[str]) -> str:
    names = sorted(member.directory[h].name if h in member.directory else "?" for h in handles)
    more = f" and {len(names) - _NAMED:,} more" * (len(names) > _NAMED)
    return ", ".join(name[:80] for name in names[:_NAMED]) + more

"""What one member's records say of one query: what was asked, and what its own row put in."""

from collections.abc import Hashable, Iterable, Iterator
from contextlib import suppress
from typing import Any

from attrs import define, evolve

from audits.exposure.told import as_answered, observed
from audits.transcripts.index import Kind
from ccbnet_secure._core.protocol.policy import matching
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.question import Question
from ccbnet_secure._core.protocol.view import Asked, Consulted, Event, Received
from ccbnet_secure._core.protocol.wire import KINDS, Header, decode, pack, unpack
from ccbnet_secure.errors import CCBNetError, ImpossibleEvidenceError

APPROVED = "an approved question"
_REQUESTS = "SealedRequest", "Request"
_NAMED = 8  # variables in one description


@define(eq=False, repr=False)
class Query:
    question: Question | None = None
    request: Any = None
    row: bytes | None = None

    def note(self, event: Event, header: Header | None) -> None:
        if isinstance(event, Asked):
            self.question = event.question
        elif isinstance(event, Consulted) and event.label == "observations":
            self.row = event.data
        elif isinstance(event, Received) and header and header.kind in _REQUESTS:
            with suppress(CCBNetError):  # protocol 1 had another form
                self.request = self.request or (header.kind in KINDS and decode(event.data)[1])

    def summed_up(self, member: Prepared) -> Iterator[tuple[Kind, int, Hashable]]:
        """The marks for the index, each with its row and value. No value holds the key."""
        if self.question:
            yield "about", 0, _asked(member, self.question)
            with suppress(ImpossibleEvidenceError):  # a state that an owner lacks
                yield "question", 0, pack(evolve(as_answered(member, self.question), key=None))
        elif self.request:
            yield "about", 0, _heard(member, self.request)
        if self.row is not None:
            key = getattr(self.question or self.request, "key", None) or ""
            if seen := observed(member, key, unpack(self.row, dict[str, str])):
                yield "observed", 0, tuple(seen)


def _asked(member: Prepared, question: Question) -> str:
    keyed = ", with a key" * (question.key is not None)
    if declared := matching(member, question):
        return f"the question {declared.id}{keyed}"
    given = _names(member, [*question.evidence, *question.likelihood])
    return f"{_names(member, question.targets)}{f' given {given}' * bool(given)}{keyed}"


def _heard(member: Prepared, request: Any) -> str:
    """A request names only variables that its recipient owns."""
    for standing in member.questions:
        if standing.declared and standing.declared.stamp == getattr(request, "approval", None):
            return f"the question {standing.declared.id}"
    targets, given = (_names(member, each) for each in (request.targets, request.evidence))
    named = f"{targets or 'variables of others'}{f' given {given}' * bool(given)}"
    return f"{named}, as far as {member.name} was told"


def _names(member: Prepared, handles: Iterable[str]) -> str:
    names = sorted(member.directory[h].name if h in member.directory else "?" for h in handles)
    more = f" and {len(names) - _NAMED:,} more" * (len(names) > _NAMED)
    return ", ".join(name[:80] for name in names[:_NAMED]) + more

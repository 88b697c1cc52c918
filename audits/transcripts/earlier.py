"""Files of protocol 1. Its state machines are gone, so they are read from their records alone."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

from attrs import evolve, frozen

from audits.common.words import count
from audits.results.transcripts import TranscriptProblem
from audits.transcripts.file import FIRST_EVENT_LINE, File, described
from ccbnet_secure._common import protocol_2
from ccbnet_secure._common.replay import replay
from ccbnet_secure._core.protocol.local import Local
from ccbnet_secure._core.protocol.machine import Step
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.refusal import Refusal
from ccbnet_secure._core.protocol.view import (
    Began,
    Closed,
    Consulted,
    Event,
    Received,
    Restored,
    Sent,
    View,
)
from ccbnet_secure._core.protocol.wire import Session, decode, peek
from ccbnet_secure._core.setup.member import AwaitingGrants, AwaitingTerms
from ccbnet_secure._core.setup.ready import Ready
from ccbnet_secure._core.setup.setup_messages import Grants
from ccbnet_secure._host import Host
from ccbnet_secure.errors import CCBNetError, ProtocolError

_NAMING = ("PsiOffer", "PsiResponse", "HandleKeys", "Terms", "Grants")


def repeats(file: File) -> Iterator[TranscriptProblem]:
    seen = set()
    for line, event in enumerate(file.events(), FIRST_EVENT_LINE):
        if isinstance(event, Sent | Received):
            if (passage := (type(event), peek(event.data))) in seen:
                text = f"this {described(passage[1])} is recorded twice"
                yield TranscriptProblem("order", file.path, line, text)
            seen.add(passage)


def not_checked(files: Sequence[File]) -> list[str]:
    left = [file.path.name for file in files if file.reader.protocol == 1]
    if not left:
        return []
    return [
        f"Replay of {count(len(left), 'file')} of protocol 1 ({', '.join(left)}): whether each "
        "sent message and answer follows from the view. That needs the old state machines; check "
        "with the release that wrote the files.",
        "Order within those files: whether a state of the roles expected each message.",
        "The passive attacks on the messages of those files, which need a replay. Protocol 1 is "
        "known to leak even under sealed: whether a query was retried can tell an observation.",
    ]


def endings(file: File) -> tuple[dict[Session, str], set[Session]]:
    """In place of a replay: the error that ended each refused session, and the finished set-ups."""
    errors: dict[Session, str] = {}
    for event in file.events():
        if isinstance(event, Sent | Received) and peek(event.data).kind == Refusal.__name__:
            header, refusal = decode(event.data)
            assert isinstance(refusal, Refusal)
            errors.setdefault(header.session, type(refusal.as_error(header.sender)).__name__)
    # A set-up that timed out leaves no refusal, but the next one may take its epoch.
    last = {each.epoch: each.session for each in file.settings if each.session}
    return errors, set(last.values()) - errors.keys()


def names(file: File, finished: set[Session]) -> dict[int, Prepared]:
    """Handles get their names in the first steps of set-up, which are as they were."""
    named = {e.epoch: e.prepared for e in file.events() if isinstance(e, Restored)}

    def keep(_: object, host: Host) -> None:
        named.update(host.prepared)

    with suppress(CCBNetError):  # a later set-up may draw otherwise now, and keeps its handles
        view = View(file.party, list(_naming(file, finished)))
        keep(None, replay(view, {AwaitingTerms: protocol_2.Granting, AwaitingGrants: _Named}, keep))
    return named


@frozen(eq=False, repr=False)
class _Named(AwaitingGrants):
    """Ends set-up where `sealed` does, in every profile."""

    def on_grants(self, inbox: Mapping[str, Grants], local: Local) -> Step[Any]:
        real = self.prepared.config
        seats = *real.helpers, "spare-seat-1", "spare-seat-2"  # `sealed` needs three members
        config = evolve(real, profile="sealed", helpers=seats)
        sealed = evolve(self, prepared=evolve(self.prepared, config=config))
        ready = AwaitingGrants.on_grants(sealed, inbox, local).state
        if not isinstance(ready, Ready):
            raise ProtocolError("protocol 1 has no approved questions")
        return Step(Ready(evolve(ready.prepared, config=real)))


def _naming(file: File, finished: set[Session]) -> Iterator[Event]:
    for event in file.events():
        match event:
            case Began(session) | Consulted(session, "member") if session in finished:
                yield event
            case Sent(data) | Received(data):
                if (header := peek(data)).kind in _NAMING and header.session in finished:
                    yield event
            case Restored() | Closed():
                yield event

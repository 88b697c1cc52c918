"""Files of protocol 1. Its state machines are gone, so they are read from their records alone."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

from attrs import evolve, frozen

from audits.reports.words import count
from audits.transcripts.file import File, Problem
from ccbnet_secure._core.protocol.local import Local
from ccbnet_secure._core.protocol.machine import Step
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
from ccbnet_secure._core.protocol.wire import PROTOCOL_VERSION, decode, peek
from ccbnet_secure._core.setup.member import AwaitingGrants
from ccbnet_secure._core.setup.setup_messages import Grants
from ccbnet_secure._driver.replay import replay
from ccbnet_secure.errors import CCBNetError

_NAMING = ("PsiOffer", "PsiResponse", "HandleKeys", "Terms", "Grants")


def is_earlier(file: File) -> bool:
    return file.transcript.protocol != PROTOCOL_VERSION


def follow(file: File) -> Iterator[Problem]:
    """In place of a replay: how each session ended, and the names behind the handles."""
    _read_endings(file)
    _read_names(file)
    seen = set()
    for passage in file.passages:
        if (passage.sent, passage.header) in seen:
            yield Problem("order", file.path, passage.line, f"this {passage} is recorded twice")
        seen.add((passage.sent, passage.header))


def not_checked(files: Sequence[File]) -> list[str]:
    left = [file.path.name for file in files if is_earlier(file)]
    if not left:
        return []
    return [
        f"Replay of {count(len(left), 'file')} of protocol 1 ({', '.join(left)}): whether each "
        "sent message and answer follows from the view. That needs the old state machines; check "
        "with the release that wrote the files.",
        "Order within those files: whether a state of the roles expected each message.",
        "The passive attacks on those files, which need a replay.",
    ]


def _read_endings(file: File) -> None:
    for passage in file.passages:
        if passage.header.kind == Refusal.__name__:
            header, refusal = decode(passage.data)
            assert isinstance(refusal, Refusal)
            file.errors.setdefault(header.session, type(refusal.as_error(header.sender)).__name__)
    # A set-up that timed out leaves no refusal, but the next one may take its epoch.
    events = file.transcript.view.events
    last = {event.session.epoch: event.session for event in events if isinstance(event, Began)}
    file.finished = set(last.values()) - file.errors.keys()


def _read_names(file: File) -> None:
    """Handles get their names in the first steps of set-up, which are as they were."""
    events = file.transcript.view.events
    file.prepared = {event.epoch: event.prepared for event in events if isinstance(event, Restored)}
    with suppress(CCBNetError):  # the story then shows handles
        file.prepared = replay(
            View(file.party, list(_naming(file))), {AwaitingGrants: _Named}
        ).prepared


@frozen(eq=False, repr=False)
class _Named(AwaitingGrants):
    """Ends set-up where `sealed` does, in every profile."""

    def on_grants(self, inbox: Mapping[str, Grants], local: Local) -> Step[Any]:
        config = evolve(self.prepared.config, profile="sealed")
        sealed = evolve(self, prepared=evolve(self.prepared, config=config))
        return AwaitingGrants.on_grants(sealed, inbox, local)


def _naming(file: File) -> Iterator[Event]:
    for event in file.transcript.view.events:
        match event:
            case Began(session) | Consulted(session, "member") if session in file.finished:
                yield event
            case Sent(data) | Received(data):
                if (header := peek(data)).kind in _NAMING and header.session in file.finished:
                    yield event
            case Restored() | Closed():
                yield event

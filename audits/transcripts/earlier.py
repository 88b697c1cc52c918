"""Files of protocol 1. Its state machines are gone, so they are read from their records alone."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

from attrs import evolve, frozen

from attacks import Attacker
from audits.common.transcript_file import File, Problem
from audits.common.words import count
from ccbnet_secure._common.replay import replay
from ccbnet_secure._core.protocol.local import Local
from ccbnet_secure._core.protocol.machine import Step
from ccbnet_secure._core.protocol.refusal import Refusal
from ccbnet_secure._core.protocol.view import (
    Began,
    Closed,
    Consulted,
    Event,
    Output,
    Received,
    Restored,
    Sent,
    View,
)
from ccbnet_secure._core.protocol.wire import decode, peek
from ccbnet_secure._core.setup.member import AwaitingGrants
from ccbnet_secure._core.setup.ready import Ready
from ccbnet_secure._core.setup.setup_messages import Grants
from ccbnet_secure._host import Host
from ccbnet_secure.errors import CCBNetError, ProtocolError

_NAMING = ("PsiOffer", "PsiResponse", "HandleKeys", "Terms", "Grants")


def is_earlier(file: File) -> bool:
    return file.transcript.protocol == 1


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
    unread = sum(
        isinstance(event, Output) and event.session.epoch not in file.prepared
        for file in files
        if is_earlier(file)
        for event in file.transcript.view.events
    )
    answers = f"What {count(unread, 'answer')} in those files can tell: the set-up is unreadable."
    return [
        f"Replay of {count(len(left), 'file')} of protocol 1 ({', '.join(left)}): whether each "
        "sent message and answer follows from the view. That needs the old state machines; check "
        "with the release that wrote the files.",
        "Order within those files: whether a state of the roles expected each message.",
        "The passive attacks on the messages of those files, which need a replay. Protocol 1 is "
        "known to leak even under sealed: whether a query was retried can tell an observation.",
        *[answers] * bool(unread),
    ]


def attackers(files: Sequence[File], view: View) -> dict[int, Attacker]:
    """Enough for an attack on answers, which needs the party's names and tables alone."""
    own = [file.prepared for file in files if file.party == view.party]
    return {epoch: Attacker(view, state, epoch) for found in own for epoch, state in found.items()}


def published(files: Sequence[File]) -> bool:
    """Whether unread messages are of a profile that gives tables away, which no gate may pass."""
    configs = (config for file in files if is_earlier(file) for *_, config in file.configs())
    return any(config.profile != "sealed" for config in configs)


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
    file.prepared = named = {e.epoch: e.prepared for e in events if isinstance(e, Restored)}

    def keep(_: object, host: Host) -> None:
        named.update(host.prepared)

    with suppress(CCBNetError):  # a later set-up may draw otherwise now, and keeps its handles
        keep(None, replay(View(file.party, list(_naming(file))), {AwaitingGrants: _Named}, keep))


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

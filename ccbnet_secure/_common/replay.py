"""Run a party's roles again on its view alone. If the same bytes come out, the view is complete."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

import attrs
import numpy as np

from ccbnet_secure._common import protocol_2
from ccbnet_secure._core.model.factor import Floats
from ccbnet_secure._core.protocol import wire
from ccbnet_secure._core.protocol.local import DRAW, Local
from ccbnet_secure._core.protocol.view import (
    Asked,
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
from ccbnet_secure._host import Host, Overrides
from ccbnet_secure.errors import CCBNetError, TranscriptError

T = TypeVar("T")


class _DivergedError(Exception):
    """Not a `CCBNetError`, which a host would take for a refusal."""


@attrs.define
class _Tape:
    """It reads an event only when that is needed, and holds no other."""

    events: Iterator[Event]
    position: int = 0
    _next: Event | None = None

    def next(self) -> Event | None:
        self._next = self._next or next(self.events, None)
        return self._next

    def check(self, event: Event) -> None:
        """Compare what the replayed host did with what the view says came next."""
        stored = self.next()
        if isinstance(event, Sent) and event != stored:
            header = wire.peek(event.data)
            raise _DivergedError(f"the roles send another {header.kind} to {header.recipient} here")
        if type(stored) is not type(event) or (isinstance(event, Consulted) and event != stored):
            raise _DivergedError(f"the roles give a {type(event).__name__.lower()} record here")
        if isinstance(event, Output) and isinstance(stored, Output):
            same = np.array_equal(event.probabilities, stored.probabilities)
            if not same or event.session != stored.session:
                raise _DivergedError("the roles reach another answer")
        self.position, self._next = self.position + 1, None


@attrs.define(repr=False)
class _Playback(Local):
    tape: _Tape = attrs.field(kw_only=True)

    def recorded(self, label: str, kind: type[T], compute: Callable[[], T]) -> T:
        stored = self.tape.next()
        if not isinstance(stored, Consulted) or stored.label != label:
            raise _DivergedError(f"the roles need {label!r} data here, which the view lacks")
        assert self.note is not None
        self.note(label, stored.data)
        return stored.data if kind is bytes else wire.unpack(stored.data, kind)  # type: ignore[return-value]

    def approximate(self, label: str, compute: Callable[[], Floats]) -> Floats:
        """The recorded numbers, which this processor must reproduce up to its rounding."""
        stored, own = super().approximate(label, compute), compute()
        if stored.shape != own.shape or not np.allclose(stored, own, rtol=1e-12, atol=1e-10):
            raise _DivergedError(f"the roles compute other {label} before here")
        return stored

    def draw(self, size: int) -> bytes:
        data = self.recorded(DRAW, bytes, bytes)
        if len(data) != size:
            raise _DivergedError(f"the roles draw {size} random bytes before here, not {len(data)}")
        return data


@attrs.define(eq=False, repr=False)
class _ReplayHost(Host):
    tape: _Tape = attrs.field(kw_only=True)

    def _local(self, session: wire.Session, topic: str, role: str) -> Local:
        return _Playback(note=super()._local(session, topic, role).note, tape=self.tape)


class ReplayError(TranscriptError):
    """`position` is the index of the first event that the roles do not reproduce."""

    def __init__(self, party: str, position: int, cause: str) -> None:
        super().__init__(f"{party}'s view, line {position + 2}: does not replay: {cause}")
        self.position, self.cause = position, cause


def replay(
    view: View,
    overrides: Overrides | None = None,
    closing: Callable[[wire.Session, Host], None] | None = None,
) -> Host:
    """The party's host as the view leaves it. Raises `TranscriptError` where the two part.

    `closing` is shown the host just before it forgets each session.
    """
    return replay_events(view.party, view.protocol, view.events, overrides, closing)


def replay_events(
    party: str,
    protocol: int,
    events: Iterable[Event],
    overrides: Overrides | None = None,
    closing: Callable[[wire.Session, Host], None] | None = None,
) -> Host:
    """As `replay`, for a view that is too long to hold in memory."""
    tape = _Tape(iter(events))
    roles = {**(protocol_2.ROLES if protocol == 2 else {}), **(overrides or {})}
    host = _ReplayHost(party, record=tape.check, overrides=roles, tape=tape)
    try:
        with np.errstate(all="ignore"):  # forged numbers show in what is sent, not as warnings
            while (event := tape.next()) is not None:
                if closing and isinstance(event, Closed):
                    closing(event.session, host)
                _feed(host, event)
    except (_DivergedError, CCBNetError, ValueError, LookupError, ArithmeticError) as error:
        # A forged input can break a role in ways that the checks on messages never see.
        cause = error if isinstance(error, _DivergedError | CCBNetError) else "an unusable input"
        raise ReplayError(party, tape.position, str(cause)) from error
    return host


def _feed(host: Host, event: Event) -> None:
    match event:
        case Began():
            host.set_up(event.session, event.config, event.own, event.previous, event.intersect)
        case Restored():
            host.restore(event.epoch, event.prepared)
        case Asked():
            host.ask(event.session, event.question)
        case Received():
            host.receive(wire.peek(event.data).sender, event.data)
        case Closed():
            host.close(event.session)
        case _:
            raise _DivergedError(f"no role gives this {type(event).__name__.lower()} record")

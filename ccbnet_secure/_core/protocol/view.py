"""A party's view: its input, its randomness and what it received, beside what it sent."""

from collections.abc import Iterator
from typing import TypeVar

from attrs import define, field, frozen

from ccbnet_secure._core.model.factor import Floats
from ccbnet_secure._core.protocol.config import Config, PartyInput
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.question import Question
from ccbnet_secure._core.protocol.wire import (
    PROTOCOL_VERSION,
    Header,
    Message,
    Session,
    decode,
    peek,
)

M = TypeVar("M", bound=Message)


@frozen(eq=False, repr=False)
class Began:
    """Input: the party entered a set-up that builds on epoch `previous`, if there is one.

    The parties in `intersect` run set intersection again.
    """

    session: Session
    config: Config
    own: PartyInput
    previous: int | None
    intersect: tuple[str, ...]


@frozen(eq=False, repr=False)
class Restored:
    """Input: the party took up the stored result of a set-up that this view does not cover."""

    epoch: int
    prepared: Prepared


@frozen(eq=False, repr=False)
class Asked:
    """Input: the party's own query."""

    session: Session
    question: Question


@frozen(repr=False)
class Consulted:
    """Random bytes, or a result from outside the role (CKKS, the ledger, own observations)."""

    session: Session
    role: str
    label: str
    data: bytes


@frozen(repr=False)
class Received:
    data: bytes


@frozen(repr=False)
class Sent:
    data: bytes


@frozen(eq=False, repr=False)
class Output:
    """The answer to the party's own query."""

    session: Session
    probabilities: Floats


@frozen(repr=False)
class Closed:
    """The driver ended a session."""

    session: Session


Event = Began | Restored | Asked | Consulted | Received | Sent | Output | Closed
"""One entry of a member's `View`."""


@define(eq=False)
class View:
    """Everything one party saw and did, in order. It holds that party's secrets."""

    party: str
    events: list[Event] = field(factory=list, repr=False)
    protocol: int = field(default=PROTOCOL_VERSION, repr=False)  # under which it was recorded

    def received(self, kind: type[M]) -> Iterator[tuple[Header, M]]:
        """The received messages of one kind; `Message` gives all."""
        for event in self.events:
            if isinstance(event, Received) and (
                kind is Message or peek(event.data).kind == kind.__name__
            ):
                header, message = decode(event.data)
                assert isinstance(message, kind)
                yield header, message

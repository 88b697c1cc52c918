"""A simulator's connection to the one member whose view it makes up."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import TypeVar

from attrs import define, field

from ccbnet_secure._core.crypto.randomness import Randomness
from ccbnet_secure._core.protocol import wire
from ccbnet_secure._core.protocol.config import Config
from ccbnet_secure._core.protocol.wire import Header, Message, Session
from ccbnet_secure._host import Host, Packet

M = TypeVar("M", bound=Message)


class SilentMemberError(Exception):
    """The member did not send a message that the protocol has it send."""


@define(eq=False, repr=False)
class Channel:
    """The simulator speaks for every other member, with coins from `random`.

    An experiment may fix the holders' `nonces`, in the real run and here alike.
    """

    _host: Host
    config: Config
    session: Session
    random: Randomness
    nonces: Mapping[str, bytes] = field(factory=dict)
    _sequences: Counter[tuple[str, str, str]] = field(factory=Counter, init=False)
    _sent: dict[tuple[str, str, str], bytes] = field(factory=dict, init=False)

    @property
    def member(self) -> str:
        return self._host.name

    def take(self, packets: Iterable[Packet]) -> None:
        """Note what the member sends, and hand back what it sends to itself."""
        for packet in packets:
            header = packet.header
            self._sent[header.topic, header.kind, header.recipient] = packet.data
            if header.recipient == self.member:
                self.take(self._host.receive(self.member, packet.data))

    def say(self, sender: str, message: Message, topic: str = "") -> None:
        """Deliver a message, unless it is one that the member's own roles send."""
        if sender == self.member:
            return
        kind = type(message).__name__
        sequence = self._sequences[topic, kind, sender]
        self._sequences[topic, kind, sender] += 1
        header = Header(self.session, topic, sender, self.member, kind, sequence, 0)
        self.take(self._host.receive(sender, wire.encode(header, message)))

    def heard(self, kind: type[M], recipient: str, topic: str = "") -> M:
        """The member's latest message of a kind to a recipient."""
        data = self._sent.get((topic, kind.__name__, recipient))
        if data is None:
            raise SilentMemberError(f"{self.member} sent {recipient} no {kind.__name__}")
        _, message = wire.decode(data)
        assert isinstance(message, kind)
        return message

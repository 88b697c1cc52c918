"""The messages of one session that came early, and the roles that wait for them."""

from attrs import define, field

from ccbnet_secure._core.protocol.config import Config
from ccbnet_secure._core.protocol.local import Local
from ccbnet_secure._core.protocol.machine import State, transition_of, unexpected
from ccbnet_secure._core.protocol.wire import Header, Message, Session
from ccbnet_secure.errors import CCBNetError, RepeatedMessageError, UnexpectedMessageError

MAX_EARLY_MESSAGES = 16384  # in one session

Channel = tuple[str, str, str]  # topic, kind, peer


@define(eq=False, repr=False)
class Seat:
    """A running role. `kind` is the message that it needs from each member in `missing`."""

    topic: str
    state: State
    local: Local
    kind: str | None = None
    senders: frozenset[str] = frozenset()
    missing: set[str] = field(factory=set)
    depth: int = 0
    final: bool = False

    @property
    def ready(self) -> bool:
        return not self.final and not self.missing


@define(eq=False, repr=False)
class Run:
    """`config` is None while a set-up's messages arrive before this member has entered it."""

    session: Session
    config: Config | None = None
    seats: list[Seat] = field(factory=list)
    finished: list[State] = field(factory=list)
    opened: set[str] = field(factory=set)
    error: CCBNetError | None = None
    mail: dict[tuple[Channel, int], tuple[int, Message]] = field(factory=dict)
    taken: dict[Channel, int] = field(factory=dict)
    sent: dict[Channel, int] = field(factory=dict)

    def post(self, header: Header, message: Message) -> list[Seat]:
        """Buffer a message, and return the seat that waited for it, if any."""
        sender, kind = header.sender, header.kind
        channel = (header.topic, kind, sender)
        due = self.taken.get(channel, 0)
        if header.sequence < due or (channel, header.sequence) in self.mail:
            raise RepeatedMessageError(f"{sender} sent the same {kind} twice")
        if len(self.mail) >= MAX_EARLY_MESSAGES or header.sequence > due + MAX_EARLY_MESSAGES:
            raise UnexpectedMessageError(f"{sender} sent {kind} too far out of order")
        seats = [s for s in self.seats if s.kind == kind and s.topic == header.topic]
        for seat in seats:
            if sender not in seat.senders:
                raise unexpected(seat.state, sender, kind)
            if header.sequence == due:
                seat.missing.discard(sender)
        self.mail[channel, header.sequence] = header.depth, message
        return seats

    def enter(self, seat: Seat, state: State) -> None:
        """Put a seat in its next state, and work out what it still lacks."""
        row = transition_of(type(state))
        seat.state, seat.final = state, row is None
        seat.kind = row.expects.__name__ if row and row.expects else None
        seat.senders = frozenset(state.senders())
        seat.missing = set(seat.senders)
        if self.mail:
            seat.missing -= {s for s in seat.senders if self._due(seat, s) in self.mail}
        if seat.final:
            self.seats.remove(seat)
            self.finished.append(state)

    def collect(self, seat: Seat) -> dict[str, Message]:
        """Take the next message from each of the seat's senders."""
        inbox = {}
        for sender in seat.state.senders():
            channel, sequence = self._due(seat, sender)
            if (channel, sequence) not in self.mail:
                raise UnexpectedMessageError(
                    f"two roles wait for the same {seat.kind} from {sender}, so a peer assigned a "
                    "duty twice"
                )
            depth, inbox[sender] = self.mail.pop((channel, sequence))
            self.taken[channel] = sequence + 1
            seat.depth = max(seat.depth, depth)
        return inbox

    def next_sequence(self, topic: str, kind: str, recipient: str) -> int:
        sequence = self.sent.get((topic, kind, recipient), 0)
        self.sent[topic, kind, recipient] = sequence + 1
        return sequence

    def fail(self, error: CCBNetError) -> None:
        self.error, self.seats = error, []

    def _due(self, seat: Seat, sender: str) -> tuple[Channel, int]:
        channel = (seat.topic, seat.kind or "", sender)
        return channel, self.taken.get(channel, 0)

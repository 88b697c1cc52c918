"""The messages of one session that came early, and the roles that wait for them."""

from attrs import define, field

from ccbnet_secure._core.protocol.config import Config
from ccbnet_secure._core.protocol.local import Local
from ccbnet_secure._core.protocol.machine import State, transition_of, unexpected
from ccbnet_secure._core.protocol.wire import Header, Message, Session
from ccbnet_secure.errors import CCBNetError, RepeatedMessageError, UnexpectedMessageError

MAX_EARLY_MESSAGES = 16384  # in one session: it bounds what a peer can make a member buffer

Channel = tuple[str, str, str]  # topic, kind, peer


@define(eq=False, repr=False)
class RunningRole:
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
    seats: list[RunningRole] = field(factory=list)
    finished: list[State] = field(factory=list)
    opened: set[str] = field(factory=set)
    error: CCBNetError | None = None
    overtaken: bool = False  # the member changed its settings before it had sent its share
    mail: dict[tuple[Channel, int], tuple[int, Message]] = field(factory=dict)
    taken: dict[Channel, int] = field(factory=dict)
    sent: dict[Channel, int] = field(factory=dict)

    def post(self, header: Header, message: Message) -> list[RunningRole]:
        """Buffer a message, and return the role that waited for it, if any."""
        sender, kind = header.sender, header.kind
        channel = (header.topic, kind, sender)
        due = self.taken.get(channel, 0)
        if header.sequence < due or (channel, header.sequence) in self.mail:
            raise RepeatedMessageError(f"{sender} sent the same {kind} twice")
        if len(self.mail) >= MAX_EARLY_MESSAGES or header.sequence > due + MAX_EARLY_MESSAGES:
            raise UnexpectedMessageError(f"{sender} sent {kind} too far out of order")
        seats = [s for s in self.seats if s.kind == kind and s.topic == header.topic]
        for running in seats:
            if sender not in running.senders:
                raise unexpected(running.state, sender, kind)
            if header.sequence == due:
                running.missing.discard(sender)
        self.mail[channel, header.sequence] = header.depth, message
        return seats

    def enter(self, running: RunningRole, state: State) -> None:
        """Put a role in its next state, and work out what it still lacks."""
        row = transition_of(type(state))
        running.state, running.final = state, row is None
        running.kind = row.expects.__name__ if row and row.expects else None
        running.senders = frozenset(state.senders())
        running.missing = set(running.senders)
        if self.mail:
            running.missing -= {s for s in running.senders if self._due(running, s) in self.mail}
        if running.final:
            self.seats.remove(running)
            self.finished.append(state)

    def collect(self, running: RunningRole) -> dict[str, Message]:
        """Take the next message from each of the role's senders."""
        inbox = {}
        for sender in running.state.senders():
            channel, sequence = self._due(running, sender)
            if (channel, sequence) not in self.mail:
                raise UnexpectedMessageError(
                    f"two roles wait for the same {running.kind} from {sender}, so a peer "
                    "assigned a duty twice"
                )
            depth, inbox[sender] = self.mail.pop((channel, sequence))
            self.taken[channel] = sequence + 1
            running.depth = max(running.depth, depth)
        return inbox

    def next_sequence(self, topic: str, kind: str, recipient: str) -> int:
        sequence = self.sent.get((topic, kind, recipient), 0)
        self.sent[topic, kind, recipient] = sequence + 1
        return sequence

    def fail(self, error: CCBNetError) -> None:
        self.error, self.seats = error, []

    def _due(self, running: RunningRole, sender: str) -> tuple[Channel, int]:
        channel = (running.topic, running.kind or "", sender)
        return channel, self.taken.get(channel, 0)

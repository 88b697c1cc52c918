"""What nodes and operators say around the protocol's own messages. None of it reaches a role."""

from typing import Annotated

from attrs import field, frozen
from msgspec import Meta

from ccbnet_secure import errors
from ccbnet_secure._common.bounds import Bound
from ccbnet_secure._common.posterior import Cost
from ccbnet_secure._core.protocol.config import Config
from ccbnet_secure._core.protocol.wire import Count, Label, Record, Session
from ccbnet_secure.errors import CCBNetError

MAX_FAULT_CHARACTERS = 2000
Tenths = Annotated[int, Meta(ge=0, le=10)]


class Fault(Record, frozen=True):
    """An error on its way to another process. `kind` names a class in `errors`."""

    kind: Label
    text: str

    @classmethod
    def of(cls, error: CCBNetError) -> "Fault":
        kind = next(k for k in type(error).__mro__ if k.__module__ == errors.__name__)
        return cls(kind.__name__, str(error)[:MAX_FAULT_CHARACTERS])

    def as_error(self) -> CCBNetError:
        kind = getattr(errors, self.kind, None)
        text = "".join(c if c.isprintable() else "?" for c in self.text[:MAX_FAULT_CHARACTERS])
        known = isinstance(kind, type) and issubclass(kind, CCBNetError)
        error: CCBNetError = kind(text) if kind and known else errors.RefusedError(text)
        return error


class Receipt(Record, frozen=True):
    """The reply to a message: what went wrong further on, and in a simulation what was sent."""

    fault: Fault | None = None
    cost: Cost | None = None


class Version(Record, frozen=True):
    """A set-up: its number, and the id of the session that made it."""

    epoch: Count
    id: Label


class Greeting(Record, frozen=True):
    """`highest` is the last epoch number that the member promised to a set-up.

    `shows` is the fingerprint of its certificate, and `accepts` are those it pins for the caller.
    """

    config: Config
    current: Version | None
    highest: Count
    setting_up: Label | None
    computing: bool
    held: tuple[Version, ...]
    can_store: bool
    shows: Label
    accepts: tuple[Label, ...]


class Allowance(Record, frozen=True):
    """The caller's budget, what the most charged table has left, and its approved questions."""

    budget: Count | None = None
    left: Count | None = None
    approves: tuple[Label, ...] = ()


class Proposal(Record, frozen=True):
    """Asks a member to reserve the session's epoch. The reply is whether it must intersect."""

    session: Session
    config: Config
    previous: Version | None


class Start(Record, frozen=True):
    session: Session
    intersect: tuple[Label, ...]


class Ask(Record, frozen=True):
    """`ticket` lets the client ask how far this query has come."""

    targets: tuple[str, ...]
    evidence: dict[str, str]
    key: str | None
    precision: int = 0
    ticket: Label = ""
    likelihood: dict[str, dict[str, float]] = {}  # noqa: RUF012 (msgspec copies it)


class Update(Record, frozen=True):
    threshold: Count | None
    force: bool


@frozen
class PeerStatus:
    """`problem` is None for a peer that can answer queries and has the same public settings.

    `expires` is a date in UTC. `accepts` are the fingerprints that the peer pins for this node,
    and `also_pinned` is that of the peer's other certificate during a rotation. The last three
    are what it allows this node; `budget` is None for no limit, or if the peer cannot be reached.
    """

    name: str
    address: str
    fingerprint: str
    version: int | None
    problem: str | None
    expires: str = ""
    also_pinned: str | None = None
    accepts: tuple[str, ...] = ()
    budget: int | None = None
    budget_left: int | None = None
    approves: tuple[str, ...] = ()


@frozen
class Budget:
    """What `requester` has used of this node's allowance for one table, or of its rate limit."""

    requester: str
    account: str = field(repr=False)
    spent: int
    limit: int | None


@frozen
class Status:
    """The settings are those of set-up `version`. `pending` says why a newer one is not there.

    `problems` are this node's own reasons to refuse queries. `metrics` name nobody and nothing.
    """

    name: str
    fingerprint: str
    version: int | None
    profile: str
    defences: tuple[str, ...]
    committee: tuple[str, ...]
    pending: str | None = field(repr=False)
    open_sessions: int
    peers: tuple[PeerStatus, ...]
    budgets: tuple[Budget, ...]
    warnings: tuple[str, ...] = field(repr=False)
    problems: tuple[str, ...] = field(default=(), repr=False)
    expires: str = ""
    metrics: dict[str, float] = field(factory=dict, repr=False, eq=False)
    questions: tuple[Bound, ...] = field(default=(), repr=False)

    @property
    def ready(self) -> bool:
        """Whether this node and every peer can answer queries, in one set-up that is up to date."""
        agreed = all(not peer.problem and peer.version == self.version for peer in self.peers)
        return agreed and not self.pending and not self.problems

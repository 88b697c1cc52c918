"""What nodes and operators say around the protocol's own messages. None of it reaches a role."""

from typing import Annotated, Literal

from attrs import field, frozen
from msgspec import Meta

from ccbnet_secure import errors
from ccbnet_secure._common.bounds import Bound
from ccbnet_secure._common.posterior import Cost
from ccbnet_secure._core.protocol.config import Config
from ccbnet_secure._core.protocol.wire import Count, Label, Record, Session
from ccbnet_secure.errors import CCBNetError, RepeatedMessageError, UnavailableError

MAX_FAULT_CHARACTERS = 2000
Tenths = Annotated[int, Meta(ge=0, le=10)]
# Why a node that is up refuses queries, in the few words that its peers are told.
Hindrance = Literal["storage", "restored", "withdrawn", "observations"]
# Why an owner does not answer a question that its asker has declared.
Lapse = Literal["changed", "absent", "used up"]


def as_text(text: str) -> str:
    """What a peer wrote, with nothing that a terminal or a log would take as a command."""
    return "".join(c if c.isprintable() else "?" for c in text)


class SessionEndedError(RepeatedMessageError):
    """An honest peer causes this too, when its message crosses the end of the session."""


def hindered(member: str, hindrance: Hindrance) -> UnavailableError:
    why = {
        "storage": "cannot write its state or transcript",
        "restored": "was restored from a backup, and answers nobody until its owner confirms that",
        "withdrawn": "has withdrawn a match or changed a rounding, and answers nobody until a "
        "set-up succeeds",
        "observations": "cannot use its observations, and refuses every query with a key",
    }
    return UnavailableError(f"{member} {why[hindrance]}; see its ccbnet status")


class Fault(Record, frozen=True):
    """An error on its way to another process. `kind` names a class in `errors`."""

    kind: Label
    text: str
    charged: bool = False

    @classmethod
    def of(cls, error: CCBNetError) -> "Fault":
        kind = next(k for k in type(error).__mro__ if k.__module__ == errors.__name__)
        return cls(kind.__name__, str(error)[:MAX_FAULT_CHARACTERS], error._charged)

    def as_error(self) -> CCBNetError:
        kind = getattr(errors, self.kind, None)
        text = as_text(self.text[:MAX_FAULT_CHARACTERS])
        known = isinstance(kind, type) and issubclass(kind, CCBNetError)
        error: CCBNetError = kind(text) if kind and known else errors.RefusedError(text)
        error._charged = self.charged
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
    `pinned` is the committee that it keeps unless its `config` names another.
    """

    config: Config
    current: Version | None
    highest: Count
    setting_up: Label | None
    computing: bool
    held: tuple[Version, ...]
    hindrance: Hindrance | None
    shows: Label
    accepts: tuple[Label, ...]
    pinned: tuple[Label, ...]


class Pulse(Record, frozen=True):
    """Whether a member is still in a session, and how much of its arithmetic is done there."""

    open: bool
    tenths: Tenths = 0


class Allowance(Record, frozen=True):
    """The caller's budget, what the most charged table has left, and its approved questions.

    `answers_left` has those of the questions that have a limit, for today or in all.
    """

    budget: Count | None = None
    left: Count | None = None
    approves: tuple[Label, ...] = ()
    lapses: dict[Label, Lapse] = {}  # noqa: RUF012 (msgspec copies it)
    answers_left: dict[Label, Count] = {}  # noqa: RUF012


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


class Approve(Record, frozen=True):
    question: str | None


@frozen(repr=False)
class Observable:
    """What a party's rows are checked against. It is `randomised` under `observation_epsilon`."""

    states: dict[str, tuple[str, ...]]
    levels: dict[str, tuple[str, ...]]
    exact_names: bool
    exact_keys: bool
    randomised: bool

    @property
    def fold_keys(self) -> bool:
        """Whether keys that differ only in case or form cannot have a row each."""
        return self.randomised or not self.exact_keys


class NewRows(Record, frozen=True):
    """Each row is a key and its cells, checked and in the form in which they are stored."""

    columns: tuple[str, ...]
    rows: tuple[tuple[str, str], ...]


class RowsTaken(Record, frozen=True):
    """`refused` has the reason for each row that was not stored, by its position."""

    refused: dict[int, str]
    warnings: tuple[str, ...]


@frozen
class Observed:
    """What `observe` did: how many rows it `stored`, and the place and fault of each other row."""

    stored: int
    refused: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


@frozen
class Approved:
    """What `ccbnet approve` did. It either `confirmed` restored settings or `renewed` questions.

    `pending` says why the set-up that puts this into effect has not run yet, if it has not.
    """

    confirmed: bool
    renewed: tuple[str, ...]
    pending: str | None = None


@frozen
class PeerStatus:
    """`problem` is None for a peer that can answer queries and has the same public settings.

    `expires` is a date in UTC. `accepts` are the fingerprints that the peer pins for this node,
    and `also_pinned` is that of the peer's other certificate during a rotation. The last four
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
    answers_left: dict[str, int] = field(factory=dict, hash=False)


@frozen
class Budget:
    """What `requester` has used of this node's allowance on one account, such as a table's."""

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

"""One session at one node, and how a node tells that a session has come to rest.

Receipts follow Dijkstra and Scholten's termination detection. The message that wakes a node is
answered only once all that the node has sent since is answered too; any other is answered at once.
So the initiator learns when nothing is under way anywhere, and a failure comes back to it in the
words of the member that met it, which name the absent peer and not one that only waits for it.
"""

import asyncio
import secrets
import time
from collections.abc import Callable

from attrs import define, field

from ccbnet_secure._common.posterior import Cost
from ccbnet_secure._core.mailbox import Channel
from ccbnet_secure._core.model.factor import Floats
from ccbnet_secure._core.protocol.wire import Header, Session
from ccbnet_secure._host import Packet
from ccbnet_secure._node.control import Fault, Receipt
from ccbnet_secure._node.sessions.worker import Lane
from ccbnet_secure.errors import CCBNetError, MalformedMessageError

NO_COST = Cost(0, 0, 0, 0)
_HEX = frozenset("0123456789abcdef")


def new_id() -> str:
    """The second in which a session begins, then 88 random bits."""
    return f"{int(time.time()):010x}{secrets.token_hex(11)}"


def began(session: Session, sender: str) -> int:
    if len(session.id) != 32 or not _HEX.issuperset(session.id):
        raise MalformedMessageError(f"{sender} sent a session id that no node makes")
    return int(session.id[:10], 16)


def cost_of(header: Header, size: int, values: int) -> Cost:
    remote = header.sender != header.recipient
    return Cost(1, header.depth, values, size) if remote else Cost(0, 0, values, 0)


@define(eq=False, repr=False)
class Exchange:
    """`pending` counts this node's jobs and unanswered messages. `outcome` is the initiator's."""

    session: Session
    deadline: float
    lane: Lane
    admitted: bool = False
    awake: bool = False
    closed: bool = False
    called: bool = False  # whether parties have been called on to share, and so to charge
    cancelled: bool = False  # by this node's own operator
    relayed: bool = False  # whether its failure is another member's refusal
    pending: int = 0
    traffic: int = 0  # bytes in and out
    given_way: float = 0.0  # seconds
    tenths: int = 0  # of the arithmetic that is done, as far as this node knows
    cost: Cost = NO_COST
    fault: Fault | None = None
    outcome: Floats | CCBNetError | None = None
    early: dict[tuple[Channel, int], int] = field(factory=dict)  # sizes of buffered messages
    sends: set[asyncio.Task[None]] = field(factory=set)
    timer: asyncio.Task[None] | None = None
    forgotten: asyncio.Future[None] | None = None
    turn: asyncio.Lock = field(factory=asyncio.Lock)
    _changed: asyncio.Event = field(factory=asyncio.Event)

    @property
    def remaining(self) -> float:
        return max(0.0, self.deadline - time.monotonic())

    @property
    def settled(self) -> bool:
        """At rest, or a query that a fault has doomed: its news need not wait for others' work."""
        return not self.pending or (self.fault is not None and self.session.purpose == "query")

    def count(self, more: Cost) -> None:
        cost = self.cost
        self.cost = Cost(
            cost.messages + more.messages,
            max(cost.rounds, more.rounds),
            cost.values + more.values,
            cost.bytes + more.bytes,
        )

    def count_sent(self, packet: Packet) -> None:
        self.count(cost_of(packet.header, len(packet.data), packet.values))

    def take(self, receipt: Receipt) -> None:
        self.fault = self.fault or receipt.fault
        self.count(receipt.cost or NO_COST)

    def done(self) -> None:
        self.pending -= 1
        self.notify()

    def notify(self) -> None:
        self._changed.set()

    async def until(self, condition: Callable[[], bool]) -> None:
        """Also returns when the session is closed, which its deadline sees to."""
        while not self.closed and not condition():
            self._changed.clear()
            await self._changed.wait()

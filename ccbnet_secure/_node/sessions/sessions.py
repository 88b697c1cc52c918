"""A node's open sessions: it feeds the host, sends what comes out, and ends each one in time."""

import asyncio
import time
from collections import Counter, deque
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from contextlib import asynccontextmanager, suppress
from functools import partial

from ccbnet_secure._common.log import log
from ccbnet_secure._core.model.factor import Floats
from ccbnet_secure._core.protocol import wire
from ccbnet_secure._core.protocol.wire import Header, Session
from ccbnet_secure._host import Host, Packet
from ccbnet_secure._node.control import Fault, Greeting, Receipt, Tenths
from ccbnet_secure._node.directory.observations import CheckedRows, Rows
from ccbnet_secure._node.net.transport import Peers, named, spawn
from ccbnet_secure._node.sessions.exchange import NO_COST, Exchange, began, cost_of
from ccbnet_secure._node.sessions.metrics import Metrics
from ccbnet_secure._node.sessions.turns import Turns, is_large, release_memory
from ccbnet_secure._node.sessions.worker import Lane, Worker
from ccbnet_secure._node.settings import Limits
from ccbnet_secure._node.state import record
from ccbnet_secure.errors import (
    BusyError,
    CCBNetError,
    PeerError,
    RepeatedMessageError,
    TooLargeError,
)

PROMPT_SECONDS = 5.0  # for a call that needs no work
_WATCH_SECONDS = 1.0
_FLUSH_SECONDS = 1.0
Job = Callable[[Host], list[Packet]]


class Sessions:
    """With `share_costs`, receipts add up the traffic of all members: for simulations only."""

    def __init__(self, worker: Worker, peers: Peers, limits: Limits, share_costs: bool) -> None:
        self.worker, self.peers, self.limits, self.share_costs = worker, peers, limits, share_costs
        self.name = worker.name
        self.open: dict[Session, Exchange] = {}
        self.observations: Rows = dict
        self.turns, self.metrics = Turns(self.name, limits, self.open), Metrics()
        self._queued: Counter[tuple[str, str]] = Counter()  # bytes, by initiator and sender
        self._called_off: deque[Session] = deque(maxlen=256)  # before their first message came
        self._paused = self._flushing = False
        worker.store.max_entries = limits.max_record_entries

    def begin(self, session: Session, watched: Iterable[str] = ()) -> Exchange:
        """The session ends at its deadline, or as soon as one of the `watched` members is gone."""
        limits, query = self.limits, session.purpose == "query"
        if session in self._called_off:
            raise RepeatedMessageError(f"{session.initiator} has ended this session")
        if query and self._paused:
            raise self._changing()
        theirs = sum(s.initiator == session.initiator and s.purpose == "query" for s in self.open)
        if query and theirs >= limits.max_open_queries:
            raise BusyError(
                f"{self.name} has {theirs} open queries of {session.initiator}, which is its "
                "max_open_queries; try again shortly"
            )
        timeout = limits.query_timeout if query else limits.set_up_timeout
        exchange = Exchange(session, time.monotonic() + timeout, Lane(self.worker, session))
        exchange.timer = spawn(self._watch(exchange, [m for m in watched if m != self.name]))
        self.open[session] = exchange
        self.metrics.add("sessions_total", purpose=session.purpose)
        return exchange

    def close(self, exchange: Exchange) -> asyncio.Future[None]:
        """Forget the session's secrets. The future ends when that is done and recorded."""
        if exchange.forgotten is None:
            exchange.closed = True
            del self.open[exchange.session]
            for task in (exchange.timer, *exchange.sends):
                assert task is not None
                task.cancel()
            exchange.notify()
            exchange.forgotten = exchange.lane.close(lambda: exchange.admitted)
            if is_large(exchange):
                exchange.forgotten.add_done_callback(lambda _: release_memory())
            if not self._flushing:
                self._flushing = True
                spawn(self._flush_soon())
        return asyncio.shield(exchange.forgotten)

    async def _flush_soon(self) -> None:
        """What the record has noted since the last commit, in case no other follows."""
        await asyncio.sleep(_FLUSH_SECONDS)
        self._flushing = False
        with suppress(CCBNetError):
            await self.worker.run(self.worker.store.flush)

    @asynccontextmanager
    async def without_queries(self) -> AsyncIterator[None]:
        """End those that are open, which began under other rules, and let none begin."""
        self._paused = True
        try:
            queries = [e for session, e in self.open.items() if session.purpose == "query"]
            for exchange in queries:
                exchange.take(Receipt(Fault.of(self._changing())))
            if closing := [self.close(exchange) for exchange in queries]:
                await asyncio.wait(closing, timeout=PROMPT_SECONDS)
            yield
        finally:
            self._paused = False

    def _changing(self) -> BusyError:
        return BusyError(f"{self.name} is changing what it allows; ask again")

    async def call_off(self, session: Session) -> None:
        """On its initiator's word."""
        if exchange := self.open.get(session):
            await self.close(exchange)
        else:
            self._called_off.append(session)

    async def close_everywhere(self, session: Session, members: Iterable[str]) -> None:
        """A member that does not hear this closes the session at its own deadline."""
        calls = [self.peers.call(m, "Close", session, type(None), PROMPT_SECONDS) for m in members]
        # The wait has an end, since a job of this node's own may be what is stuck.
        await asyncio.wait([spawn(_quietly(call)) for call in calls], timeout=PROMPT_SECONDS)

    async def deliver(self, exchange: Exchange, header: Header, data: bytes) -> Receipt:
        sender = header.sender
        slot = (header.topic, header.kind, sender), header.sequence

        def receive(host: Host) -> list[Packet]:
            packets = host.receive(sender, data)
            mail = host.runs[exchange.session].mail
            sizes = {**exchange.early, slot: len(data)}
            exchange.early = {at: size for at, size in sizes.items() if at in mail}
            return packets

        prepared = self.worker.prepared.get(exchange.session.epoch)
        if header.kind in record.REQUESTS and sender == exchange.session.initiator and prepared:
            exchange.asked = exchange.asked or record.asked(prepared, header, data)
        return await self.run(exchange, receive, sender, len(data))

    def check_room(self, initiator: str, sender: str, size: int) -> None:
        """Apart for each initiator, whose large query would otherwise fill a holder's allowance."""
        theirs = (e for session, e in self.open.items() if session.initiator == initiator)
        early = sum(s for e in theirs for at, s in e.early.items() if at[0][2] == sender)
        if early + self._queued[initiator, sender] + size > self.limits.max_buffered_mib * 2**20:
            raise BusyError(
                f"{self.name} holds as much from {sender} as its max_buffered_mib allows; try "
                "again shortly, or have that raised"
            )

    def count_received(self, exchange: Exchange, data: bytes, sender: str) -> None:
        """A requester that is not told the others' traffic counts what it saw for itself."""
        self.metrics.add("message_bytes_total", len(data), direction="received")
        if not self.share_costs and exchange.session.initiator == self.name:
            header, message = wire.decode(data, sender)
            exchange.count(cost_of(header, len(data), message.count_values()))

    async def run(self, exchange: Exchange, job: Job, sender: str, size: int = 0) -> Receipt:
        """Do a job and send its packets. If it woke the session, wait until that is at rest."""
        woke, exchange.awake = not exchange.awake, True
        exchange.pending += 1
        exchange.traffic += size
        self._queued[exchange.session.initiator, sender] += size
        try:
            async with self.turns.take(exchange):
                step = partial(self._step, exchange, job, sender)
                packets, outcome = ([], None) if exchange.closed else await exchange.lane.run(step)
            if exchange.outcome is None:
                exchange.outcome = outcome
            # The others first, so that they work while this node does.
            for packet in sorted(packets, key=lambda p: p.header.recipient == self.name):
                self._send(exchange, packet)
        finally:
            self._queued[exchange.session.initiator, sender] -= size
            exchange.done()
            if not exchange.admitted and not exchange.pending:
                self.close(exchange)
            if woke:
                await exchange.until(lambda: exchange.settled)
                exchange.awake = False
        return self._receipt(exchange) if woke else Receipt()

    async def culprit(self, exchange: Exchange, members: Iterable[str]) -> CCBNetError:
        """Why a session that this node began has come to rest, or to its deadline, unfinished."""
        fault = exchange.fault.as_error() if exchange.fault and exchange.remaining else None
        if fault and not isinstance(fault, RepeatedMessageError):  # which an absence can cause
            return fault
        greetings = await self.greet(members)
        for greeting in greetings.values():
            if isinstance(greeting, CCBNetError):
                return greeting
        if fault:
            return fault
        slow = [m for m, g in greetings.items() if isinstance(g, Greeting) and g.computing]
        purpose = exchange.session.purpose
        cause = f"still computing: {', '.join(slow)}" if slow else "every member answers now"
        setting = f"{purpose.replace('-', '_')}_timeout"
        if exchange.tenths and not slow:
            cause += f", and it was {exchange.tenths}0% done; add evidence, or have all raise that"
        return PeerError(f"the {purpose} did not end within {self.name}'s {setting}; {cause}")

    async def greet(
        self, members: Iterable[str], timeout: float = PROMPT_SECONDS
    ) -> dict[str, Greeting | CCBNetError]:
        async def hello(member: str) -> tuple[str, Greeting | CCBNetError]:
            try:
                return member, await self.peers.call(member, "Hello", b"", Greeting, timeout)
            except CCBNetError as error:
                return member, error

        return dict(await asyncio.gather(*map(hello, members)))

    async def _watch(self, exchange: Exchange, members: list[str]) -> None:
        """A member that has no call open would not be missed until its next message."""

        async def ping(member: str) -> None:
            timeout, session = exchange.remaining + PROMPT_SECONDS, exchange.session
            while True:
                await asyncio.sleep(_WATCH_SECONDS)
                try:
                    tenths = await self.peers.call(member, "Ping", session, Tenths, timeout)
                    exchange.tenths = max(exchange.tenths, tenths)
                except PeerError as error:
                    exchange.take(Receipt(Fault.of(error)))
                    self.close(exchange)
                except CCBNetError:
                    return

        async with asyncio.TaskGroup() as group:  # closing the session cancels all of it
            for member in members:
                group.create_task(ping(member))
            await asyncio.sleep(exchange.remaining)
            self.close(exchange)

    def _step(
        self, exchange: Exchange, job: Job, sender: str
    ) -> tuple[list[Packet], Floats | CCBNetError | None]:
        """Runs in the session's own thread."""
        host, session = exchange.lane.host, exchange.session
        if exchange.closed:
            return [], None
        lane = exchange.lane
        lane.amend(exchange.admitted, **exchange.asked)
        if not exchange.admitted:
            self.worker.store.admit(session, began(session, sender), lane.entry)
            exchange.admitted = True
        if prepared := host.prepared.get(session.epoch):
            host.observations = CheckedRows(self.observations, prepared)
        packets = job(host)
        if session.purpose == "set-up" and session.epoch in host.prepared:
            # Saved or not, it is the next set-up's history, as it will be in a replay.
            self.worker.prepared.setdefault(session.epoch, host.prepared[session.epoch])
        # No finer, or its steps would count the gates of a plan that the requester may not have.
        exchange.tenths = max(exchange.tenths, int(10 * (host.progress(session) or 0)))
        failure = host.failure(session)
        if any(packet.header.kind in record.CONTRIBUTIONS for packet in packets):
            lane.amend(True, contributed=True)
        if failure and exchange.outcome is None:
            lane.amend(True, refused=Fault.of(failure).kind)
            log.info("failed", initiator=session.initiator, error=type(failure).__name__)
        return packets, failure or host.answer(session)

    def _send(self, exchange: Exchange, packet: Packet) -> None:
        if not exchange.closed:
            exchange.pending += 1
            exchange.count_sent(packet)
            exchange.traffic += len(packet.data)
            task = spawn(self._carry(exchange, packet))
            exchange.sends.add(task)
            task.add_done_callback(exchange.sends.discard)

    async def _carry(self, exchange: Exchange, packet: Packet) -> None:
        header, data = packet.header, packet.data
        try:
            if header.recipient == self.name:
                receipt = await self.deliver(exchange, header, data)
            elif len(data) > self.limits.max_message_mib * 2**20:
                raise TooLargeError(
                    f"{self.name}'s {header.kind} for {header.recipient} passes max_message_mib; "
                    "raise that on both nodes"
                )
            else:  # the session's own deadline comes first, and cancels this
                timeout = exchange.remaining + PROMPT_SECONDS
                self.metrics.add("message_bytes_total", len(data), direction="sent")
                receipt = await self.peers.call(header.recipient, "Deliver", data, Receipt, timeout)
        except Exception as error:
            receipt = Receipt(Fault.of(named(error, self.name)))
        exchange.take(receipt)
        exchange.done()

    def _receipt(self, exchange: Exchange) -> Receipt:
        session = exchange.session
        if session.initiator == self.name:  # nobody is further up
            return Receipt()
        if exchange.closed and not exchange.fault:
            late = PeerError(f"{self.name} ended the {session.purpose} at its own time limit")
            return Receipt(Fault.of(late))
        cost, exchange.cost = exchange.cost, NO_COST
        return Receipt(exchange.fault, cost if self.share_costs else None)


async def _quietly(call: Awaitable[None]) -> None:
    with suppress(CCBNetError):
        await call

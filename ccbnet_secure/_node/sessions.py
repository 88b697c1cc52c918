"""A node's open sessions: it feeds the host, sends what comes out, and ends each one in time."""

import asyncio
import time
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress

from ccbnet_secure._core.model.factor import Floats
from ccbnet_secure._core.protocol import wire
from ccbnet_secure._core.protocol.wire import Header, Session
from ccbnet_secure._driver.log import log
from ccbnet_secure._host import Packet
from ccbnet_secure._node.control import Fault, Greeting, Receipt
from ccbnet_secure._node.exchange import NO_COST, Exchange, began, cost_of
from ccbnet_secure._node.observations import CheckedRows, Rows
from ccbnet_secure._node.settings import Limits
from ccbnet_secure._node.transport import Peers, named, spawn
from ccbnet_secure._node.worker import Worker
from ccbnet_secure.errors import BusyError, CCBNetError, PeerError, StorageError, TooLargeError

PROMPT_SECONDS = 5.0  # for a call that needs no work
Job = Callable[[], list[Packet]]


class Sessions:
    """With `share_costs`, receipts add up the traffic of all members: for simulations only."""

    def __init__(self, worker: Worker, peers: Peers, limits: Limits, share_costs: bool) -> None:
        self.worker, self.peers, self.limits, self.share_costs = worker, peers, limits, share_costs
        self.name = worker.host.name
        self.open: dict[Session, Exchange] = {}
        self.observations: Rows = dict
        self._queued: Counter[str] = Counter()  # bytes on their way to the worker, by sender

    def begin(self, session: Session) -> Exchange:
        limits, query = self.limits, session.purpose == "query"
        theirs = sum(s.initiator == session.initiator and s.purpose == "query" for s in self.open)
        if query and theirs >= limits.max_open_queries:
            raise BusyError(
                f"{self.name} has {theirs} open queries of {session.initiator}, which is its "
                "max_open_queries; try again shortly"
            )
        timeout = limits.query_timeout if query else limits.set_up_timeout
        exchange = self.open[session] = Exchange(session, time.monotonic() + timeout)
        exchange.timer = asyncio.get_running_loop().call_later(timeout, self.close, exchange)
        return exchange

    def close(self, exchange: Exchange) -> asyncio.Future[None]:
        """Forget the session's secrets. The future ends when that is done and recorded."""
        closing, exchange.closed = not exchange.closed, True
        if closing:
            del self.open[exchange.session]
            for cancellable in (exchange.timer, *exchange.sends):
                assert cancellable is not None
                cancellable.cancel()
            exchange.notify()

        def forget() -> None:
            if closing and exchange.admitted:
                self.worker.host.close(exchange.session)

        async def quietly() -> None:
            with suppress(CCBNetError):  # the worker keeps a storage error for the operator
                await self.worker.run(forget)

        return spawn(quietly())

    async def close_everywhere(self, exchange: Exchange, members: Iterable[str]) -> None:
        """A member that does not hear this closes the session at its own deadline."""
        calls = [
            self.peers.call(member, "Close", exchange.session, type(None), PROMPT_SECONDS)
            for member in members
            if member != self.name
        ]
        await asyncio.gather(*calls, return_exceptions=True)
        closed = self.close(exchange)
        if exchange.remaining:  # past its deadline, the worker may be what is stuck
            await closed

    async def deliver(self, exchange: Exchange, header: Header, data: bytes) -> Receipt:
        sender, host = header.sender, self.worker.host
        slot = (header.topic, header.kind, sender), header.sequence

        def receive() -> list[Packet]:
            packets = host.receive(sender, data)
            mail = host.runs[exchange.session].mail
            sizes = {**exchange.early, slot: len(data)}
            exchange.early = {at: size for at, size in sizes.items() if at in mail}
            return packets

        return await self.run(exchange, receive, sender, len(data))

    def check_room(self, sender: str, size: int) -> None:
        early = (s for e in self.open.values() for at, s in e.early.items() if at[0][2] == sender)
        if sum(early) + self._queued[sender] + size > self.limits.max_buffered_mib * 2**20:
            raise BusyError(
                f"{self.name} holds as much from {sender} as its max_buffered_mib allows; try "
                "again shortly, or have that raised"
            )

    def count_received(self, exchange: Exchange, data: bytes, sender: str) -> None:
        """A requester that is not told the others' traffic counts what it saw for itself."""
        if not self.share_costs and exchange.session.initiator == self.name:
            header, message = wire.decode(data, sender)
            exchange.count(cost_of(header, len(data), message.count_values()))

    async def run(self, exchange: Exchange, job: Job, sender: str, size: int = 0) -> Receipt:
        """Do a job and send its packets. If it woke the session, wait until that is at rest."""
        woke, exchange.awake = not exchange.awake, True
        exchange.pending += 1
        self._queued[sender] += size
        try:
            packets, outcome = await self.worker.run(lambda: self._step(exchange, job, sender))
            if exchange.outcome is None:
                exchange.outcome = outcome
            # The others first, so that they work while this node does.
            for packet in sorted(packets, key=lambda p: p.header.recipient == self.name):
                self._send(exchange, packet)
        finally:
            self._queued[sender] -= size
            exchange.done()
            if not exchange.admitted and not exchange.pending:
                self.close(exchange)
            if woke:
                await exchange.until(lambda: not exchange.pending)
                exchange.awake = False
        return self._receipt(exchange) if woke else Receipt()

    async def culprit(self, exchange: Exchange, members: Iterable[str]) -> CCBNetError:
        """Why a session that this node began has come to rest, or to its deadline, unfinished."""
        if exchange.fault and exchange.remaining:
            return exchange.fault.as_error()
        greetings = await self.greet(members)
        for greeting in greetings.values():
            if isinstance(greeting, CCBNetError):
                return greeting
        slow = [m for m, g in greetings.items() if isinstance(g, Greeting) and g.computing]
        purpose = exchange.session.purpose
        cause = f"still computing: {', '.join(slow)}" if slow else "every member answers now"
        setting = f"{purpose.replace('-', '_')}_timeout"
        return PeerError(f"the {purpose} did not end within {self.name}'s {setting}; {cause}")

    async def greet(self, members: Iterable[str]) -> dict[str, Greeting | CCBNetError]:
        async def hello(member: str) -> tuple[str, Greeting | CCBNetError]:
            try:
                return member, await self.peers.call(member, "Hello", b"", Greeting, PROMPT_SECONDS)
            except CCBNetError as error:
                return member, error

        return dict(await asyncio.gather(*map(hello, members)))

    def _step(
        self, exchange: Exchange, job: Job, sender: str
    ) -> tuple[list[Packet], Floats | CCBNetError | None]:
        """Runs in the worker."""
        host, session = self.worker.host, exchange.session
        if exchange.closed:
            return [], None
        if not exchange.admitted:
            self.worker.store.admit(session, began(session, sender))
            exchange.admitted = True
        if prepared := host.prepared.get(session.epoch):
            host.observations = CheckedRows(self.observations, prepared)
        packets = job()
        failure = host.failure(session)
        if isinstance(failure, StorageError):  # the requester hears only of a refusal
            self.worker.storage_problem = str(failure)
        if failure and exchange.outcome is None:
            log.info("failed", initiator=session.initiator, error=type(failure).__name__)
        return packets, failure or host.answer(session)

    def _send(self, exchange: Exchange, packet: Packet) -> None:
        if not exchange.closed:
            exchange.pending += 1
            exchange.count_sent(packet)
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

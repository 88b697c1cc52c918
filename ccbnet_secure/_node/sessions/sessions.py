"""Which sessions are open at a node. Each one ends: by its initiator's word, or by the clock."""

import asyncio
import time
from collections import deque
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager, suppress

from ccbnet_secure._core.protocol.wire import Session
from ccbnet_secure._node import calls
from ccbnet_secure._node.control import Fault, Receipt, SessionEndedError
from ccbnet_secure._node.net.tasks import spawn
from ccbnet_secure._node.net.transport import PROMPT_SECONDS, Peers
from ccbnet_secure._node.sessions.exchange import Exchange
from ccbnet_secure._node.sessions.metrics import Metrics
from ccbnet_secure._node.sessions.turns import is_large, release_memory
from ccbnet_secure._node.sessions.worker import Lane, Worker
from ccbnet_secure._node.settings import Limits
from ccbnet_secure.errors import BusyError, CCBNetError, PeerError

_WATCH_SECONDS = 1.0
_FLUSH_SECONDS = 1.0


class Sessions:
    def __init__(self, worker: Worker, peers: Peers, limits: Limits) -> None:
        self.name, self.worker, self.peers, self.limits = worker.name, worker, peers, limits
        self.open: dict[Session, Exchange] = {}
        self.metrics = Metrics()
        self._called_off: deque[Session] = deque(maxlen=256)  # before their first message came
        self._pauses, self._flushing = 0, False

    def begin(self, session: Session, watched: Iterable[str]) -> Exchange:
        """The session ends at its deadline, or as soon as one of the `watched` members is gone."""
        limits, query = self.limits, session.purpose == "query"
        if session in self._called_off:
            raise SessionEndedError(f"{session.initiator} has ended this session")
        if query and self._pauses:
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

    def fail(self, exchange: Exchange, error: CCBNetError) -> asyncio.Future[None]:
        """Close the session, and have its receipt say why."""
        exchange.take(Receipt(Fault.of(error)))
        return self.close(exchange)

    @asynccontextmanager
    async def without_queries(self) -> AsyncIterator[None]:
        """End those that are open, which began under other rules, and let none begin."""
        self._pauses += 1
        try:
            queries = [e for session, e in self.open.items() if session.purpose == "query"]
            if closing := [self.fail(exchange, self._changing()) for exchange in queries]:
                await asyncio.wait(closing, timeout=PROMPT_SECONDS)
            yield
        finally:
            self._pauses -= 1

    async def call_off(self, session: Session) -> None:
        """On its initiator's word."""
        if exchange := self.open.get(session):
            await self.close(exchange)
        else:
            self._called_off.append(session)

    async def close_everywhere(self, session: Session, members: Iterable[str]) -> None:
        """A member that does not hear this finds it out when it next pings the initiator."""

        async def tell(member: str) -> None:
            with suppress(CCBNetError):
                await self.peers.call(member, calls.CLOSE, session, PROMPT_SECONDS)

        # The wait has an end, since a job of this node's own may be what is stuck.
        await asyncio.wait([spawn(tell(member)) for member in members], timeout=PROMPT_SECONDS)

    def _changing(self) -> BusyError:
        return BusyError(f"{self.name} is changing what it allows; ask again")

    async def _flush_soon(self) -> None:
        """What the record has noted since the last commit, in case no other follows."""
        await asyncio.sleep(_FLUSH_SECONDS)
        self._flushing = False
        with suppress(CCBNetError):
            await self.worker.run(self.worker.store.record.flush)

    async def _watch(self, exchange: Exchange, members: list[str]) -> None:
        async with asyncio.TaskGroup() as group:  # closing the session cancels all of it
            for member in members:
                group.create_task(self._keep_pinging(exchange, member))
            await asyncio.sleep(exchange.remaining)
            self.close(exchange)

    async def _keep_pinging(self, exchange: Exchange, member: str) -> None:
        """A member that has no call open would not be missed until its next message."""
        timeout, session = exchange.remaining + PROMPT_SECONDS, exchange.session
        while True:
            await asyncio.sleep(_WATCH_SECONDS)
            try:
                pulse = await self.peers.call(member, calls.PING, session, timeout)
                exchange.tenths = max(exchange.tenths, pulse.tenths)
                if member == session.initiator and not pulse.open:
                    raise PeerError(f"{member} has restarted, or has left its {session.purpose}")
            except PeerError as error:
                self.fail(exchange, error)
            except CCBNetError:
                return

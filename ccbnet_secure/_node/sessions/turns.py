"""How a node shares its time and memory among requesters, and among small and large queries.

A query is large once it has used much of either here. Nothing is known of it beforehand, since
only the protocol's roles see its plan.
"""

import asyncio
import ctypes
import os
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from ccbnet_secure._core.protocol.wire import Session
from ccbnet_secure._node.sessions.exchange import Exchange
from ccbnet_secure._node.settings import Limits
from ccbnet_secure.errors import BusyError, TooLargeError

LARGE_SECONDS, LARGE_BYTES = 0.25, 16 * 2**20
_SMALL_JOBS = 3  # of one requester at a time
_GIVE_WAY = 8  # a large query pauses for small ones, at most this many times its own work here
_LULL_SECONDS = 0.05  # after which a small query is taken to be over, or held up elsewhere
_POLL_SECONDS = 0.005


def is_large(exchange: Exchange) -> bool:
    return exchange.lane.seconds > LARGE_SECONDS or exchange.traffic > LARGE_BYTES


class Throttle:
    """A token bucket for each caller, which holds one second's worth of requests."""

    def __init__(self, name: str, rate: int) -> None:
        self._name, self._rate = name, rate
        self._buckets: dict[str, tuple[float, float]] = {}  # requests left, and as of when

    def count(self, caller: str) -> None:
        rate, now = self._rate, time.monotonic()
        left, then = self._buckets.get(caller, (rate, now))
        left = min(rate, left + (now - then) * rate)
        self._buckets[caller] = left - (left >= 1), now
        if left < 1 and caller != self._name:
            raise BusyError(
                f"{self._name} takes {rate} requests a second from {caller.strip('/')}, which is "
                "its max_requests_per_second; slow down"
            )


class Turns:
    def __init__(self, name: str, limits: Limits, open: Mapping[Session, Exchange]) -> None:
        self._name, self._limits, self._open = name, limits, open
        self._small: dict[str, asyncio.Semaphore] = defaultdict(
            lambda: asyncio.Semaphore(_SMALL_JOBS)
        )
        self._small_at = 0.0  # when a small query last had a job

    @asynccontextmanager
    async def take(self, exchange: Exchange) -> AsyncIterator[None]:
        """Wait until the session may run one job."""
        async with exchange.turn:
            if exchange.session.purpose != "query":
                yield
            elif not is_large(exchange):
                async with self._small[exchange.session.initiator]:
                    self._small_at = time.monotonic()
                    yield
                    self._small_at = time.monotonic()
            else:
                while not exchange.closed and self._must_wait(exchange.session):
                    await asyncio.sleep(_POLL_SECONDS)
                await self._give_way(exchange)
                if resident_bytes() > self._limits.max_memory_mib * 2**20:
                    raise TooLargeError(
                        f"{self._name} ended a large query at its max_memory_mib; ask again alone, "
                        "add evidence, or have that raised"
                    )
                yield

    async def _give_way(self, exchange: Exchange) -> None:
        """Never in the second half of its time, so that small queries cannot starve it."""
        now, earned = time.monotonic(), _GIVE_WAY * exchange.lane.seconds
        while now - self._small_at < _LULL_SECONDS:
            if exchange.given_way > earned or exchange.remaining < self._limits.query_timeout / 2:
                return
            await asyncio.sleep(_POLL_SECONDS)
            exchange.given_way, now = exchange.given_way + time.monotonic() - now, time.monotonic()

    def _must_wait(self, session: Session) -> bool:
        """Every node puts the lowest ids first, so no two queries wait for each other."""
        ahead = sum(
            (other.purpose, other.initiator) == ("query", session.initiator)
            and other.id < session.id
            and is_large(exchange)
            for other, exchange in self._open.items()
        )
        return ahead >= self._limits.max_large_queries


def resident_bytes() -> int:
    """0 where the system has no /proc."""
    try:
        return int(Path("/proc/self/statm").read_bytes().split()[1]) * os.sysconf("SC_PAGESIZE")
    except OSError:
        return 0


def release_memory() -> None:
    """glibc keeps what a large query freed, which would count against the next one."""
    with suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)

"""The one thread that touches a node's host, store and transcript, so that none needs a lock."""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from ccbnet_secure._core.crypto.randomness import Entropy, SystemEntropy
from ccbnet_secure._core.protocol.view import Event
from ccbnet_secure._files.transcript import TranscriptWriter
from ccbnet_secure._host import Host
from ccbnet_secure._node.store import Store
from ccbnet_secure.errors import ConfigError, RefusedError, StorageError

T = TypeVar("T")


class Worker:
    """Jobs run in the order given, while the event loop stays free to answer for the node."""

    def __init__(self, name: str, store: Store, entropy: Entropy | None = None) -> None:
        if entropy is not None and type(entropy) is not SystemEntropy:
            raise ConfigError("a node draws from the operating system only; seeds are for audits")
        self.store, self.host = store, Host(name, ledger=store)
        self._transcript: TranscriptWriter | None = None
        self._events: list[Event] = []
        self._busy_since: float | None = None
        self.storage_problem: str | None = None
        self._thread = ThreadPoolExecutor(1, "ccbnet-worker")

    @property
    def computing(self) -> bool:
        """Whether the running job is a long one."""
        since = self._busy_since
        return since is not None and time.monotonic() - since > 0.5

    def record(self, transcript: TranscriptWriter) -> None:
        self._transcript, self.host.record = transcript, self._events.append

    def stop(self) -> None:
        """Let the running job end, and drop the others."""
        self._thread.shutdown(cancel_futures=True)
        self.store.close()

    async def run(self, job: Callable[[], T]) -> T:
        try:
            return await asyncio.get_running_loop().run_in_executor(self._thread, self._run, job)
        except StorageError as error:  # its text has a path, which is the operator's business
            self.storage_problem = str(error)
            raise RefusedError(
                f"{self.host.name} cannot write its state or transcript; see its ccbnet status"
            ) from None

    def _run(self, job: Callable[[], T]) -> T:
        self._busy_since = time.monotonic()
        try:
            return job()
        finally:  # before anything that the job made can leave
            self._busy_since = None
            if self._transcript and self._events:
                transcript, self._transcript = self._transcript, None
                events, self._events[:] = self._events[:], []
                transcript.append(events)
                self._transcript = transcript
            elif self._events:  # a transcript with a gap would not replay
                self._events.clear()
                raise StorageError("the transcript could not be written; restart the node")

"""Where a node computes: each session has its own host and thread, so none waits for another."""

import asyncio
import copy
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from msgspec.structs import replace

from ccbnet_secure._common.log import log
from ccbnet_secure._core.protocol.config import Config, PartyInput
from ccbnet_secure._core.protocol.local import Charge
from ccbnet_secure._core.protocol.observations import columns_of
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.view import Closed, Event, Restored
from ccbnet_secure._core.protocol.wire import Header, Session
from ccbnet_secure._files.transcript import TranscriptWriter
from ccbnet_secure._host import Host
from ccbnet_secure._node.control import hindered
from ccbnet_secure._node.observations.observations import NodeObservations, UnusableRowsError
from ccbnet_secure._node.state.record import Entry, read_request, with_charges, with_keys
from ccbnet_secure._node.state.store import Store
from ccbnet_secure.errors import StorageError, UnavailableError

T = TypeVar("T")
_OUTSIDE = StorageError, UnusableRowsError  # failures that no replay of a view could repeat
_SPARE_BYTES = 2**17  # a disk with less room is as good as full


class Worker:
    """What the sessions share: the store, the set-ups in force, the rows and the transcript."""

    def __init__(self, name: str, store: Store) -> None:
        self.name, self.store = name, store
        self.prepared: dict[int, Prepared] = {}
        self.busy: dict[Lane, float] = {}  # when each running job began
        self.storage_problem: str | None = None
        self.observations = NodeObservations(store.rows)
        self._noted: tuple[Prepared | None, tuple[str, ...]] = None, ()
        self._transcript: TranscriptWriter | None = None
        self._writing, self._stopped = threading.Lock(), False
        self._unwritten: list[Event] = []

    @property
    def computing(self) -> bool:
        """Whether a running job is a long one."""
        return any(time.monotonic() - since > 0.5 for since in self.busy.copy().values())

    def record(self, transcript: TranscriptWriter) -> None:
        self._transcript = transcript

    def new_host(self, events: list[Event]) -> Host:
        record = events.append if self._transcript else None
        host = Host(self.name, ledger=self.store.ledger, record=record)
        host.prepared.update(self.prepared)
        return host

    def restore(self, epoch: int, stored: Prepared) -> Prepared:
        """The host fills in what an earlier release did not store."""
        events: list[Event] = []
        host = self.new_host(events)
        host.restore(epoch, stored)
        self.write(events)
        self.prepared[epoch] = host.prepared[epoch]
        return self.prepared[epoch]

    def replace(self, epoch: int, prepared: Prepared) -> None:
        """For sessions that begin from now on, even if the transcript must wait for room."""
        self.prepared[epoch] = prepared
        with suppress(StorageError):
            self.write([Restored(epoch, prepared)])

    def note_releases(self, served: Iterable[tuple[PartyInput, Config]]) -> None:
        self.store.releases.add(served, self.observations.columns)

    def note_release(self, prepared: Prepared, columns: tuple[str, ...]) -> None:
        """Before a query reads the model. It costs nothing unless the columns or terms are new."""
        if not prepared.outdated and self._noted != (prepared, columns):
            self.store.releases.add([(prepared.own, prepared.config)], columns)
            self._noted = prepared, columns

    def stop(self) -> None:
        """A job that is still running can store and record nothing after this."""
        with self._writing:
            self._stopped = True
        self.store.close()

    async def run(self, job: Callable[[], T]) -> T:
        """For work on the store, while the event loop stays free to answer for the node."""
        with self.refusing():
            return await asyncio.to_thread(job)

    async def probe(self, commit: bool) -> str | None:
        """Why the node cannot write now, if so. Without `commit`, a sound one only seeks room."""

        def probe() -> None:
            for file in self.store.db.path, self._transcript and self._transcript.path:
                if file:
                    _check_room(file.parent)
            if commit or self.storage_problem:
                self.store.db.probe()
                self.write([])
                self.storage_problem = None

        with suppress(UnavailableError):
            await self.run(probe)
        return self.storage_problem

    @contextmanager
    def refusing(self) -> Iterator[None]:
        try:
            yield
        except StorageError as error:  # its text has a path, which is the operator's business
            if self.storage_problem != str(error):
                log.warning("cannot write", problem=str(error))
            self.storage_problem = str(error)
            raise hindered(self.name, "storage") from None
        except UnusableRowsError:
            raise hindered(self.name, "observations") from None

    def write(self, events: Sequence[Event]) -> None:
        """Record all of one job's events or none, so that the transcript always replays."""
        with self._writing:
            if not self._transcript:
                return
            if self._stopped:
                raise StorageError("the node has stopped")
            before = copy.copy(self._transcript)
            try:
                self._transcript.append([*self._unwritten, *events])
            except StorageError:
                self._unwritten += [
                    event for event in events if isinstance(event, Closed | Restored)
                ]
                self._transcript = before
                with suppress(StorageError):
                    before.append([])  # ends the chain where it ended, in space that it has
                raise
            self._unwritten = []


class Lane:
    """One session's host, and the one thread that touches it. Jobs run in the order given.

    It is its host's ledger, so that a query's `entry` in the record has what was charged.
    """

    def __init__(self, worker: Worker, session: Session) -> None:
        self._worker, self.session = worker, session
        self._events: list[Event] = []
        self.host = worker.new_host(self._events)
        self.host.ledger, query = self, session.purpose == "query"
        self.entry = Entry(time.time(), session.id, session.initiator) if query else None
        self._prepared = self.host.prepared.get(session.epoch) if query else None
        if self._prepared:
            self.host.observations = worker.observations.view(self._prepared)
        self._amending = threading.Lock()  # a requester's event loop adds how its query failed
        self.seconds = 0.0  # of processor time
        self._broken: Exception | None = None
        self._thread = ThreadPoolExecutor(1, "ccbnet-session")

    async def run(self, job: Callable[[], T]) -> T:
        with self._worker.refusing():
            return await asyncio.wrap_future(self._thread.submit(self._run, job))

    def amend(self, admitted: bool, **fields: Any) -> None:
        with self._amending:
            if self.entry and (entry := replace(self.entry, **fields)) != self.entry:
                self.entry = entry
                if admitted:
                    self._worker.store.record.note(entry)

    def take_request(self, header: Header, data: bytes) -> None:
        """Record what the request asks for, before the host acts on it."""
        prepared = self._prepared
        if prepared is None or (asked := read_request(prepared, header, data)) is None:
            return
        fields, keys = asked
        self.amend(True, **fields)
        rows, columns = self.host.observations, self._worker.observations.columns
        if keys:
            columns = columns_of(rows)
            self.amend(True, **with_keys([key for key in keys if key in rows]))
        self._worker.note_release(prepared, columns)

    def request_accepted(self) -> None:
        """The host acts on no other, so no other may change the record."""
        self._prepared = None

    def charge(self, requester: str, charges: Sequence[Charge]) -> bool:
        store, entry = self._worker.store, None
        with store.db.lock, self._amending:  # so that what is left is as of this charge
            if self.entry and any(charge.amount for charge in charges):
                entry = with_charges(self.entry, charges, partial(store.ledger.balance, requester))
            if booked := store.ledger.charge(requester, charges, entry):
                self.entry = entry or self.entry
        return booked

    def close(self, began: Callable[[], bool]) -> asyncio.Future[None]:
        """Forget the session's secrets, after the job that is running. No job may follow."""

        def forget() -> None:
            self.host.prepared.clear()
            self.host.observations, self._prepared = {}, None
            self.host.ledger = self._worker.store.ledger  # or a cycle would keep its memory
            if began():
                self.host.close(self.session)
                with suppress(StorageError):  # the worker writes it once it can
                    self._worker.write(self._events)

        forgotten = asyncio.wrap_future(self._thread.submit(forget))
        self._thread.shutdown(wait=False)
        return forgotten

    def _run(self, job: Callable[[], T]) -> T:
        if self._broken:
            raise copy.copy(self._broken)
        self._worker.busy[self], began = time.monotonic(), time.thread_time()
        try:
            try:
                return job()
            finally:  # before anything that the job made can leave
                if isinstance(failure := self.host.failure(self.session), _OUTSIDE):
                    raise failure
                if self._events:
                    self._worker.write(self._events)
        except _OUTSIDE as error:
            self._broken = copy.copy(error)  # for good: the host is ahead of the transcript
            raise
        finally:
            self._events.clear()
            self.seconds += time.thread_time() - began
            del self._worker.busy[self]


def _check_room(directory: Path) -> None:
    try:
        with tempfile.TemporaryFile(dir=directory) as file:
            file.write(bytes(_SPARE_BYTES))
    except OSError as error:
        raise StorageError(
            f"cannot write in {directory}: {error.strerror}; check the disk and its free space"
        ) from None

"""A simulation's transcripts, written as its sessions end."""

import threading
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from ccbnet_secure._core.protocol.view import Event, Received, Restored, Sent, View
from ccbnet_secure._core.protocol.wire import Session, peek
from ccbnet_secure._files.private_file import check_absent
from ccbnet_secure._files.transcript import TranscriptWriter, read_transcript, uninterrupted


class Recording:
    """An event leaves memory once it is written, unless `views` was called."""

    def __init__(self, directory: Path) -> None:
        self._directory, self._lock = directory, threading.RLock()
        self._views: dict[str, View] | None = None
        self._writers: dict[str, TranscriptWriter] = {}
        self._unsaved: list[tuple[str, Event]] = []
        self._thread = threading.local()  # `.last` is the latest event of each thread

    def record(self, member: str, event: Event) -> None:
        with self._lock:
            self._unsaved.append((member, event))
            self._thread.last = event

    def check_room_for(self, members: Iterable[str]) -> None:
        """Before a long set-up, not after it."""
        for name in set(members) - self._writers.keys():
            check_absent(self._directory / f"{name}.jsonl")

    def views(self) -> Mapping[str, View]:
        """They go on growing with the federation."""
        with self._lock:
            if self._views is None:
                self._views = {n: read_transcript(w.path).view for n, w in self._writers.items()}
            return dict(self._views)

    @contextmanager
    def saving(self) -> Iterator[None]:
        """Save what the block did, also if it is refused.

        Ctrl-C can stop a role in the middle of a step, which no replay could repeat. So the session
        that it stops is left out of every file, and the finished ones can still be audited.
        """
        self._thread.last = None
        try:
            yield
        except KeyboardInterrupt:
            with uninterrupted(), self._lock:
                if stopped := self._thread.last and _session_of(self._thread.last):
                    self._unsaved = [
                        pair for pair in self._unsaved if _session_of(pair[1]) != stopped
                    ]
            raise
        finally:
            with uninterrupted(), self._lock:
                self._save()

    def _save(self) -> None:
        by_member = defaultdict(list)
        for member, event in self._unsaved:
            by_member[member].append(event)
        for member, events in by_member.items():
            if member not in self._writers:
                self._writers[member] = TranscriptWriter(self._directory, member)
            self._writers[member].append(events)
            if self._views is not None:
                self._views.setdefault(member, View(member)).events += events
            self._unsaved = [pair for pair in self._unsaved if pair[0] != member]


def _session_of(event: Event) -> Session | None:
    if isinstance(event, Sent | Received):
        return peek(event.data).session
    return None if isinstance(event, Restored) else event.session

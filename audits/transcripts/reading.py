"""The one pass through a file that checks its chain, replays it, and enters it in the index."""

import hashlib
from collections import deque
from collections.abc import Hashable, Iterator, Mapping
from pathlib import Path
from typing import Annotated

import msgspec
from attrs import define, field

from audits.results.transcripts import TranscriptProblem
from audits.transcripts import earlier, queries
from audits.transcripts.file import FIRST_EVENT_LINE, File, SetUpRecord, described, session_of
from audits.transcripts.index import Index, Kind, Mark
from ccbnet_secure._common.replay import ReplayError, replay_events
from ccbnet_secure._core.protocol.config import Config
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.view import (
    Event,
    Received,
    Restored,
    Sent,
)
from ccbnet_secure._core.protocol.wire import Count, Header, Session
from ccbnet_secure._files.chain import Record
from ccbnet_secure._files.redaction import redacted
from ccbnet_secure._files.transcript import TranscriptReader, software
from ccbnet_secure._host import Host
from ccbnet_secure.errors import CCBNetError

_KINDS: dict[str, Kind] = {k: k for k in ("began", "asked", "sent", "received", "output", "closed")}


class _Outline(msgspec.Struct):
    """A redacted record. A whole one is indexed by its redacted form too."""

    type: str
    time: Annotated[str, msgspec.Meta(max_length=40)] = ""
    session: Session | None = None
    header: Header | None = None
    config: Config | None = None
    epoch: Count = 0
    rows: Count = 1
    approved: bool = False


def read(path: Path, number: int, index: Index) -> tuple[File, list[TranscriptProblem]]:
    """Raises `BrokenChainError` unless the chain is whole."""
    reading = _Reading(File(number, TranscriptReader(path)), index)
    reading.run()
    return reading.file, reading.problems


@define(eq=False, repr=False)
class _Open:
    """A session that the file has not closed yet."""

    arrived: dict[Hashable, tuple[int, Header]] = field(factory=dict)
    query: queries.QueryRecords = field(factory=queries.QueryRecords)


@define(eq=False, repr=False)
class _Reading:
    file: File
    index: Index
    problems: list[TranscriptProblem] = field(factory=list)
    _open: dict[Session, _Open] = field(factory=dict)
    _unreadable: CCBNetError | None = None

    def run(self) -> None:
        file, reader = self.file, self.file.reader
        if reader.redacted:
            for record in reader.records():
                self._enter(record, None)
            return
        if reader.protocol == 1 or not file.path.is_file():  # a pipe cannot be read twice
            file.in_memory = []
        events = self._events()
        if reader.protocol != 1:
            self._replay(events)
        deque(events, 0)
        if self._unreadable:
            raise self._unreadable
        if reader.protocol == 1:
            self._follow_earlier()
        for session in list(self._open):
            self._sum_up(session, file.prepared)

    def _events(self) -> Iterator[Event]:
        """It ends at a bad record, which the replay would take for a role's error."""
        file = self.file
        try:
            for record in file.reader.records():
                event = file.reader.event(record)
                self._enter(record, event)
                if file.in_memory is not None:
                    file.in_memory.append(event)
                yield event
        except CCBNetError as error:
            self._unreadable = error

    def _enter(self, record: Record, event: Event | None) -> None:
        file, line = self.file, record["line"]
        with file.reader.blaming(line):
            outline = msgspec.convert(record if event is None else redacted(record), _Outline)
            header = outline.header
            session = header.session if header else outline.session
            if outline.type in ("began", "restored"):
                if outline.config is None:
                    raise KeyError("config")
                epoch = session.epoch if session else outline.epoch
                file.settings.append(SetUpRecord(line, epoch, outline.config, session))
            if outline.type not in ("restored", "consulted"):
                if session is None or (outline.type in ("sent", "received")) != bool(header):
                    raise KeyError("session")
                kind, digest = _KINDS[outline.type], _digest(event)
                mark = Mark(kind, file.number, line, outline.time, outline.rows, header, digest)
                self.index.add(session, mark)
                file.sent += kind == "sent"
                if session.purpose == "query":
                    file.queried.add(session.epoch)
                if event is None and outline.approved and kind == "received":
                    self.index.add(session, Mark("about", file.number, line, queries.APPROVED))
        if isinstance(event, Restored):
            file.states.append((line, event.epoch, event.prepared))
        elif event and (session := session or session_of(event)):
            still_open = self._open.setdefault(session, _Open())
            still_open.query.note(event, header)
            if header and isinstance(event, Received):
                place = (header.topic, header.kind, header.sender), header.sequence
                still_open.arrived[place] = line, header

    def _replay(self, events: Iterator[Event]) -> None:
        """Run the party's real state machines on its view, and see how each session ends."""
        file, reader = self.file, self.file.reader
        try:
            host = replay_events(file.party, reader.protocol, events, closing=self._closing)
        except ReplayError as error:
            text = f"{error.cause}; this record or an earlier one was changed, dropped or moved"
            if reader.software != software():
                text += f", or else {reader.software:.200} computes otherwise than {software()}"
            self.problems.append(
                TranscriptProblem("replay", file.path, error.position + FIRST_EVENT_LINE, text)
            )
            return
        for session in self._open:
            self._ending(session, host, closed=False)
        file.prepared, file.replayed = dict(host.prepared), True

    def _closing(self, session: Session, host: Host) -> None:
        self._ending(session, host, closed=True)
        self._sum_up(session, host.prepared)

    def _ending(self, session: Session, host: Host, closed: bool) -> None:
        file, run = self.file, host.runs.get(session)
        if run is not None and run.error is not None:
            self._mark(session, "error", type(run.error).__name__)
        elif run is not None and not run.seats and (run.finished or run.sent):
            if session.purpose == "set-up" and session.epoch in host.prepared:
                began = (each.line for each in file.settings if each.session == session)
                file.states.append((next(began, 1), session.epoch, host.prepared[session.epoch]))
            if closed:
                self._mark(session, "finished")
            for place in run.mail if closed else ():
                line, header = self._open[session].arrived[place]
                text = f"no state of {file.party}'s roles takes this {described(header)}"
                self.problems.append(TranscriptProblem("order", file.path, line, text))

    def _sum_up(self, session: Session, prepared: Mapping[int, Prepared]) -> None:
        query = self._open.pop(session).query
        if member := prepared.get(session.epoch):
            try:
                for kind, row, value in query.summed_up(member):
                    kept = self.file.kept
                    note = value if kind == "about" else kept.setdefault(value, len(kept))
                    self._mark(session, kind, str(note), row)
            except (CCBNetError, LookupError, ValueError, AttributeError):
                self._mark(session, "unreadable")  # it names what its set-up lacks

    def _follow_earlier(self) -> None:
        file = self.file
        errors, finished = earlier.endings(file)
        for session, error in errors.items():
            self._mark(session, "error", error)
        for session in finished:
            self._mark(session, "finished")
        file.prepared = earlier.names(file, finished)
        file.states = [(1, epoch, state) for epoch, state in file.prepared.items()]
        self.problems += earlier.repeats(file)

    def _mark(self, session: Session, kind: Kind, note: str = "", row: int = 0) -> None:
        self.index.add(session, Mark(kind, self.file.number, self.file.last_line, note, row))


def _digest(event: Event | None) -> bytes | None:
    return hashlib.sha256(event.data).digest() if isinstance(event, Sent | Received) else None

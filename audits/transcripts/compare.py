"""Transcripts against each other. These checks hold even if an editor recomputed every hash."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from audits.common.transcript_file import FIRST_EVENT_LINE, File, Passage, Problem
from ccbnet_secure._core.protocol.config import Config
from ccbnet_secure._core.protocol.view import Asked, Began, Output
from ccbnet_secure._core.protocol.wire import Header, Session


class Comparison:
    """`matched` counts messages found at both ends; `unmatched` the rest, by harmless reason."""

    def __init__(self, files: Sequence[File]) -> None:
        self._files = files
        self.matched = 0
        self.unmatched: Counter[str] = Counter()
        self._sent: dict[Header, list[Passage]] = defaultdict(list)
        self._received = {p.header for file in files for p in file.passages if not p.sent}
        self._seen: dict[str, set[Session]] = defaultdict(set)
        self._closed: dict[str, set[Session]] = defaultdict(set)
        self._configs: dict[int, Config] = {}
        for file in files:
            for passage in file.passages:
                if passage.sent:
                    self._sent[passage.header].append(passage)
            self._closed[file.party] |= {session for _, session in file.closings()}
            self._seen[file.party] |= set(_openings(file)) | self._closed[file.party]
            self._configs |= {epoch: config for _, epoch, config in file.configs()}
        self._nodes = {file.party for file in files if file.from_node}
        self._failed = {session for file in files for session in file.errors}
        self._completed = {session for file in files for session in _completed(file)}

    def problems(self) -> list[Problem]:
        found = [*self._settings(), *self._protocols()]
        for file in self._files:
            for passage in file.passages:
                text = self._undelivered(passage) if passage.sent else self._unsent(passage)
                if text:
                    found.append(Problem("agreement", passage.path, passage.line, text))
            if not file.from_node:
                found += [*self._overtaking(file), *self._unclosed(file)]
        return [*found, *self._causality()]

    def _unsent(self, passage: Passage) -> str | None:
        header = passage.header
        originals = self._sent.get(header, [])
        if any(original.data == passage.data for original in originals):
            self.matched += 1
        elif originals:
            return f"this {passage} differs from the one sent at {_place(originals[0])}"
        elif not self._excused(header.sender, header.session):
            return f"{header.sender}'s transcript does not show this {passage} being sent"
        return None

    def _undelivered(self, passage: Passage) -> str | None:
        session, recipient = passage.header.session, passage.header.recipient
        if passage.header in self._received or self._excused(recipient, session):
            return None
        missing = f"{recipient}'s transcript does not show this {passage} arriving"
        if recipient in self._nodes:
            if session in self._completed and session in self._closed[recipient]:
                return f"{missing}, though the session completed"
        elif session not in self._failed and not self._unexplained(session):
            return f"{missing}; a record was dropped, or the run was interrupted"
        self.unmatched["were sent in a session that ended before they arrived"] += 1
        return None

    def _unexplained(self, session: Session) -> bool:
        """A set-up stops at the first error, which only the failing member's file shows."""
        config = self._configs.get(session.epoch)
        absent = config is None or not self._seen.keys() >= set(config.members)
        return absent and session.purpose == "set-up" and session not in self._completed

    def _excused(self, other: str, session: Session) -> bool:
        if other not in self._seen:
            self.unmatched[f"have their other end at {other}, whose file is not here"] += 1
        elif other in self._nodes and session not in self._seen[other]:
            self.unmatched[f"belong to sessions that {other}'s files do not cover"] += 1
        else:
            return False
        return True

    def _settings(self) -> Iterator[Problem]:
        first: dict[Session, tuple[Config, str]] = {}
        for file in self._files:
            for line, event in enumerate(file.transcript.view.events, FIRST_EVENT_LINE):
                # Nodes with different settings refuse each other, and record that faithfully.
                if isinstance(event, Began) and event.session in self._completed:
                    here = event.config, f"{file.path.name}, line {line}"
                    config, place = first.setdefault(event.session, here)
                    if config != event.config:
                        text = f"the federation's settings differ from those at {place}"
                        yield Problem("agreement", file.path, line, text)

    def _protocols(self) -> Iterator[Problem]:
        """Or an editor could spare one file its replay by calling it old."""
        newest: dict[Session, int] = {}
        for file in sorted(self._files, key=lambda file: -file.transcript.protocol):
            protocol, sessions = file.transcript.protocol, _openings(file).keys() & self._completed
            if {newest.setdefault(session, protocol) for session in sessions} - {protocol}:
                text = (
                    f"it claims protocol {protocol} for a session that others ran under a later one"
                )
                yield Problem("agreement", file.path, 1, text)

    def _overtaking(self, file: File) -> Iterator[Problem]:
        """One process delivers each sender's messages in the order in which they were sent."""
        latest: dict[tuple[Session, str], tuple[int, Passage]] = {}
        for passage in file.passages:
            if passage.sent or passage.header not in self._sent:
                continue
            channel = passage.header.session, passage.header.sender
            sent_at = self._sent[passage.header][0].line
            if channel in latest and latest[channel][0] > sent_at:
                early = latest[channel][1]
                text = f"this {early} was sent after the message received at line {passage.line}"
                yield Problem("order", file.path, early.line, text)
            latest[channel] = sent_at, passage

    def _unclosed(self, file: File) -> Iterator[Problem]:
        """One process closes each session once at every member, even after an error."""
        opened, closed = _openings(file), set()
        for line, session in file.closings():
            if session in closed:
                yield Problem("order", file.path, line, f"{session.id} is closed a second time")
            closed.add(session)
        for session in set().union(*self._closed.values()):
            config = self._configs.get(session.epoch)
            if config and file.party in config.members:
                opened.setdefault(session, file.last_line)
        for session in opened.keys() - closed:
            text = f"the record that closes {session.id} is missing from this file"
            yield Problem("order", file.path, opened[session], text)

    def _causality(self) -> Iterator[Problem]:
        """Merge the files into one history in which nothing arrives before it is sent."""
        remaining = {file.path: file.passages[::-1] for file in self._files}
        departed: set[Header] = set()
        moved = True
        while moved:
            moved = False
            for stack in remaining.values():
                while stack and (
                    stack[-1].sent
                    or stack[-1].header in departed
                    or stack[-1].header not in self._sent
                ):
                    departed.add(stack.pop().header)
                    moved = True
        # Each stuck file waits for another. Only those on a cycle are at fault.
        path, trail = next((path for path, stack in remaining.items() if stack), None), []
        while path is not None and path not in trail:
            trail.append(path)
            path = self._sent[remaining[path][-1].header][0].path
        for stuck in trail[trail.index(path) :] if path else []:
            passage = remaining[stuck][-1]
            original = _place(self._sent[passage.header][0])
            text = f"this {passage} arrives before it can have been sent ({original})"
            yield Problem("order", stuck, passage.line, text)


def _openings(file: File) -> dict[Session, int]:
    """The first line of each session in which the party did anything."""
    lines = [(passage.line, passage.header.session) for passage in file.passages]
    for line, event in enumerate(file.transcript.view.events, FIRST_EVENT_LINE):
        if isinstance(event, Began | Asked):
            lines.append((line, event.session))
    return {session: line for line, session in sorted(lines, key=lambda pair: -pair[0])}


def _completed(file: File) -> set[Session]:
    events = file.transcript.view.events
    used = {s.epoch for s in _openings(file) if s.purpose == "query"}
    answered = {event.session for event in events if isinstance(event, Output)}
    set_ups = {event.session for event in events if isinstance(event, Began)}
    # One member can finish a set-up that fails at another; a query in its epoch shows it did not.
    return answered | {s for s in set_ups & file.finished if s.epoch in used}


def _place(passage: Passage) -> str:
    return f"{passage.path.name}, line {passage.line}"

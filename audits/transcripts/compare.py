"""Transcripts against each other. These checks hold even if an editor recomputed every hash."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from attrs import define, field

from audits.common.words import count
from audits.results.run import MISSING_SESSION, Departure
from audits.results.transcripts import Check, TranscriptProblem
from audits.transcripts.file import File, described
from audits.transcripts.index import Happening, Index, Mark
from ccbnet_secure._core.protocol.wire import Header, Session, pack

_NEVER = 2**62  # a line past the end of any file


class CrossCheck:
    """`matched` counts messages found at both ends; `unmatched` the rest, by harmless reason."""

    def __init__(self, files: Sequence[File], index: Index) -> None:
        self.files = {file.number: file for file in files}
        self.index = index
        self.matched = 0
        self.unmatched: Counter[str] = Counter()
        self.problems: list[TranscriptProblem] = []
        self.present = {file.party for file in files}
        self.nodes = {file.party for file in files if file.from_node}
        self.configs = {each.epoch: each.config for file in files for each in file.settings}
        self.lacking: dict[str, _Lacking] = {}
        self._misdated: set[int] = set()

    def add(self, happening: Happening) -> None:
        session = _Session(self, happening)
        self.problems += session.problems()
        # Or an editor could spare one file its replay by calling it old.
        protocols = {number: self.files[number].reader.protocol for number in session.opened}
        if session.completed:
            self._misdated |= {n for n, each in protocols.items() if each < max(protocols.values())}

    def finish(self) -> None:
        for number in sorted(self._misdated):
            claimed = self.files[number].reader.protocol
            text = f"it claims protocol {claimed} for a session that others ran under a later one"
            self.problems.append(TranscriptProblem("agreement", self.files[number].path, 1, text))
        self.problems += self._causality()

    def departures(self) -> Iterator[Departure]:
        for member, lacking in sorted(self.lacking.items()):
            first, file = lacking.first, self.files[lacking.shown.file]
            askers = ", ".join(sorted(lacking.initiators))
            text = (
                f"{member}'s signed files lack {count(lacking.sessions, 'session')} in which it "
                f"sent messages, started by {askers}. One is the {first.purpose} {first.id}, at "
                f"{self.place(lacking.shown)}"
            )
            # A baseline accepts these very sessions, and not the next one that is cut.
            value = f"{lacking.sessions} with the digest {lacking.digest.hexdigest()[:32]}"
            line = lacking.shown.line
            yield Departure(MISSING_SESSION, member, "sessions", value, text, file.path, line)

    def place(self, mark: Mark) -> str:
        return f"{self.files[mark.file].path.name}, line {mark.line}"

    def problem(self, check: Check, mark: Mark, text: str) -> TranscriptProblem:
        return TranscriptProblem(check, self.files[mark.file].path, mark.line, text)

    def _causality(self) -> Iterator[TranscriptProblem]:
        """Merge the files into one history in which nothing arrives before it is sent."""
        waits = {number: self.index.waits(number) for number in self.files}
        stuck = {number: wait for number, each in waits.items() if (wait := next(each, None))}

        def has_left(sent: Mark) -> bool:
            return sent.line < (stuck[sent.file][0].line if sent.file in stuck else _NEVER)

        moved = True
        while moved:
            moved = False
            for number in list(stuck):
                while number in stuck and has_left(stuck[number][1]):
                    moved = True
                    if wait := next(waits[number], None):
                        stuck[number] = wait
                    else:
                        del stuck[number]
        # Each stuck file waits for another. Only those on a cycle are at fault.
        at, trail = next(iter(stuck), None), []
        while at is not None and at not in trail:
            trail.append(at)
            at = stuck[at][1].file
        for number in [] if at is None else trail[trail.index(at) :]:
            arrived, sent = stuck[number]
            text = f"this {described(arrived.header)} arrives before it can have been sent"
            yield self.problem("order", arrived, f"{text} ({self.place(sent)})")


@define(eq=False, repr=False)
class _Lacking:
    """The sessions that one member's files lack. Another's file shows the `first` at `shown`."""

    first: Session
    shown: Mark
    sessions: int = 0
    initiators: set[str] = field(factory=set)
    digest: "hashlib._Hash" = field(factory=hashlib.sha256)


class _Session:
    """The checks on one session, in all the files."""

    def __init__(self, whole: CrossCheck, happening: Happening) -> None:
        self._all, self._marks, self._session = whole, happening, happening.session
        self._sent: dict[Header | None, list[Mark]] = defaultdict(list)
        for mark in happening.of("sent"):
            self._sent[mark.header].append(mark)
        self._received = {mark.header for mark in happening.of("received")}
        first_last = sorted(happening.of("began", "asked", "sent", "received"), key=_line)[::-1]
        self.opened = {mark.file: mark for mark in first_last}
        self._closed = {whole.files[mark.file].party for mark in happening.of("closed")}
        self._seen = self._closed | {whole.files[number].party for number in self.opened}
        # A redacted file cannot be replayed, and shows a failure only by a refusal.
        hidden = any(whole.files[number].reader.redacted for number in self.opened)
        refused = any(header and header.kind == "Refusal" for header in self._sent)
        self._failed = bool(happening.of("error")) or (hidden and refused)
        # A set-up can finish here and fail elsewhere. A query in its epoch shows that it did not.
        used = (
            self._session.epoch in whole.files[m.file].queried for m in happening.of("finished")
        )
        self.completed = bool(happening.of("output") or (happening.of("began") and any(used)))
        self._maybe_failed = hidden and not self.completed
        self._lacked: set[str] = set()

    def problems(self) -> Iterator[TranscriptProblem]:
        yield from self._settings()
        for mark in self._marks.of("sent", "received"):
            if text := self._undelivered(mark) if mark.kind == "sent" else self._unsent(mark):
                yield self._all.problem("agreement", mark, text)
        for file in self._all.files.values():
            if not file.from_node:
                yield from self._overtaking(file)
                yield from self._unclosed(file)

    def _unsent(self, mark: Mark) -> str | None:
        assert mark.header is not None
        originals, sender = self._sent.get(mark.header, []), mark.header.sender
        if originals:
            self._all.index.add_wait(mark, originals[0])
        if any(None in (mark.digest, o.digest) or o.digest == mark.digest for o in originals):
            self._all.matched += 1
        elif originals:
            place = self._all.place(originals[0])
            return f"this {described(mark.header)} differs from the one sent at {place}"
        elif not self._excused(sender):
            return f"{sender}'s transcript does not show this {described(mark.header)} being sent"
        elif sender in self._all.nodes:
            self._note_lacking(sender, mark)
        return None

    def _note_lacking(self, member: str, shown: Mark) -> None:
        """A node records a message before it lets it leave, so no crash explains this."""
        if member not in self._lacked:
            self._lacked.add(member)
            lacking = self._all.lacking.setdefault(member, _Lacking(self._session, shown))
            lacking.sessions += 1
            lacking.initiators.add(self._session.initiator)
            lacking.digest.update(pack(self._session))

    def _undelivered(self, mark: Mark) -> str | None:
        assert mark.header is not None
        recipient = mark.header.recipient
        if mark.header in self._received or self._excused(recipient):
            return None
        missing = f"{recipient}'s transcript does not show this {described(mark.header)} arriving"
        if recipient in self._all.nodes:
            if self.completed and recipient in self._closed:
                return f"{missing}, though the session completed"
        elif not (self._failed or self._maybe_failed or self._unexplained()):
            return f"{missing}; a record was dropped, or the run was interrupted"
        self._all.unmatched["were sent in a session that ended before they arrived"] += 1
        return None

    def _unexplained(self) -> bool:
        """A set-up stops at the first error, which only the failing member's file shows."""
        config = self._all.configs.get(self._session.epoch)
        absent = config is None or not self._all.present >= set(config.members)
        return absent and self._session.purpose == "set-up" and not self.completed

    def _excused(self, other: str) -> bool:
        if other not in self._all.present:
            self._all.unmatched[f"have their other end at {other}, whose file is not here"] += 1
        elif other in self._all.nodes and other not in self._seen:
            self._all.unmatched[f"belong to sessions that {other}'s files do not cover"] += 1
        else:
            return False
        return True

    def _settings(self) -> Iterator[TranscriptProblem]:
        """Nodes with different settings refuse each other, and record that faithfully."""
        began = self._marks.of("began") if self.completed else []
        configs = [
            next(each.config for each in self._all.files[m.file].settings if each.line == m.line)
            for m in began
        ]
        for mark, config in zip(began, configs, strict=True):
            if config != configs[0]:
                text = f"the federation's settings differ from those at {self._all.place(began[0])}"
                yield self._all.problem("agreement", mark, text)

    def _overtaking(self, file: File) -> Iterator[TranscriptProblem]:
        """One process delivers each sender's messages in the order in which they were sent."""
        latest: dict[str, tuple[int, Mark]] = {}
        for mark in self._marks.of("received"):
            if mark.file != file.number or not mark.header or mark.header not in self._sent:
                continue
            sender, sent_at = mark.header.sender, self._sent[mark.header][0].line
            if sender in latest and latest[sender][0] > sent_at:
                early = latest[sender][1]
                text = f"was sent after the message received at line {mark.line}"
                yield self._all.problem("order", early, f"this {described(early.header)} {text}")
            latest[sender] = sent_at, mark

    def _unclosed(self, file: File) -> Iterator[TranscriptProblem]:
        """One process closes each session once at every member, even after an error."""
        closings = [mark for mark in self._marks.of("closed") if mark.file == file.number]
        for mark in closings[1:]:
            yield self._all.problem("order", mark, f"{self._session.id} is closed a second time")
        config, opened = self._all.configs.get(self._session.epoch), self.opened.get(file.number)
        if not closings and (opened or (self._closed and config and file.party in config.members)):
            text = f"the record that closes {self._session.id} is missing from this file"
            yield TranscriptProblem(
                "order", file.path, opened.line if opened else file.last_line, text
            )


def _line(mark: Mark) -> int:
    return mark.line

"""Who asked what, and when, over all the files."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from attrs import evolve

from audits.exposure.told import Seen
from audits.results.run import NOT_AS_AGREED, Departure
from audits.results.transcripts import Activity
from audits.transcripts.file import File
from audits.transcripts.index import Happening, Mark
from audits.transcripts.queries import EVERY_ROW
from ccbnet_secure.errors import ImpossibleEvidenceError

_ANSWERING = "AnswerShare", "Reply"

# An answer that an asker got: the epoch, the packed question, and the parties' observations.
Got = tuple[int, bytes, tuple[Seen, ...]]


class Activities:
    """`got` has each asker's different answers, and `unread` counts those whose question no file
    shows.
    """

    def __init__(self, files: Sequence[File]) -> None:
        self._files = {file.number: file for file in files}
        self._kept = {file.number: list(file.kept) for file in files}
        self._groups: dict[tuple[str, str, str], Activity] = {}
        self.got: dict[str, set[Got]] = {}
        self.unread: dict[str, int] = {}
        # By owner, question and renewal: the answers given, the highest limit, and the first mark.
        self._metered: dict[tuple[str, str, int], tuple[int, float, Mark]] = {}

    def past_limits(self) -> Iterator[Departure]:
        """A replay takes the ledger's word, which a node that lost its state would give again."""
        for (owner, question, _), (answers, limit, mark) in sorted(self._metered.items()):
            if answers > limit:
                text = (
                    f"{owner} gave {answers:,} answers to the question {question} under one "
                    f"approval, though its max_answers is {limit:,.0f}"
                )
                about, path = f"answers to the question {question}", self._files[mark.file].path
                yield Departure(NOT_AS_AGREED, owner, about, str(answers), text, path, 1)

    def listed(self) -> tuple[Activity, ...]:
        groups = self._groups.values()
        return tuple(sorted(groups, key=lambda a: (a.first or "", a.member, a.what, a.outcome)))

    def add(self, happening: Happening) -> None:
        session, asker = happening.session, happening.session.initiator
        own = [m for m in happening.of("error", "about") if self._files[m.file].party == asker]
        error = next((mark.note for mark in own if mark.kind == "error"), None)
        if session.purpose == "set-up":
            what, rows = "a set-up", 1
            failed = happening.of("error") or self._refused(happening)
            outcome = "failed" if failed else "ran"
        else:
            about = [mark for mark in own if mark.kind == "about"] or happening.of("about")
            what = about[0].note if about else "a query"
            rows = max([1, *(mark.row for mark in happening.of("asked", "about"))])
            outcome = self._outcome(happening, error)
            if outcome in ("answered", "impossible"):
                self._note_answers(happening, rows)
        for mark in happening.of("metered"):
            question, renewal, limit = self._value(mark)
            account = self._files[mark.file].party, question, renewal
            given, highest, first = self._metered.get(account, (0, 0.0, mark))
            highest = max(highest, math.inf if limit is None else limit)
            self._metered[account] = given + mark.row, highest, first
        times = [mark.note for mark in happening.of("began", "asked", "closed") if mark.note]
        when = min(times, default=None)
        new = Activity(asker, what, outcome, rows, when, when)
        if old := self._groups.get((asker, what, outcome)):
            known = [time for time in (old.first, old.last, when) if time]
            span = min(known, default=None), max(known, default=None)
            new = evolve(new, times=old.times + rows, first=span[0], last=span[1])
        self._groups[asker, what, outcome] = new

    def _outcome(self, happening: Happening, error: str | None) -> str:
        if happening.of("output"):
            return "answered"
        if error == ImpossibleEvidenceError.__name__:
            return "impossible"
        if error or self._refused(happening):
            return f"refused ({error})" if error else "refused"
        # An asker could end its own file just before the answer, as if it had been killed.
        replies = (mark.header for mark in happening.of("sent", "received") if mark.header)
        asker = happening.session.initiator
        sent = any(header.kind in _ANSWERING and header.recipient == asker for header in replies)
        return "answered" if sent else "not seen to end"

    @staticmethod
    def _refused(happening: Happening) -> bool:
        """An asker's own refusal would prove nothing, since it can send one and read on."""
        headers = (mark.header for mark in happening.of("sent", "received") if mark.header)
        asker = happening.session.initiator
        return any(header.kind == "Refusal" and header.sender != asker for header in headers)

    def _note_answers(self, happening: Happening, rows: int) -> None:
        session, asker = happening.session, happening.session.initiator
        seen: dict[int, list[Seen]] = {}
        for mark in sorted(happening.of("observed"), key=lambda m: self._files[m.file].party):
            seen.setdefault(mark.row, []).extend(self._value(mark))
        questions = happening.of("question")
        for mark in questions:
            got = (
                session.epoch,
                self._value(mark),
                (*seen.get(EVERY_ROW, ()), *seen.get(mark.row, ())),
            )
            self.got.setdefault(asker, set()).add(got)
        described = (self._files[mark.file].party for mark in happening.of("about"))
        if happening.of("unreadable") or not (questions or asker in described):
            self.unread[asker] = self.unread.get(asker, 0) + rows

    def _value(self, mark: Mark) -> Any:
        return self._kept[mark.file][int(mark.note)]

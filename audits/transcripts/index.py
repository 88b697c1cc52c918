"""What the files say of each session, kept on disk so that memory does not grow with the queries.

It holds headers, digests, names and numbers of lines, and no table, share, state or key.
"""

import itertools
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal, NamedTuple

from attrs import frozen

from ccbnet_secure._core.protocol.wire import Header, Session, pack, unpack
from ccbnet_secure.errors import StorageError

Kind = Literal[
    "began",
    "asked",
    "sent",
    "received",
    "output",
    "closed",
    "error",  # the session failed at this member; the note is the name of the error
    "finished",  # every role of this member reached a final state
    "about",  # the note says what was asked, as far as this member knows
    "unreadable",  # this member's records of the query make no sense
    "question",  # the notes of these three are positions in `File.kept`
    "observed",
    "metered",  # this owner sent its share for so many rows of an approved question
]


class Mark(NamedTuple):
    """One thing that happened in the `file` of this number. The note of a record is its time.

    `row` numbers the rows of a batch, and on "asked", "about" and "metered" it counts them.
    """

    kind: Kind
    file: int
    line: int
    note: str = ""
    row: int = 0
    header: Header | None = None
    digest: bytes | None = None  # of a message's body; a redacted file has none


@frozen(repr=False)
class Happening:
    """One session, with its marks in the order of the files and their lines."""

    session: Session
    marks: dict[Kind, list[Mark]]

    def of(self, *kinds: Kind) -> list[Mark]:
        return [mark for kind in kinds for mark in self.marks.get(kind, ())]


class Index:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._db = database
        database.execute(
            "CREATE TABLE marks (session, kind, file, line, note, row, header, digest)"
        )
        database.execute("CREATE TABLE waits (file, line, sent_in, sent_at, header)")

    def add(self, session: Session, mark: Mark) -> None:
        header = mark.header and pack(mark.header)
        row = (
            pack(session),
            *mark[:2],
            mark.line,
            _storable(mark.note),
            mark.row,
            header,
            mark.digest,
        )
        self._db.execute("INSERT INTO marks VALUES (?, ?, ?, ?, ?, ?, ?, ?)", row)

    def forget(self, file: int) -> None:
        self._db.execute("DELETE FROM marks WHERE file = ?", [file])

    def sessions(self) -> Iterator[Happening]:
        rows = self._db.execute("SELECT * FROM marks ORDER BY session, file, line, rowid")
        for session, group in itertools.groupby(rows, lambda row: row[0]):
            marks: dict[Kind, list[Mark]] = {}
            for _, kind, file, line, note, row, header, digest in group:
                mark = Mark(kind, file, line, note, row, header and unpack(header, Header), digest)
                marks.setdefault(kind, []).append(mark)
            yield Happening(unpack(session, Session), marks)

    def add_wait(self, received: Mark, sent: Mark) -> None:
        assert received.header is not None
        row = received.file, received.line, sent.file, sent.line, pack(received.header)
        self._db.execute("INSERT INTO waits VALUES (?, ?, ?, ?, ?)", row)

    def waits(self, file: int) -> Iterator[tuple[Mark, Mark]]:
        """Each message that arrived in a file, with the place where it was sent."""
        self._db.execute("CREATE INDEX IF NOT EXISTS in_order ON waits (file, line)")
        rows = self._db.execute("SELECT * FROM waits WHERE file = ? ORDER BY line", [file])
        for _, line, sent_in, sent_at, header in rows:
            arrived = Mark("received", file, line, header=unpack(header, Header))
            yield arrived, Mark("sent", sent_in, sent_at)


@contextmanager
def temporary_index() -> Iterator[Index]:
    database = sqlite3.connect("")  # a private file, which SQLite unlinks as soon as it opens it
    try:
        database.execute("PRAGMA temp_store = FILE")
        yield Index(database)
    except sqlite3.OperationalError as error:
        raise StorageError(
            f"cannot keep an index of the transcripts in the temporary directory ({error}); make "
            "room there, or set TMPDIR to another"
        ) from None
    finally:
        database.close()


def _storable(text: str) -> str:
    """JSON can hold half a surrogate pair, and SQLite cannot."""
    return text if text.isascii() else text.encode(errors="backslashreplace").decode()

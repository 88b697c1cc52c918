"""The SQLite file of a node: opening it safely, and transactions on it."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ccbnet_secure._files.private_file import create_private
from ccbnet_secure._node.state import images, schema
from ccbnet_secure._node.state.errors import RESTORE, StateInUseError, check_sqlite, explained
from ccbnet_secure._node.state.locks import Mark, Progress, read_mark
from ccbnet_secure.errors import StorageError

# `fullfsync` is for macOS, whose plain fsync leaves a commit in the drive's cache.
_SETTINGS = "synchronous = FULL", "fullfsync = ON", "secure_delete = ON"


class Database:
    """Thread-safe. Every change is in the one file when its transaction ends.

    With no path, it lasts only as long as the process. Given an `image`, it works on that in
    memory, and `path` only names it. Hold `lock` to keep other threads out between transactions.
    """

    progress: Progress

    def __init__(self, path: Path | None, name: str, create: bool, image: bytes | None) -> None:
        check_sqlite()
        self.path, self.name = path, name
        self.lock, self._mark = threading.RLock(), None
        file = path if image is None else None
        marked = read_mark(file) if file else None
        if file and create:
            create_private(file)
        elif file:
            _check_file(file)
        with explained(path):
            self._connection = sqlite3.connect(
                file or ":memory:", timeout=images.PATIENCE_SECONDS, check_same_thread=False
            )
        try:
            if file:
                self._mark = Mark(file)
                if not self._mark.try_lock():
                    raise StateInUseError(f"{file} is in use; is the node running?")
            self._open(create or not path, image, marked)
        except StorageError:
            self.close()
            raise

    def close(self) -> None:
        with self.lock:
            self._connection.close()
            if self._mark:
                self._mark.close()

    def select(self, statement: str, *values: object) -> list[Any]:
        with self.reading() as db:
            return db.execute(statement, values).fetchall()

    def change(self, statement: str, *values: object) -> None:
        with self.writing() as db:
            db.execute(statement, values)

    @contextmanager
    def reading(self) -> Iterator[sqlite3.Connection]:
        with self.lock, explained(self.path), self._connection:
            yield self._connection

    @contextmanager
    def writing(self, charged: int = 0) -> Iterator[sqlite3.Connection]:
        """One transaction, whose lasting charges add up to `charged`."""
        with self.reading() as db:
            serial, before = self.progress
            advance = "UPDATE node SET serial = ?1 + 1 WHERE serial = ?1"
            if not db.execute(advance, [serial]).rowcount:
                raise StorageError(f"{self.path} was replaced while the node ran; restart it")
            yield db
            db.commit()
            self.progress = Progress(serial + 1, before + charged)
            if self._mark:
                self._mark.write(self.progress)

    def probe(self) -> None:
        """Raises unless a commit works now."""
        with self.writing():
            pass

    def check_against(self, marked: Progress | None) -> None:
        if marked and self.progress.behind(marked):
            raise StorageError(
                f"{self.path} is older than the state that this node last ran with, and would "
                f"refund {max(0, marked.charged - self.progress.charged)} of what was spent of "
                f"budgets and answers. Put the newer file back, or {RESTORE}, or delete the "
                ".mark file beside it to accept that"
            )

    def _open(self, new: bool, image: bytes | None, marked: Progress | None) -> None:
        with self.reading() as db:
            if image:
                images.fill(db, image)
            for setting in _SETTINGS:
                db.execute(f"PRAGMA {setting}")
            db.execute("BEGIN")  # a file that is refused stays as it was, version 1 included
            if new:
                schema.create(db, self.name, marked.serial + 1 if marked else 0)
            else:
                schema.migrate(db, self._checked_version(db))
            self.progress = self.read_progress()
            self.check_against(None if new else marked)
            db.commit()
            # With a write-ahead log, the file alone would lack the last charges after a crash.
            db.execute("PRAGMA journal_mode = TRUNCATE")
        if self._mark:
            self._mark.write(self.progress)

    def _checked_version(self, db: sqlite3.Connection) -> int:
        if db.execute("PRAGMA application_id").fetchone()[0] != schema.APPLICATION_ID:
            raise StorageError(f"{self.path} is not a node's state; {RESTORE}")
        version: int = db.execute("PRAGMA user_version").fetchone()[0]
        if not 1 <= version <= schema.FORMAT_VERSION:
            raise StorageError(
                f"{self.path} has state format {version}, and this release reads 1 to "
                f"{schema.FORMAT_VERSION}; run the release that wrote it"
            )
        if db.execute("PRAGMA integrity_check").fetchone()[0] != "ok":
            raise self._inconsistent("its pages do not fit together")
        return version

    def read_progress(self) -> Progress:
        """Raises unless the file is this member's, and consistent."""
        db = self._connection
        row = db.execute("SELECT name, blur_secret, current, highest, serial FROM node").fetchone()
        if not row or row[0] != self.name:
            raise StorageError(f"{self.path} is not {self.name}'s state; check the path")
        if [type(value) for value in row] != [str, bytes, int, int, int]:
            raise self._inconsistent("a field has the wrong type")
        current, highest, serial = row[2:]
        held = [epoch for (epoch,) in db.execute("SELECT epoch FROM epochs")]
        if current not in (0, *held) or max(held, default=0) > highest:
            raise self._inconsistent(f"it uses set-up version {current} and holds {held}")
        total = db.execute("SELECT total(amount) FROM charges WHERE expires = ?", (schema.NEVER,))
        return Progress(serial, int(total.fetchone()[0]))

    def _inconsistent(self, why: str) -> StorageError:
        return StorageError(
            f"{self.path} is inconsistent: {why}. That happens when it is copied while in use, or "
            f"beside another copy's -wal or -journal file; {RESTORE}"
        )


def _check_file(path: Path) -> None:
    if not path.is_file():
        raise StorageError(
            f"{path} is missing; {RESTORE}. ccbnet serve --new-state starts afresh, which refunds "
            "every budget and answer, and draws new secrets for blur and observation_epsilon"
        )
    if path.stat().st_mode & 0o077:
        raise StorageError(f"others can access {path}, which holds the model; run chmod 600 on it")

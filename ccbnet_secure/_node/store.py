"""A node's state in SQLite. Every change is on disk when its method returns."""

import os
import sqlite3
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from ccbnet_secure._core.protocol import wire
from ccbnet_secure._core.protocol.local import Charge
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._files.private_file import create_private
from ccbnet_secure._node.control import Version
from ccbnet_secure.errors import ConfigError, RepeatedMessageError, StorageError

FORMAT_VERSION = 1
APPLICATION_ID = int.from_bytes(b"CCBN")
FRESH_SECONDS = 3600  # how far from this machine's clock a session may claim to have begun

_SCHEMA = f"""
BEGIN;
CREATE TABLE node (name TEXT, blur_secret BLOB, current INTEGER, highest INTEGER, horizon INTEGER);
CREATE TABLE epochs (epoch INTEGER PRIMARY KEY, id TEXT, prepared BLOB);
CREATE TABLE charges (requester TEXT, account TEXT, expires REAL, amount INTEGER,
                      PRIMARY KEY (requester, account, expires)) WITHOUT ROWID;
CREATE TABLE sessions (began INTEGER, id TEXT, PRIMARY KEY (began, id)) WITHOUT ROWID;
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
"""
_NEVER = float("inf")


class Store:
    """Use it from one thread at a time. With no path, it lasts only as long as the process."""

    def __init__(
        self,
        path: Path | None,
        name: str,
        *,
        create: bool = False,
        clock: Callable[[], float] = time.time,
    ) -> None:
        self._path, self._name, self._clock = path, name, clock
        if path and create:
            create_private(path)
        elif path:
            _check_file(path)
        with self._errors():
            self._db = sqlite3.connect(path or ":memory:", timeout=0, check_same_thread=False)
        try:
            self._open(create or not path)
        except StorageError:
            self.close()
            raise

    def _open(self, new: bool) -> None:
        with self._transaction() as db:
            # The lock is held until the process ends: two nodes cannot spend one budget.
            db.execute("PRAGMA locking_mode = EXCLUSIVE")
            if new:
                db.executescript(_SCHEMA)
                db.execute("INSERT INTO node VALUES (?, ?, 0, 0, 0)", (self._name, os.urandom(32)))
                db.commit()
            if db.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
                raise StorageError(f"{self._path} is not a node's state; restore it from a backup")
            if (version := db.execute("PRAGMA user_version").fetchone()[0]) != FORMAT_VERSION:
                raise StorageError(
                    f"{self._path} has state format {version}, and this release reads "
                    f"{FORMAT_VERSION}; run the release that wrote it"
                )
            for setting in "journal_mode = WAL", "synchronous = FULL", "secure_delete = ON":
                db.execute(f"PRAGMA {setting}")
            row = db.execute("SELECT name, blur_secret, current, highest FROM node").fetchone()
            if not row or row[0] != self._name:
                raise StorageError(f"{self._path} is not {self._name}'s state; check the path")
            self.blur_secret: bytes = row[1]
            self.current: int = row[2]
            self.highest: int = row[3]

    def close(self) -> None:
        self._db.close()

    def epochs(self) -> dict[int, tuple[Version, Prepared]]:
        with self._transaction() as db:
            rows = db.execute("SELECT epoch, id, prepared FROM epochs ORDER BY epoch").fetchall()
        try:
            return {n: (Version(n, id), wire.unpack(data, Prepared)) for n, id, data in rows}
        except (ValueError, TypeError, ConfigError):
            raise StorageError(f"{self._path} holds a damaged set-up; restore a backup") from None

    def reserve(self, epoch: int) -> None:
        with self._transaction() as db:
            db.execute("UPDATE node SET highest = ?", (epoch,))
        self.highest = epoch

    def save(self, version: Version, prepared: Prepared) -> None:
        with self._transaction() as db:
            row = version.epoch, version.id, wire.pack(prepared)
            db.execute("INSERT INTO epochs VALUES (?, ?, ?)", row)

    def switch(self, epoch: int) -> None:
        with self._transaction() as db:
            db.execute("UPDATE node SET current = max(current, ?)", (epoch,))
        self.current = max(self.current, epoch)

    def retire(self, before: int) -> None:
        with self._transaction() as db:
            db.execute("DELETE FROM epochs WHERE epoch < ?", (before,))
            db.commit()
            db.execute("PRAGMA wal_checkpoint(TRUNCATE)")  # old shares leave the log too

    def charge(self, requester: str, charges: Sequence[Charge]) -> bool:
        now = self._clock()
        with self._transaction() as db:
            for charge in charges:
                account = requester, charge.account
                where = "FROM charges WHERE requester = ? AND account = ?"
                db.execute(f"DELETE {where} AND expires <= ?", (*account, now))
                expires = _NEVER if charge.window is None else now + charge.window
                db.execute(
                    "INSERT INTO charges VALUES (?, ?, ?, ?) "
                    "ON CONFLICT DO UPDATE SET amount = amount + excluded.amount",
                    (*account, expires, charge.amount),
                )
                if db.execute(f"SELECT sum(amount) {where}", account).fetchone()[0] > charge.limit:
                    db.rollback()
                    return False
        return True

    def spent(self) -> list[tuple[str, str, int]]:
        """The requester, account and amount of the charges that still count."""
        with self._transaction() as db:
            return db.execute(
                "SELECT requester, account, sum(amount) FROM charges WHERE expires > ? "
                "GROUP BY 1, 2 ORDER BY 1, 2",
                (self._clock(),),
            ).fetchall()

    def admit(self, session: wire.Session, began: int) -> None:
        """Let each session in once. Ids are kept for an hour, and older sessions are refused."""
        now = int(self._clock())
        with self._transaction() as db:
            # The horizon never moves back, so neither a restart nor the clock reopens a session.
            db.execute("UPDATE node SET horizon = ?1 WHERE horizon < ?1", (now - FRESH_SECONDS,))
            (horizon,) = db.execute("SELECT horizon FROM node").fetchone()
            db.execute("DELETE FROM sessions WHERE began < ?", (horizon,))
            if not horizon <= began <= now + FRESH_SECONDS:
                raise RepeatedMessageError(
                    f"{self._name} refuses a session of {session.initiator} that is dated over an "
                    "hour away; it is a replay, or one of the two clocks is or was wrong"
                )
            insert = "INSERT OR IGNORE INTO sessions VALUES (?, ?)"
            if not db.execute(insert, (began, session.id)).rowcount:
                raise RepeatedMessageError(
                    f"{self._name} has ended this session, by finishing it, by its deadline or by "
                    "a restart, and takes no message twice; ask again"
                )

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with self._errors(), self._db:
            yield self._db

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY:
                raise StorageError(f"{self._path} is in use; is the node running?") from None
            raise StorageError(
                f"cannot use {self._path}: {error}; check the disk, or restore a backup"
            ) from None


def _check_file(path: Path) -> None:
    if not path.is_file():
        raise StorageError(
            f"{path} is missing; restore it from a backup. ccbnet serve --new-state starts afresh, "
            "which refunds every budget and draws a new blur secret"
        )
    if path.stat().st_mode & 0o077:
        raise StorageError(f"others can access {path}, which holds the model; run chmod 600 on it")

"""A node's state in SQLite. Every change is in the one file when its method returns."""

import sqlite3
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

from ccbnet_secure._core.protocol import wire
from ccbnet_secure._core.protocol.local import Charge
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._files.private_file import create_private
from ccbnet_secure._node.control import Version
from ccbnet_secure._node.settings import Limits
from ccbnet_secure._node.state import schema
from ccbnet_secure._node.state.locks import Mark, Progress, read_mark
from ccbnet_secure._node.state.record import Entry
from ccbnet_secure.errors import ConfigError, RepeatedMessageError, StorageError

FRESH_SECONDS = 3600  # how far from this machine's clock a session may claim to have begun
_NEVER = float("inf")
_PATIENCE_SECONDS = 5.0  # a backup and a commit wait for each other
_TRIM_EVERY = 256  # writes of entries, since finding the oldest takes a scan
_RESTORE = "run ccbnet restore with a backup"


class StateInUseError(StorageError):
    """Says nothing against the state itself."""


class Store:
    """Thread-safe. With no path, it lasts only as long as the process.

    Given an `image` from `snapshot`, it works on that in memory, and `path` only names it.
    """

    _noted: dict[tuple[str, str], Entry]

    def __init__(
        self,
        path: Path | None,
        name: str,
        *,
        create: bool = False,
        image: bytes | None = None,
        clock: Callable[[], float] = time.time,
    ) -> None:
        self.path, self._name, self._clock = path, name, clock
        self._lock, self._mark = threading.RLock(), None
        self.max_entries, self._noted, self._written = Limits().max_record_entries, {}, 0
        file = path if image is None else None
        marked = read_mark(file) if file else None
        if file and create:
            create_private(file)
        elif file:
            _check_file(file)
        with _errors(path):
            self._db = sqlite3.connect(
                file or ":memory:", _PATIENCE_SECONDS, check_same_thread=False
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

    def _open(self, new: bool, image: bytes | None, marked: Progress | None) -> None:
        with self._reading() as db:
            if image:
                db.deserialize(image)
            for setting in "synchronous = FULL", "secure_delete = ON":
                db.execute(f"PRAGMA {setting}")
            db.execute("BEGIN")  # a file that is refused stays as it was, version 1 included
            if new:
                schema.create(db, self._name, marked.serial + 1 if marked else 0)
            else:
                schema.migrate(db, self._checked_version())
            self._load()
            self.check_against(None if new else marked)
            db.commit()
            # With a write-ahead log, the file alone would lack the last charges after a crash.
            db.execute("PRAGMA journal_mode = TRUNCATE")
        if self._mark:
            self._mark.write(self.progress)

    def check_against(self, marked: Progress | None) -> None:
        if marked and self.progress.behind(marked):
            raise StorageError(
                f"{self.path} is older than the state that this node last ran with, and would "
                f"refund {max(0, marked.charged - self.progress.charged)} of what was spent of "
                f"budgets. Put the newer file back, or {_RESTORE}, or delete the .mark file "
                "beside it to accept that"
            )

    def _checked_version(self) -> int:
        db = self._db
        if db.execute("PRAGMA application_id").fetchone()[0] != schema.APPLICATION_ID:
            raise StorageError(f"{self.path} is not a node's state; {_RESTORE}")
        version: int = db.execute("PRAGMA user_version").fetchone()[0]
        if not 1 <= version <= schema.FORMAT_VERSION:
            raise StorageError(
                f"{self.path} has state format {version}, and this release reads 1 to "
                f"{schema.FORMAT_VERSION}; run the release that wrote it"
            )
        if db.execute("PRAGMA integrity_check").fetchone()[0] != "ok":
            raise self._inconsistent("its pages do not fit together")
        return version

    def _load(self) -> None:
        db = self._db
        row = db.execute("SELECT name, blur_secret, current, highest, serial FROM node").fetchone()
        if not row or row[0] != self._name:
            raise StorageError(f"{self.path} is not {self._name}'s state; check the path")
        if [type(value) for value in row] != [str, bytes, int, int, int]:
            raise self._inconsistent("a field has the wrong type")
        self.blur_secret: bytes = row[1]
        self.current: int = row[2]
        self.highest: int = row[3]
        held = [epoch for (epoch,) in db.execute("SELECT epoch FROM epochs")]
        if self.current not in (0, *held) or max(held, default=0) > self.highest:
            raise self._inconsistent(f"it uses set-up version {self.current} and holds {held}")
        total = db.execute("SELECT total(amount) FROM charges WHERE expires = ?", (_NEVER,))
        self.progress = Progress(row[4], int(total.fetchone()[0]))

    def _inconsistent(self, why: str) -> StorageError:
        return StorageError(
            f"{self.path} is inconsistent: {why}. That happens when it is copied while in use, or "
            f"beside another copy's -wal or -journal file; {_RESTORE}"
        )

    def close(self) -> None:
        with self._lock:
            self._db.close()
            if self._mark:
                self._mark.close()

    def probe(self) -> None:
        """Raises unless a commit works now."""
        with self._writing():
            pass

    def epochs(self) -> dict[int, tuple[Version, Prepared]]:
        with self._reading() as db:
            rows = db.execute("SELECT epoch, id, prepared FROM epochs ORDER BY epoch").fetchall()
        try:
            return {n: (Version(n, id), wire.unpack(data, Prepared)) for n, id, data in rows}
        except (ValueError, TypeError, ConfigError):
            raise StorageError(f"{self.path} holds a damaged set-up; {_RESTORE}") from None

    def reserve(self, epoch: int) -> None:
        with self._writing() as db:
            db.execute("UPDATE node SET highest = ?", (epoch,))
        self.highest = epoch

    def save(self, version: Version, prepared: Prepared) -> None:
        row = version.epoch, version.id, wire.pack(prepared)
        with self._writing() as db:
            db.execute("INSERT INTO epochs VALUES (?, ?, ?)", row)

    def switch(self, epoch: int) -> None:
        with self._writing() as db:
            db.execute("UPDATE node SET current = max(current, ?)", (epoch,))
        self.current = max(self.current, epoch)

    def retire(self, before: int) -> None:
        with self._writing() as db:
            db.execute("DELETE FROM epochs WHERE epoch < ?", (before,))

    def charge(self, requester: str, charges: Sequence[Charge], entry: Entry | None = None) -> bool:
        """The `entry` that records the charges is stored with them, or not at all."""
        now = self._clock()
        with self._writing(sum(c.amount for c in charges if c.window is None), entry) as db:
            for charge in charges:
                account = requester, charge.account
                where = "FROM charges WHERE requester = ? AND account = ?"
                db.execute(f"DELETE {where} AND expires <= ?", (*account, now))
                expires = _NEVER if charge.window is None else now + charge.window
                db.execute(schema.ADD_CHARGE, (*account, expires, charge.amount))
                if db.execute(f"SELECT sum(amount) {where}", account).fetchone()[0] > charge.limit:
                    db.rollback()
                    return False
        return True

    def note(self, entry: Entry) -> None:
        """It is stored with the next commit, so that the record costs a query no commit."""
        self._noted[entry.requester, entry.session] = entry

    def flush(self) -> None:
        with self._lock:  # a commit that is under way has taken its entries already
            if self._noted:
                self.probe()

    def entries(self, limit: int) -> list[Entry]:
        """The newest so many of each requester, oldest first."""
        with self._reading() as db:
            rows = db.execute(
                "SELECT entry FROM (SELECT *, row_number() OVER (PARTITION BY requester ORDER BY "
                "time DESC) AS age FROM record) WHERE age <= ? ORDER BY time",
                (limit,),
            ).fetchall()
        try:
            return [wire.unpack(data, Entry) for (data,) in rows]
        except (ValueError, TypeError):
            raise StorageError(f"{self.path} holds a damaged record; {_RESTORE}") from None

    def _commit(self, db: sqlite3.Connection, entry: Entry | None) -> None:
        """If it fails, what was noted waits for the next one."""
        noted = {key: self._noted.pop(key) for key in list(self._noted)}
        try:
            self._write_entries(db, filter(None, [*noted.values(), entry]))
            db.commit()
        except sqlite3.Error:
            for key, waiting in noted.items():
                self._noted.setdefault(key, waiting)
            raise

    def _write_entries(self, db: sqlite3.Connection, entries: Iterable[Entry]) -> None:
        for e in entries:
            db.execute(schema.PUT_ENTRY, (e.requester, e.time, e.session, wire.pack(e)))
            if self._written % _TRIM_EVERY == 0:
                for row in db.execute("SELECT DISTINCT requester FROM record").fetchall():
                    db.execute(
                        "DELETE FROM record WHERE requester = ?1 AND time <= (SELECT time FROM "
                        "record WHERE requester = ?1 ORDER BY time DESC LIMIT 1 OFFSET ?2)",
                        (*row, self.max_entries),
                    )
            self._written += 1

    def spent(self) -> list[tuple[str, str, int]]:
        """The requester, account and amount of the charges that still count."""
        with self._reading() as db:
            return db.execute(
                "SELECT requester, account, sum(amount) FROM charges WHERE expires > ? "
                "GROUP BY 1, 2 ORDER BY 1, 2",
                (self._clock(),),
            ).fetchall()

    def admit(self, session: wire.Session, began: int, entry: Entry | None = None) -> None:
        """Let each session in once. Ids are kept for an hour, and older sessions are refused."""
        now = int(self._clock())
        with self._writing(entry=entry) as db:
            # The horizon never moves back, so neither a restart nor the clock reopens a session.
            db.execute("UPDATE node SET horizon = ?1 WHERE horizon < ?1", (now - FRESH_SECONDS,))
            (horizon,) = db.execute("SELECT horizon FROM node").fetchone()
            db.execute("DELETE FROM sessions WHERE began < ?", (horizon,))
            if not horizon <= began <= now + FRESH_SECONDS:
                raise RepeatedMessageError(
                    f"{self._name} refuses a session of {session.initiator} that is dated over an "
                    "hour away or before a restore; it is a replay, or one of the two clocks is "
                    "or was wrong"
                )
            insert = "INSERT OR IGNORE INTO sessions VALUES (?, ?)"
            if not db.execute(insert, (began, session.id)).rowcount:
                raise RepeatedMessageError(
                    f"{self._name} has ended this session, by finishing it, by its deadline or by "
                    "a restart, and takes no message twice; ask again"
                )

    def merged(
        self, other: "Store | None", blur_secret: bytes, serial: int, complete: bool
    ) -> bytes:
        """For a restore: the image of this state, with all that `other` has spent and ended.

        Nothing that protects the owner may go back in time, so a new table of that kind belongs
        here. Unless the two are `complete`, sessions from before now are refused: ids are lost.
        """
        with self._reading() as db:
            horizon, highest = 0, 0
            if other:
                horizon, highest = other._db.execute("SELECT horizon, highest FROM node").fetchone()
                # One blur secret means one history, in which the later sum includes the earlier.
                amount = "max(amount, excluded.amount)"
                if other.blur_secret != self.blur_secret:
                    amount = "amount + excluded.amount"
                db.executemany(
                    "INSERT INTO charges VALUES (?, ?, ?, ?) "
                    f"ON CONFLICT DO UPDATE SET amount = {amount}",
                    other._db.execute("SELECT * FROM charges"),
                )
                sessions = other._db.execute("SELECT * FROM sessions")
                db.executemany("INSERT OR IGNORE INTO sessions VALUES (?, ?)", sessions)
                db.executemany(schema.PUT_ENTRY, other._db.execute("SELECT * FROM record"))
            db.execute(
                "UPDATE node SET blur_secret = ?, serial = max(serial, ?) + 1, "
                "horizon = max(horizon, ?), highest = max(highest, ?)",
                (blur_secret, serial, max(horizon, 0 if complete else int(self._clock())), highest),
            )
            db.commit()
            self._load()
            return db.serialize()

    @contextmanager
    def _reading(self) -> Iterator[sqlite3.Connection]:
        with self._lock, _errors(self.path), self._db:
            yield self._db

    @contextmanager
    def _writing(
        self, charged: int = 0, entry: Entry | None = None
    ) -> Iterator[sqlite3.Connection]:
        """One transaction, which adds `charged` and `entry` unless the caller rolls it back."""
        with self._reading() as db:
            serial, before = self.progress
            if not db.execute(
                "UPDATE node SET serial = ?1 + 1 WHERE serial = ?1", [serial]
            ).rowcount:
                raise StorageError(f"{self.path} was replaced while the node ran; restart it")
            yield db
            if db.in_transaction:
                self._commit(db, entry)
                self.progress = Progress(serial + 1, before + charged)
                if self._mark:
                    self._mark.write(self.progress)


def snapshot(path: Path) -> bytes:
    """The state as of one moment, whether or not its node is running."""
    if not path.is_file():
        raise StorageError(f"{path} is missing")
    with _errors(path), closing(sqlite3.connect(path, _PATIENCE_SECONDS)) as db:
        db.execute("BEGIN")
        db.execute("SELECT * FROM node")  # takes the read lock, and finds a file that is no state
        image = db.serialize()
    # These two bytes ask for version 1's write-ahead log, which an image has no use for.
    return image[:18] + b"\1\1" + image[20:]


@contextmanager
def _errors(path: Path | None) -> Iterator[None]:
    try:
        yield
    except UnicodeDecodeError:  # SQLite's own message quotes the damage
        raise StorageError(f"{path} is damaged; {_RESTORE}") from None
    except sqlite3.Error as error:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code == sqlite3.SQLITE_BUSY:
            raise StateInUseError(f"{path} is in use; stop the program that has it open") from None
        disk = sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_CANTOPEN
        advice = "check the disk and its free space" if code in disk else _RESTORE
        if code == sqlite3.SQLITE_READONLY:
            advice = "it was moved, replaced or made read-only; put that right and restart the node"
        raise StorageError(f"cannot use {path}: {error}; {advice}") from None


def _check_file(path: Path) -> None:
    if not path.is_file():
        raise StorageError(
            f"{path} is missing; {_RESTORE}. ccbnet serve --new-state starts afresh, "
            "which refunds every budget and draws a new blur secret"
        )
    if path.stat().st_mode & 0o077:
        raise StorageError(f"others can access {path}, which holds the model; run chmod 600 on it")

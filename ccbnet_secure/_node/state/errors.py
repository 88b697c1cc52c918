"""SQLite's errors, as errors that tell an operator what to do."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ccbnet_secure.errors import StorageError

RESTORE = "run ccbnet restore with a backup"
OLDEST_SQLITE = 3, 25  # the first with window functions
_DISK = "check the disk and its free space"
_ADVICE = {
    sqlite3.SQLITE_FULL: _DISK,
    sqlite3.SQLITE_IOERR: _DISK,
    sqlite3.SQLITE_CANTOPEN: _DISK,
    sqlite3.SQLITE_READONLY: "it was moved, replaced or made read-only; put that right and "
    "restart the node",
    sqlite3.SQLITE_ERROR: f"SQLite {sqlite3.sqlite_version} cannot run a statement on it. Try a "
    f"newer SQLite, or else {RESTORE}",
}


class StateInUseError(StorageError):
    """Another process has the state open, which says nothing against the state itself."""


def check_sqlite() -> None:
    if sqlite3.sqlite_version_info < OLDEST_SQLITE:
        raise StorageError(
            "a node needs SQLite {}.{} or later, ".format(*OLDEST_SQLITE)
            + f"and this Python has {sqlite3.sqlite_version}; install a Python with a newer one"
        )


@contextmanager
def explained(path: Path | None) -> Iterator[None]:
    try:
        yield
    except UnicodeDecodeError:  # SQLite's own message quotes the damage
        raise StorageError(f"{path} is damaged; {RESTORE}") from None
    except sqlite3.Error as error:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code == sqlite3.SQLITE_BUSY:
            raise StateInUseError(f"{path} is in use; stop the program that has it open") from None
        raise StorageError(f"cannot use {path}: {error}; {_ADVICE.get(code, RESTORE)}") from None

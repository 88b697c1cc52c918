"""The two small files beside a node's state: its mark, and the lock of a restore."""

import fcntl
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ccbnet_secure.errors import StorageError

RESTORE_LOCK = "restore.lock"
_MARK = re.compile(rb"ccbnet-mark-1 (\d{20}) (\d{20})\s*")


class Progress(NamedTuple):
    """How far a state has come: its commits, and the sum of what it charged against budgets."""

    serial: int
    charged: int

    def behind(self, other: "Progress") -> bool:
        return self.serial < other.serial or self.charged < other.charged


class LockFile:
    """The system releases the lock when the process ends, however it ends."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            self._file = open(os.open(path, os.O_RDWR | os.O_CREAT, 0o600), "r+b", 0)  # noqa: SIM115
        except OSError as error:
            raise StorageError(
                f"cannot open {path}: {error.strerror}; run this as the directory's owner"
            ) from None

    def try_lock(self) -> bool:
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        return True

    def close(self) -> None:
        self._file.close()


class Mark(LockFile):
    """The progress of the state, kept apart from it so that an older copy cannot pass for it.

    It is written after each commit and never flushed: it may lag, but is never ahead. Whoever
    changes the state holds its lock, so two nodes cannot spend one budget.
    """

    def __init__(self, state: Path) -> None:
        super().__init__(_mark_of(state))

    def write(self, progress: Progress) -> None:
        with suppress(OSError):  # the commit stands, and the next one tries again
            size = os.pwrite(self._file.fileno(), b"ccbnet-mark-1 %020d %020d\n" % progress, 0)
            self._file.truncate(size)


def read_mark(state: Path) -> Progress | None:
    path = _mark_of(state)
    text = path.read_bytes().strip(b"\0") if path.exists() else b""  # zeros after a power cut
    if found := _MARK.fullmatch(text):
        return Progress(int(found[1]), int(found[2]))
    if text:
        raise StorageError(
            f"{path} is not a mark of version 1; delete it if the state beside it is the one that "
            "the node last ran with"
        )
    return None


def _mark_of(state: Path) -> Path:
    return state.with_suffix(".mark")


def restoring(directory: Path) -> bool:
    """Whether `ccbnet restore` is at work in the directory, or waits for its node to let go."""
    try:
        with (directory / RESTORE_LOCK).open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False

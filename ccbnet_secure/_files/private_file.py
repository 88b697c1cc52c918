"""Files that hold secrets: readable by their owner alone, and never overwritten."""

import os
import tempfile
from pathlib import Path

from ccbnet_secure.errors import StorageError

_SECRET_PREFIX = "ccbnet-secret-1:"


def check_absent(path: Path) -> None:
    if os.path.lexists(path):
        raise StorageError(f"{path} exists, and is never overwritten; choose a new place")


def check_creatable(directory: Path) -> None:
    """Before long work: that files can be made in `directory`, which need not exist yet."""
    place = directory.absolute()
    nearest = next(path for path in (place, *place.parents) if os.path.lexists(path))
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise StorageError(
            f"cannot write in {directory}: {error.strerror}; choose a place that you can write to"
        ) from None


def create_private(path: Path, content: bytes = b"") -> None:
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
            file.write(content)
    except OSError as error:
        raise StorageError(
            f"cannot create {path}: {error.strerror}; choose a new place that you can write to"
        ) from None


def store_secret(path: Path, secret: bytes) -> None:
    create_private(path, f"{_SECRET_PREFIX}{secret.hex()}\n".encode())


def stored_secret(path: Path) -> bytes:
    """The 32 random bytes kept at `path`, drawn on first use."""
    if not path.exists():
        store_secret(path, os.urandom(32))
    try:
        text = path.read_text("utf-8-sig").strip()
        if not text.startswith(_SECRET_PREFIX) or len(text) != len(_SECRET_PREFIX) + 64:
            raise ValueError
        return bytes.fromhex(text.removeprefix(_SECRET_PREFIX))
    except (OSError, ValueError):
        raise StorageError(
            f"{path} is not a readable secret of version 1; restore it from a backup, "
            "because a new secret would give observers a second sample of the noise"
        ) from None

"""Writing into a node's directory, so that a crash leaves each file old or new and never half."""

import os
import tempfile
from contextlib import suppress
from pathlib import Path

from ccbnet_secure.errors import StorageError


def check_owner(directory: Path) -> None:
    if directory.exists() and directory.stat().st_uid != os.geteuid():
        raise StorageError(
            f"{directory} belongs to another user, whose node could not read what you write "
            "there; run this as that user"
        )


def replace_file(path: Path, content: bytes, mode: int = 0o600) -> None:
    draft = ""
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        descriptor, draft = tempfile.mkstemp(".draft", path.name, path.parent)
        with open(descriptor, "wb") as file:
            file.write(content)
            file.flush()
            os.fchmod(descriptor, mode)
            os.fsync(descriptor)
        os.replace(draft, path)
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
    except OSError as error:
        with suppress(OSError):
            os.unlink(draft)
        raise StorageError(
            f"cannot write {path}: {error.strerror}; fix that and run the command again"
        ) from None

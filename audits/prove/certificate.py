"""A proof's certificate, bound to the source and the files that were proved."""

import json
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from audits.checker import VERSION
from audits.checker.binding import digest_of, file_digest, source_digest
from audits.checker.limits import FILE_BYTES
from ccbnet_secure._host import Overrides
from ccbnet_secure.errors import ConfigError


def heading(files: Iterable[Path], overrides: Overrides) -> dict[str, Any]:
    """Call this before the proof, so that an edit during it is not taken for what was proved."""
    roles = {}
    for role in overrides.values():
        path = Path(getattr(sys.modules.get(role.__module__), "__file__", None) or "")
        roles[f"{role.__module__}.{role.__qualname__}"] = path.is_file() and file_digest(path)
    named: dict[str, str] = {}
    for at, path in enumerate(files, 1):
        if path.is_file():  # a pipe cannot be read a second time
            named[f"{path.name} ({at})" if path.name in named else path.name] = file_digest(path)
    return {"version": VERSION, "source": source_digest(), "roles": roles, "files": named}


def bound(heading: dict[str, Any], federations: list[dict[str, Any]]) -> dict[str, Any]:
    content = heading | {"federations": federations}
    return content | {"digest": digest_of(content)}


def as_bytes(certificate: dict[str, Any]) -> bytes:
    """Raises `ConfigError` if the checker would not take it."""
    if not all(federation["queries"] for federation in certificate["federations"]):
        raise ConfigError(
            "a federation answered none of its queries, so its certificate would be empty; "
            "name your models, and a query that the parties answer with --queries FILE"
        )
    data = json.dumps(certificate, separators=(",", ":")).encode()
    if len(data) > FILE_BYTES:
        raise ConfigError(
            f"the certificate would take {len(data):,} bytes, and the checker reads at most "
            f"{FILE_BYTES:,}; prove fewer queries at a time"
        )
    return data

"""What ties a certificate to one source tree and to the files of one federation."""

import hashlib
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from audits.checker.terms import need

INSTALLED = Path(__file__).parents[2]  # the folder that holds `audits` and `ccbnet_secure`


def digest_of(certificate: dict[str, Any]) -> str:
    """Of all but the digest itself. Anyone can work it out again, so it is not a signature."""
    content = {key: value for key, value in certificate.items() if key != "digest"}
    return hashlib.sha256(json.dumps(content, separators=(",", ":")).encode()).hexdigest()


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def source_digest(tree: Path = INSTALLED) -> str:
    """Of the core's Python files, which are the code that the prover runs on symbols."""
    core = tree / "ccbnet_secure" / "_core"
    files = sorted((path.relative_to(core).as_posix(), path) for path in core.rglob("*.py"))
    if not files:
        raise FileNotFoundError(f"{tree} has no folder ccbnet_secure/_core")
    listed = [(name, path.read_text("utf-8")) for name, path in files]  # with any line ends
    return hashlib.sha256(json.dumps(listed).encode()).hexdigest()


def check_binding(certificate: dict[str, Any], tree: Path, files: Iterable[Path]) -> None:
    need(certificate["digest"] == digest_of(certificate), "it was changed after it was written")
    need(
        certificate["source"] == source_digest(tree),
        f"it was written for other source code than that in {tree}; name that code's folder with "
        "--source, or prove this code",
    )
    for path in files:
        known = file_digest(path) in certificate["files"].values()
        need(known, f"it was not written for {path} as that file is now")

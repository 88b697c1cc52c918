"""Writing the redacted form of a transcript."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from ccbnet_secure._files.chain import Chain
from ccbnet_secure._files.private_file import check_absent, check_creatable
from ccbnet_secure._files.redaction import redacted
from ccbnet_secure._files.transcript import TranscriptReader
from ccbnet_secure._node.net.identity import verify_signature
from ccbnet_secure.errors import InputError, StorageError, TranscriptError


def check_room(paths: Sequence[Path], directory: Path) -> None:
    if len({path.name for path in paths}) < len(paths):
        raise InputError("two of these transcripts have the same name; redact them one at a time")
    for path in paths:
        check_absent(directory / path.name)
        if not path.is_file():
            raise InputError(f"{path} cannot be read twice, as redacting needs; save it as a file")
    check_creatable(directory)


def write_redacted(path: Path, directory: Path) -> bool:
    """Returns whether it is signed. A file of an earlier release has no signature for this form."""
    reader, target = TranscriptReader(path), directory / path.name
    if reader.redacted:
        raise InputError(f"{path} is redacted already")
    draft = target.with_name(f".{target.name}.{os.getpid()}")
    signed = reader.certificate is not None and reader.start["version"] >= 3
    try:
        directory.mkdir(parents=True, exist_ok=True)
        with draft.open("wb") as file:
            file.writelines(_lines(reader, signed))
        draft.rename(target)
    except OSError as error:
        raise StorageError(f"cannot write {target}: {error.strerror}") from None
    finally:
        draft.unlink(missing_ok=True)
    return signed


def _lines(reader: TranscriptReader, signed: bool) -> Iterator[bytes]:
    chain, line = Chain().add(redacted(reader.start | ({} if signed else {"certificate": None})))
    yield line
    for record in reader.records():
        with reader.blaming(record["line"]):
            chain, line = chain.add(redacted(record))
        yield line
    signature = reader.redacted_signature if signed else None
    if signed and not verify_signature(
        reader.certificate or "", chain.head.encode(), signature or b""
    ):
        raise TranscriptError(
            f"{reader.path}: its second signature does not fit its redacted form, so the file was "
            "changed and signed again; get it from its member once more"
        )
    yield chain.add({"type": "end", "signature": signature and signature.hex()})[1]

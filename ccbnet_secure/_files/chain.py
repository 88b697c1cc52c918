"""Hash-chained JSON Lines, which is what a transcript is made of, read one record at a time."""

import codecs
import hashlib
import io
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from attrs import frozen

from ccbnet_secure._core.protocol.wire import MAX_MESSAGE_BYTES
from ccbnet_secure.errors import StorageError, TranscriptError

Record = dict[str, Any]

MAX_LINE = MAX_MESSAGE_BYTES * 3 // 2  # the largest message in base64, with room to spare
_PIECE = 2**22  # a longer line is measured before it is held in memory


class BrokenChainError(TranscriptError):
    """`line` is the first at which the file is not what a `TranscriptWriter` left."""

    def __init__(self, path: Path, line: int, cause: str) -> None:
        super().__init__(f"{path}, line {line}: {cause}")
        self.line, self.cause = line, cause


@frozen
class Chain:
    """`head` is the hash of the last of `length` records, and so covers them all."""

    head: str = ""
    length: int = 0

    def add(self, record: Record) -> tuple["Chain", bytes]:
        """Returns the longer chain, and the record's line."""
        numbered = record if "line" in record else {"line": self.length + 1, **record}
        text = json.dumps(numbered, separators=(",", ":"), allow_nan=False)
        head = hashlib.sha256((self.head + text).encode()).hexdigest()
        return Chain(head, self.length + 1), f'{text[:-1]},"hash":"{head}"}}\n'.encode()

    def checked(self, record: Record) -> "Chain":
        """Takes the hash out of a record that was read. Raises ValueError unless it comes next."""
        if record.get("line") != self.length + 1:
            raise ValueError(
                f"holds the record of line {record.get('line')!r:.20}, so records were dropped, "
                "added or reordered here"
            )
        claimed, longer = record.pop("hash", None), self.add(record)[0]
        if claimed != longer.head:
            raise ValueError("the hash does not match, so this record was edited or re-sorted")
        return longer


def lines_of(path: Path) -> Iterator[str]:
    """All but the blank ones. The hashes cover neither the encoding nor the line ends."""
    try:
        with path.open("rb") as raw:
            start = raw.peek(2)[:2]
            if start == b"\x1f\x8b":
                raise StorageError(f"{path} is compressed; unpack it first")
            wide = start in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)  # as PowerShell's > writes
            file = io.TextIOWrapper(raw, "utf-16" if wide else "utf-8-sig", "replace")
            while line := file.readline(_PIECE):
                if not line.endswith("\n"):
                    line += _rest_of_line(file, path)
                if not line.isspace():
                    yield line
    except OSError as error:
        raise StorageError(f"cannot read {path}: {error.strerror}") from None
    except MemoryError:
        raise too_large(path) from None


def _rest_of_line(file: io.TextIOWrapper, path: Path) -> str:
    start, length, pieces = file.tell() if file.seekable() else None, _PIECE, []
    while piece := file.readline(_PIECE):
        if (length := length + len(piece)) > MAX_LINE:
            raise StorageError(
                f"{path} has a line of over {MAX_LINE:,} characters, which is more than any "
                "transcript holds; check that it is the right file"
            )
        pieces += [piece] if start is None else []  # a pipe cannot be read twice
        if piece.endswith("\n"):
            break
    if start is None:
        return "".join(pieces)
    file.seek(start)
    return file.readline(length - _PIECE)


def too_large(path: Path) -> StorageError:
    return StorageError(f"{path} has a record that does not fit in this process's memory")


def parsed(line: str) -> Record:
    """Raises ValueError."""
    try:
        record = _DECODER.decode(line.removeprefix("\ufeff"))
    except json.JSONDecodeError:
        raise ValueError("not JSON in UTF-8, one record a line") from None
    if not isinstance(record, dict):
        raise ValueError("not a transcript record")
    return record


def _without_repeats(pairs: list[tuple[str, Any]]) -> Record:
    record = dict(pairs)
    if len(record) < len(pairs):  # a person might read the copy that the hash does not cover
        raise ValueError("a key is repeated, so this record was edited")
    return record


_DECODER = json.JSONDecoder(object_pairs_hook=_without_repeats)

"""One party's view as a hash-chained JSON Lines file. See docs/reference/transcripts.md."""

import codecs
import hashlib
import io
import json
import os
import platform
import sys
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from attrs import frozen

from ccbnet_secure._core.protocol.view import Event, View
from ccbnet_secure._core.protocol.wire import PROTOCOL_VERSION
from ccbnet_secure._files.private_file import create_private
from ccbnet_secure._files.records import from_record, to_record
from ccbnet_secure._version import __version__
from ccbnet_secure.errors import ConfigError, ModelError, StorageError, TranscriptError

FORMAT = "ccbnet-transcript"
FORMAT_VERSION = 2
_PROTOCOLS = {1: (1,), FORMAT_VERSION: (2, PROTOCOL_VERSION)}  # of the messages in each format


@frozen(eq=False, repr=False)
class Transcript:
    """Event number i of the view is on line i + 2. `signature` is over the ASCII of `head`."""

    path: Path
    view: View
    head: str
    certificate: str | None
    signature: bytes | None
    software: str
    protocol: int


@cache
def software() -> str:
    """What a replay must share with the recording for floating-point results to be the same."""
    machine = f"{sys.platform} {platform.machine()}"
    return f"ccbnet-secure {__version__}, numpy {np.__version__}, {machine}"


class BrokenChainError(TranscriptError):
    """`line` is the first at which the file is not what a `TranscriptWriter` left."""

    def __init__(self, path: Path, line: int, cause: str) -> None:
        super().__init__(f"{path}, line {line}: {cause}")
        self.line, self.cause = line, cause


class TranscriptWriter:
    """Keeps the file complete after every `append`: its last line always closes the chain."""

    def __init__(
        self,
        directory: str | os.PathLike[str],
        party: str,
        *,
        stem: str | None = None,
        certificate: str | None = None,
        sign: Callable[[bytes], bytes] | None = None,
    ) -> None:
        self.path = Path(directory, f"{stem or party}.jsonl")
        self.events = 0
        self._sign, self._lines, self._head, self._offset = sign, 0, "", 0
        create_private(self.path)
        start = {"format": FORMAT, "version": FORMAT_VERSION, "protocol": PROTOCOL_VERSION}
        start |= {"software": software(), "party": party, "certificate": certificate}
        self._write([{"type": "start", **start}])

    def record(self, event: Event) -> None:
        """For a host's `record`."""
        self.append([event])

    def append(self, events: Iterable[Event]) -> None:
        self._write(map(to_record, events))
        self.events = self._lines - 1

    def _write(self, records: Iterable[dict[str, Any]]) -> None:
        try:
            with self.path.open("r+b") as file:
                file.seek(self._offset)
                for record in records:
                    self._head, line = _chained(self._head, {"line": self._lines + 1, **record})
                    self._lines += 1
                    self._offset += file.write(line)
                signature = self._sign(self._head.encode()).hex() if self._sign else None
                end = {"line": self._lines + 1, "type": "end", "signature": signature}
                file.write(_chained(self._head, end)[1])
                file.truncate()
        except OSError as error:
            raise StorageError(f"cannot write {self.path}: {error.strerror}") from None


def read_transcript(path: str | os.PathLike[str]) -> Transcript:
    """Raises `TranscriptError`, naming the line, unless the chain is whole."""
    path = Path(path)
    try:
        with path.open("rb") as file:
            return _read(path, _lines(path, file))
    except OSError as error:
        raise StorageError(f"cannot read {path}: {error.strerror}") from None


def _lines(path: Path, file: io.BufferedReader) -> Iterable[bytes]:
    """The hashes cover neither the encoding nor the line ends, so those may differ."""
    start = file.peek(2)[:2]
    if start == b"\x1f\x8b":
        raise StorageError(f"{path} is compressed; unpack it first")
    if start in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):  # as PowerShell's > writes it
        return file.read().decode("utf-16", "replace").encode().splitlines()
    return (line for chunk in file for line in chunk.splitlines())


def _read(path: Path, lines: Iterable[bytes]) -> Transcript:
    head, number, view, certificate, written_by = "", 0, View(""), None, ""
    result, protocol = None, PROTOCOL_VERSION
    for line in filter(bytes.strip, lines):
        number += 1
        try:
            if result:
                raise ValueError("a record follows the closing one")
            record = _parse(line, number, path)
            previous, claimed = head, record.pop("hash", None)
            head = _chained(previous, record)[0]
            if claimed != head:
                raise ValueError("the hash does not match, so this record was edited or re-sorted")
            if number == 1:
                view, certificate = View(_text(record["party"])), record["certificate"]
                certificate = None if certificate is None else _text(certificate)
                written_by, protocol = _text(record["software"]), record["protocol"]
                view.protocol = protocol
            elif record["type"] == "end":
                signed = record["signature"]
                signature = None if signed is None else bytes.fromhex(_text(signed))
                result = Transcript(
                    path, view, previous, certificate, signature, written_by, protocol
                )
            else:
                view.events.append(from_record(record, protocol))
        except (ValueError, KeyError, RecursionError, ModelError, ConfigError) as error:
            cause = (
                "an incomplete record" if isinstance(error, KeyError | RecursionError) else error
            )
            raise BrokenChainError(path, number, str(cause)) from None
    if result is None:
        raise BrokenChainError(path, number + 1, "the file is cut short before its end")
    return result


def _parse(line: bytes, number: int, path: Path) -> dict[str, Any]:
    try:
        record = json.loads(line, object_pairs_hook=_without_repeats)
    except (json.JSONDecodeError, UnicodeDecodeError):
        raise ValueError("not JSON in UTF-8, one record a line") from None
    if not isinstance(record, dict):
        raise ValueError("not a transcript record")
    if record.get("format") == FORMAT:
        _check_versions(record.get("version"), record.get("protocol"), f"{path}, line {number}")
    if record.get("line") != number:
        raise ValueError(
            f"holds the record of line {record.get('line')!r:.20}, so records were dropped, "
            "added or reordered here"
        )
    if number == 1 and record.get("format") != FORMAT:
        raise ValueError("not the start of a ccbnet transcript")
    return record


def _check_versions(version: object, protocol: object, where: str) -> None:
    if type(version) is not int or version not in _PROTOCOLS:
        raise StorageError(
            f"{where}: transcript format {version!r:.20} is not one that this release reads "
            f"(1 to {FORMAT_VERSION}); upgrade ccbnet-secure"
        )
    if type(protocol) is not int or protocol not in _PROTOCOLS[version]:
        raise StorageError(
            f"{where}: recorded under protocol version {protocol!r:.20}, and format {version} "
            f"holds protocol {_PROTOCOLS[version][-1]}; read it with the release that wrote it"
        )


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    record = dict(pairs)
    if len(record) < len(pairs):  # a person might read the copy that the hash does not cover
        raise ValueError("a key is repeated, so this record was edited")
    return record


def _text(value: object) -> str:
    if not isinstance(value, str):
        raise ValueError("a field that should be text is not")
    return value


def _chained(previous: str, record: dict[str, Any]) -> tuple[str, bytes]:
    """The record's hash, and its line."""
    text = json.dumps(record, separators=(",", ":"), allow_nan=False)
    digest = hashlib.sha256((previous + text).encode()).hexdigest()
    return digest, f'{text[:-1]},"hash":"{digest}"}}\n'.encode()

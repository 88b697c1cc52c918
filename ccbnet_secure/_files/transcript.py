"""One party's view as a hash-chained JSON Lines file. See docs/reference/transcripts.md."""

import os
import platform
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np
from attrs import frozen

from ccbnet_secure._core.protocol.view import Asked, Began, Closed, Event, Restored, View
from ccbnet_secure._core.protocol.wire import PROTOCOL_VERSION
from ccbnet_secure._files import redaction
from ccbnet_secure._files.chain import BrokenChainError, Chain, Record, lines_of, parsed, too_large
from ccbnet_secure._files.private_file import create_private
from ccbnet_secure._files.records import from_record, to_record
from ccbnet_secure._version import __version__
from ccbnet_secure.errors import ConfigError, ModelError, StorageError

FORMAT = "ccbnet-transcript"
FORMAT_VERSION = 3  # adds times, and the signature of the redacted form
# By format and version: the protocols whose messages it can hold.
_PROTOCOLS: dict[str, dict[int, tuple[int, ...]]] = {
    FORMAT: {1: (1,), 2: (2, PROTOCOL_VERSION), FORMAT_VERSION: (PROTOCOL_VERSION,)},
    redaction.FORMAT: {redaction.VERSION: (1, 2, PROTOCOL_VERSION)},
}


@cache
def software() -> str:
    """What a replay must share with the recording for floating-point results to be the same."""
    machine = f"{sys.platform} {platform.machine()}"
    return f"ccbnet-secure {__version__}, numpy {np.__version__}, {machine}"


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Ctrl-C waits for the end of the block, unless the program handles that signal itself."""
    in_main = threading.current_thread() is threading.main_thread()
    if not in_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    pressed = []
    signal.signal(signal.SIGINT, lambda *_: pressed.append(True))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if pressed:
        raise KeyboardInterrupt


class TranscriptWriter:
    """Writes a member's view to `directory`, in a file that only its owner can read.

    The file is named after `stem`, or else the party. It is complete after every `append`, and the
    writer keeps no event in memory. With a `certificate` and a function to `sign` bytes, the file
    is signed. Raises `StorageError` if the file exists or cannot be made.
    """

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
        self._sign, self._chain, self._redacted, self._offset = sign, Chain(), Chain(), 0
        start = {"format": FORMAT, "version": FORMAT_VERSION, "protocol": PROTOCOL_VERSION}
        start |= {"software": software(), "party": party, "certificate": certificate}
        with uninterrupted():
            create_private(self.path)
            self._write([{"type": "start", **start}])

    def record(self, event: Event) -> None:
        """Append one event. It is for a host's `record`, and raises as `append` does."""
        self.append([event])

    def append(self, events: Iterable[Event]) -> None:
        """Append events, and close the chain after them. Raises `StorageError` if it cannot."""
        with uninterrupted():
            self._write(map(_timed, events))
            self.events = self._chain.length - 1

    def _write(self, records: Iterable[Record]) -> None:
        try:
            with self.path.open("r+b") as file:
                file.seek(self._offset)
                for record in records:
                    self._chain, line = self._chain.add(record)
                    self._offset += file.write(line)
                    if self._sign:
                        self._redacted = self._redacted.add(redaction.redacted(record))[0]
                end = {"type": "end", "signature": self._signature(self._chain)}
                end["redacted_signature"] = self._signature(self._redacted)
                file.write(self._chain.add(end)[1])
                file.truncate()
        except OSError as error:
            raise StorageError(f"cannot write {self.path}: {error.strerror}") from None

    def _signature(self, chain: Chain) -> str | None:
        return self._sign(chain.head.encode()).hex() if self._sign else None


def _timed(event: Event) -> Record:
    record = to_record(event)
    if isinstance(event, Began | Restored | Asked | Closed):
        record["time"] = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime())
    return record


class TranscriptReader:
    """Reads a whole or redacted file once, and holds one record at a time.

    It raises `BrokenChainError` at the first bad line, and `StorageError` for a file that it cannot
    read at all. `chain` covers the records read so far, without the last one of the file. The
    signatures are known once that has been read. Each is over the ASCII of its chain's head.
    """

    def __init__(self, path: Path) -> None:
        self.path, self.chain, self._lines = path, Chain(), lines_of(path)
        self.signature: bytes | None = None
        self.redacted_signature: bytes | None = None
        with self.blaming(1):
            self.start = start = parsed(self._next_line())
            _check_versions(start, path)
            self.chain = self.chain.checked(start)
            self.party, self.software = _text(start["party"]), _text(start["software"])
            self.certificate = None if start["certificate"] is None else _text(start["certificate"])
        self.protocol: int = start["protocol"]
        self.redacted = start["format"] == redaction.FORMAT

    def records(self) -> Iterator[Record]:
        """Those between the first and the last. Each has its `line`."""
        while True:
            with self.blaming(self.chain.length + 1):
                record = parsed(self._next_line())
                longer = self.chain.checked(record)
                if record["type"] == "end":
                    self.signature = _hexadecimal(record["signature"])
                    self.redacted_signature = _hexadecimal(record.get("redacted_signature"))
                    break
            self.chain = longer
            yield record
        if next(self._lines, None):
            raise BrokenChainError(self.path, longer.length + 1, "a record follows the closing one")

    def event(self, record: Record) -> Event:
        with self.blaming(record["line"]):
            return from_record(record, self.protocol)

    @contextmanager
    def blaming(self, line: int) -> Iterator[None]:
        """Whatever is wrong with a record in this block is a break in the chain at `line`."""
        try:
            yield
        except (KeyError, TypeError, AttributeError, RecursionError):
            raise BrokenChainError(self.path, line, "an incomplete record") from None
        except (ValueError, ModelError, ConfigError) as error:
            raise BrokenChainError(self.path, line, str(error)[:200]) from None
        except MemoryError:
            raise too_large(self.path) from None

    def _next_line(self) -> str:
        if (line := next(self._lines, None)) is None:
            raise ValueError("the file is cut short before its end")
        return line


@frozen(eq=False, repr=False)
class Transcript:
    """A whole file in memory. Event number i of the view is on line i + 2."""

    path: Path
    view: View
    head: str
    certificate: str | None
    signature: bytes | None
    software: str
    protocol: int


def read_transcript(path: str | os.PathLike[str]) -> Transcript:
    """Raises `TranscriptError`, naming the line, unless the chain is whole."""
    file = TranscriptReader(Path(path))
    if file.redacted:
        raise StorageError(f"{path} is redacted, and holds no view; give the whole transcript")
    view = View(file.party, list(map(file.event, file.records())), file.protocol)
    signed = file.chain.head, file.certificate, file.signature
    return Transcript(file.path, view, *signed, file.software, file.protocol)


def _check_versions(start: Record, path: Path) -> None:
    if start.get("format") not in (FORMAT, redaction.FORMAT):
        raise ValueError("not the start of a ccbnet transcript")
    known = _PROTOCOLS[start["format"]]
    version, protocol = start.get("version"), start.get("protocol")
    if type(version) is not int or version not in known:
        raise StorageError(
            f"{path}, line 1: transcript format {version!r:.20} is not one that this release reads "
            f"(up to {max(known)}); upgrade ccbnet-secure"
        )
    if type(protocol) is not int or protocol not in known[version]:
        raise StorageError(
            f"{path}, line 1: recorded under protocol version {protocol!r:.20}, and format "
            f"{version} holds protocol {known[version][-1]}; read it with the release that wrote it"
        )


def _text(value: object) -> str:
    if not isinstance(value, str):
        raise ValueError("a field that should be text is not")
    return value


def _hexadecimal(value: object) -> bytes | None:
    return None if value is None else bytes.fromhex(_text(value))

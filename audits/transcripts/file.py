"""What the check keeps of one transcript. It grows with the set-ups, and not with the queries."""

import itertools
from collections.abc import Hashable, Iterator, Mapping
from pathlib import Path

from attrs import define, field, frozen

from audits.results.transcripts import TranscriptProblem
from ccbnet_secure._core.protocol.config import Config
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.view import Event, Received, Restored, Sent, View
from ccbnet_secure._core.protocol.wire import Header, Session, peek
from ccbnet_secure._files.transcript import TranscriptReader
from ccbnet_secure._node.net.identity import certificates_in, verify_signature
from ccbnet_secure.errors import StorageError

FIRST_EVENT_LINE = 2


@frozen(eq=False, repr=False)
class SetUpRecord:
    """The public settings of a set-up that began in `session`, or of one that was restored."""

    line: int
    epoch: int
    config: Config
    session: Session | None


@define(eq=False, repr=False)
class File:
    """`reader` has been through it once, and found its chain whole.

    `prepared` is each set-up as the file leaves it. `states` has every form that a set-up took,
    with the line by which it had that form. `kept` numbers the different questions and
    observations. `in_memory` has the events of a file that is not to be read again.
    """

    number: int
    reader: TranscriptReader
    settings: list[SetUpRecord] = field(factory=list)
    prepared: dict[int, Prepared] = field(factory=dict)
    states: list[tuple[int, int, Prepared]] = field(factory=list)  # line, epoch and state
    queried: set[int] = field(factory=set)  # epochs
    kept: dict[Hashable, int] = field(factory=dict)
    in_memory: list[Event] | None = None
    sent: int = 0
    replayed: bool = False

    @property
    def path(self) -> Path:
        return self.reader.path

    @property
    def party(self) -> str:
        return self.reader.party

    @property
    def from_node(self) -> bool:
        """A node signs. Unlike a simulation it can be killed, restarted or left unrecorded."""
        return self.reader.certificate is not None

    @property
    def last_line(self) -> int:
        return self.reader.chain.length + 1

    def events(self) -> Iterator[Event]:
        """Those that were checked, though a running node may have added more since."""
        if self.in_memory is not None or self.reader.redacted:
            yield from self.in_memory or ()
            return
        again = TranscriptReader(self.path)
        yield from map(again.event, itertools.islice(again.records(), self.last_line - 2))
        if again.chain != self.reader.chain:
            raise StorageError(f"{self.path} changed while it was checked; check a copy of it")

    def view(self) -> View:
        return View(self.party, list(self.events()), self.reader.protocol)


def session_of(event: Event) -> Session | None:
    if isinstance(event, Sent | Received):
        return peek(event.data).session
    return None if isinstance(event, Restored) else event.session


def described(header: Header | None) -> str:
    assert header is not None
    return f"{header.kind} from {header.sender} to {header.recipient} in {header.session.id}"


def check_signature(file: File, pinned: Mapping[str, str]) -> list[TranscriptProblem]:
    """`pinned` has the PEM certificate of each member that the federation file pins."""
    head, signature = file.reader.chain.head.encode(), file.reader.signature
    certificate = pinned.get(file.party, file.reader.certificate)

    def problem(line: int, text: str) -> list[TranscriptProblem]:
        return [TranscriptProblem("signature", file.path, line, text)]

    if pinned and file.party not in pinned:
        return problem(1, f"the federation file pins no certificate for {file.party}")
    if certificate is None:
        return problem(1, "signed, but the certificate is gone") if signature else []
    if signature is None:
        return problem(file.last_line, f"{file.party} has a certificate, but the chain is unsigned")
    if not file.from_node:  # or it would pass for a simulation's file, of which less is asked
        return problem(1, "signed, but the certificate is gone")
    either = certificates_in(certificate) if pinned else [certificate]  # two during a rotation
    if any(verify_signature(each, head, signature) for each in either):
        return []
    whose = f"the certificate pinned for {file.party}" if pinned else "the file's own certificate"
    return problem(
        file.last_line,
        f"the signature does not match {whose}, so the file was changed or signed by another key",
    )

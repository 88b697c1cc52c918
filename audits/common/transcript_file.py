"""One transcript on its own: its chain, its signature, and what replaying it shows."""

from collections.abc import Mapping
from pathlib import Path
from typing import Literal

from attrs import define, field, frozen

from ccbnet_secure._common.replay import ReplayError, replay
from ccbnet_secure._core.protocol.config import Config
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.view import Began, Closed, Received, Restored, Sent
from ccbnet_secure._core.protocol.wire import Header, Session, peek
from ccbnet_secure._files.transcript import Transcript, software
from ccbnet_secure._host import Host
from ccbnet_secure._node.net.identity import certificates_in, verify_signature

Check = Literal["chain", "signature", "replay", "order", "agreement"]
FIRST_EVENT_LINE = 2


@frozen
class Problem:
    check: Check
    path: Path
    line: int
    text: str


@frozen(repr=False)
class Passage:
    """A message as one file has it."""

    path: Path
    line: int
    sent: bool
    header: Header
    data: bytes

    def __str__(self) -> str:
        header = self.header
        return f"{header.kind} from {header.sender} to {header.recipient} in {header.session.id}"


@define(eq=False, repr=False)
class File:
    """A transcript whose chain is whole. The last four fields are filled by `check_replay`."""

    transcript: Transcript
    passages: list[Passage]
    prepared: Mapping[int, Prepared] = field(factory=dict)
    errors: dict[Session, str] = field(factory=dict)
    finished: set[Session] = field(factory=set)  # every role reached a final state
    replayed: bool = False

    @classmethod
    def of(cls, transcript: Transcript) -> "File":
        passages = [
            Passage(transcript.path, line, isinstance(event, Sent), peek(event.data), event.data)
            for line, event in enumerate(transcript.view.events, FIRST_EVENT_LINE)
            if isinstance(event, Sent | Received)
        ]
        return cls(transcript, passages)

    @property
    def path(self) -> Path:
        return self.transcript.path

    @property
    def party(self) -> str:
        return self.transcript.view.party

    @property
    def from_node(self) -> bool:
        """A node signs. Unlike a simulation it can be killed, restarted or left unrecorded."""
        return self.transcript.certificate is not None

    @property
    def last_line(self) -> int:
        return len(self.transcript.view.events) + FIRST_EVENT_LINE

    def closings(self) -> list[tuple[int, Session]]:
        events = enumerate(self.transcript.view.events, FIRST_EVENT_LINE)
        return [(line, event.session) for line, event in events if isinstance(event, Closed)]

    def configs(self) -> list[tuple[int, int, Config]]:
        """The line, epoch and public settings of each set-up that the party entered or restored."""
        found = []
        for line, event in enumerate(self.transcript.view.events, FIRST_EVENT_LINE):
            if isinstance(event, Began):
                found.append((line, event.session.epoch, event.config))
            elif isinstance(event, Restored):
                found.append((line, event.epoch, event.prepared.config))
        return found


def check_signature(file: File, pinned: Mapping[str, str]) -> list[Problem]:
    """`pinned` has the PEM certificate of each member that the federation file pins."""
    transcript = file.transcript
    certificate = pinned.get(file.party, transcript.certificate)

    def problem(line: int, text: str) -> list[Problem]:
        return [Problem("signature", file.path, line, text)]

    if pinned and file.party not in pinned:
        return problem(1, f"the federation file pins no certificate for {file.party}")
    if certificate is None:
        return problem(1, "signed, but the certificate is gone") if transcript.signature else []
    if transcript.signature is None:
        return problem(file.last_line, f"{file.party} has a certificate, but the chain is unsigned")
    either = certificates_in(certificate) if pinned else [certificate]  # two during a rotation
    if any(verify_signature(c, transcript.head.encode(), transcript.signature) for c in either):
        return []
    whose = f"the certificate pinned for {file.party}" if pinned else "the file's own certificate"
    return problem(
        file.last_line,
        f"the signature does not match {whose}, so the file was changed or signed by another key",
    )


def check_replay(file: File) -> list[Problem]:
    """Run the party's real state machines on its view, and see how each session ends."""
    problems: list[Problem] = []
    received = {
        (h.session, (h.topic, h.kind, h.sender), h.sequence): passage
        for passage in file.passages
        if not passage.sent and (h := passage.header)
    }

    def closing(session: Session, host: Host) -> None:
        run = host.runs.get(session)
        if run is None:
            return
        if run.error is not None:
            file.errors[session] = type(run.error).__name__
        elif not run.seats and (run.finished or run.sent):
            file.finished.add(session)
            for channel, sequence in run.mail:
                passage = received[session, channel, sequence]
                text = f"no state of {file.party}'s roles takes this {passage}"
                problems.append(Problem("order", file.path, passage.line, text))

    try:
        file.prepared = replay(file.transcript.view, closing=closing).prepared
    except ReplayError as error:
        text = f"{error.cause}; this record or an earlier one was changed, dropped or moved"
        if file.transcript.software != software():
            text += f", or else {file.transcript.software} computes otherwise than {software()}"
        return [*problems, Problem("replay", file.path, error.position + FIRST_EVENT_LINE, text)]
    file.replayed = True
    return problems

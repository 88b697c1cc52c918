"""The answers that a party's transcript holds."""

from collections.abc import Iterable, Iterator
from contextlib import suppress

from attrs import frozen

from attacks.observe import single_queries
from audits.transcripts import earlier
from audits.transcripts.file import File
from ccbnet_secure._common.replay import replay_events
from ccbnet_secure._core.model.factor import Floats
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.question import Question, check_states
from ccbnet_secure._core.protocol.view import Asked, Output
from ccbnet_secure._core.protocol.wire import Session
from ccbnet_secure._host import Host
from ccbnet_secure.errors import ImpossibleEvidenceError, InputError, TranscriptError


@frozen(eq=False, repr=False)
class Recorded:
    """`answer` is None where the party was told that its evidence is impossible."""

    epoch: int
    prepared: Prepared
    question: Question
    answer: Floats | None


def errors_in(file: File) -> dict[Session, str]:
    """The name of the error that ended each failed session, as far as the file replays."""
    if file.reader.protocol == 1:
        return earlier.endings(file)[0]
    errors = {}

    def closing(session: Session, host: Host) -> None:
        if error := host.failure(session):
            errors[session] = type(error).__name__

    with suppress(TranscriptError):
        replay_events(file.party, file.reader.protocol, file.events(), closing=closing)
    return errors


def recorded_answers(files: Iterable[File]) -> Iterator[Recorded]:
    """A refused query has told nothing."""
    for file in files:
        events, errors = (
            [e for e in file.events() if isinstance(e, Asked | Output)],
            errors_in(file),
        )
        answers = {e.session: e.probabilities for e in events if isinstance(e, Output)}
        for event in events:
            if isinstance(event, Asked) and (
                event.session in answers
                or errors.get(event.session) == ImpossibleEvidenceError.__name__
            ):
                epoch, answer = event.session.epoch, answers.get(event.session)
                if asker := file.prepared.get(epoch):
                    for single, row in single_queries(asker, event.question, answer):
                        with suppress(ImpossibleEvidenceError):  # a state that an owner lacks
                            check_states(asker, single.evidence)
                            yield Recorded(epoch, asker, single, row)
                else:
                    raise InputError(
                        f"{file.path} is of an earlier protocol, and the set-up behind its answers "
                        "cannot be read; list its queries in a file, and pass --queries"
                    )

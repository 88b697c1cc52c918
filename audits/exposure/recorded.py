"""The answers that a party's transcript holds."""

from collections.abc import Iterable, Iterator
from contextlib import suppress

from attrs import frozen

from audits.common.transcript_file import File
from audits.exposure.told import as_answered
from ccbnet_secure._core.model.factor import Floats
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.question import Question
from ccbnet_secure._core.protocol.view import Asked, Output
from ccbnet_secure.errors import ImpossibleEvidenceError, InputError


@frozen(eq=False, repr=False)
class Recorded:
    """`answer` is None where the party was told that its evidence is impossible."""

    epoch: int
    prepared: Prepared
    question: Question
    answer: Floats | None


def recorded_answers(files: Iterable[File], whole: bool = True) -> Iterator[Recorded]:
    """A refused query has told nothing. Unless `whole`, an unreadable answer is passed over."""
    for file in files:
        events = file.transcript.view.events
        answers = {e.session: e.probabilities for e in events if isinstance(e, Output)}
        for event in events:
            if isinstance(event, Asked) and (
                event.session in answers
                or file.errors.get(event.session) == ImpossibleEvidenceError.__name__
            ):
                epoch, answer = event.session.epoch, answers.get(event.session)
                if asker := file.prepared.get(epoch):
                    with suppress(ImpossibleEvidenceError):  # a state that an owner lacks
                        yield Recorded(epoch, asker, as_answered(asker, event.question), answer)
                elif whole:
                    raise InputError(
                        f"{file.path} is of an earlier protocol, and the set-up behind its answers "
                        "cannot be read; list its queries in a file, and pass --queries"
                    )

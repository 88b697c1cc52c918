"""Reading a view: the party's own state, and the queries that it took part in."""

from collections import defaultdict
from collections.abc import Iterator
from typing import TypeVar

from attrs import evolve, frozen

from attacks.interface import Attacker, Normalised
from ccbnet_secure._common.replay import replay
from ccbnet_secure._core.model.factor import Floats
from ccbnet_secure._core.protocol.approval import Rounding
from ccbnet_secure._core.protocol.batch import GAP
from ccbnet_secure._core.protocol.policy import matching
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.question import Question
from ccbnet_secure._core.protocol.view import Asked, Output, Received, Sent, View
from ccbnet_secure._core.protocol.wire import Header, Message, Session, decode, peek
from ccbnet_secure._paper.cabn import AwaitingSeeds
from ccbnet_secure._paper.messages import Reply

M = TypeVar("M", bound=Message)
_PRECISE = 4  # digits, which leave a table within the audit's default margin


def attackers_of(view: View) -> dict[int, Attacker]:
    """The view's party after each set-up that it completed, by epoch."""
    normalisers: dict[str, Normalised] = {}

    # An owner is in this state once it knows Z, whether from CKKS or from secret sharing.
    @frozen(eq=False, repr=False)
    class Watched(AwaitingSeeds):
        def __attrs_post_init__(self) -> None:
            overlap, given = self.contribution.overlap, tuple(self.given.values())
            for layout, sums in zip(overlap.layouts, self.sums, strict=True):
                normalisers[layout.scope[0]] = Normalised(layout, sums, given, overlap.topic)

    prepared = replay(view, {AwaitingSeeds: Watched}).prepared
    return {
        epoch: Attacker(view, state, epoch, normalisers if epoch == max(prepared) else {})
        for epoch, state in prepared.items()
    }


def by_query(
    attacker: Attacker, kind: type[M], way: type[Received | Sent] = Received, start: int = 0
) -> dict[Session, list[tuple[Header, M]]]:
    """The messages of one kind in each query of the attacker's epoch, from event `start` on."""
    found: dict[Session, list[tuple[Header, M]]] = defaultdict(list)
    for event in attacker.view.events[start:]:
        if isinstance(event, way) and (header := peek(event.data)).kind == kind.__name__:
            message = decode(event.data)[1]
            if header.session.epoch == attacker.epoch and isinstance(message, kind):
                found[header.session].append((header, message))
    return found


def precise_answers(attacker: Attacker) -> Iterator[tuple[Question, Floats]]:
    """Its own answers in its epoch that no key, soft evidence or coarse rounding has entered."""
    events = attacker.view.events
    answers = {e.session: e.probabilities for e in events if isinstance(e, Output)}
    for event in events:
        if isinstance(event, Asked) and event.session.epoch == attacker.epoch:
            whole = answers.get(event.session)
            for question, answer in single_queries(attacker.prepared, event.question, whole):
                rounding = question.rounding
                precise = rounding == Rounding() or (rounding.digits or 0) >= _PRECISE
                if (
                    question.key is None
                    and not question.likelihood
                    and precise
                    and answer is not None
                ):
                    yield question, answer


def single_queries(
    asker: Prepared, question: Question, probabilities: Floats | None = None
) -> Iterator[tuple[Question, Floats | None]]:
    """A query, or each row of a batch, with the rounding that it got and its answer, if any."""
    plain = evolve(question, rounding=(matching(asker, question) or question).rounding, batch=None)
    if (batch := question.batch) is None:
        yield plain, probabilities
        return
    for row in range(batch.rows):
        stated = {h: states[row] for h, states in batch.evidence.items() if states[row] != GAP}
        single = evolve(plain, evidence=dict(sorted((question.evidence | stated).items())))
        answer = None if probabilities is None else probabilities[row]
        if batch.keys:
            single = evolve(single, key=batch.keys[row])
        if batch.marginals:
            single = evolve(single, targets=(batch.marginals[row],))
            answer = None if answer is None else answer[: asker.size(batch.marginals[row])]
        yield single, None if answer is None or answer.flat[0] < 0 else answer


@frozen(eq=False, repr=False)
class Exchange:
    """One of the attacker's own queries in a published profile, and the replies by sender."""

    question: Question
    replies: dict[str, Reply]


def exchanges(attacker: Attacker, start: int = 0) -> Iterator[Exchange]:
    """Refused queries count too: a party that did not refuse has replied all the same."""
    replies = by_query(attacker, Reply, start=start)
    for event in attacker.view.events[start:]:
        if isinstance(event, Asked) and event.session in replies:
            yield Exchange(event.question, {h.sender: m for h, m in replies[event.session]})

"""Reading a view: the party's own state, and the queries that it took part in."""

from collections import defaultdict
from collections.abc import Iterator
from typing import TypeVar

from attrs import frozen

from attacks.interface import Attacker, Normalised
from ccbnet_secure._common.replay import replay
from ccbnet_secure._core.model.factor import Floats
from ccbnet_secure._core.protocol.approval import Rounding
from ccbnet_secure._core.protocol.policy import matching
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
            question = event.question
            rounding = (matching(attacker.prepared, question) or question).rounding
            precise = rounding == Rounding() or (rounding.digits or 0) >= _PRECISE
            plain = question.key is None and not question.likelihood and precise
            if plain and event.session in answers:
                yield question, answers[event.session]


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

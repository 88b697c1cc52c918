"""Attacks on observations that compare what a member receives under different evidence keys."""

from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from itertools import count

import numpy as np
from msgspec import Struct
from msgspec.structs import asdict

from attacks.asking import MAX_QUESTIONS, answer, keyed_questions
from attacks.interface import Attack, Attacker, CapReachedError, Disclosure, Miss, Outcome
from attacks.leftover_reading import MAX_KEYS
from ccbnet_secure._core.model.factor import Floats
from ccbnet_secure._core.protocol.question import Question
from ccbnet_secure._core.protocol.view import Received
from ccbnet_secure._core.protocol.wire import decode
from ccbnet_secure.errors import RefusedError

_SAME_ANSWER = 1e-8  # the last bits of an exact answer are random
_OWN_WORK = ("Shapes", "Reply")  # kinds that follow from their sender's input alone

Outline = Counter[tuple[str, str, Hashable]]  # sender, kind, and all else but the random bytes


class OnKeys(Attack):
    """`keys` are the evidence keys that the attacker knows, such as the numbers of lots."""

    passive = False  # a stored view does not show whether two queries asked the same

    def __init__(self, keys: Sequence[str] = ()) -> None:
        self.keys = tuple(keys[:MAX_KEYS])
        self.unused = next(key for n in count() if (key := f"unused-{n}") not in keys)

    def attempts(self, shared: tuple[str, ...]) -> list[tuple[str, ...]]:
        return [()]


class Bystander(OnKeys):
    id = "bystander"
    summary = (
        "A member that asks nothing tells a party's observations apart by that party's queries."
    )
    watches = True

    def run(self, attacker: Attacker) -> Iterator[Outcome]:
        watched = 0
        for party in attacker.prepared.config.parties:
            for question in range(MAX_QUESTIONS) if party != attacker.name and self.keys else ():
                first_with: dict[frozenset[Hashable], tuple[str, Outline]] = {}
                for key in (self.unused, *self.keys):
                    start = len(attacker.view.events)
                    if not (attacker.watch and attacker.watch(party, question, key)):
                        break
                    watched, seen = watched + 1, outline(attacker, start)
                    first_with.setdefault(frozenset(seen.items()), (key, seen))
                    for other, theirs in first_with.values():
                        yield from _differences(attacker, key, seen, other, theirs)
        if watched:
            yield Miss(f"in {watched} queries of others, no message depended on the key")
        else:
            yield Miss("no other party has observations to ask about", applicable=False)


class KeyExistence(OnKeys):
    """Without `answers` it compares only messages, which no profile should let a row change."""

    id = "key-existence"
    summary = "An asker tells whether a party has a row for a key, from the messages or the answer."
    asks = True

    def __init__(self, keys: Sequence[str] = (), answers: bool = True) -> None:
        super().__init__(keys)
        self.answers = answers

    def run(self, attacker: Attacker) -> Iterator[Outcome]:
        if not (attacker.ask and self.keys):
            yield Miss("it knows no evidence key, or cannot ask", applicable=False)
            return
        compared, open_keys = 0, list(self.keys)
        for question in keyed_questions(attacker):
            # A budget that runs out changes messages too, so each key goes between two unused ones.
            before, usual = self._ask(attacker, question, self.unused)
            for key in list(open_keys):
                for _ in range(2):
                    seen, got = self._ask(attacker, question, key)
                    if self.answers and _differ(got, usual):
                        open_keys.remove(key)
                        yield from self._by_answer(attacker, key)
                        break
                    earlier, (before, _) = before, self._ask(attacker, question, self.unused)
                    if earlier == before:
                        compared += 1
                        yield from _differences(attacker, key, seen, self.unused, before)
                        break
        yield Miss(f"in {compared} comparisons, nothing told a key from an unused one")

    def _by_answer(self, attacker: Attacker, key: str) -> Iterator[Disclosure]:
        others = sorted(set(attacker.prepared.config.parties) - {attacker.name})
        how = "the answer differs" + ", though not by whose row" * (len(others) > 1)
        for victim in others:
            yield Disclosure("row", victim, "", how, key=key, other_key=self.unused, by_answer=True)

    @staticmethod
    def _ask(attacker: Attacker, question: Question, key: str) -> tuple[Outline, Floats | None]:
        """With None for a refusal, and a lone -1 for evidence that is impossible."""
        start, got = len(attacker.view.events), None
        try:
            got = answer(attacker, question.targets, question.evidence, key)
            got = -np.ones(1) if got is None else got
        except CapReachedError:
            raise
        except RefusedError:  # the messages that came before the refusal still count
            pass
        return outline(attacker, start), got


def _differ(one: Floats | None, other: Floats | None) -> bool:
    return one is not None and other is not None and bool(abs(one - other).max() > _SAME_ANSWER)


def outline(attacker: Attacker, start: int) -> Outline:
    """What others sent from event `start` on, with each byte string reduced to its length."""
    found: Outline = Counter()
    for event in attacker.view.events[start:]:
        if isinstance(event, Received):
            header, message = decode(event.data)
            if header.sender != attacker.name:
                fields = {name: v for name, v in asdict(message).items() if name != "key"}
                found[header.sender, header.kind, (header.depth, _plain(fields))] += 1
    return found


def _plain(value: object) -> Hashable:
    match value:
        case bytes():
            return len(value)
        case np.ndarray():
            return value.shape, value.tobytes()
        case Struct():
            return _plain(asdict(value))
        case dict():
            return _plain(tuple(value.items()))
        case tuple() | list():
            return tuple(map(_plain, value))
    return value


def _differences(
    attacker: Attacker, key: str, seen: Outline, other_key: str, other: Outline
) -> Iterator[Disclosure]:
    """Unless a message is one party's own work, any party's row may have caused the difference."""
    changed = {(sender, kind) for sender, kind, _ in (seen - other) + (other - seen)}
    suspects = {sender for sender, kind in changed if kind in _OWN_WORK}
    how = f"the {', '.join(sorted({kind for _, kind in changed}))} messages differ"
    if changed and not suspects:
        suspects = set(attacker.prepared.config.parties) - {attacker.name}
        how += ", though not by whose row"
    for victim in sorted(suspects):
        yield Disclosure("row", victim, "", how, key=key, other_key=other_key)

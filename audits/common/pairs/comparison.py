"""Decides whether what a member receives depends on a secret."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from attrs import define, evolve, field, frozen

from audits.common.pairs.coins import fixed_coins
from audits.common.pairs.scene import Scene, Secret, Secrets, scene
from audits.common.pairs.traffic import Fact, Place, Traffic
from ccbnet_secure._host import Overrides
from ccbnet_secure.errors import PeerError

PRESENCE = "(whether it comes)"
MOST_RACING = 0.05  # receipts, and the ends of refused queries, make up far less


@frozen
class Difference:
    """The `viewer` can tell the `secret`, which is in words, from this field of this message."""

    secret: str
    viewer: str
    sender: str
    message: str
    field: str

    @classmethod
    def at(cls, secret: str, place: Place) -> "Difference":
        return cls(secret, place.viewer, place.sender, place.message, place.field)


@define(eq=False, repr=False)
class Pairs:
    """The first world under one driver, against which each second world is held.

    Nodes race. So a fact counts only if one world has it in each of so many `repeats`, and the
    other in none. With 6, a fact that comes by chance does that less than once in 2,000 times.
    """

    play: Callable[[Scene], Traffic]
    committee: tuple[str, ...]
    roles: Overrides
    repeats: int = 2
    seed: str = "0"
    runs: int = field(default=0, init=False)
    first: Traffic = field(init=False)
    racing: set[Fact] = field(factory=set, init=False)  # seen to come and go within one world
    _endings: dict[str, set[tuple[str, ...]]] = field(factory=dict, init=False)

    def __attrs_post_init__(self) -> None:
        self.first = self._run({}, self.seed)
        if self.repeats > 1:
            self.racing = self.first.facts.keys() ^ self._run({}, self.seed).facts.keys()

    def differences(self, secrets: Iterable[Secret]) -> Iterator[Difference]:
        yield from self._names_astray()
        for group in _groups(secrets):
            # Changing many at once saves runs. If that shows, single changes tell which it was.
            joined, named = _joined(group), False
            places = self._differing(joined, self.repeats)
            for secret in group if places and len(group) > 1 else ():
                alone = [place for place in self._differing(secret, 1) if place in places]
                named |= bool(alone)
                yield from _first_for_each(secret.words, alone)
            yield from () if named else _first_for_each(joined.words, places)
        yield from self._used_twice()

    def gaps(self) -> Iterator[str]:
        """Why the runs so far do not add up to a check. Ask after `differences`."""
        if self.first.outcomes[0] or not self.first.answered:
            yield f"no query was answered ({next(filter(None, self.first.outcomes), 'none ran')})"
        if any(len(endings) > 1 for endings in self._endings.values()):
            yield "a step ended in different ways in two runs of one world; is the machine busy?"
        values = Counter([p for p, _ in self.racing if p.message not in self.first.control])
        if varying := sorted({f"{p.message}.{p.field}" for p, n in values.items() if n > 1}):
            yield f"under the same random bytes, these fields vary: {', '.join(varying[:5])}"
        if len(self.first.facts.keys() & self.racing) > len(self.first.facts) * MOST_RACING:
            yield f"over {MOST_RACING:.0%} of the fields come and go by chance"

    def _run(self, change: Mapping[str, Any], seed: str) -> Traffic:
        played = scene(Secrets(**change), self.committee)
        for _ in range(3):  # on a busy machine, a node may take a peer for lost
            self.runs += 1
            with fixed_coins(seed, self.roles):
                traffic = self.play(played)
            if PeerError.__name__ not in traffic.outcomes:
                break
        self._endings.setdefault(repr(change), set()).add(tuple(traffic.outcomes))
        return traffic

    def _differing(self, secret: Secret, repeats: int) -> dict[Place, None]:
        first, second = self.first.facts, self._run(secret.change, self.seed).facts
        either = (first.keys() ^ second.keys()) - self.racing
        left = {fact for fact in either if _must_not_differ(secret, fact[0])}
        for change, before in [(secret.change, second), ({}, first)] * (repeats - 1):
            if left:
                self.racing |= before.keys() ^ self._run(change, self.seed).facts.keys()
                left -= self.racing
        places = Counter([fact[0] for fact in (*first, *second) if fact in left])
        # A field with another value says more than the messages that are missing after it.
        ordered = sorted(places, key=lambda place: places[place] < 2)
        both = {fact[0][:-1] for fact in first} & {fact[0][:-1] for fact in second}
        return {p if p[:-1] in both else p._replace(field=PRESENCE): None for p in ordered}

    def _names_astray(self) -> Iterator[Difference]:
        """A name that comes from one node in one run, and from another in the next, would race."""
        played = scene(Secrets(), self.committee)
        blueprint, known = played.blueprint, defaultdict[str, set[bytes]](set)
        updates = [(s.party, s.arguments[0]) for s in played.steps if s.action == "update"]
        for party, network in (*blueprint.models.items(), *updates):
            known[party] |= {name.lower().encode() for name in network.states}
        known["fab"].add(b"sensors")  # which it is granted
        names = set[bytes]().union(*known.values())
        places = [
            place
            for place, text in self.first.texts.items()
            if any(name in text for name in names - known[place.viewer])
        ]
        yield from _first_for_each("the name of another's variable", places)

    def _used_twice(self) -> Iterator[Difference]:
        """A seed or share that a driver also hands to another member, or that it draws again."""
        other = self._run({}, f"not {self.seed}")
        once, seen, places = self.first.single_use, set(), []
        for value, place in (*self.first.long_values, *other.long_values):
            if value in once and value in seen:
                places.append(place)
            seen.add(value)
        yield from _first_for_each("a seed or share that also serves elsewhere", places)


def _groups(secrets: Iterable[Secret]) -> list[list[Secret]]:
    """Those with the same viewers, as far as their changes do not undo each other."""
    groups: list[list[Secret]] = []
    for secret in secrets:
        for group in groups:
            so_far = _joined(group)
            alike = (so_far.viewers, so_far.declared) == (secret.viewers, secret.declared)
            if alike and not so_far.change.keys() & secret.change.keys():
                group.append(secret)
                break
        else:
            groups.append([secret])
    return groups


def _joined(group: list[Secret]) -> Secret:
    change = {name: value for secret in group for name, value in secret.change.items()}
    return evolve(group[0], words=", or ".join(secret.words for secret in group), change=change)


def _must_not_differ(secret: Secret, place: Place) -> bool:
    declared = re.fullmatch(secret.declared, f"{place.message}.{place.field}")
    return place.viewer in secret.viewers and not declared


def _first_for_each(secret: str, places: Iterable[Place]) -> Iterator[Difference]:
    first: dict[str, Place] = {}
    for place in places:
        first.setdefault(place.viewer, place)
    return (Difference.at(secret, place) for place in first.values())

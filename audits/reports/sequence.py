"""Who sends what to whom in a set-up and one query, from a real run of the audited federation."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from attrs import frozen

from ccbnet_secure._core.protocol.policy import declared_by
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.question import Question
from ccbnet_secure._core.protocol.view import Sent, View
from ccbnet_secure._core.protocol.wire import KINDS, Header, peek
from ccbnet_secure._simulation.blueprint import Blueprint
from ccbnet_secure._simulation.driver import LocalDriver
from ccbnet_secure.errors import CCBNetError

MAX_MEMBERS = 6  # lifelines that fit a page


@frozen
class Band:
    """All messages of one kind. `arrows` maps a sender's lifeline to those of its recipients."""

    kind: str
    meaning: str
    messages: int
    size: int
    arrows: dict[int, list[int]]


@frozen
class Diagram:
    """`hidden` members have no lifeline, but their messages count in the totals."""

    members: tuple[str, ...]
    hidden: int
    phases: dict[str, list[Band]]


def record(blueprint: Blueprint) -> Diagram:
    driver = LocalDriver(record=True)
    asker, question = _usual_query(driver.set_up(blueprint))
    targets = ", ".join(asker.directory[target].name for target in question.targets)
    title = f"Query: {asker.name} asks for P({targets})"
    try:
        driver.ask(asker.name, question)
    except CCBNetError as error:
        title += f", and gets no answer ({type(error).__name__}), so these are not all the steps"
    config = asker.config
    committee = config.seats if config.profile == "sealed" else ()
    shown = list(dict.fromkeys([asker.name, *committee, *config.members]))[:MAX_MEMBERS]
    members = tuple(name for name in config.members if name in shown)
    views = driver.views.values()
    phases = {"Set-up": _bands(views, "set-up", members), title: _bands(views, "query", members)}
    return Diagram(members, len(config.members) - len(members), phases)


def _usual_query(members: Sequence[Prepared]) -> tuple[Prepared, Question]:
    """An approved question if there is one, or else the first party's most widely owned table."""
    for member in members:
        for declared in declared_by(member, member.name):
            return member, Question(declared.targets)
    tables = members[0].tables
    return members[0], Question((max(tables, key=lambda handle: len(tables[handle].owners)),))


def _bands(views: Iterable[View], purpose: str, members: tuple[str, ...]) -> list[Band]:
    sent = [(peek(e.data), len(e.data)) for v in views for e in v.events if isinstance(e, Sent)]
    by_kind: dict[str, list[tuple[Header, int]]] = defaultdict(list)
    for header, size in sent:
        if header.session.purpose == purpose and header.sender != header.recipient:
            by_kind[header.kind].append((header, size))
    bands = []
    for kind, messages in sorted(by_kind.items(), key=lambda item: _onset(item[1])):
        pairs = {(header.sender, header.recipient) for header, _ in messages}
        arrows = {
            start: ends
            for start, sender in enumerate(members)
            if (ends := [end for end, other in enumerate(members) if (sender, other) in pairs])
        }
        meaning = (KINDS[kind].__doc__ or "").partition("\n")[0].replace("`", "")
        bands.append(Band(kind, meaning, len(messages), sum(n for _, n in messages), arrows))
    return bands


def _onset(messages: list[tuple[Header, int]]) -> tuple[bool, int]:
    """When the last sender starts on this kind: one with nothing to wait for runs ahead.

    Roles on a topic start after the common set-up, and count their hops afresh.
    """
    first = {header.sender: (bool(header.topic), header.depth) for header, _ in reversed(messages)}
    return max(first.values())

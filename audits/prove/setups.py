"""Compare what was sent in a set-up with the specification."""

from collections.abc import Iterator, Mapping, Sequence

import msgspec

from audits.prove.frames import NEW_FIELD, Unjustified, open_fields, opened
from audits.prove.spec.facts import Facts
from audits.prove.spec.session import Expected
from audits.prove.spec.setup import SetUps
from ccbnet_secure._core.protocol.extent import Extent
from ccbnet_secure._core.protocol.local import DRAW
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.view import Began, Consulted, Event, Received, Sent
from ccbnet_secure._core.protocol.wire import peek

_BLINDED = {"PsiOffer": ("server_set", "request"), "PsiResponse": ("response",)}
_POINT_BYTES = 33


def departures(
    spec: SetUps,
    ready: Mapping[str, Prepared],
    events: Mapping[str, Sequence[Event]],
    drawn: set[bytes],
) -> Iterator[tuple[str, ...]]:
    """The sender, recipient, kind, field and reason of each. `drawn` is what the system gave."""
    began = next(e for own in events.values() for e in own if isinstance(e, Began))
    coins: dict[str, list[bytes]] = {member: [] for member in events}
    received: dict[tuple[str, str, str], list[bytes]] = {}
    for member, own in events.items():
        for event in own:
            if isinstance(event, Consulted) and event.label == DRAW and event.data in drawn:
                drawn.remove(event.data)
                coins[member].append(event.data)
            elif isinstance(event, Received):
                try:
                    header = opened(event.data)[0]
                except Unjustified as error:
                    yield "a peer", member, "A message", *error.args
                else:
                    received.setdefault((header["sender"], member, header["kind"]), []).append(
                        event.data
                    )
    depths = dict.fromkeys(ready, 0)
    for kind, bodies in spec.phases(ready, coins):
        before = dict(depths)
        for (sender, recipient), body in bodies.items():
            header = {"session": msgspec.to_builtins(began.session), "topic": "", "sender": sender}
            header |= {
                "recipient": recipient,
                "kind": kind,
                "sequence": 0,
                "depth": before[sender] + 1,
            }
            depths[recipient] = max(depths[recipient], before[sender] + 1)
            try:
                if len(found := received.pop((sender, recipient, kind), [])) != 1:
                    raise Unjustified("", "it is not sent exactly once")
                for field in open_fields(found[0], Expected(header, body)):
                    yield sender, recipient, kind, field.path, NEW_FIELD
            except Unjustified as error:
                yield sender, recipient, kind, *error.args
    for place in received:
        yield *place, "", "no such message is declared here"
    for party, reason in [*spec.kept_wrongly(drawn), *_wrong_extents(ready)]:
        yield party, "", "", "", reason


class Points:
    """Set intersection hides a name only while no curve point comes twice to one member.

    Two equal points are one name under one key. This rule is apart from the specification, so that
    it still holds when a change to the keys is made in both.
    """

    def __init__(self) -> None:
        self._seen: set[tuple[str, bytes]] = set()

    def repeated(self, events: Mapping[str, Sequence[Event]]) -> Iterator[tuple[str, ...]]:
        for member, own in events.items():
            for data in [event.data for event in own if isinstance(event, Received)]:
                head = peek(data)
                for field in _BLINDED.get(head.kind, ()):
                    points = opened(data)[1].get(field, b"")
                    for at in range(0, len(points), _POINT_BYTES):
                        if (seen := (member, points[at : at + _POINT_BYTES])) in self._seen:
                            reason = "it repeats a blinded name, as when one key serves twice"
                            secret = f"the names of {head.sender}'s private variables"
                            yield head.sender, member, head.kind, field, reason, secret
                        self._seen.add(seen)


def _wrong_extents(ready: Mapping[str, Prepared]) -> Iterator[tuple[str, str]]:
    """Also of the tables that no query asks about."""
    for party, tables in Facts.of(ready, {}).tables.items():
        for handle, due in tables.items():
            if ready[party].tables[handle].extent != Extent(due.depth, due.rarity, due.zeros):
                yield party, "it has another extent for a table than is declared"


def talkative(events: Mapping[str, Sequence[Event]], error: str) -> Iterator[tuple[str, ...]]:
    """Of a set-up that fails, each refusal that says more than the class of the error."""
    sent = [event.data for own in events.values() for event in own if isinstance(event, Sent)]
    refusals = [(head, data) for data in sent if (head := peek(data)).kind == "Refusal"]
    if not refusals:
        yield "set-up", "", "", "", f"it should be refused with {error}"
    for head, data in refusals:
        header = msgspec.to_builtins(head) | {"topic": "", "sequence": 0, "depth": 1}
        try:
            for field in open_fields(data, Expected(header, {"error": error})):
                raise Unjustified(field.path, "it says more than the class of the error")
        except Unjustified as found:
            yield head.sender, head.recipient, head.kind, *found.args

"""An explicit-state model checker: real hosts, and a network that may deliver in any order.

There are two reductions, and neither drops an order. States whose hosts and pending messages are
equal are explored once. And a host's step depends only on its own state and the message, so each
such step is run once and looked up from then on.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress

from attrs import define, field, frozen

from audits.verify.hosts import Fingerprints, clone, unspent
from ccbnet_secure._core.protocol import wire
from ccbnet_secure._core.protocol.machine import advance
from ccbnet_secure._core.protocol.question import Answered
from ccbnet_secure._host import Host, Packet
from ccbnet_secure.errors import (
    CCBNetError,
    MalformedMessageError,
    RepeatedMessageError,
    UnexpectedMessageError,
)

Node = tuple[tuple[int, ...], frozenset[int]]  # each host's state, and the messages under way


class ViolationError(Exception):
    """The property that broke, the member at which it shows, and the message to blame."""

    def __init__(self, what: str, member: str, kind: str) -> None:
        super().__init__(what)
        self.member, self.kind = member, kind


@frozen
class Exploration:
    messages: int
    states: int
    transitions: int
    orders: float  # as a power of ten
    refused: int
    complete: bool


@define(eq=False, repr=False)
class Explorer:
    """Raises `ViolationError` at the first order that deadlocks, fails or changes the outcome."""

    limit: int
    _prints: Fingerprints = field(factory=Fingerprints, init=False)
    _hosts: list[Host] = field(factory=list, init=False)
    _host_ids: dict[tuple[str, bytes], int] = field(factory=dict, init=False)
    _packets: list[Packet] = field(factory=list, init=False)
    _packet_ids: dict[bytes, int] = field(factory=dict, init=False)
    _contents: dict[tuple[object, ...], int] = field(factory=dict, init=False)
    _steps: dict[tuple[int, int], tuple[int, frozenset[int]]] = field(factory=dict, init=False)
    _outcome: list[object] | None = field(default=None, init=False)
    _refused: int = field(default=0, init=False)

    def explore(self, hosts: Mapping[str, Host], packets: Sequence[Packet]) -> Exploration:
        seat = {name: at for at, name in enumerate(hosts)}
        start: Node = tuple(map(self._host_id, hosts.values())), self._numbered(packets)

        def successors(node: Node) -> Iterator[Node]:
            states, pending = node
            for message in sorted(pending, reverse=True):  # the newest first: the oddest orders
                at = seat[self._packets[message].header.recipient]
                after, sent = self._step(states[at], message)
                yield (*states[:at], after, *states[at + 1 :]), pending - {message} | sent

        orders, transitions, complete = _search(start, successors, self._ended, self._has_room)
        if complete:
            self._offer_wrong_messages()
        count = math.log10(max(orders[start], 1))
        return Exploration(
            len(self._packets), len(orders), transitions, round(count, 1), self._refused, complete
        )

    def _has_room(self, states: int) -> bool:
        return states < self.limit and len(self._steps) < self.limit / 5  # a new step is dear

    def _host_id(self, host: Host) -> int:
        number = self._host_ids.setdefault((host.name, self._prints.of(host)), len(self._hosts))
        if number == len(self._hosts):
            self._hosts.append(host)
        return number

    def _numbered(self, packets: Sequence[Packet]) -> frozenset[int]:
        for packet in packets:
            if packet.data not in self._packet_ids:
                h = packet.header
                place = h.session, h.topic, h.sender, h.recipient, h.kind, h.sequence
                if place in self._contents:
                    what = f"{h.kind} #{h.sequence} to {h.recipient} depends on the delivery order"
                    raise ViolationError(what, h.sender, h.kind)
                self._contents[place] = self._packet_ids[packet.data] = len(self._packets)
                self._packets.append(packet)
        return frozenset(self._packet_ids[packet.data] for packet in packets)

    def _step(self, state: int, message: int) -> tuple[int, frozenset[int]]:
        if (state, message) not in self._steps:
            host, packet = clone(self._hosts[state]), self._packets[message]
            sender, kind = packet.header.sender, packet.header.kind
            try:
                sent = host.receive(sender, packet.data)
            except CCBNetError as error:
                raise ViolationError(
                    f"an honest message is refused: {error}", host.name, kind
                ) from None
            after = self._host_id(host)
            with suppress(RepeatedMessageError):
                self._refused += 1
                host.receive(sender, packet.data)
                raise ViolationError(f"{kind} from {sender} is accepted twice", host.name, kind)
            self._steps[state, message] = after, self._numbered(sent)
        return self._steps[state, message]

    def _ended(self, node: Node) -> None:
        """Nothing is under way: every role must have ended, and as in every other order."""
        hosts = [self._hosts[state] for state in node[0]]
        runs = [(host, run) for host in hosts for run in host.runs.values()]
        # A refusal ends a query for its requester, and drivers then close it for all.
        refused = {run.session for h, run in runs if run.error and h.name == run.session.initiator}
        for host, run in runs:
            for seat in run.seats if run.session not in refused else ():
                what = (
                    f"deadlock: the {seat.state.role} stays in {type(seat.state).__name__}, "
                    f"without {seat.kind} from {', '.join(sorted(seat.missing))}"
                )
                raise ViolationError(what, host.name, seat.kind or "")
            for (_, kind, sender), _ in run.mail if run.session not in refused else ():
                raise ViolationError(f"{kind} from {sender} is never taken", host.name, kind)
        outcome: list[object] = [
            (
                self._prints.of_value(host.prepared),
                [
                    s.probabilities.tobytes()
                    for r in host.runs.values()
                    for s in r.finished
                    if isinstance(s, Answered)
                ],
                [type(r.error) for r in host.runs.values() if r.session.initiator == host.name],
            )
            for host in hosts
        ]
        self._outcome = self._outcome or outcome
        for host, now, before in zip(hosts, outcome, self._outcome, strict=True):
            if now != before:
                raise ViolationError("the outcome depends on the delivery order", host.name, "")

    def _offer_wrong_messages(self) -> None:
        """Past the mailbox, give each kind of waiting state every message that is not its own."""
        messages = {p.header.kind: wire.decode(p.data)[1] for p in self._packets}
        seats = {
            (host.name, type(seat.state)): seat
            for host in self._hosts
            for run in host.runs.values()
            for seat in run.seats
        }
        for (member, state), seat in seats.items():
            for kind, message in messages.items():
                senders = ["a stranger", *seat.senders] if kind == seat.kind else seat.senders
                with suppress(UnexpectedMessageError):
                    self._refused += 1
                    with suppress(MalformedMessageError, AttributeError):  # it got too far
                        advance(unspent(seat.state), dict.fromkeys(senders, message), seat.local)
                    raise ViolationError(f"{state.__name__} accepts a stray {kind}", member, kind)


def _search(
    start: Node,
    successors: Callable[[Node], Iterator[Node]],
    ended: Callable[[Node], None],
    has_room: Callable[[int], bool],
) -> tuple[dict[Node, int], int, bool]:
    """Depth first. Returns the number of complete orders from each state, and of transitions."""
    orders, transitions = {start: 0}, 0
    stack = [(start, successors(start))]
    while stack and has_room(len(orders)):
        node, remaining = stack[-1]
        after = next(remaining, None)
        if after is None:
            stack.pop()
            if not node[1]:
                ended(node)
                orders[node] = 1
            if stack:
                orders[stack[-1][0]] += orders[node]
            continue
        transitions += 1
        if after in orders:
            orders[node] += orders[after]
        else:
            orders[after] = 0
            stack.append((after, successors(after)))
    return orders, transitions, not stack

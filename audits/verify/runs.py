"""One run of the real roles, or of one member's roles against a simulator, with views recorded."""

import inspect
import itertools
from collections import deque
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from functools import lru_cache
from typing import Any
from unittest.mock import patch

from attrs import define, field, frozen

from audits.verify.repeats import SentSeed, seeds_in
from ccbnet_secure._core.crypto.randomness import Entropy, SeededEntropy, Stream
from ccbnet_secure._core.crypto.ring import Ring, Vector
from ccbnet_secure._core.mailbox import Run
from ccbnet_secure._core.protocol import wire
from ccbnet_secure._core.protocol.local import Local
from ccbnet_secure._core.protocol.machine import Outgoing, Step, transition
from ccbnet_secure._core.protocol.view import Event
from ccbnet_secure._core.protocol.wire import Session
from ccbnet_secure._core.sealed import holder, planner
from ccbnet_secure._core.sealed.messages import AnswerShare, Elements, Recipe
from ccbnet_secure._core.sealed.program import Program, program_for
from ccbnet_secure._core.setup.member import Joining
from ccbnet_secure._host import Host, Overrides, Packet
from ccbnet_secure._paper.alignment import AwaitingParents, announce_parents
from ccbnet_secure._paper.multiplicative import Field
from ccbnet_secure.errors import ProtocolError
from threat_model.simulators import sealed
from threat_model.simulators.ideal import Inputs

BEFORE, EPOCH = 1, 2  # the agreement that a run starts from, and the set-up that its query uses
SET_UP = Session("set-up", "set-up", "", EPOCH)


@frozen
class Subject:
    """The code under test: role classes to swap in, and a context in which every run takes place.

    Both apply to the simulators' runs too, as a fault in the library would.
    """

    overrides: Overrides = field(factory=dict)
    context: Callable[[], AbstractContextManager[object]] = nullcontext


@frozen(repr=False)
class Expanded:
    """Elements that a member's own roles derived from a seed."""

    seed: bytes
    label: str
    elements: Vector | tuple[Field, Sequence[int]]


@frozen(repr=False)
class Unpacked:
    """A share of an answer, with each of its few bits at the top of a word."""

    data: tuple[bytes, ...]
    words: Vector


# Each event with its time in the whole run. A bare vector tells the ring of a message's bytes.
Log = list[tuple[int, Event | Expanded | Unpacked | Vector]]
_clock = itertools.count()
_working: list[Log | None] = []


@define(eq=False, repr=False)
class Watched(Host):
    """A host whose view also has the expansions of its seeds, while `watching`."""

    log: Log = field(factory=list)
    seeds: list[SentSeed] = field(factory=list)

    def __attrs_post_init__(self) -> None:
        log = self.log
        self.record = lambda event: log.append((next(_clock), event))

    def _work(self, *args: Any) -> list[Packet]:
        _working.append(self.log if self.record else None)
        try:
            return super()._work(*args)
        finally:
            _working.pop()

    def _pack(self, run: Run, topic: str, depth: int, outgoing: Outgoing) -> list[Packet]:
        packets = super()._pack(run, topic, depth, outgoing)
        for packet, (_, message) in zip(packets, outgoing, strict=True):
            self.seeds += seeds_in(packet.header, message)
        return packets


@contextmanager
def traced_streams() -> Iterator[None]:
    """Each stream then has its `origin` (a seed and a label) and `position`, and can be copied."""
    start, read = Stream.__init__, Stream.read

    def starting(stream: Any, seed: bytes, label: str) -> None:
        start(stream, seed, label)
        stream.origin, stream.position = (seed, label), 0

    def reading(stream: Any, size: int) -> bytes:
        stream.position += size
        return read(stream, size)

    def copied(stream: Any, memo: object) -> Stream:
        twin = Stream(*stream.origin)
        twin.read(stream.position)
        return twin

    with patch.multiple(Stream, __init__=starting, read=reading, __deepcopy__=copied, create=True):
        yield


@contextmanager
def _circuits_kept() -> Iterator[None]:
    """Building the same circuit for each member in each trial would take a third of the time."""

    @lru_cache(maxsize=8)
    def built(recipe: bytes) -> Program:
        return program_for(wire.unpack(recipe, Recipe))

    with ExitStack() as stack:
        for user in planner, holder, sealed:
            stack.enter_context(patch.object(user, "program_for", lambda r: built(wire.pack(r))))
        yield


@contextmanager
def watching(subject: Subject) -> Iterator[None]:
    def spy(
        owner: type, name: str, noted: Callable[..., Sequence[Expanded | Unpacked | Vector]]
    ) -> Any:
        method = inspect.getattr_static(owner, name)
        function = getattr(method, "__func__", method)

        def recorded(*arguments: Any) -> Any:
            result = function(*arguments)
            if _working and (log := _working[-1]) is not None:
                log += [(next(_clock), each) for each in noted(result, *arguments)]
            return result

        return patch.object(owner, name, recorded if function is method else classmethod(recorded))

    with (
        subject.context(),
        traced_streams(),
        _circuits_kept(),
        spy(Ring, "draw", lambda drawn, ring, s, n: [Expanded(s.origin[0], s.origin[1], drawn)]),
        spy(Field, "masks", lambda masks, f, seed, label, n: [Expanded(seed, label, (f, masks))]),
        spy(Ring, "decode", lambda vector, ring, data: [vector]),
        spy(Elements, "of", lambda message, kind, vectors: vectors),
        spy(AnswerShare, "words", lambda words, share, *_: [Unpacked(share.data, words)]),
    ):
        yield


@frozen(eq=False, repr=False)
class Resuming(Joining):
    """Goes straight to CABN, so that trials share their handles and nothing else."""

    @transition
    def resume(self, local: Local) -> Step[AwaitingParents]:
        assert self.previous is not None
        return announce_parents(self.previous, None)


def query_of(inputs: Inputs, number: int = 0) -> Session:
    return Session("query", str(number), inputs.requester, EPOCH)


def has_cabn(inputs: Inputs) -> bool:
    return inputs.config.profile != "sealed"


def new_host(member: str, subject: Subject, coins: str) -> Watched:
    return Watched(member, SeededEntropy(f"{coins}/{member}"), overrides=subject.overrides)


def agreed_host(inputs: Inputs, member: str, subject: Subject, coins: str) -> Watched:
    """A member that has its handles, and in the published profiles has yet to run CABN."""
    host = new_host(member, subject, coins)
    host.observations = inputs.observations.get(member, {})
    host.overrides = {**subject.overrides, Joining: Resuming}
    host.restore(BEFORE if has_cabn(inputs) else EPOCH, inputs.members[member])
    return host


def start_cabn(host: Host) -> list[Packet]:
    agreed = host.prepared[BEFORE]
    return host.set_up(SET_UP, agreed.config, agreed.own, BEFORE)


def start_query(host: Host, inputs: Inputs, number: int = 0) -> list[Packet]:
    asks = host.name == inputs.requester and EPOCH in host.prepared
    return host.ask(query_of(inputs, number), inputs.question) if asks else []


@define(eq=False, repr=False)
class _WithNonce:
    """A holder's coins, of which the second draw in a query, its nonce, is given."""

    coins: Entropy
    nonce: bytes
    draws: int = 0

    def fork(self, label: str) -> Entropy:
        forked = self.coins.fork(label)
        return _WithNonce(forked, self.nonce) if label.endswith("/holder") else forked

    def draw(self, size: int) -> bytes:
        self.draws += 1
        return self.nonce if self.draws == 2 else self.coins.draw(size)


def run_query(
    inputs: Inputs,
    subject: Subject,
    coins: Mapping[str, str],
    watched: Collection[str] = (),
    nonces: Mapping[str, bytes] | None = None,
) -> dict[str, Watched]:
    """CABN if the profile has it, then each query. `coins` seeds each member.

    If some members are `watched`, the others keep no view.
    """
    hosts = {member: agreed_host(inputs, member, subject, coins[member]) for member in coins}
    for member, nonce in (nonces or {}).items():
        hosts[member].entropy = _WithNonce(hosts[member].entropy, nonce)
    for member in hosts.keys() - watched if watched else ():
        hosts[member].record = None
    if has_cabn(inputs):
        deliver(hosts, [packet for host in hosts.values() for packet in start_cabn(host)])
    for number in range(inputs.times):
        deliver(hosts, start_query(hosts[inputs.requester], inputs, number))
    return hosts


def deliver(
    hosts: Mapping[str, Host],
    packets: Sequence[Packet],
    wanted: Callable[[Packet], bool] = lambda packet: True,
) -> None:
    """First in, first out. A message that its recipient refuses stalls the run, which shows.

    One step's messages go in the order of their kinds, so a role may send them in any order.
    """
    queue = deque(packets)
    while queue:
        packet = queue.popleft()
        if wanted(packet):
            with suppress(ProtocolError):
                sent = hosts[packet.header.recipient].receive(packet.header.sender, packet.data)
                queue += sorted(sent, key=lambda each: each.header.kind)

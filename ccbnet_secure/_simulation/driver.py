"""The driver that runs all members in one process. They still exchange nothing but bytes."""

import itertools
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

from tqdm import tqdm

from ccbnet_secure._common.log import log
from ccbnet_secure._common.observations import checked_observations
from ccbnet_secure._common.own_roles import stacked
from ccbnet_secure._common.posterior import Cost
from ccbnet_secure._core.crypto.randomness import SEED_BYTES, Entropy, SystemEntropy
from ccbnet_secure._core.model.factor import Floats
from ccbnet_secure._core.model.names import unknown
from ccbnet_secure._core.protocol.config import Config, check_own_draws
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.question import Question
from ccbnet_secure._core.protocol.view import Event, View
from ccbnet_secure._core.protocol.wire import Session
from ccbnet_secure._core.protocol.withdrawal import as_wished
from ccbnet_secure._core.setup.member import must_intersect
from ccbnet_secure._host import Host, Overrides, Packet
from ccbnet_secure._simulation.blueprint import Blueprint
from ccbnet_secure.errors import UnexpectedMessageError

_SHOWN_FROM = 1000  # values in a message; a query of smaller ones needs no progress bar


def _session_id(serial: int) -> str:
    return f"{serial:032}"  # as long as a node's, so that both drivers count the same bytes


def _bar(title: str, wanted: bool, **style: Any) -> Any:
    """It shows only on a terminal, and only once the delay has passed."""
    return tqdm(desc=title, delay=2, leave=False, disable=None if wanted else True, **style)


class LocalDriver:
    """Thread-safe: queries go on, in the last complete epoch, while a set-up runs.

    With `record`, `views` holds each member's view. A function in its place gets each member's
    name and events, and none is kept.
    """

    def __init__(
        self,
        entropy: Entropy | None = None,
        record: bool | Callable[[str, Event], None] = False,
        overrides: Overrides | None = None,
    ) -> None:
        self.hosts: dict[str, Host] = {}
        self.views: dict[str, View] = {}
        self.epoch = 0  # the last complete set-up
        self.lock = threading.RLock()
        self._entropy, self._record, self._overrides = entropy or SystemEntropy(), record, overrides
        self._blur_secrets: dict[str, bytes] = {}
        self._serial = itertools.count(1)
        self._users: Counter[int] = Counter()

    def set_up(self, blueprint: Blueprint, progress: bool = False) -> list[Prepared]:
        """Run set-up, redoing only what changed since the last one. On an error, that one stays."""
        config = blueprint.config()
        self._add_hosts(config.members, stacked(blueprint.roles, self._overrides or {}))
        self._blur_secrets.update(blueprint.blur_secrets)  # they outlast leaving
        inputs = {n: blueprint.input_of(n, config, self._blur_secrets[n]) for n in config.members}
        observations = {
            name: checked_observations(
                name, blueprint.models[name], rows, config.exact_names, name in blueprint.exact_keys
            )
            for name, rows in blueprint.observations.items()
        }
        for name in observations.keys() & blueprint.observation_epsilon.keys():
            check_own_draws(observations[name], "keys")
        serial = next(self._serial)
        session = Session("set-up", _session_id(serial), config.parties[0], serial)
        before = {party: self.hosts[party].prepared.get(self.epoch) for party in config.parties}
        intersect = tuple(p for p in before if must_intersect(before[p], inputs[p], config))
        with _bar("set-up", progress, unit="msg") as bar, self._closing(session, config):
            packets = []
            for name, own in inputs.items():
                with self.lock:
                    host = self.hosts[name]
                    previous = self.epoch if self.epoch in host.prepared else None
                    packets += host.set_up(session, config, own, previous, intersect)
                    self._raise_failure(host, session)

            def show(queued: int) -> None:
                bar.total = bar.n + 1 + queued
                bar.update()

            cost = self._deliver(session, config, packets, show)
        with self.lock:
            for name, host in self.hosts.items():
                host.observations = observations.get(name, {})
            self.epoch = session.epoch
            self._retire()
        log.info("set up", profile=config.profile, members=len(inputs), bytes=cost.bytes)
        return [self.hosts[name].prepared[session.epoch] for name in config.members]

    def take_up_alone(self, party: str, blueprint: Blueprint) -> None:
        """Apply what the party has withdrawn, and its budgets, to every set-up that it holds."""
        config = blueprint.config()
        wished, host = (
            blueprint.input_of(party, config, self._blur_secrets[party]),
            self.hosts[party],
        )
        with self.lock:
            for epoch, prepared in list(host.prepared.items()):
                if (now := as_wished(prepared, wished, config.defences)) is not prepared:
                    host.restore(epoch, now)

    @contextmanager
    def pinned(self, party: str) -> Iterator[tuple[int, Prepared]]:
        """The current epoch and a party's set-up in it, kept alive for the block."""
        with self.lock:
            epoch = self.epoch
            config = next(
                h.prepared[epoch] for h in self.hosts.values() if epoch in h.prepared
            ).config
            if party not in config.parties:
                raise unknown("party", str(party), config.parties)
            self._users[epoch] += 1
        try:
            yield epoch, self.hosts[party].prepared[epoch]
        finally:
            with self.lock:
                self._users[epoch] -= 1
                if epoch != self.epoch:
                    self._retire()

    def ask(self, party: str, question: Question, epoch: int | None = None) -> tuple[Floats, Cost]:
        """The posterior, with states in the order of their handles."""
        session = Session("query", _session_id(next(self._serial)), party, epoch or self.epoch)
        host = self.hosts[party]
        config = host.prepared[session.epoch].config
        with self._closing(session, config), self._watching(session, config) as show:
            with self.lock:
                packets = host.ask(session, question)
            cost = self._deliver(session, config, packets, show)
            answer = host.answer(session)
        assert answer is not None
        log.info("answered", requester=party, messages=cost.messages, rounds=cost.rounds)
        return answer, cost

    def _deliver(
        self,
        session: Session,
        config: Config,
        packets: Sequence[Packet],
        show: Callable[[int], None] | None = None,
    ) -> Cost:
        queue = deque(packets)
        messages = rounds = values = size = 0
        while queue:
            packet = queue.popleft()
            header, host = packet.header, self.hosts[packet.header.recipient]
            values += packet.values
            if header.sender != header.recipient:
                messages, size = messages + 1, size + len(packet.data)
                rounds = max(rounds, header.depth)
            with self.lock:
                queue += host.receive(header.sender, packet.data)
            if session.purpose == "set-up":  # the first-hand error names the variable
                self._raise_failure(host, session)
            if show and (session.purpose == "set-up" or packet.values > _SHOWN_FROM):
                show(len(queue))
        self._raise_failure(self.hosts[session.initiator], session)
        for name in config.members:
            run = self.hosts[name].runs.get(session)
            if run and (run.seats or run.mail):
                raise UnexpectedMessageError(f"{name} ended a session with work or messages left")
        return Cost(messages, rounds, values, size)

    @contextmanager
    def _watching(self, session: Session, config: Config) -> Iterator[Callable[[int], None]]:
        """Show how far the first holder is. Most queries end before a bar is worth making."""
        due, bars = time.monotonic() + 0.2, list[Any]()

        def show(_: int) -> None:
            if time.monotonic() > due and (done := holder.progress(session)):
                if not bars:
                    style = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
                    bars.append(stack.enter_context(_bar("query", True, total=1, bar_format=style)))
                bars[0].update(done - bars[0].n)

        holder = self.hosts[config.holders[0]]
        with ExitStack() as stack:
            yield show

    @contextmanager
    def _closing(self, session: Session, config: Config) -> Iterator[None]:
        try:
            yield
        finally:
            with self.lock:
                for name in config.members:
                    self.hosts[name].close(session)

    def _add_hosts(self, members: Sequence[str], roles: Overrides) -> None:
        """A host outlives its membership, so leaving refunds no budget and redraws no noise."""
        with self.lock:
            for name in [member for member in members if member not in self.hosts]:
                entropy = self._entropy.fork(name)
                self.hosts[name] = Host(name, entropy, overrides=roles)
                self._blur_secrets[name] = entropy.fork("blur").draw(SEED_BYTES)
                if callable(self._record):
                    self.hosts[name].record = partial(self._record, name)
                elif self._record:
                    self.views[name] = View(name)
                    self.hosts[name].record = self.views[name].events.append

    def _retire(self) -> None:
        self._users = +self._users
        for host in self.hosts.values():
            last = min(self.epoch, max(host.prepared, default=0))  # also of one that has left
            for epoch in [e for e in host.prepared if e < last and not self._users[e]]:
                del host.prepared[epoch]

    @staticmethod
    def _raise_failure(host: Host, session: Session) -> None:
        if error := host.failure(session):
            log.info("failed", purpose=session.purpose, error=type(error).__name__)
            raise error

"""A member's side of set-up: reserve a number, run the roles, store, switch, retire.

Nobody switches before all have stored, and nobody retires an epoch before all have switched and
ended their queries in it. So whoever crashes, and whenever, all hold every epoch that is in use.
"""

from collections.abc import Callable, Iterable

import attrs

from ccbnet_secure._common.log import log
from ccbnet_secure._core.protocol.config import Config
from ccbnet_secure._core.protocol.local import Charge
from ccbnet_secure._core.protocol.machine import require
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.refusal import Refusal
from ccbnet_secure._core.protocol.wire import Session, pack
from ccbnet_secure._core.protocol.withdrawal import as_wished, less_withdrawn
from ccbnet_secure._host import Host, Packet
from ccbnet_secure._node.control import Greeting, Proposal, Receipt, Start, Version
from ccbnet_secure._node.net.identity import certificates_in, fingerprint
from ccbnet_secure._node.sessions.exchange import Exchange
from ccbnet_secure._node.sessions.sessions import Sessions
from ccbnet_secure._node.settings import Membership
from ccbnet_secure.errors import (
    BusyError,
    CCBNetError,
    ConfigError,
    PeerError,
    RefusedError,
    UnavailableError,
)

SET_UP_ACCOUNT = "set-ups"


class SettingsDifferError(ConfigError):
    """Passes when the other operator has made the same change."""


@attrs.define(eq=False, repr=False)
class _Attempt:
    exchange: Exchange
    membership: Membership
    previous: int | None
    started: bool = False


class Epochs:
    """`on_change` is called after each switch and each retirement.

    `held` has each set-up as it ended. Queries run on the worker's copies, which follow `wished`:
    the operator's latest settings, even if their set-up failed and `membership` went back.
    """

    membership: Membership
    wished: Membership

    def __init__(self, sessions: Sessions, on_change: Callable[[], None]) -> None:
        self._on_change = on_change
        self._sessions, self._worker, self._name = sessions, sessions.worker, sessions.name
        self._store = self._worker.store
        self.held = {
            epoch: (version, self._worker.restore(epoch, stored))
            for epoch, (version, stored) in self._store.epochs().items()
        }
        self._attempt: _Attempt | None = None
        self.calling: str | None = None  # the id of the set-up that this member is calling for
        self._settled = 0  # the newest epoch about which this node has asked the others

    @property
    def version(self) -> Version | None:
        return self.held[self._store.current][0] if self._store.current else None

    @property
    def prepared(self) -> Prepared | None:
        return self.held[self._store.current][1] if self._store.current else None

    @property
    def stale(self) -> bool:
        """Whether the operator's settings are ahead of the set-up in use."""
        wanted, now = self.membership, self.prepared
        if not now or now.config != wanted.config:
            return True
        return pack(attrs.evolve(now.own, budgets=wanted.own.budgets)) != pack(wanted.own)

    @property
    def in_force(self) -> Prepared | None:
        return self._worker.prepared.get(self._store.current)

    async def wish(self, wished: Membership) -> None:
        """What the operator withdraws, and its budgets, hold once this returns."""
        self.wished, before = wished, self.membership
        own = less_withdrawn(self._name, before.own, wished.own, before.config.exact_names)
        self.membership = attrs.evolve(before, own=own)  # for a set-up that a peer calls for
        if self._out_of_line():
            async with self._sessions.without_queries():
                self.align()

    def align(self) -> None:
        for epoch, prepared in self._out_of_line().items():
            self._worker.replace(epoch, prepared)

    def _out_of_line(self) -> dict[int, Prepared]:
        own, defences, used = self.wished.own, self.wished.config.defences, self._worker.prepared
        due = {epoch: as_wished(held, own, defences) for epoch, (_, held) in self.held.items()}
        return {e: p for e, p in due.items() if p is not used[e] and pack(p) != pack(used[e])}

    @property
    def in_doubt(self) -> bool:
        return max(self.held, default=0) > max(self._store.current, self._settled)

    @property
    def running(self) -> Exchange | None:
        attempt = self._attempt
        return attempt.exchange if attempt and not attempt.exchange.closed else None

    @property
    def failure(self) -> CCBNetError | None:
        """This member's own error in the last set-up, which can name its variables."""
        outcome = self._attempt.exchange.outcome if self._attempt else None
        return outcome if isinstance(outcome, CCBNetError) else None

    async def greeting(self, caller: str) -> Greeting:
        problem, peers = await self._worker.probe(commit=False), self._sessions.peers
        pin = peers.pinned[caller].certificate if caller in peers.pinned else ""
        return Greeting(
            self.membership.config,
            self.version,
            self._store.highest,
            # The first member reserves before the caller does, and must not think it abandoned.
            self.calling or (self.running.session.id if self.running else None),
            self._worker.computing,
            tuple(version for version, _ in self.held.values()),
            problem is None,
            fingerprint(peers.identity.certificate),
            tuple(map(fingerprint, certificates_in(pin))),
        )

    def in_step(self, greeting: Greeting) -> bool:
        """Whether each of the two holds the set-up in which the other asks."""
        own = [version for version, _ in self.held.values()]
        return self.version in greeting.held and greeting.current in own

    async def reserve(self, proposal: Proposal) -> bool:
        """Promise the session's epoch to it alone. Returns whether this member must intersect."""
        session, previous = proposal.session, proposal.previous
        require(session.purpose == "set-up", session.initiator, "a query in place of a set-up")
        await self._drop_abandoned()
        membership = self.membership
        check_same(self._name, membership.config, session.initiator, proposal.config)
        behind = (previous.epoch if previous else 0) < self._store.current
        if self.running or behind or session.epoch <= self._store.highest:
            raise BusyError(f"{self._name} is in another set-up; try again shortly")
        version, kept = self.held.get(previous.epoch if previous else 0, (None, None))
        if version != previous or (kept and _basis(kept.config) != _basis(membership.config)):
            kept = None
        exchange = self._sessions.begin(session)
        self._attempt = _Attempt(exchange, membership, version.epoch if version and kept else None)
        limit = self._sessions.limits.max_set_ups_per_hour

        def promise() -> bool:
            self._store.reserve(session.epoch)
            return self._store.charge(session.initiator, [Charge(SET_UP_ACCOUNT, 1, limit, 3600.0)])

        try:
            if not await self._worker.run(promise):
                raise UnavailableError(
                    f"{self._name} has joined {limit} set-ups of {session.initiator} within an "
                    "hour, which is its max_set_ups_per_hour; try again later"
                )
        except UnavailableError:
            self._sessions.close(exchange)
            raise
        exact = membership.config.exact_names
        return not kept or kept.own.entered(exact) != membership.own.entered(exact)

    async def start(self, start: Start) -> Receipt:
        attempt = self._attempt_at(start.session)
        if attempt.started:
            raise BusyError(f"{self._name} has started this set-up already")
        attempt.started, wanted = True, attempt.membership

        def job(host: Host) -> list[Packet]:
            config, own = wanted.config, wanted.own
            return host.set_up(start.session, config, own, attempt.previous, start.intersect)

        return await self._sessions.run(attempt.exchange, job, start.session.initiator)

    async def save(self, session: Session) -> None:
        prepared = self._attempt_at(session).exchange.lane.host.prepared.get(session.epoch)
        if self.failure or not prepared:
            unfinished = self.failure or RefusedError()
            raise Refusal.of(unfinished).as_error(self._name)
        version = Version(session.epoch, session.id)
        if session.epoch not in self.held:
            await self._worker.run(lambda: self._store.save(version, prepared))
            self.held[session.epoch] = version, prepared
            self._worker.prepared[session.epoch] = prepared
            self.align()  # the operator may have withdrawn something since this set-up began

    async def commit(self, session: Session) -> None:
        """Switch, and return once this member asks nothing more in an older epoch."""
        self._attempt_at(session)
        await self.switch(session.epoch)
        for other, exchange in list(self._sessions.open.items()):
            if other.initiator == self._name and other.epoch < session.epoch:
                await exchange.until(lambda: False)

    async def switch(self, epoch: int) -> None:
        """Call it only with word that all have stored the epoch, such as a query in it."""
        if epoch > self._store.current and epoch in self.held:
            await self._worker.run(lambda: self._store.switch(epoch))
            log.info("switched", version=epoch)
            self._on_change()

    async def retire(self, session: Session) -> None:
        self._attempt_at(session)
        current = self._store.current
        self.held = {epoch: held for epoch, held in self.held.items() if epoch >= current}
        self._worker.prepared = {epoch: self._worker.prepared[epoch] for epoch in self.held}
        await self._worker.run(lambda: self._store.retire(current))
        self._on_change()

    async def catch_up(self) -> None:
        """If this node stored an epoch and never heard the end, ask whether anyone switched."""
        if not self.in_doubt:
            return
        newest = max(self.held)
        greetings = await self._sessions.greet(self.held[newest][1].config.members)
        answers = [g for g in greetings.values() if isinstance(g, Greeting)]
        await self.follow(answers)
        if len(answers) == len(greetings) and not any(g.setting_up for g in answers):
            self._settled = newest

    async def follow(self, greetings: Iterable[Greeting]) -> None:
        for version in [g.current for g in greetings if g.current]:
            if version in [held for held, _ in self.held.values()]:
                await self.switch(version.epoch)

    async def _drop_abandoned(self) -> None:
        """A set-up whose initiator has stopped must not block the next until its deadline."""
        if running := self.running:
            (greeting,) = (await self._sessions.greet([running.session.initiator])).values()
            if isinstance(greeting, CCBNetError) or greeting.setting_up != running.session.id:
                self._sessions.close(running)

    def _attempt_at(self, session: Session) -> _Attempt:
        if not self._attempt or not self.running or self.running.session != session:
            raise PeerError(f"{self._name} has restarted or left this set-up; run it again")
        return self._attempt


def check_same(name: str, config: Config, other: str, theirs: Config) -> None:
    """Raises with each public setting on which two members disagree."""
    ours, others = (
        attrs.asdict(c, recurse=False) | {"defences": c.defences.written()}
        for c in (config, theirs)
    )
    if differences := [
        f"{key} is {ours[key]!r} for {name} and {others[key]!r} for {other}"
        for key in ours
        if ours[key] != others[key]
    ]:
        raise SettingsDifferError(
            f"the federation files differ: {'; '.join(differences)}. Make them agree, and run "
            "ccbnet update on each node whose file changed"
        )


def _basis(config: Config) -> tuple[object, ...]:
    """The settings whose change leaves nothing of a set-up to build on."""
    return config.profile, config.shares, config.normaliser, config.exact_names

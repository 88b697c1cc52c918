"""The set-ups that a member holds, which of them it asks in, and what its owner has withdrawn.

Nobody switches to an epoch before all have stored it, and nobody retires one before all have
switched and ended their queries in it. So whoever crashes, and whenever, all hold every epoch that
is in use.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress

import attrs

from ccbnet_secure._common.log import log
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.wire import pack
from ccbnet_secure._core.protocol.withdrawal import as_wished, less_withdrawn
from ccbnet_secure._node.agreement import fulfils, required_seats
from ccbnet_secure._node.control import Greeting, Version
from ccbnet_secure._node.sessions.sessions import Sessions
from ccbnet_secure._node.settings import Membership, Seats, seats_of
from ccbnet_secure.errors import UnavailableError


class Epochs:
    """`held` has each set-up as it ended. Queries run on the worker's copies of them.

    Those copies follow `wished`, which is the operator's latest settings. `membership` is what the
    next set-up will use: the same, unless their set-up failed for good and it went back.
    """

    membership: Membership
    wished: Membership

    def __init__(self, sessions: Sessions, on_change: Callable[[], None]) -> None:
        """`on_change` is called whenever the members of a set-up, held or wanted, may differ."""
        self._sessions, self._worker, self._on_change = sessions, sessions.worker, on_change
        self._stored = self._worker.store.set_ups
        self.held = {
            epoch: (version, self._worker.restore(epoch, stored))
            for epoch, (version, stored) in self._stored.read().items()
        }
        self.pinned = self._stored.committee()
        self._settled = 0  # the newest epoch about which this node has asked the others

    @property
    def version(self) -> Version | None:
        return self.held[self._stored.current][0] if self._stored.current else None

    @property
    def prepared(self) -> Prepared | None:
        return self.held[self._stored.current][1] if self._stored.current else None

    @property
    def in_force(self) -> Prepared | None:
        return self._worker.prepared.get(self._stored.current)

    @property
    def seats(self) -> Seats:
        """The committee on which this member insists for the next set-up, if any."""
        return required_seats(self.membership.config, self.pinned)

    @property
    def stale(self) -> bool:
        """Whether the operator's settings are ahead of the set-up in use."""
        wanted, now = self.membership, self.prepared
        if not now or not fulfils(now.config, wanted.config, self.pinned):
            return True
        return pack(attrs.evolve(now.own, budgets=wanted.own.budgets)) != pack(wanted.own)

    @property
    def in_doubt(self) -> bool:
        return max(self.held, default=0) > max(self._stored.current, self._settled)

    def in_step(self, greeting: Greeting) -> bool:
        """Whether each of the two holds the set-up in which the other asks."""
        own = [version for version, _ in self.held.values()]
        return self.version in greeting.held and greeting.current in own

    def begin(self, wished: Membership) -> None:
        """When the node starts."""
        self.wished, observations = wished, self._worker.observations
        observations.follow(wished)
        held = [prepared for _, prepared in self.held.values()]
        self._worker.store.releases.add_earlier(held, observations.columns)
        self.adopt(wished)
        self.align()

    def adopt(self, membership: Membership) -> None:
        self.membership = membership
        self._on_change()

    async def wish(self, wished: Membership) -> None:
        """What the operator withdraws or tightens, and its budgets, hold once this returns."""
        self.wished, before, name = wished, self.membership, self._sessions.name
        own = less_withdrawn(name, before.own, wished.own, before.config.exact_names)
        self.membership = attrs.evolve(before, own=own)  # for a set-up that a peer calls for
        self._worker.observations.follow(wished)
        await self._realign()

    def align(self) -> None:
        """Bring the worker's copies in line with `wished`. No query may be open."""
        for epoch, prepared in self._out_of_line().items():
            self._worker.replace(epoch, prepared)

    async def save(self, version: Version, prepared: Prepared) -> None:
        def store() -> None:
            self._worker.note_releases([(prepared.own, prepared.config)])
            self._stored.save(version, prepared)

        if version.epoch not in self.held:
            await self._worker.run(store)
            self.held[version.epoch] = version, prepared
            self._worker.prepared[version.epoch] = prepared
            self.align()  # the operator may have withdrawn something since this set-up began

    async def switch(self, epoch: int) -> None:
        """Call it only with word that all have stored the epoch, such as a query in it."""
        if epoch > self._stored.current and epoch in self.held:
            seats = seats_of(self.held[epoch][1].config) or self.pinned
            await self._worker.run(lambda: self._stored.switch(epoch, seats))
            self.pinned = seats if epoch == self._stored.current else self.pinned
            log.info("switched", version=epoch)
            self._on_change()

    async def retire(self) -> None:
        current = self._stored.current
        self.held = {epoch: held for epoch, held in self.held.items() if epoch >= current}
        self._worker.prepared = {epoch: self._worker.prepared[epoch] for epoch in self.held}
        await self._worker.run(lambda: self._stored.retire(current))
        self._on_change()

    async def catch_up(self) -> None:
        """If this node stored an epoch and never heard the end, ask whether anyone switched."""
        if not self.in_doubt:
            return
        newest = max(self.held)
        greetings = await self._sessions.peers.greet(self.held[newest][1].config.members)
        answers = [g for g in greetings.values() if isinstance(g, Greeting)]
        await self.follow(answers)
        if len(answers) == len(greetings) and not any(g.setting_up for g in answers):
            self._settled = newest

    async def follow(self, greetings: Iterable[Greeting]) -> None:
        for version in [g.current for g in greetings if g.current]:
            if version in [held for held, _ in self.held.values()]:
                await self.switch(version.epoch)

    async def _realign(self) -> None:
        if self._out_of_line():
            async with self._sessions.without_queries():
                self.align()
        served = [(p.own, p.config) for p in self._worker.prepared.values() if not p.outdated]
        with suppress(UnavailableError):  # a query notes it too, and fails if it cannot
            await self._worker.run(lambda: self._worker.note_releases(served))

    def _out_of_line(self) -> dict[int, Prepared]:
        own, defences, used = self.wished.own, self.wished.config.defences, self._worker.prepared
        due = {epoch: as_wished(held, own, defences) for epoch, (_, held) in self.held.items()}
        return {e: p for e, p in due.items() if p is not used[e] and pack(p) != pack(used[e])}

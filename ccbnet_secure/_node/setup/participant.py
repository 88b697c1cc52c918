"""Every member's side of a set-up: reserve an epoch, run the roles, store, switch, retire."""

import attrs

from ccbnet_secure._core.protocol.config import Config
from ccbnet_secure._core.protocol.local import Charge
from ccbnet_secure._core.protocol.machine import require
from ccbnet_secure._core.protocol.refusal import Refusal
from ccbnet_secure._core.protocol.wire import Session
from ccbnet_secure._core.setup.member import must_intersect
from ccbnet_secure._host import Host, Packet
from ccbnet_secure._node.agreement import check_adoptable, check_same, check_same_seats
from ccbnet_secure._node.control import Proposal, Receipt, Start, Version, hindered
from ccbnet_secure._node.sessions.exchange import Exchange
from ccbnet_secure._node.sessions.relay import Relay
from ccbnet_secure._node.sessions.sessions import Sessions
from ccbnet_secure._node.settings import Membership, seats_of
from ccbnet_secure._node.setup.epochs import Epochs
from ccbnet_secure.errors import BusyError, CCBNetError, PeerError, RefusedError, UnavailableError

SET_UP_ACCOUNT = "set-ups"


@attrs.define(eq=False, repr=False)
class _Attempt:
    exchange: Exchange
    membership: Membership
    previous: int | None
    started: bool = False


class Participant:
    def __init__(self, sessions: Sessions, relay: Relay, epochs: Epochs) -> None:
        self._sessions, self._relay, self._epochs = sessions, relay, epochs
        self._name, self._worker = sessions.name, sessions.worker
        self._attempt: _Attempt | None = None
        self.calling: str | None = None  # the id of the set-up that this member is calling for

    @property
    def running(self) -> Exchange | None:
        attempt = self._attempt
        return attempt.exchange if attempt and not attempt.exchange.closed else None

    @property
    def setting_up(self) -> str | None:
        """The first member reserves before the caller does, and must not think it abandoned."""
        return self.calling or (self.running.session.id if self.running else None)

    @property
    def failure(self) -> CCBNetError | None:
        """This member's error in the last set-up, which can name its variables."""
        outcome = self._attempt.exchange.outcome if self._attempt else None
        return outcome if isinstance(outcome, CCBNetError) else None

    @property
    def own_failure(self) -> CCBNetError | None:
        """The same, unless it only passes on another member's refusal."""
        return None if self._attempt and self._attempt.exchange.relayed else self.failure

    async def reserve(self, proposal: Proposal) -> bool:
        """Promise the session's epoch to it alone. Returns whether this member must intersect."""
        session, previous, stored = proposal.session, proposal.previous, self._worker.store.set_ups
        require(session.purpose == "set-up", session.initiator, "a query in place of a set-up")
        if self._worker.store.approvals.unconfirmed:  # the restored file may offer more names
            raise hindered(self._name, "restored")
        await self._drop_abandoned()
        await self._check_adoptable(proposal)
        membership = self._agreed(proposal)  # nothing is awaited between this and the promise
        behind = (previous.epoch if previous else 0) < stored.current
        if self.running or behind or session.epoch <= stored.highest:
            raise BusyError(f"{self._name} is in another set-up; try again shortly")
        version, kept = self._epochs.held.get(previous.epoch if previous else 0, (None, None))
        if version != previous or (kept and _basis(kept.config) != _basis(membership.config)):
            kept = None
        exchange = self._sessions.begin(session, [session.initiator])
        self._attempt = _Attempt(exchange, membership, version.epoch if version and kept else None)
        try:
            await self._worker.run(lambda: self._promise(session))
        except UnavailableError:
            self._sessions.close(exchange)
            raise
        return must_intersect(kept, membership.own, membership.config)

    async def start(self, start: Start) -> Receipt:
        attempt = self._attempt_at(start.session)
        if attempt.started:
            raise BusyError(f"{self._name} has started this set-up already")
        attempt.started, config, own = True, attempt.membership.config, attempt.membership.own

        def job(host: Host) -> list[Packet]:
            if config.profile != "sealed":  # these share tables in set-up, even if it then fails
                self._worker.note_releases([(own, config)])
            return host.set_up(start.session, config, own, attempt.previous, start.intersect)

        return await self._relay.run(attempt.exchange, job, start.session.initiator)

    async def save(self, session: Session) -> None:
        prepared = self._attempt_at(session).exchange.lane.host.prepared.get(session.epoch)
        if self.failure or not prepared:
            unfinished = self.failure or RefusedError()
            raise Refusal.of(unfinished).as_error(self._name)
        await self._epochs.save(Version(session.epoch, session.id), prepared)

    async def commit(self, session: Session) -> None:
        """Switch, and return once this member asks nothing more in an older epoch."""
        self._attempt_at(session)
        await self._epochs.switch(session.epoch)
        for other, exchange in list(self._sessions.open.items()):
            if other.initiator == self._name and other.epoch < session.epoch:
                await exchange.until(lambda: False)

    async def retire(self, session: Session) -> None:
        self._attempt_at(session)
        await self._epochs.retire()

    def _agreed(self, proposal: Proposal) -> Membership:
        """This member's settings with the proposed committee. Raises unless it wants both."""
        membership, caller = self._epochs.membership, proposal.session.initiator
        check_same(self._name, membership.config, caller, proposal.config)
        check_same_seats(self._name, self._epochs.seats, caller, seats_of(proposal.config))
        return attrs.evolve(membership, config=proposal.config)

    async def _check_adoptable(self, proposal: Proposal) -> None:
        default, seats = seats_of(self._epochs.membership.config), seats_of(proposal.config)
        if default and not self._epochs.seats and seats != default:
            self._agreed(proposal)  # so that only members are called
            others = [member for member in seats if member != self._name]
            check_adoptable(self._name, seats, await self._sessions.peers.greet(others))

    def _promise(self, session: Session) -> None:
        store, limit = self._worker.store, self._sessions.limits.max_set_ups_per_hour
        store.set_ups.reserve(session.epoch)
        if not store.ledger.charge(session.initiator, [Charge(SET_UP_ACCOUNT, 1, limit, 3600.0)]):
            raise UnavailableError(
                f"{self._name} has joined {limit} set-ups of {session.initiator} within an "
                "hour, which is its max_set_ups_per_hour; try again later"
            )

    async def _drop_abandoned(self) -> None:
        """A set-up whose initiator has just stopped must not block the next one."""
        if running := self.running:
            (greeting,) = (await self._sessions.peers.greet([running.session.initiator])).values()
            if isinstance(greeting, CCBNetError) or greeting.setting_up != running.session.id:
                self._sessions.close(running)

    def _attempt_at(self, session: Session) -> _Attempt:
        if not self._attempt or not self.running or self.running.session != session:
            raise PeerError(f"{self._name} has restarted or left this set-up; run it again")
        return self._attempt


def _basis(config: Config) -> tuple[object, ...]:
    """The settings whose change leaves nothing of a set-up to build on."""
    return config.profile, config.shares, config.normaliser, config.exact_names

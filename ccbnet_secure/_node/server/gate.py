"""What another member may ask of a node, and the checks that each of its calls must pass."""

import asyncio
from collections.abc import Awaitable, Callable
from functools import partial

from ccbnet_secure._core.protocol import wire
from ccbnet_secure._core.protocol.wire import Session
from ccbnet_secure._node import calls
from ccbnet_secure._node.control import (
    Allowance,
    Greeting,
    Hindrance,
    Proposal,
    Pulse,
    Receipt,
    SessionEndedError,
    Start,
    hindered,
)
from ccbnet_secure._node.net.identity import certificates_in, fingerprint
from ccbnet_secure._node.net.tasks import spawn
from ccbnet_secure._node.server.allowances import allowance_of
from ccbnet_secure._node.sessions.relay import Relay
from ccbnet_secure._node.sessions.sessions import Sessions
from ccbnet_secure._node.sessions.turns import Throttle
from ccbnet_secure._node.setup.epochs import Epochs
from ccbnet_secure._node.setup.participant import Participant
from ccbnet_secure.errors import UnexpectedMessageError, VersionError

_LOOK_SECONDS = 0.5  # at the observations file, for a greeting


class Gate:
    """The transport has authenticated each `caller`."""

    def __init__(
        self, sessions: Sessions, relay: Relay, epochs: Epochs, participant: Participant
    ) -> None:
        self._sessions, self._relay, self._epochs = sessions, relay, epochs
        self._name, self._worker, self._participant = sessions.name, sessions.worker, participant
        self._throttle = Throttle(self._name, sessions.limits.max_requests_per_second)

    def add_to(self, routes: calls.Routes) -> None:
        routes.for_members(calls.HELLO, self._hello)
        routes.for_members(calls.ALLOWANCE, self._allowance)
        routes.for_members(calls.DELIVER, self._deliver)
        routes.for_members(calls.PING, self._ping)
        routes.for_members(calls.RESERVE, self._reserve)
        routes.for_members(calls.START, self._start)
        routes.for_members(calls.SAVE, partial(_steer, self._participant.save))
        routes.for_members(calls.COMMIT, partial(_steer, self._participant.commit))
        routes.for_members(calls.RETIRE, partial(_steer, self._participant.retire))
        routes.for_members(calls.CLOSE, partial(_steer, self._sessions.call_off))

    async def _hello(self, caller: str, _: None) -> Greeting:
        self._throttle.count(caller)
        hindrance, epochs, peers = await self._hindrance(), self._epochs, self._sessions.peers
        pin = peers.pinned[caller].certificate if caller in peers.pinned else ""
        return Greeting(
            config=epochs.membership.config,
            current=epochs.version,
            highest=self._worker.store.set_ups.highest,
            setting_up=self._participant.setting_up,
            computing=self._worker.computing,
            held=tuple(version for version, _ in epochs.held.values()),
            hindrance=hindrance,
            shows=fingerprint(peers.identity.certificate),
            accepts=tuple(map(fingerprint, certificates_in(pin))),
            pinned=epochs.pinned,
        )

    async def _hindrance(self) -> Hindrance | None:
        worker, prepared = self._worker, self._epochs.in_force
        if await worker.probe(commit=False):
            return "storage"
        if worker.store.approvals.unconfirmed:
            return "restored"
        if prepared and (prepared.withdrawn or prepared.outdated):
            return "withdrawn"
        look = spawn(worker.run(partial(worker.observations.refresh, wait=False)))
        await asyncio.wait([look], timeout=_LOOK_SECONDS)
        return "observations" if worker.observations.problem else None

    async def _allowance(self, caller: str, _: None) -> Allowance:
        self._throttle.count(caller)
        spent = await self._worker.run(self._worker.store.ledger.balances)
        return allowance_of(caller, self._epochs.in_force, spent)

    async def _ping(self, caller: str, session: Session) -> Pulse:
        """Only the initiator learns of progress, and only of its own sessions does a node speak."""
        exchange = self._sessions.open.get(session)
        if session.initiator == self._name:
            return Pulse(exchange is not None or session.id == self._participant.calling)
        _check_initiator(caller, session)
        return Pulse(True, exchange.tenths if exchange else 0)

    async def _reserve(self, caller: str, proposal: Proposal) -> bool:
        self._throttle.count(caller)
        _check_initiator(caller, proposal.session)
        return await self._participant.reserve(proposal)

    async def _start(self, caller: str, start: Start) -> Receipt:
        _check_initiator(caller, start.session)
        return await self._participant.start(start)

    async def _deliver(self, caller: str, data: bytes) -> Receipt:
        header = wire.peek(data, caller)
        wire.check_address(header, caller, self._name)  # before the message can open a session
        session, sessions = header.session, self._sessions
        if session not in sessions.open:
            self._throttle.count(caller)
            await self._check_opening(caller, session)
        self._relay.check_room(session.initiator, caller, len(data))
        exchange = sessions.open.get(session) or sessions.begin(session, [session.initiator])
        self._relay.count_received(exchange, data, caller)
        return await self._relay.deliver(exchange, header, data)

    async def _check_opening(self, caller: str, session: Session) -> None:
        if session.purpose == "set-up" or session.initiator == self._name:
            raise SessionEndedError(
                f"{caller} sent a message for a {session.purpose} that {self._name} is not in: it "
                "has ended, or the node has restarted"
            )
        if self._worker.store.approvals.unconfirmed:
            raise hindered(self._name, "restored")
        if session.epoch not in self._epochs.held:
            raise VersionError(
                f"{session.initiator!r} uses set-up version {session.epoch}, which {self._name} "
                "does not have; wait for set-up to end, or run ccbnet update --force"
            )
        config = self._epochs.held[session.epoch][1].config
        if session.initiator not in config.parties or caller not in config.members:
            raise UnexpectedMessageError(f"{caller} sent a query from outside this federation")
        await self._epochs.switch(session.epoch)


async def _steer(step: Callable[[Session], Awaitable[None]], caller: str, session: Session) -> None:
    _check_initiator(caller, session)
    await step(session)


def _check_initiator(caller: str, session: Session) -> None:
    if session.initiator != caller:
        raise UnexpectedMessageError(f"{caller} tried to steer {session.initiator!r}'s session")

"""A node: one member, served over gRPC. This puts its parts together, and routes each call."""

import asyncio
from collections.abc import Callable
from contextlib import suppress

from ccbnet_secure._node import calls
from ccbnet_secure._node.control import NewRows, Observable, RowsTaken, Status
from ccbnet_secure._node.net.identity import Identity
from ccbnet_secure._node.net.tasks import cancel_spawned, spawn
from ccbnet_secure._node.net.transport import Peers, Server
from ccbnet_secure._node.server.asking import Asking
from ccbnet_secure._node.server.gate import Gate
from ccbnet_secure._node.server.status import status_of
from ccbnet_secure._node.server.updating import Load, Updating
from ccbnet_secure._node.server.warnings import expiring
from ccbnet_secure._node.sessions.relay import Relay
from ccbnet_secure._node.sessions.sessions import Sessions
from ccbnet_secure._node.sessions.worker import Worker
from ccbnet_secure._node.settings import Limits
from ccbnet_secure._node.setup.coordinator import Coordinator
from ccbnet_secure._node.setup.epochs import Epochs
from ccbnet_secure._node.setup.participant import Participant
from ccbnet_secure.errors import UnavailableError

_LAST_SECONDS = 0.5


class Node:
    """`identity` and `load` are called again for each update.

    `operator` gives the certificate that may ask, and is called for each of its calls.
    """

    def __init__(
        self,
        worker: Worker,
        identity: Callable[[], Identity],
        operator: Callable[[], str],
        limits: Limits,
        load: Load,
        *,
        share_costs: bool = False,
    ) -> None:
        self.name, self._worker, self._identity = worker.name, worker, identity
        worker.store.record.max_entries = limits.max_record_entries
        routes = calls.Routes(self.name)
        self._server = Server(self.name, identity(), operator, routes)
        self._peers = Peers(self.name, self._server.identity, routes)
        self._sessions = sessions = Sessions(worker, self._peers, limits)
        relay = Relay(sessions, share_costs)
        self.epochs = epochs = Epochs(sessions, self.pin)
        self.participant = Participant(sessions, relay, epochs)
        self._coordinator = Coordinator(sessions, epochs, self.participant)
        updating = Updating(worker, epochs, self._coordinator, load, self._rekey)

        Gate(sessions, relay, epochs, self.participant).add_to(routes)
        Asking(sessions, relay, epochs, self._coordinator).add_to(routes)
        routes.for_operator(calls.UPDATE, updating.update)
        routes.for_operator(calls.APPROVE, updating.approve)
        routes.for_operator(calls.OBSERVABLE, self._observable)
        routes.for_operator(calls.OBSERVE, self._observe)
        routes.for_operator(calls.STATUS, self._status)
        routes.for_operator(calls.FLUSH, self._flush)
        routes.for_operator(calls.REKEY, self._rekey)
        epochs.begin(load(epochs.prepared, None))

    async def start(self, listen: str) -> int:
        """Returns the port."""
        port = await self._server.start(listen, self._sessions.limits.max_message_mib * 2**20)
        spawn(self._worker.run(self._worker.observations.refresh))
        return port

    async def stop(self) -> None:
        """Jobs that are running go on in their threads, and what they make is dropped."""
        await self._server.stop()
        await cancel_spawned()
        await self._peers.close()
        if closing := [self._sessions.close(e) for e in list(self._sessions.open.values())]:
            await asyncio.wait(closing, timeout=_LAST_SECONDS)
        with suppress(UnavailableError):
            await self._flush()

    def set_up_when_possible(self) -> None:
        self._coordinator.retry_in_background()

    def expiring(self) -> list[str]:
        return expiring(self._peers, self.name, self._server.operator())

    def pin(self) -> None:
        """A member that the operator removed stays pinned until a set-up has run without it."""
        in_use = {m for _, prepared in self.epochs.held.values() for m in prepared.config.members}
        leaving = {name: peer for name, peer in self._peers.pinned.items() if name in in_use}
        self._peers.pin(leaving | self.epochs.membership.peers)
        self._server.pin(self._peers.pinned)

    async def _status(self, _: None) -> Status:
        failures = self._coordinator.problem, self.participant.failure
        return await status_of(self._sessions, self.epochs, self._server.operator(), *failures)

    async def _observable(self, _: None) -> Observable:
        return self._worker.observations.rules

    async def _observe(self, rows: NewRows) -> RowsTaken:
        return await self._worker.run(lambda: self._worker.observations.put(rows))

    async def _flush(self, _: None = None) -> None:
        await self._worker.run(self._worker.store.record.flush)

    async def _rekey(self, _: None = None) -> None:
        self._server.identity = await asyncio.to_thread(self._identity)
        self._peers.show(self._server.identity)

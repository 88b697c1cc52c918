"""A running node takes up its changed files, and what its owner approves."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress

import attrs

from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._node.control import Approve, Approved, Update
from ccbnet_secure._node.sessions.worker import Worker
from ccbnet_secure._node.settings import Membership
from ccbnet_secure._node.setup.coordinator import PASSING, Coordinator
from ccbnet_secure._node.setup.epochs import Epochs
from ccbnet_secure.errors import CCBNetError, UnavailableError

# From the set-up in use and a threshold that overrides the configured one.
Load = Callable[[Prepared | None, int | None], Membership]


class Updating:
    def __init__(
        self,
        worker: Worker,
        epochs: Epochs,
        coordinator: Coordinator,
        load: Load,
        rekey: Callable[[], Awaitable[None]],
    ) -> None:
        self._worker, self._epochs, self._coordinator = worker, epochs, coordinator
        self._load, self._rekey = load, rekey
        self._updating, self._reading = asyncio.Lock(), asyncio.Lock()

    async def update(self, update: Update) -> bool:
        """Returns whether set-up ran."""
        try:
            await self._read(update)  # first, since a peer can keep a set-up, and the lock, waiting
        except CCBNetError as error:
            raise type(error)(f"no change or withdrawal holds yet: {error}") from None
        async with self._updating:
            # A retry would take up the new settings, and keep their outcome from the operator.
            await self._coordinator.stop_retrying()
            try:
                return await self._take_up(update)
            finally:
                self._coordinator.retry_in_background()

    async def approve(self, asked: Approve) -> Approved:
        """The files are read first, so that what the owner confirms is what they say now."""
        approvals, update = self._worker.store.approvals, Update(None, False)
        wished = await self._read(update)
        if approvals.unconfirmed:  # or a peer could call for a set-up on the earlier files
            self._epochs.adopt(wished)
        approved = await self._worker.run(lambda: approvals.approve(wished.own, asked.question))
        try:
            await self.update(update)
        except PASSING as error:
            return attrs.evolve(approved, pending=str(error))
        except CCBNetError as error:
            done = "the restore is confirmed" if approved.confirmed else "the renewal is stored"
            raise type(error)(f"{done}, but set-up has failed: {error}") from None
        return approved

    async def _read(self, update: Update) -> Membership:
        async with self._reading:
            wished = await asyncio.to_thread(self._load, self._epochs.prepared, update.threshold)
            await self._epochs.wish(wished)
        return wished

    async def _take_up(self, update: Update) -> bool:
        """Settings that cannot work are not kept, apart from what they withdraw."""
        epochs = self._epochs
        with suppress(UnavailableError):  # settling meets it again, and keeps the update pending
            await epochs.catch_up()
        wished = await self._read(update)
        await self._rekey()
        before = epochs.membership
        epochs.adopt(wished)
        try:
            return await self._coordinator.settle(update.force)
        except PASSING as error:
            if not epochs.stale:
                raise
            pending = f"{error}. The update is pending, and runs once it can{self._holding()}"
            raise type(error)(pending) from None
        except CCBNetError as error:
            epochs.adopt(before)
            await epochs.wish(epochs.wished)  # which a second update may have changed meanwhile
            raise type(error)(f"{error}{self._holding()}") from None

    def _holding(self) -> str:
        changed = self._epochs.in_force is not self._epochs.prepared
        return ". Your withdrawals, limits and roundings hold already" if changed else ""

"""The side of set-up of the member that calls for it. Any member can."""

import asyncio
import random
import time
from collections.abc import Iterable
from typing import TypeVar

from ccbnet_secure._common.log import log
from ccbnet_secure._core.protocol.wire import Session
from ccbnet_secure._node import calls
from ccbnet_secure._node.agreement import (
    SettingsDifferError,
    check_same,
    check_same_seats,
    required_seats,
    seated,
)
from ccbnet_secure._node.calls import Call
from ccbnet_secure._node.control import Greeting, Proposal, Start, Version, hindered
from ccbnet_secure._node.net.tasks import spawn
from ccbnet_secure._node.net.transport import PROMPT_SECONDS, named
from ccbnet_secure._node.sessions.culprit import culprit
from ccbnet_secure._node.sessions.exchange import Exchange, new_id
from ccbnet_secure._node.sessions.sessions import Sessions
from ccbnet_secure._node.setup.epochs import Epochs
from ccbnet_secure._node.setup.participant import Participant
from ccbnet_secure.errors import (
    BusyError,
    CCBNetError,
    PeerError,
    RepeatedMessageError,
    UnavailableError,
    VersionError,
)

Q = TypeVar("Q")
T = TypeVar("T")

# Worth another try. A message counts as repeated if its recipient has restarted meanwhile.
PASSING = (
    PeerError,
    BusyError,
    UnavailableError,
    VersionError,
    SettingsDifferError,
    RepeatedMessageError,
)
# An attempt that got past the greetings counts against the members' max_set_ups_per_hour.
_LONGEST_PAUSE, _LONGEST_COUNTED_PAUSE = 5.0, 300.0


class Coordinator:
    def __init__(self, sessions: Sessions, epochs: Epochs, own_part: Participant) -> None:
        self._own_part = own_part
        self._sessions, self._epochs, self._name = sessions, epochs, sessions.name
        self._one_at_a_time = asyncio.Lock()
        self._retrying: asyncio.Task[None] | None = None
        self.problem: CCBNetError | None = None  # why the last attempt failed
        self._compared = False  # whether every member's set-up was found to fit this one's
        self._counted = 0  # attempts that got past the greetings

    @property
    def unsettled(self) -> bool:
        return self._epochs.stale or not self._compared

    async def settle(self, force: bool = False) -> bool:
        """Run set-up, after any that is under way, if it is called for. Returns whether it ran."""
        deadline = time.monotonic() + self._sessions.limits.set_up_timeout
        async with self._one_at_a_time:
            while True:
                try:
                    await self._epochs.catch_up()
                    decided_in = self._epochs.version
                    if needed := force or self._epochs.stale or await self._out_of_step():
                        await self._set_up(decided_in)
                        self._compared = True
                    self.problem = None
                    return needed
                except _TakenError as error:
                    if time.monotonic() > deadline:
                        raise BusyError(str(error)) from None
                except Exception as error:
                    self.problem = named(error, self._name)
                    log.info("no set-up", error=type(error).__name__)
                    raise self.problem from None
                await asyncio.sleep(random.uniform(0.1, 0.5))

    def retry_in_background(self) -> None:
        if self._retrying is None or self._retrying.done():
            self._retrying = spawn(self._keep_trying())

    async def stop_retrying(self) -> None:
        """Between attempts, never in the middle of one."""
        async with self._one_at_a_time:
            if self._retrying:
                self._retrying.cancel()
                self._retrying = None

    async def _keep_trying(self) -> None:
        """Until all is settled, or set-up has failed in a way that needs an operator."""
        pause = 0.25
        while self.unsettled:
            await asyncio.sleep(pause * random.uniform(0.5, 1))
            counted = self._counted
            try:
                await self.settle()
            except PASSING:
                pass
            except CCBNetError:
                return
            longest = _LONGEST_PAUSE if counted == self._counted else _LONGEST_COUNTED_PAUSE
            pause = min(2 * pause, longest)

    async def _out_of_step(self) -> bool:
        """Whether a member lacks this one's set-up, or the reverse, as after a restore."""
        epochs, store = self._epochs, self._sessions.worker.store.set_ups
        assert epochs.prepared is not None
        self._compared, before = False, (store.highest, store.current)
        greetings = await self._sessions.peers.greet(epochs.prepared.config.members)
        answers = [g for g in greetings.values() if isinstance(g, Greeting)]
        if any(g.setting_up for g in answers) or before != (store.highest, store.current):
            return False  # the greetings are of different moments
        if all(map(epochs.in_step, answers)):
            self._compared = len(answers) == len(greetings)
            return False
        return True

    async def _set_up(self, decided_in: Version | None) -> None:
        proposal = await self._proposal()
        if self._epochs.version != decided_in:  # that may have served, and each set-up leaks
            raise _TakenError(f"{self._name} has just joined another set-up; try again shortly")
        session, members = proposal.session, proposal.config.members
        self._counted += 1
        exchange, self._own_part.calling = None, session.id
        try:
            try:
                # All take the first member first, so of two set-ups exactly one goes ahead.
                first = dict.fromkeys([members[0], self._name])
                changed: dict[str, bool] = {}
                for group in *[[m] for m in first], [m for m in members if m not in first]:
                    changed |= await self._all(group, calls.RESERVE, proposal)
                    exchange = self._sessions.open.get(session)
            except BusyError as error:
                raise _TakenError(str(error)) from None
            if exchange is None:
                raise PeerError(f"the members did not agree within {self._name}'s set_up_timeout")
            await self._run_roles(exchange, proposal, changed)
            await self._all(members, calls.SAVE, session)
            await self._epochs.switch(session.epoch)
            await self._all(members, calls.COMMIT, session)
            await self._all(members, calls.RETIRE, session)
        finally:
            self._own_part.calling = None
            await self._sessions.close_everywhere(session, members)

    async def _proposal(self) -> Proposal:
        config = self._epochs.membership.config
        greetings: list[Greeting] = []
        insisting, seats = self._name, self._epochs.seats
        for member, greeting in (await self._sessions.peers.greet(config.members)).items():
            if isinstance(greeting, CCBNetError):
                raise greeting
            check_same(self._name, config, member, greeting.config)
            theirs = required_seats(greeting.config, greeting.pinned)
            check_same_seats(insisting, seats, member, theirs)
            insisting, seats = (insisting, seats) if seats else (member, theirs)
            if greeting.hindrance == "storage" or greeting.hindrance == "restored":
                raise hindered(member, greeting.hindrance)
            greetings.append(greeting)
        await self._epochs.follow(greetings)
        # An epoch that one member uses is held by all of its members; others join as new.
        previous = max(
            (g.current for g in greetings if g.current), key=lambda v: v.epoch, default=None
        )
        epoch = max(greeting.highest for greeting in greetings) + 1
        session = Session("set-up", new_id(), self._name, epoch)
        return Proposal(session, seated(config, seats), previous)

    async def _run_roles(
        self, exchange: Exchange, proposal: Proposal, changed: dict[str, bool]
    ) -> None:
        config = proposal.config
        start = Start(proposal.session, tuple(p for p in config.parties if changed[p]))
        try:
            for receipt in (await self._all(config.members, calls.START, start)).values():
                exchange.take(receipt)
        except PeerError:
            if exchange.remaining:
                raise
        if isinstance(exchange.outcome, CCBNetError):
            raise exchange.outcome
        if exchange.fault or exchange.closed:
            raise await culprit(exchange, self._sessions.peers, config.members)

    async def _all(self, members: Iterable[str], call: Call[Q, T], request: Q) -> dict[str, T]:
        """Every member's reply, or the first error once all calls have ended."""
        running, limits = self._own_part.running, self._sessions.limits
        timeout = (running.remaining if running else limits.set_up_timeout) + PROMPT_SECONDS
        asked = {m: self._sessions.peers.call(m, call, request, timeout) for m in members}
        results = await asyncio.gather(*asked.values(), return_exceptions=True)
        replies = {}
        for member, result in zip(asked, results, strict=True):
            if isinstance(result, BaseException):
                raise result
            replies[member] = result
        return replies


class _TakenError(Exception):
    """Another member's set-up got there first."""

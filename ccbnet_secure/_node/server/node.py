"""A node: one member, served over gRPC. It decides who may call what, and asks for its operator."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any

from ccbnet_secure._common.askers import Names
from ccbnet_secure._common.likelihood import with_likelihood
from ccbnet_secure._common.log import log
from ccbnet_secure._common.observations import own_spelling
from ccbnet_secure._common.posterior import Posterior, in_names
from ccbnet_secure._core.protocol import wire
from ccbnet_secure._core.protocol.config import Config
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.question import Question, phrase
from ccbnet_secure._core.protocol.wire import Session
from ccbnet_secure._node.control import (
    Ask,
    Fault,
    Proposal,
    Receipt,
    Start,
    Status,
    Update,
    Version,
)
from ccbnet_secure._node.directory.observations import Rows
from ccbnet_secure._node.net.identity import Identity
from ccbnet_secure._node.net.transport import (
    OPERATOR,
    Peers,
    Server,
    cancel_spawned,
    named,
    parse,
    spawn,
)
from ccbnet_secure._node.server.status import allowance_of, expiring, status_of
from ccbnet_secure._node.sessions.exchange import Exchange, new_id
from ccbnet_secure._node.sessions.sessions import Sessions
from ccbnet_secure._node.sessions.worker import Worker
from ccbnet_secure._node.settings import Limits, Membership
from ccbnet_secure._node.setup.coordinator import PASSING, Coordinator
from ccbnet_secure._node.setup.epochs import Epochs
from ccbnet_secure.errors import (
    CCBNetError,
    InputError,
    RefusedError,
    RepeatedMessageError,
    UnavailableError,
    UnexpectedMessageError,
    VersionError,
)

# From the set-up in use and a threshold that overrides the configured one.
Load = Callable[[Prepared | None, int | None], tuple[Membership, Rows]]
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
        self.name, self._identity, self._limits, self._load = worker.name, identity, limits, load
        self._server = Server(self.name, identity(), operator, self._handle)
        self._peers = Peers(self.name, self._server.identity, self._handle)
        self._sessions = Sessions(worker, self._peers, limits, share_costs)
        self._throttle = self._sessions.turns.throttle
        self.epochs = Epochs(self._sessions, self.pin)
        self._coordinator = Coordinator(self._sessions, self.epochs)
        # Each of the operator's calls: the type of its request, and what answers it.
        self._operator_calls: dict[str, tuple[Any, Callable[[Any], Awaitable[object]]]] = {
            "Ask": (Ask, self._ask),
            "Names": (type(None), self._names),
            "Progress": (str, self._progress),
            "Update": (Update, self._update),
            "Status": (type(None), self._status),
            "Flush": (type(None), self._flush),
            "Rekey": (type(None), self._rekey),
        }
        self._tickets: dict[str, Exchange] = {}
        self._updating, self._reading = asyncio.Lock(), asyncio.Lock()
        self._adopt(*load(self.epochs.prepared, None))
        self.epochs.wished = self.epochs.membership
        self.epochs.align()

    async def start(self, listen: str) -> int:
        """Returns the port."""
        return await self._server.start(listen, self._limits.max_message_mib * 2**20)

    async def stop(self) -> None:
        """Jobs that are running go on in their threads, and what they make is dropped."""
        await self._server.stop()
        await cancel_spawned()
        await self._peers.close()
        if closing := [self._sessions.close(e) for e in list(self._sessions.open.values())]:
            await asyncio.wait(closing, timeout=_LAST_SECONDS)
        with suppress(UnavailableError):
            await self._flush()

    def expiring(self) -> list[str]:
        return expiring(self._sessions, self._server.operator())

    async def _status(self, _: None) -> Status:
        problem, operator = self._coordinator.problem, self._server.operator()
        return await status_of(self._sessions, self.epochs, operator, problem)

    def set_up_when_possible(self) -> None:
        self._coordinator.retry_in_background()

    def pin(self) -> None:
        """A member that the operator removed stays pinned until a set-up has run without it."""
        in_use = {m for _, prepared in self.epochs.held.values() for m in prepared.config.members}
        leaving = {name: peer for name, peer in self._peers.pinned.items() if name in in_use}
        self._peers.pin(leaving | self.epochs.membership.peers)
        self._server.pin(self._peers.pinned)

    def _adopt(self, membership: Membership, rows: Rows) -> None:
        self.epochs.membership, self._sessions.observations = membership, rows
        self.pin()

    async def _handle(self, caller: str, method: str, data: bytes) -> object:
        if caller == OPERATOR:
            return await self._for_operator(method, data)
        match method:
            case "Deliver":
                return await self._deliver(caller, data)
            case "Close":
                session = parse(data, Session, caller)
                self._check_initiator(caller, session)
                await self._sessions.call_off(session)
                return None
            case "Ping":
                exchange = self._sessions.open.get(parse(data, Session, caller))
                return exchange.tenths if exchange and exchange.session.initiator == caller else 0
            case "Hello":
                self._throttle(caller)
                return await self.epochs.greeting(caller)
            case "Allowance":
                self._throttle(caller)
                return await allowance_of(caller, self._sessions, self.epochs)
            case "Reserve":
                self._throttle(caller)
                proposal = parse(data, Proposal, caller)
                self._check_initiator(caller, proposal.session)
                return await self.epochs.reserve(proposal)
            case "Start":
                start = parse(data, Start, caller)
                self._check_initiator(caller, start.session)
                return await self.epochs.start(start)
            case "Save" | "Commit" | "Retire":
                session = parse(data, Session, caller)
                self._check_initiator(caller, session)
                return await getattr(self.epochs, method.lower())(session)
        raise UnexpectedMessageError(
            f"{caller} called {method!r:.40}, which {self.name} takes from no peer; only a node's "
            "own operator can ask, update or see its status"
        )

    async def _for_operator(self, method: str, data: bytes) -> object:
        if method == "Ask":  # alone, so that a busy program holds up no status or withdrawal
            self._throttle(OPERATOR)
        if method not in self._operator_calls:
            raise UnexpectedMessageError(f"{self.name} takes no {method!r:.40} from its operator")
        kind, answer = self._operator_calls[method]
        return await answer(parse(data, kind, "the operator"))

    async def _deliver(self, caller: str, data: bytes) -> Receipt:
        header = wire.peek(data, caller)
        session = header.session
        if header.sender != caller or header.recipient != self.name:
            raise UnexpectedMessageError(
                f"{caller} sent {self.name} a message addressed from {header.sender!r} to "
                f"{header.recipient!r}"
            )
        if session not in self._sessions.open:
            self._throttle(caller)
            await self._check_opening(caller, session)
        self._sessions.check_room(session.initiator, caller, len(data))
        exchange = self._sessions.open.get(session)
        exchange = exchange or self._sessions.begin(session, [session.initiator])
        self._sessions.count_received(exchange, data, caller)
        return await self._sessions.deliver(exchange, header, data)

    async def _check_opening(self, caller: str, session: Session) -> None:
        if session.purpose == "set-up" or session.initiator == self.name:
            raise RepeatedMessageError(
                f"{caller} sent a message for a {session.purpose} that {self.name} is not in: it "
                "has ended, or the node has restarted"
            )
        if session.epoch not in self.epochs.held:
            raise VersionError(
                f"{session.initiator} uses set-up version {session.epoch}, which {self.name} does "
                "not have; wait for set-up to end, or run ccbnet update --force"
            )
        config = self.epochs.held[session.epoch][1].config
        if session.initiator not in config.parties or caller not in config.members:
            raise UnexpectedMessageError(f"{caller} sent a query from outside this federation")
        await self.epochs.switch(session.epoch)

    def _check_initiator(self, caller: str, session: Session) -> None:
        if session.initiator != caller:
            raise UnexpectedMessageError(f"{caller} tried to steer {session.initiator!r}'s session")

    async def _ask(self, ask: Ask) -> Posterior:
        began, failure = time.monotonic(), None
        try:
            return await self._answer(ask)
        except BaseException as error:
            failure = error
            raise
        finally:
            self._tickets.pop(ask.ticket, None)
            self._sessions.metrics.query_ended(failure, time.monotonic() - began)

    async def _names(self, _: None) -> Names:
        return Names.of((await self._ready_to_ask())[1])

    async def _ready_to_ask(self) -> tuple[Version, Prepared]:
        if self.epochs.version is None:
            await asyncio.shield(spawn(self._coordinator.settle()))
        elif self.epochs.in_doubt:
            await asyncio.shield(spawn(self.epochs.catch_up()))
        version, prepared = self.epochs.version, self.epochs.in_force
        assert version is not None
        assert prepared is not None
        if self.name not in prepared.config.parties:
            raise InputError(f"{self.name} is a helper, which has no model; ask through a party")
        return version, prepared

    async def _answer(self, ask: Ask) -> Posterior:
        """The only work that is cancelled when its caller hangs up."""
        version, prepared = await self._ready_to_ask()
        evidence = own_spelling(prepared, ask.evidence)
        question = phrase(prepared, ask.targets, evidence, ask.key, precision=ask.precision)
        question = with_likelihood(prepared, question, ask.likelihood)
        members = _participants(prepared.config)
        session = Session("query", new_id(), self.name, version.epoch)
        exchange = self._tickets[ask.ticket] = self._sessions.begin(session, members)
        conducting = spawn(self._conduct(exchange, question, members))
        try:
            if not self._sessions.share_costs:  # the receipts and the closing need not hold it up
                await exchange.until(lambda: exchange.outcome is not None)
            if self._sessions.share_costs or exchange.outcome is None:
                await asyncio.shield(conducting)
        except asyncio.CancelledError:
            exchange.take(Receipt(Fault.of(RefusedError("the query was cancelled"))))
            self._sessions.close(exchange)  # which ends `conducting`, and that tells the others
            raise
        if isinstance(exchange.outcome, CCBNetError):
            raise exchange.outcome
        assert exchange.outcome is not None
        log.info("answered", version=version.epoch, rounds=exchange.cost.rounds)
        return in_names(prepared, question, exchange.outcome, exchange.cost)

    async def _conduct(self, exchange: Exchange, question: Question, members: list[str]) -> None:
        sessions, session = self._sessions, exchange.session
        try:
            await sessions.run(exchange, lambda host: host.ask(session, question), self.name)
            if exchange.outcome is None:
                raise await sessions.culprit(exchange, members)
        except Exception as error:
            exchange.outcome = failure = named(error, self.name)
            exchange.lane.amend(exchange.admitted, refused=Fault.of(failure).kind)
            exchange.notify()
        closing = spawn(sessions.close_everywhere(session, members))
        if sessions.share_costs:
            await closing

    async def _progress(self, ticket: str) -> int:
        return self._tickets[ticket].tenths if ticket in self._tickets else 0

    async def _flush(self, _: None = None) -> None:
        await self._sessions.worker.run(self._sessions.worker.store.flush)

    async def _rekey(self, _: None = None) -> None:
        self._server.identity = await asyncio.to_thread(self._identity)
        self._peers.show(self._server.identity)

    async def _update(self, update: Update) -> bool:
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
                self.set_up_when_possible()

    async def _read(self, update: Update) -> tuple[Membership, Rows]:
        async with self._reading:
            loaded = await asyncio.to_thread(self._load, self.epochs.prepared, update.threshold)
            await self.epochs.wish(loaded[0])
        return loaded

    async def _take_up(self, update: Update) -> bool:
        """Returns whether set-up ran. Settings that cannot work are not kept."""
        before = self.epochs.membership, self._sessions.observations
        with suppress(UnavailableError):  # settling meets it again, and keeps the update pending
            await self.epochs.catch_up()
        loaded = await self._read(update)
        await self._rekey()
        self._adopt(*loaded)
        try:
            return await self._coordinator.settle(update.force)
        except PASSING as error:
            if not self.epochs.stale:
                raise
            pending = f"{error}. The update is pending, and runs once it can{self._holding()}"
            raise type(error)(pending) from None
        except CCBNetError as error:
            self._adopt(*before)
            raise type(error)(f"{error}{self._holding()}") from None

    def _holding(self) -> str:
        changed = self.epochs.in_force is not self.epochs.prepared
        return ". Your withdrawals and budgets hold already" if changed else ""


def _participants(config: Config) -> list[str]:
    """The members that a query can reach. The others are not even told that it took place."""
    if config.profile == "sealed":
        return list(dict.fromkeys([*config.parties, *config.holders, config.dealer]))
    return list(config.responders)

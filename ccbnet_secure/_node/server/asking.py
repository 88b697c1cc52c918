"""A node asks a query for its operator."""

import asyncio
import time
from collections.abc import Iterator
from contextlib import contextmanager

from ccbnet_secure._common.askers import Names
from ccbnet_secure._common.chunks import Answers, Chunk, in_rows, phrase_chunk
from ccbnet_secure._common.log import log
from ccbnet_secure._common.phrasing import question_for
from ccbnet_secure._common.posterior import Cost, Posterior, in_names
from ccbnet_secure._core.model.factor import Floats
from ccbnet_secure._core.protocol.config import Config
from ccbnet_secure._core.protocol.policy import matching
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.question import Question
from ccbnet_secure._core.protocol.wire import Session
from ccbnet_secure._node import calls
from ccbnet_secure._node.control import Ask, Fault, Greeting, hindered
from ccbnet_secure._node.net.tasks import spawn
from ccbnet_secure._node.net.transport import named
from ccbnet_secure._node.server.allowances import about_lapses, ask_allowances
from ccbnet_secure._node.sessions.culprit import culprit
from ccbnet_secure._node.sessions.exchange import Exchange, new_id
from ccbnet_secure._node.sessions.relay import Relay
from ccbnet_secure._node.sessions.sessions import Sessions
from ccbnet_secure._node.sessions.turns import Throttle
from ccbnet_secure._node.settings import seats_of
from ccbnet_secure._node.setup.coordinator import Coordinator
from ccbnet_secure._node.setup.epochs import Epochs
from ccbnet_secure.errors import (
    BudgetError,
    CCBNetError,
    InputError,
    NotApprovedError,
    RefusedError,
)


class Asking:
    def __init__(
        self, sessions: Sessions, relay: Relay, epochs: Epochs, coordinator: Coordinator
    ) -> None:
        self._sessions, self._relay, self._epochs = sessions, relay, epochs
        self._name, self._coordinator = sessions.name, coordinator
        # For queries alone, so that a busy program holds up no status or withdrawal.
        self._throttle = Throttle(self._name, sessions.limits.max_requests_per_second)
        self._tickets: dict[str, Exchange] = {}

    def add_to(self, routes: calls.Routes) -> None:
        routes.for_operator(calls.ASK, self._ask)
        routes.for_operator(calls.ASK_CHUNK, self._ask_chunk)
        routes.for_operator(calls.REACHABLE, self._reachable)
        routes.for_operator(calls.NAMES, self._names)
        routes.for_operator(calls.PROGRESS, self._progress)

    async def _ask(self, ask: Ask) -> Posterior:
        with self._counted():
            epoch, prepared = await self._ready()
            terms = ask.targets, ask.evidence, ask.key, ask.likelihood, ask.precision
            question = question_for(prepared, *terms)
            answer = await self._answer(epoch, prepared, question, ask.ticket)
            return in_names(prepared, question, *answer)

    async def _ask_chunk(self, chunk: Chunk) -> Answers:
        """Work that grows with the rows stays off the event loop, which other queries need."""
        with self._counted():
            epoch, prepared = await self._ready()
            question = await asyncio.to_thread(phrase_chunk, prepared, chunk)
            answer = await self._answer(epoch, prepared, question, "")
            return await asyncio.to_thread(in_rows, prepared, chunk, question, *answer)

    async def _reachable(self, _: None) -> bool:
        config = (self._epochs.prepared or self._epochs.membership).config
        greetings = await self._sessions.peers.greet(_participants(config))
        return all(isinstance(g, Greeting) and not g.hindrance for g in greetings.values())

    async def _names(self, _: None) -> Names:
        return Names.of((await self._ready())[1])

    async def _progress(self, ticket: str) -> int:
        return self._tickets[ticket].tenths if ticket in self._tickets else 0

    @contextmanager
    def _counted(self) -> Iterator[None]:
        self._throttle.count(calls.OPERATOR)
        began, failure = time.monotonic(), None
        try:
            yield
        except BaseException as error:
            failure = error
            raise
        finally:
            self._sessions.metrics.query_ended(failure, time.monotonic() - began)

    async def _ready(self) -> tuple[int, Prepared]:
        if self._sessions.worker.store.approvals.unconfirmed:
            raise hindered(self._name, "restored")
        if self._epochs.version is None:
            await asyncio.shield(spawn(self._coordinator.settle()))
        elif self._epochs.in_doubt:
            await asyncio.shield(spawn(self._epochs.catch_up()))
        version, prepared = self._epochs.version, self._epochs.in_force
        assert version is not None
        assert prepared is not None
        if self._name not in prepared.config.parties:
            raise InputError(f"{self._name} is a helper, which has no model; ask through a party")
        return version.epoch, prepared

    async def _answer(
        self, epoch: int, prepared: Prepared, question: Question, ticket: str
    ) -> tuple[Floats, Cost]:
        """The only work that is cancelled when its caller hangs up."""
        members, share_costs = _participants(prepared.config), self._relay.share_costs
        session = Session("query", new_id(), self._name, epoch)
        exchange = self._tickets[ticket] = self._sessions.begin(session, members)
        conducting = spawn(self._conduct(exchange, question, members))
        try:
            if not share_costs:  # the receipts and the closing need not hold it up
                await exchange.until(lambda: exchange.outcome is not None)
            if share_costs or exchange.outcome is None:
                await asyncio.shield(conducting)
        except asyncio.CancelledError:
            exchange.cancelled = True
            # That ends `conducting`, which tells the others.
            self._sessions.fail(exchange, RefusedError("the query was cancelled"))
            raise
        finally:
            self._tickets.pop(ticket, None)
        if isinstance(exchange.outcome, CCBNetError):
            error = await self._with_reason(exchange.outcome, prepared, question)
            error._charged = exchange.called
            raise error
        assert exchange.outcome is not None
        log.info("answered", version=epoch, rounds=exchange.cost.rounds)
        return exchange.outcome, exchange.cost

    async def _conduct(self, exchange: Exchange, question: Question, members: list[str]) -> None:
        sessions, session = self._sessions, exchange.session
        try:
            await self._relay.run(exchange, lambda host: host.ask(session, question), self._name)
            if exchange.outcome is None:
                raise await culprit(exchange, sessions.peers, members)
        except Exception as error:
            exchange.outcome = failure = named(error, self._name)
            refused = None if exchange.cancelled else Fault.of(failure).kind
            exchange.lane.amend(exchange.admitted, refused=refused, cancelled=exchange.cancelled)
            exchange.notify()
        closing = spawn(sessions.close_everywhere(session, members))
        if self._relay.share_costs:
            await closing

    async def _with_reason(
        self, error: CCBNetError, prepared: Prepared, question: Question
    ) -> CCBNetError:
        """A refusal carries only its kind, so this asks the owners what became of the approval."""
        refused = isinstance(error, NotApprovedError | BudgetError) and not self._relay.share_costs
        if refused and (declared := matching(prepared, question)):
            told = await ask_allowances(self._sessions.peers, prepared)
            if reasons := about_lapses(declared.id, prepared, told):
                return type(error)(f"{error}. {'. '.join(reasons)}")
        return error


def _participants(config: Config) -> list[str]:
    """The members that a query can reach. The others are not even told that it took place."""
    if config.profile == "sealed":
        return list(dict.fromkeys([*config.parties, *seats_of(config)]))
    return list(config.responders)

"""A federation's set-ups and queries, one after the other on the same hosts."""

import copy
import hashlib
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from itertools import count
from typing import Any

from audits.prove import boundary, inputs, residue, veil
from audits.prove.frames import NEW_FIELD
from audits.prove.ideal_transfer import BOX, IdealTransfer
from audits.prove.order import Orders
from audits.prove.phrasing import phrased
from audits.prove.query import MAX_MESSAGES, QueryRun, Value, next_in
from audits.prove.rows import Rows, rows_veiled
from audits.prove.set_up_symbols import tables_hidden
from audits.prove.setups import Points, departures, talkative
from audits.prove.spec import own_input
from audits.prove.spec import session as spec
from audits.prove.spec.facts import Facts
from audits.prove.spec.policy import Policy
from audits.prove.spec.setup import SetUps
from audits.prove.symbols import Trace
from audits.prove.tampering import overlooked
from audits.prove.worlds import FailingSetUp, Query, Withdrawal
from audits.results.prove import Stopped, Unproved
from ccbnet_secure._core.crypto.committee import Schedule
from ccbnet_secure._core.protocol.question import Question
from ccbnet_secure._core.protocol.view import Event
from ccbnet_secure._core.protocol.wire import Session
from ccbnet_secure._host import Host, Overrides
from ccbnet_secure._simulation.blueprint import Blueprint
from ccbnet_secure._simulation.driver import LocalDriver
from ccbnet_secure.errors import CCBNetError, TooLargeError

MAX_TRAFFIC, MAX_PRODUCTS = 2**28, 2**25  # of one query, whose terms are all held at once


class Tracing:
    """`outputs` has, by step, what the checker needs of each query that ran to its end.

    `noted` are the findings after which the run can go on, so that none of them hides a leak.
    """

    def __init__(self, name: str, overrides: Overrides, orders: Orders) -> None:
        self.noted: list[Unproved] = []
        self._orders, self._points = orders, Points()
        self.trace, self.step, self.refused = Trace(), 0, 0
        self.values: dict[str, list[Value]] = {}
        self.messages = Counter[str]()
        self.outputs: dict[int, dict[str, Any]] = {}
        self._name, self._overrides, self._policy = name, overrides, Policy()
        self._driver, self._set_ups = LocalDriver(record=True, overrides=overrides), SetUps()

    def take(self, step: Blueprint | Query | Withdrawal | FailingSetUp) -> None:
        self.step += 1
        if isinstance(step, Query):
            try:
                self._query(step)
            except CCBNetError as error:
                raise type(error)(f"the query for {', '.join(step.targets)}: {error}") from None
        elif isinstance(step, Withdrawal):
            self._driver.take_up_alone(step.party, step.blueprint)
            self._take_stock(self._facts.config.members)
            wished = step.blueprint.input_of(step.party, self._facts.config, bytes(32))
            served = own_input.still_served(self._facts.prepared[step.party], wished)
            self._report((step.party, "", "", "", reason) for reason in served)
        elif isinstance(step, FailingSetUp):
            with suppress(CCBNetError):
                self._set_up(step.blueprint)
            self._report(talkative(self._events(self._driver.hosts), step.error))
        else:
            self._set_up(step)

    def _report(self, departures: Iterable[tuple[Any, ...]]) -> None:
        for departure in departures:
            if (finding := Unproved(self.step, *departure)).reason != NEW_FIELD:
                raise Stopped(finding)
            self.noted.append(finding)

    def _events(self, members: Iterable[str]) -> dict[str, list[Event]]:
        return {member: self._driver.views[member].events for member in members}

    def _set_up(self, blueprint: Blueprint) -> None:
        driver, members = self._driver, blueprint.config().members
        self.values |= {member: [] for member in members if member not in self.values}
        for name, host in driver.hosts.items():
            driver.views[name].events = []
            host.record = driver.views[name].events.append
        coins, drawn = self._coins(), list[bytes]()

        def draw(size: int) -> bytes:
            """Some begin and end with 0x00 or 0xff, for the sake of branches seldom taken."""
            edge = [b"", b"\x00", b"\xff"][len(drawn) % 3 * (size > 8)]
            drawn.append(edge + coins(size - 2 * len(edge)) + edge)
            return drawn[-1]

        modules, sealed = (
            boundary.modules_of(self._overrides.values()),
            blueprint.profile == "sealed",
        )
        with (
            self._as_finding(),
            boundary.generator(modules, draw),
            tables_hidden(driver.hosts, modules, self.step) if sealed else nullcontext(),
        ):
            driver.set_up(blueprint)
        if sealed:
            prepared = {member: driver.hosts[member].prepared[driver.epoch] for member in members}
            for party, exact in blueprint.models.items():
                reason = "its table of {} goes in otherwise than its rounding says"
                wrong = own_input.wrongly_rounded(exact, prepared[party].own)
                self._report((party, "", "", "", reason.format(name)) for name in wrong)
            self._report(self._points.repeated(self._events(members)))
            self._report(departures(self._set_ups, prepared, self._events(members), set(drawn)))
        self._take_stock(members)

    @contextmanager
    def _as_finding(self) -> Iterator[None]:
        try:
            yield
        except (CCBNetError, Stopped):
            raise
        except Exception as error:  # the roles may be anyone's
            reason = f"following it, or copying its hosts, raises {type(error).__name__}"
            raise Stopped(Unproved(self.step, "the run", "", "", "", reason)) from None

    def _take_stock(self, members: Sequence[str]) -> None:
        self._hosts = {member: self._driver.hosts[member] for member in members}
        prepared = {m: host.prepared[self._driver.epoch] for m, host in self._hosts.items()}
        for host in self._hosts.values():
            host.record, host.ledger.clock = None, lambda: 0.0  # type: ignore[attr-defined]
        self._twins = self._copies(self._hosts)
        self._modules = boundary.modules_of(self._overrides.values())  # a profile may have loaded
        self._facts = Facts.of(prepared, {m: host.observations for m, host in self._hosts.items()})
        self._veiled = {
            member: veil.veiled_set_up(self.trace, own) for member, own in prepared.items()
        }
        self._kept = self._snapshot()

    def _copies(self, hosts: Mapping[str, Host]) -> Mapping[str, Host]:
        kept = [p for host in hosts.values() for p in (*host.prepared.values(), host.observations)]
        with self._as_finding():
            return copy.deepcopy(hosts, {id(each): each for each in kept})

    def _snapshot(self) -> residue.Snapshot:
        found = residue.of_modules(self._modules)
        for member, host in self._hosts.items():
            own = residue.of_host(host, but=residue.MAY_CHANGE)
            found |= {f"Host.{name} of {member}": value for name, value in own.items()}
        return found

    def _check_residue(self, requester: str) -> None:
        before, self._kept = self._kept, self._snapshot()
        for place in residue.changed(before, self._kept):
            reason = f"its query leaves something in {place}, which could steer a later query"
            self.noted.append(Unproved(self.step, requester, "", "", "", reason))

    def _query(self, query: Query) -> None:
        """Runs twice with the same coins: in earnest, and on symbols. Both must send the same."""
        facts = self._facts
        question, asked = phrased(facts, self._veiled, query)
        name = hashlib.sha256(f"{self._name} {self.step}".encode()).hexdigest()[:32]
        session = Session("query", name, asked.requester, self._driver.epoch)
        hidden = veil.veiled_question(self.trace, question, facts.sizes)
        run = QueryRun(self.trace, self._hosts, self._modules, session, self.step, self._orders)
        try:
            if facts.config.profile != "sealed":
                with self._on_symbols(session, run):
                    run.first_secret(hidden)
            expected = spec.Session(facts, self._policy, asked, session, hidden.evidence)
            if expected.plan:
                _check_size(expected.plan.program.schedule)
            if query.tampered:
                self._report(overlooked(partial(self._copies, self._twins), session, question))
            earnest = self._in_earnest(session, question)
            coins = self._coins(BOX)
            box = IdealTransfer(lambda n: self.trace.make("random", coins(n), [], BOX))
            with self._as_finding(), self._on_symbols(session, run), box.in_place():
                run.follow(hidden, expected, earnest)
            run.take_transfers(box)
            if len(run.sent) == 2:
                self.outputs[self.step] = inputs.for_checker(run, expected, self._modules)
        finally:
            self.messages += run.messages
            self.noted += run.noted
            for value in run.values:
                self.values.setdefault(value.blame.recipient, []).append(value)
        self._check_residue(asked.requester)
        self.refused += bool(expected.refusals)

    def _coins(self, whose: str = "") -> Callable[[int], bytes]:
        """The same in every run, so that a finding can be repeated."""
        label, draws = f"{self._name} {self.step}{whose}", count()
        return lambda size: hashlib.shake_256(f"{label} {next(draws)}".encode()).digest(size)

    def _in_earnest(self, session: Session, question: Question) -> deque[bytes]:
        """A digest of each message. Whatever goes wrong here does so again on symbols."""
        digests, queue = deque[bytes](), deque[Any]()
        box = IdealTransfer(self._coins(BOX))
        with boundary.generator(self._modules, self._coins()), box.in_place(), suppress(Exception):
            sent = self._twins[session.initiator].ask(session, question)
            while len(digests) < MAX_MESSAGES and (sent or queue):
                digests += [hashlib.sha256(packet.data).digest() for packet in sent]
                queue += sent
                packet = next_in(queue, self.step)
                sent = self._twins[packet.header.recipient].receive(
                    packet.header.sender, packet.data
                )
        for host in self._twins.values():
            host.close(session)
        return digests

    @contextmanager
    def _on_symbols(self, session: Session, run: QueryRun) -> Iterator[None]:
        trace, modules, facts, coins = self.trace, self._modules, self._facts, self._coins()
        for member, host in self._hosts.items():
            host.prepared[session.epoch] = self._veiled[member]
            host.observations = Rows(trace, member, facts.observations[member])
        try:
            with (
                boundary.generator(
                    modules, lambda n: trace.make("random", coins(n), [], trace.member)
                ),
                boundary.symbolic(trace, modules, run.reveal),
                rows_veiled(modules),
            ):
                yield
        finally:
            for member, host in self._hosts.items():
                host.close(session)
                host.prepared[session.epoch] = facts.prepared[member]
                host.observations = facts.observations[member]


def _check_size(schedule: Schedule) -> None:
    products = sum([each.gate.multiplications for each in schedule.gates])
    if schedule.traffic > MAX_TRAFFIC or products > MAX_PRODUCTS:
        raise TooLargeError(
            f"it takes {schedule.traffic:,} bytes and {products:,} products, and a proof takes at "
            f"most {MAX_TRAFFIC:,} and {MAX_PRODUCTS:,}; add evidence, in a file of queries"
        )

"""Moves a session forward: it feeds the host each message, and sends what comes out."""

from collections import Counter
from collections.abc import Callable
from functools import partial

from ccbnet_secure._common.log import log
from ccbnet_secure._core.model.factor import Floats
from ccbnet_secure._core.protocol import wire
from ccbnet_secure._core.protocol.refusal import Refusal
from ccbnet_secure._core.protocol.wire import Header
from ccbnet_secure._core.sealed.messages import Call
from ccbnet_secure._host import Host, Packet
from ccbnet_secure._node import calls
from ccbnet_secure._node.control import Fault, Receipt
from ccbnet_secure._node.net.tasks import spawn
from ccbnet_secure._node.net.transport import PROMPT_SECONDS, named
from ccbnet_secure._node.sessions.exchange import NO_COST, Exchange, began, cost_of
from ccbnet_secure._node.sessions.sessions import Sessions
from ccbnet_secure._node.sessions.turns import Turns
from ccbnet_secure._node.state import record
from ccbnet_secure.errors import BusyError, CCBNetError, PeerError, TooLargeError

Job = Callable[[Host], list[Packet]]


class Relay:
    """With `share_costs`, receipts add up the traffic of all members: for simulations only."""

    def __init__(self, sessions: Sessions, share_costs: bool) -> None:
        self._sessions, self.share_costs = sessions, share_costs
        self._name, self._worker, self._limits = sessions.name, sessions.worker, sessions.limits
        self._turns = Turns(sessions.name, sessions.limits, sessions.open)
        self._queued: Counter[tuple[str, str]] = Counter()  # bytes, by initiator and sender

    async def deliver(self, exchange: Exchange, header: Header, data: bytes) -> Receipt:
        sender = header.sender
        exchange.called |= header.kind == Call.__name__
        slot = (header.topic, header.kind, sender), header.sequence

        def receive(host: Host) -> list[Packet]:
            if header.kind == Refusal.__name__ and not host.failure(exchange.session):
                exchange.relayed = True
            if record.is_request(header):
                exchange.lane.take_request(header, data)
            packets = host.receive(sender, data)
            if record.is_request(header):
                exchange.lane.request_accepted()
            mail = host.runs[exchange.session].mail
            sizes = {**exchange.early, slot: len(data)}
            exchange.early = {at: size for at, size in sizes.items() if at in mail}
            return packets

        return await self.run(exchange, receive, sender, len(data))

    def check_room(self, initiator: str, sender: str, size: int) -> None:
        """Apart for each initiator, whose large query would otherwise fill a holder's allowance."""
        theirs = (e for session, e in self._sessions.open.items() if session.initiator == initiator)
        early = sum(s for e in theirs for at, s in e.early.items() if at[0][2] == sender)
        if early + self._queued[initiator, sender] + size > self._limits.max_buffered_mib * 2**20:
            raise BusyError(
                f"{self._name} holds as much from {sender} as its max_buffered_mib allows; try "
                "again shortly, or have that raised"
            )

    def count_received(self, exchange: Exchange, data: bytes, sender: str) -> None:
        """A requester that is not told the others' traffic counts what it saw for itself."""
        self._sessions.metrics.add("message_bytes_total", len(data), direction="received")
        if not self.share_costs and exchange.session.initiator == self._name:
            header, message = wire.decode(data, sender)
            exchange.count(cost_of(header, len(data), message.count_values()))

    async def run(self, exchange: Exchange, job: Job, sender: str, size: int = 0) -> Receipt:
        """Do a job and send its packets. If it woke the session, wait until that is at rest."""
        woke, exchange.awake = not exchange.awake, True
        exchange.pending += 1
        exchange.traffic += size
        self._queued[exchange.session.initiator, sender] += size
        try:
            async with self._turns.take(exchange):
                step = partial(self._step, exchange, job, sender)
                packets, outcome = ([], None) if exchange.closed else await exchange.lane.run(step)
            if exchange.outcome is None:
                exchange.outcome = outcome
            # The others first, so that they work while this node does.
            for packet in sorted(packets, key=lambda p: p.header.recipient == self._name):
                self._send(exchange, packet)
        finally:
            self._queued[exchange.session.initiator, sender] -= size
            exchange.done()
            if not exchange.admitted and not exchange.pending:
                self._sessions.close(exchange)
            if woke:
                await exchange.until(lambda: exchange.settled)
                exchange.awake = False
        return self._receipt(exchange) if woke else Receipt()

    def _step(
        self, exchange: Exchange, job: Job, sender: str
    ) -> tuple[list[Packet], Floats | CCBNetError | None]:
        """Runs in the session's own thread."""
        host, session = exchange.lane.host, exchange.session
        if exchange.closed:
            return [], None
        lane = exchange.lane
        if not exchange.admitted:
            self._worker.store.admissions.admit(session, began(session, sender), lane.entry)
            exchange.admitted = True
        packets = job(host)
        if session.purpose == "set-up" and session.epoch in host.prepared:
            # Saved or not, it is the next set-up's history, as it will be in a replay.
            self._worker.prepared.setdefault(session.epoch, host.prepared[session.epoch])
        # No finer, or its steps would count the gates of a plan that the requester may not have.
        exchange.tenths = max(exchange.tenths, int(10 * (host.progress(session) or 0)))
        failure = host.failure(session)
        if contribution := record.contribution(packets):
            lane.amend(True, **contribution)
        if failure and exchange.outcome is None:
            lane.amend(True, refused=Fault.of(failure).kind)
            log.info("failed", initiator=session.initiator, error=type(failure).__name__)
        return packets, failure or host.answer(session)

    def _send(self, exchange: Exchange, packet: Packet) -> None:
        if not exchange.closed:
            exchange.pending += 1
            exchange.count_sent(packet)
            exchange.traffic += len(packet.data)
            task = spawn(self._carry(exchange, packet))
            exchange.sends.add(task)
            task.add_done_callback(exchange.sends.discard)

    async def _carry(self, exchange: Exchange, packet: Packet) -> None:
        header, data = packet.header, packet.data
        try:
            if header.recipient == self._name:
                receipt = await self.deliver(exchange, header, data)
            elif len(data) > self._limits.max_message_mib * 2**20:
                raise TooLargeError(
                    f"{self._name}'s {header.kind} for {header.recipient} passes max_message_mib; "
                    "raise that on both nodes"
                )
            else:  # the session's own deadline comes first, and cancels this
                timeout = exchange.remaining + PROMPT_SECONDS
                self._sessions.metrics.add("message_bytes_total", len(data), direction="sent")
                peers = self._sessions.peers
                receipt = await peers.call(header.recipient, calls.DELIVER, data, timeout)
        except Exception as error:
            receipt = Receipt(Fault.of(named(error, self._name)))
        exchange.take(receipt)
        exchange.done()

    def _receipt(self, exchange: Exchange) -> Receipt:
        session = exchange.session
        if session.initiator == self._name:  # nobody is further up
            return Receipt()
        if exchange.closed and not exchange.fault:
            late = PeerError(f"{self._name} ended the {session.purpose} at its own time limit")
            return Receipt(Fault.of(late))
        cost, exchange.cost = exchange.cost, NO_COST
        return Receipt(exchange.fault, cost if self.share_costs else None)

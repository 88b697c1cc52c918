"""One member's roles behind a bytes-in, bytes-out interface. Every driver is built on this."""

from collections import OrderedDict
from collections.abc import Callable, Mapping
from functools import partial

import attrs

from ccbnet_secure._core import profiles
from ccbnet_secure._core.crypto.randomness import Entropy, SystemEntropy
from ccbnet_secure._core.ledger import MemoryLedger
from ccbnet_secure._core.mailbox import Run, RunningRole
from ccbnet_secure._core.model.factor import Floats
from ccbnet_secure._core.protocol import wire
from ccbnet_secure._core.protocol.config import Config, PartyInput
from ccbnet_secure._core.protocol.local import Ledger, Local
from ccbnet_secure._core.protocol.machine import Outgoing, State, advance
from ccbnet_secure._core.protocol.observations import RowsByKey
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.question import Answered, Question
from ccbnet_secure._core.protocol.refusal import Refusal, refusal
from ccbnet_secure._core.protocol.view import (
    Asked,
    Began,
    Closed,
    Consulted,
    Event,
    Output,
    Received,
    Restored,
    Sent,
)
from ccbnet_secure._core.protocol.wire import Header, Message, Session
from ccbnet_secure._core.setup.agreement import upgraded
from ccbnet_secure._core.setup.member import Joining
from ccbnet_secure.errors import (
    CCBNetError,
    RepeatedMessageError,
    UnexpectedMessageError,
    VersionError,
    WithdrawnError,
)

REMEMBERED_SESSIONS = 1024

Overrides = Mapping[type[State], type[State]]


@attrs.frozen(repr=False, weakref_slot=False)
class Packet:
    """Bytes for a driver to deliver, to this member itself if so addressed."""

    header: Header
    data: bytes
    values: int


@attrs.define(eq=False, repr=False)
class Host:
    """All roles of one member. It takes bytes and returns packets, and is not thread-safe.

    `record` is given each event of the member's view, in order. `overrides` swaps a state class for
    a subclass, so that audits can run other role classes.
    """

    name: str
    entropy: Entropy = attrs.field(factory=SystemEntropy)
    ledger: Ledger = attrs.field(factory=MemoryLedger)
    observations: RowsByKey = attrs.field(factory=dict)
    record: Callable[[Event], None] | None = None
    overrides: Overrides = attrs.field(factory=dict)
    prepared: dict[int, Prepared] = attrs.field(factory=dict, init=False)  # by epoch
    runs: dict[Session, Run] = attrs.field(factory=dict, init=False)
    _closed: OrderedDict[Session, None] = attrs.field(factory=OrderedDict, init=False)

    def set_up(
        self,
        session: Session,
        config: Config,
        own: PartyInput,
        previous: int | None = None,
        intersect: tuple[str, ...] = (),
    ) -> list[Packet]:
        """Enter a set-up, and return the packets to deliver.

        When the set-up ends, `prepared` has the session's epoch, or `failure` has an error. With a
        `previous` epoch, only pairs that include a party in `intersect` (those that joined or
        changed their variables) intersect again, and only changed overlaps are shared again.
        Raises `VersionError` if this member does not have the `previous` epoch.
        """
        kept = None if previous is None else self._epoch(previous, self.name)
        self._note(Began(session, config, own, previous, intersect))
        run = self.runs.setdefault(session, Run(session))
        run.config = config
        last = self.prepared[max(self.prepared)] if self.prepared else None
        state = Joining(self.name, config, own, kept, intersect, last)
        return self._work(run, [self._start(run, "", state)])

    def restore(self, epoch: int, prepared: Prepared) -> None:
        """Take up the result of a set-up that this member stored earlier, or has since narrowed.

        An open query of that epoch fails unless this member has sent its share. Otherwise an asker
        could hold a query open, and finish it under settings that no longer hold.
        """
        self._note(Restored(epoch, prepared))
        self.prepared[epoch] = upgraded(prepared)
        for run in [run for session, run in self.runs.items() if session.epoch == epoch]:
            run.overtaken |= any(each.state.role == "contributor" for each in run.seats)

    def ask(self, session: Session, question: Question) -> list[Packet]:
        """Start this member's own query, and return the packets to deliver.

        Raises `VersionError` if this member does not have the session's epoch.
        """
        prepared = self._epoch(session.epoch, self.name)
        self._note(Asked(session, question))
        run = self.runs[session] = Run(session, prepared.config)
        return self._work(run, [self._start(run, "", profiles.requester(prepared, question))])

    def receive(self, sender: str, data: bytes) -> list[Packet]:
        """Take a message from the authenticated `sender`, and return the packets to deliver.

        A message that cannot belong to a session raises a `ProtocolError` and changes nothing. An
        error inside a role ends its session instead: see `failure`.
        """
        header = wire.peek(data, sender)
        run = self._run_for(sender, header)
        if run.config is None:  # an early message of a set-up whose profile is still unknown
            profiles.learn_kind(header.kind)
        message = wire.body(header, data, sender)
        ready = run.post(header, message)
        self.runs[header.session] = run
        if self.record:
            self.record(Received(data))
        if run.error is not None:
            return []
        if type(message) is Refusal:
            run.fail(message.as_error(sender))
            return []
        if not ready and run.session.purpose == "query" and header.kind not in run.opened:
            prepared = self._epoch(run.session.epoch, sender)
            state = profiles.opened_by(message, prepared, run.session.initiator)
            if state is not None:
                run.opened.add(header.kind)
                ready.append(self._start(run, "", state))
        return self._work(run, ready)

    def failure(self, session: Session) -> CCBNetError | None:
        """The error that has ended this member's part in a session, or None."""
        run = self.runs.get(session)
        return run.error if run else None

    def answer(self, session: Session) -> Floats | None:
        """The posterior, once this member's query has one."""
        finished = self.runs[session].finished if session in self.runs else ()
        return next((s.probabilities for s in finished if isinstance(s, Answered)), None)

    def awaited(self, session: Session) -> set[str]:
        """The members whose messages this one's roles are waiting for."""
        run = self.runs.get(session)
        return {sender for running in run.seats for sender in running.missing} if run else set()

    def progress(self, session: Session) -> float | None:
        """The part of a query's arithmetic that is done, if this member is a holder."""
        seats = self.runs[session].seats if session in self.runs else ()
        return next((done for s in seats if (done := s.state.progress()) is not None), None)

    def close(self, session: Session) -> None:
        """Forget a session's secrets and refuse its messages from now on."""
        self._note(Closed(session))
        self.runs.pop(session, None)
        self._closed[session] = None
        if len(self._closed) > REMEMBERED_SESSIONS:
            self._closed.popitem(last=False)

    def _run_for(self, sender: str, header: Header) -> Run:
        session = header.session
        wire.check_address(header, sender, self.name)
        if session in self._closed:
            raise RepeatedMessageError(f"{sender} sent {header.kind} for a session that has ended")
        run = self.runs.get(session) or Run(session)
        if session.purpose == "query":
            run.config = self._epoch(session.epoch, sender).config
        if run.config and not profiles.allows(run.config, header):
            raise UnexpectedMessageError(
                f"{sender} sent {header.kind}, which it cannot send to {self.name} in a "
                f"{run.config.profile} {session.purpose}"
            )
        return run

    def _epoch(self, epoch: int, sender: str) -> Prepared:
        if epoch not in self.prepared:
            raise VersionError(
                f"{sender} uses set-up version {epoch}, which {self.name} does not have; "
                "wait for set-up to end, or run it again"
            )
        return self.prepared[epoch]

    def _local(self, session: Session, topic: str, role: str) -> Local:
        entropy = self.entropy.fork(f"{session.id}/{topic}/{role}")
        note = partial(self._consulted, session, role) if self.record else None
        return Local(entropy, self.ledger, self.observations, note)

    def _consulted(self, session: Session, role: str, label: str, data: bytes) -> None:
        self._note(Consulted(session, role, label, data))

    def _start(self, run: Run, topic: str, state: State) -> RunningRole:
        running = RunningRole(topic, state, self._local(run.session, topic, state.role))
        run.seats.append(running)
        self._enter(run, running, state)
        return running

    def _enter(self, run: Run, running: RunningRole, state: State) -> None:
        if self.overrides and (swapped := self.overrides.get(type(state))):
            state = swapped(**attrs.asdict(state, recurse=False))  # type: ignore[arg-type]
        run.enter(running, state)
        if self.record and isinstance(state, Answered):
            self._note(Output(run.session, state.probabilities))

    def _work(self, run: Run, seats: list[RunningRole]) -> list[Packet]:
        """Advance roles until each is final or lacks a message."""
        packets: list[Packet] = []
        try:
            if run.overtaken:
                raise refusal(WithdrawnError, self.name)
            for running in seats:  # grows as roles are spawned
                while running.ready:
                    step = advance(running.state, run.collect(running), running.local)
                    packets += self._pack(run, running.topic, running.depth, step.send)
                    for topic, state in step.spawn:
                        seats.append(self._start(run, topic, state))
                    self._enter(run, running, step.state)
        except CCBNetError as error:
            run.fail(error)
            packets += self._pack(run, "", 0, self._refusals(run, Refusal.of(error)))
        if run.session.purpose == "set-up" and run.finished and not run.seats and not run.error:
            self.prepared[run.session.epoch] = profiles.assemble(run.finished)
            run.finished = []
        if self.record:
            for packet in packets:
                self.record(Sent(packet.data))
        return packets

    def _refusals(self, run: Run, message: Refusal) -> Outgoing:
        assert run.config is not None
        session = run.session
        waiting = run.config.members if session.purpose == "set-up" else [session.initiator]
        return [(member, message) for member in waiting if member != self.name]

    def _pack(self, run: Run, topic: str, depth: int, outgoing: Outgoing) -> list[Packet]:
        packets = []
        last: Message | None = None
        for recipient, message in outgoing:
            if message is not last:  # a broadcast is packed once
                last, body, values = message, wire.pack(message), message.count_values()
            kind = type(message).__name__
            sequence = run.next_sequence(topic, kind, recipient)
            hops = depth + (recipient != self.name)
            header = Header(run.session, topic, self.name, recipient, kind, sequence, hops)
            packets.append(Packet(header, wire.frame(header, body), values))
        return packets

    def _note(self, event: Event) -> None:
        if self.record:
            self.record(event)

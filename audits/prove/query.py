"""One query on symbols: deliver its messages, and hold each against the specification."""

import hashlib
from collections import Counter, deque
from collections.abc import Callable, Mapping, Sequence
from types import ModuleType
from typing import Any, NamedTuple, NoReturn, TypeVar, cast

import msgspec

from audits.prove import outcomes, residue
from audits.prove.boundary import no_other_input
from audits.prove.frames import NEW_FIELD, Unjustified, open_fields
from audits.prove.ideal_transfer import BOX, IdealTransfer
from audits.prove.order import Orders
from audits.prove.own_refusals import on_request_alone
from audits.prove.spec import session as spec
from audits.prove.symbols import (
    RANDOM_BYTES,
    Bytes,
    Packed,
    Trace,
    secrets_behind,
    shadow,
    symbols_in,
)
from audits.results.prove import Stopped, Unproved
from ccbnet_secure._core.protocol.question import Question
from ccbnet_secure._core.protocol.wire import Header, Session
from ccbnet_secure._host import Host, Packet

MAX_MESSAGES = 2**17  # in one query, so that roles that never end are a finding
_NO_PAD = "it has no pad that the recipient lacks and that pads nothing else"
T = TypeVar("T")


class Value(NamedTuple):
    """A field that a member received, and the finding if it turns out to have no pad."""

    term: int
    blame: Unproved


def next_in(queue: deque[T], step: int) -> T:
    """In every third step, the latest message overtakes all others."""
    return queue.popleft() if step % 3 else queue.pop()


class QueryRun:
    """`fields` has the last random values by sender, recipient and kind; `steps` are by member."""

    def __init__(
        self,
        trace: Trace,
        hosts: Mapping[str, Host],
        modules: Sequence[ModuleType],
        session: Session,
        step: int,
        orders: Orders,
    ) -> None:
        self.noted, self._orders = list[Unproved](), orders
        self.trace, self.requester, self.step = trace, session.initiator, step
        self._hosts, self._modules, self._session = hosts, modules, session
        self.holders = hosts[self.requester].prepared[session.epoch].config.holders
        self.messages, self.values = Counter[str](), list[Value]()
        self.fields: dict[tuple[str, str, str], list[int]] = {}
        self.steps = {member: list[int]() for member in hosts}
        self._first_term = len(trace.terms)

    @property
    def sent(self) -> list[list[int]]:
        """The terms that each holder has sent of its share of the answer."""
        channels = [(holder, self.requester, "AnswerShare") for holder in self.holders]
        return [self.fields[each] for each in channels if each in self.fields]

    def whole_share(self, packed: int) -> int:
        """The share of which a term holds some bits. The checker makes sure of that."""
        for op in "pack", "join":
            term = self.trace.terms[packed]
            packed = term.inputs[0] if term.op == op else packed
        return packed

    def follow(self, question: Question, expected: spec.Session, earnest: deque[bytes]) -> None:
        member, shares, queue = (
            self.requester,
            list[Packet](),
            deque[tuple[Packet, spec.Expected]](),
        )
        packets = self._call(member, self._hosts[member].ask, self._session, question)
        due, self._meter = expected.start(), expected.meter
        while True:
            queue += self._check(member, packets, due, earnest)
            if not queue:
                break
            packet, message = next_in(queue, self.step)
            member, sender = packet.header.recipient, packet.header.sender
            self.messages[member] += sender != member
            if packet.header.kind == "AnswerShare":
                for other in shares:
                    self._try_each_outcome(packet, other, expected)
                shares.append(packet)
            host = self._hosts[member]
            if packet.header.kind == "SealedRequest":
                given = host.overrides, host.prepared[self._session.epoch], shadow(packet.data)
                expected.own_refusals[member] = on_request_alone(*given)
            packets = self._call(member, host.receive, sender, packet.data)
            due = expected.deliver(message)
        if earnest:
            self._stop(member, None, "", "the same run without symbols sends more")
        for member, host in self._hosts.items():
            ending = type(host.failure(self._session)).__name__
            endings = [expected.refusals.get(member, "NoneType")]
            if member == self.requester and shares and member not in expected.refusals:
                endings = [expected.ending(outcome) for outcome in outcomes.OUTCOMES]
            if ending not in endings:
                self._stop(member, None, "", f"it ends with {ending}, which is not declared")

    def take_transfers(self, box: IdealTransfer) -> None:
        """Check how the holders used the box. What it gave them is part of their views."""
        sent = {value.term for value in self.values}
        for holder, reason in box.misuses(self.trace, self.holders, self._first_term, sent):
            (other,) = {*self.holders} - {holder}
            secret = f"{holder}'s masks, and the values under them"
            raise Stopped(Unproved(self.step, holder, other, "Transfer", "", reason, secret))
        for holder, use, given in zip(self.holders, box.in_order(), box.given, strict=False):
            for vectors, channel in (use.masks, (holder, BOX)), (given, (BOX, holder)):
                blame = Unproved(self.step, *channel, "Transfer", "", _NO_PAD)
                self.values += [Value(self.trace.of(each.data), blame) for each in vectors]

    def first_secret(self, question: Question) -> NoReturn:
        """A published profile may show the query to all, and the answer. It has no pads."""
        queue = deque(
            self._call(self.requester, self._hosts[self.requester].ask, self._session, question)
        )
        while queue and self.messages.total() < MAX_MESSAGES:
            header, data = (packet := queue.popleft()).header, cast(Any, packet.data)
            self.messages[header.recipient] += 1
            if (
                header.sender != header.recipient
                and header.kind != "Request"
                and type(data) is Packed
            ):
                field = next(
                    k for k, v in msgspec.structs.asdict(data.message).items() if symbols_in(v)
                )
                reason = "it depends on secret tables, and has no pad"
                self._stop(header.sender, header, field, reason, secrets_behind(data))
            queue += self._call(
                header.recipient, self._hosts[header.recipient].receive, header.sender, data
            )
        self._stop(self.requester, None, "", "only the sealed profile has a specification to prove")

    def reveal(self, data: Bytes) -> None:
        """Only the requester may read a number, and only from what both holders have sent it."""
        sent, found, stack = {term for each in self.sent for term in each}, set[int](), [data.term]
        while stack and len(found) < 64:
            found.add(at := stack.pop())
            stack += () if at in sent else self.trace.terms[at].inputs
        others = [at for at in found if self.trace.terms[at].op in ("random", "secret")]
        whole = len(self.sent) == 2 and sent <= found and not stack and not others
        if not (whole and self.trace.member == self.requester):
            self.trace.escape("a share is read as a number", secrets_behind(data))

    def _call(self, member: str, method: Callable[..., list[Packet]], *given: Any) -> list[Packet]:
        self.trace.member, self.trace.steps = member, self.steps[member]
        try:
            with no_other_input(self.trace, self._modules):
                return method(*given)
        except Exception as error:  # the roles may be anyone's
            self.trace.failure(error)
            return []

    def _check(
        self, member: str, packets: list[Packet], due: list[spec.Expected], earnest: deque[bytes]
    ) -> list[tuple[Packet, spec.Expected]]:
        """Pair each packet with what is declared for it.

        Of several findings, the one in a message to another member is the one to report.
        """
        sent = [packet.header for packet in packets]
        left = [(msgspec.convert(each.header, Header), each) for each in due]
        declared = [header for header, _ in left]
        for reason, secret in self.trace.escapes:
            after = sorted(sent + declared, key=lambda header: header.recipient == member)
            self._stop(member, after[0] if after else None, "", reason, secret)
        pairs, faults = [], list[Any]()
        for packet in packets:
            same_run = earnest and earnest.popleft() == hashlib.sha256(shadow(packet.data)).digest()
            channel = packet.header.recipient, packet.header.kind
            match = next((x for x in left if (x[0].recipient, x[0].kind) == channel), None)
            try:
                if match is None:
                    raise Unjustified("", "it is not declared here")
                left = [each for each in left if each is not match]
                self._take(packet, *match)
                if not same_run:
                    raise Unjustified("", "it differs from the same run without symbols")
                pairs.append((packet, match[1]))
            except Unjustified as error:
                faults.append((packet.header, *error.args))
        faults += [(header, "", "it is due, and is not sent") for header, _ in left]
        for fault in sorted(faults, key=lambda fault: fault[0].recipient == member):
            self._stop(member, *fault)
        for header in self._orders.unsteady(sent, declared):
            reason = "its place among the sender's other messages is not the same each time"
            self._stop(member, header, "", reason)
        return pairs

    def _take(self, packet: Packet, declared: Header, message: spec.Expected) -> None:
        """Raises `Unjustified`, or notes the packet's random values and its new fields."""
        header, fields = packet.header, open_fields(packet.data, message)
        if header != declared and not any(path.startswith("(header)") for path, _ in fields):
            raise Unjustified("(header)", "it is not what is declared")
        channel = header.sender, header.recipient, header.kind
        self.fields[channel] = []
        for path, term in fields:
            if term is None:
                self.noted.append(Unproved(self.step, *channel, path, NEW_FIELD))
                continue
            if self.trace.oldest[term] < self._first_term:  # so no longer history brings a repeat
                reason = "it has random bytes of an earlier query in it"
                raise Unjustified(path, reason, RANDOM_BYTES)
            self.fields[channel].append(term)
            if header.kind == "AnswerShare":  # its parts count as the one share that they are of
                metered = self._meter["bits"] if len(self.fields[channel]) == 1 else 1
                if self.trace.terms[term][::3] != ("pack", (metered,)):
                    reason = "it is not the metered bits of a share"
                    raise Unjustified(path, reason, self.trace.described(term, viewer=channel[1]))
                share, first = self.whole_share(term), self.whole_share(self.fields[channel][0])
                if share == first and len(self.fields[channel]) > 1:
                    continue
                term = share
            if header.recipient != header.sender:
                self.values.append(Value(term, Unproved(self.step, *channel, path, _NO_PAD)))

    def _try_each_outcome(self, last: Packet, other: Packet, expected: spec.Session) -> None:
        """The requester must send nothing, and must be the same once it has closed the session."""
        member, session, secret = self.requester, self._session, "how the asker's query ended"
        sender, kept = last.header.sender, list[residue.Snapshot]()
        output = sender == self.holders[0], expected.meter, expected.one
        for outcome, data in outcomes.forged(last.data, other.data, *output):
            host = outcomes.copy_of(self._hosts[member], session)
            for packet in self._call(member, host.receive, sender, data):
                self._stop(member, packet.header, "", "it may depend on the output", secret)
            ending = type(host.failure(session)).__name__
            if ending != expected.ending(outcome) and not self.trace.escapes:
                self._stop(member, None, "", "it does not end as its output says")
            host.answer(session)
            host.close(session)
            kept.append(residue.of_host(host, but=["prepared", "observations"]))
            for name in residue.changed(kept[0], kept[-1]):
                reason = f"what it keeps in Host.{name} depends on the output"
                self._stop(member, None, "", reason, secret)

    def _stop(
        self, member: str, header: Header | None, field: str, reason: str, secret: str = ""
    ) -> NoReturn:
        to, kind = (header.recipient, header.kind) if header else ("", "")
        raise Stopped(Unproved(self.step, member, to, kind, field, reason, secret)) from None

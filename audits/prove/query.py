"""One query on symbols: deliver its messages, and hold each against the specification."""

import copy
import hashlib
from collections import Counter, deque
from collections.abc import Callable, Mapping, Sequence
from itertools import zip_longest
from types import ModuleType
from typing import Any, NamedTuple, NoReturn, TypeVar, cast

import msgspec
import numpy as np

from audits.prove.boundary import no_other_input
from audits.prove.frames import Unjustified, random_fields
from audits.prove.spec import session as spec
from audits.prove.symbols import Bytes, Packed, Trace, shadow, symbols_in
from audits.results.prove import Finding, Stopped
from ccbnet_secure._core.protocol.question import Question
from ccbnet_secure._core.protocol.wire import Header, Session
from ccbnet_secure._host import Host, Packet

MAX_MESSAGES = 2**17  # in one query, so that roles that never end are a finding
_OUTCOMES = "NoneType", "ImpossibleEvidenceError", "PrecisionError"
T = TypeVar("T")


class Value(NamedTuple):
    """A field that a member received, and the finding if it turns out to have no pad."""

    term: int
    blame: Finding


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
    ) -> None:
        self.trace, self.requester, self.step = trace, session.initiator, step
        self._hosts, self._modules, self._session = hosts, modules, session
        self.holders = hosts[self.requester].prepared[session.epoch].config.holders
        self.messages, self.values = Counter[str](), list[Value]()
        self.fields: dict[tuple[str, str, str], list[int]] = {}
        self.steps = {member: list[int]() for member in hosts}
        self._forced: Any = None
        self._first_term = len(trace.terms)

    @property
    def answer(self) -> list[int]:
        sent = [(holder, self.requester, "AnswerShare") for holder in self.holders]
        return [term for each in sent for term in self.fields.get(each, ())]

    def follow(self, question: Question, expected: spec.Session, earnest: deque[bytes]) -> None:
        member, shares, queue = self.requester, 0, deque[tuple[Packet, spec.Expected]]()
        packets = self._call(member, self._hosts[member].ask, self._session, question)
        due = expected.start()
        while True:
            self._check(member, packets, due, earnest)
            queue += zip(packets, due, strict=True)
            if not queue:
                break
            packet, message = next_in(queue, self.step)
            member, sender = packet.header.recipient, packet.header.sender
            self.messages[member] += sender != member
            if packet.header.kind == "AnswerShare" and (shares := shares + 1) == 2:
                self._try_each_outcome(packet, expected)
            packets = self._call(member, self._hosts[member].receive, sender, packet.data)
            due = expected.deliver(message)
        if earnest:
            self._stop(member, None, "", "the same run without symbols sends more")
        for member, host in self._hosts.items():
            ending, refusal = (
                type(host.failure(self._session)).__name__,
                expected.refusals.get(member),
            )
            if ending not in (
                [refusal]
                if refusal
                else _OUTCOMES[: 3 if member == self.requester and shares else 1]
            ):
                self._stop(member, None, "", f"it ends with {ending}, which is not declared")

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
                self._stop(
                    header.sender, header, field, "it depends on secret tables, and has no pad"
                )
            queue += self._call(
                header.recipient, self._hosts[header.recipient].receive, header.sender, data
            )
        self._stop(self.requester, None, "", "only the sealed profile has a specification to prove")

    def reveal(self, data: Bytes, values: Any) -> Any:
        op, _, operands, _ = self.trace.terms[data.term]
        if (self.trace.member, op, list(operands)) != (self.requester, "subtract", self.answer):
            self.trace.escape("a share is read as a number")
        return values if self._forced is None else self._forced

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
    ) -> None:
        """Of several findings, the one in a message to another member is the one to report."""
        headers = [msgspec.convert(each.header, Header) for each in due]
        if self.trace.escapes:
            after = sorted(
                [p.header for p in packets] + headers, key=lambda h: h.recipient == member
            )
            self._stop(member, after[0] if after else None, "", self.trace.escapes[0])
        to_itself: list[Any] = []
        for packet, message, declared in zip_longest(packets, due, headers):
            header = packet.header if packet else declared
            try:
                if packet is None or declared is None or header.kind != declared.kind:
                    raise Unjustified(
                        "", "it is not declared here" if packet else "it is due, and is not sent"
                    )
                fields = random_fields(packet.data, message)
                for field, term in fields:  # so that no longer history can bring a repeat
                    if self.trace.oldest[term] < self._first_term:
                        raise Unjustified(field, "it has random bytes of an earlier query in it")
                if header != declared:
                    raise Unjustified("(header)", "it is not what is declared")
                if not earnest or earnest.popleft() != hashlib.sha256(shadow(packet.data)).digest():
                    raise Unjustified("", "it differs from the same run without symbols")
            except Unjustified as error:
                if header.recipient != member:
                    self._stop(member, header, *error.args)
                to_itself.append((header, *error.args))
                continue
            self.fields[member, header.recipient, header.kind] = [term for _, term in fields]
            for field, term in fields if header.recipient != member else ():
                reason = "it has no pad that the recipient lacks and that pads nothing else"
                self.values.append(
                    Value(
                        term,
                        Finding(self.step, member, header.recipient, header.kind, field, reason),
                    )
                )
        for finding in to_itself:
            self._stop(member, *finding)

    def _try_each_outcome(self, last: Packet, expected: spec.Session) -> None:
        """The output is no symbol. So a copy of the requester gets each kind, and stays silent."""
        outputs = (expected.one, 1, 1), (0, 0, 0), (0, 0, 1)
        for outcome, (first, *verdicts) in zip(_OUTCOMES, outputs, strict=True):
            host = copy.copy(self._hosts[self.requester])
            run = host.runs[self._session]
            kept: dict[int, object] = {id(each): each for each in (run.config, *run.finished)}
            for seat in run.seats:
                kept |= {id(seat.local): seat.local, id(seat.state): copy.copy(seat.state)}
            host.runs = {self._session: copy.deepcopy(run, kept)}
            self._forced = np.array([first, *[0] * (expected.entries - 1), *verdicts], np.uint64)
            for packet in self._call(self.requester, host.receive, last.header.sender, last.data):
                self._stop(self.requester, packet.header, "", "it may depend on the output")
            if type(host.failure(self._session)).__name__ != outcome and not self.trace.escapes:
                self._stop(self.requester, None, "", "it does not end as its output says")
        self._forced = None

    def _stop(self, member: str, header: Header | None, field: str, reason: str) -> NoReturn:
        to, kind = (header.recipient, header.kind) if header else ("", "")
        raise Stopped(Finding(self.step, member, to, kind, field, reason)) from None

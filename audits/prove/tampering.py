"""The checks on which metering rests, which no honest run sets off. Each is tried on real hosts."""

import os
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from msgspec.structs import replace

from audits.prove.ideal_transfer import IdealTransfer
from ccbnet_secure._core.protocol import wire
from ccbnet_secure._core.protocol.question import Question
from ccbnet_secure._host import Host

Change = Callable[[Any], Any]


def _less(field: str) -> Change:
    return lambda m: replace(m, meter=replace(m.meter, **{field: getattr(m.meter, field) - 1}))


_CHANGES: list[tuple[str, str, Change]] = [
    *[("InputShare", f"meter.{field}", _less(field)) for field in ("rows", "entries", "bits")],
    ("InputShare", "meter", lambda message: replace(message, meter=None)),
    ("KeyPart", "plan", lambda message: replace(message, plan=bytes(32))),
    ("Call", "free_values", lambda message: replace(message, free_values=message.free_values + 1)),
]


def overlooked(
    fresh_hosts: Callable[[], Mapping[str, Host]], session: wire.Session, question: Question
) -> Iterator[tuple[str, ...]]:
    """The sender, recipient, kind, field and reason of each change that is let pass."""
    sent = _run(fresh_hosts(), session, question, None, lambda message: message)
    for kind, field, change in _CHANGES:
        for header in [each for each in sent if each.kind == kind]:
            # A party can tell a wrong call only if both holders call.
            calls = [h for h in sent if (h.kind, h.recipient) == ("Call", header.recipient)]
            if kind == "Call" and len(calls) == 1:
                continue
            after = _run(fresh_hosts(), session, question, header, change)
            withheld = "InputShare" if kind == "Call" else "AnswerShare"
            if any((h.sender, h.kind) == (header.recipient, withheld) for h in after):
                reason = f"the recipient still sends its {withheld} when this is changed"
                yield header.sender, header.recipient, kind, field, reason


def _run(
    hosts: Mapping[str, Host],
    session: wire.Session,
    question: Question,
    target: wire.Header | None,
    change: Change,
) -> list[wire.Header]:
    queue, sent = deque(hosts[session.initiator].ask(session, question)), []
    with IdealTransfer(os.urandom).in_place():
        while queue:
            header, data = (packet := queue.popleft()).header, packet.data
            if header == target:
                data = wire.encode(header, change(wire.decode(data)[1]))
            sent.append(header)
            queue += hosts[header.recipient].receive(header.sender, data)
    return sent

"""What a node keeps of each query for its operator. It holds no state, answer or table entry."""

from collections.abc import Iterable, Sequence
from typing import Any

from msgspec import Struct

from ccbnet_secure._core.protocol import wire
from ccbnet_secure._core.protocol.local import Charge
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.wire import Header
from ccbnet_secure.errors import ProtocolError

REQUESTS = ("SealedRequest", "Request")
CONTRIBUTIONS = ("InputShare", "Reply")
MAX_NAMES = 100  # in one list, so that an entry's size has a limit
_MAX_NAME_LENGTH = 80


class Entry(Struct, frozen=True):
    """`time` is in seconds since 1970. The variables are this member's own.

    `evidence` has those that were observed, or may have been. `charged` is by account.
    `contributed` says whether its factors were sent, and `refused` names the error if any.
    """

    time: float
    session: str
    requester: str
    question: str | None = None
    key: str | None = None
    targets: tuple[str, ...] = ()
    evidence: tuple[str, ...] = ()
    charged: dict[str, int] = {}
    contributed: bool = False
    refused: str | None = None


def asked(prepared: Prepared, header: Header, data: bytes) -> dict[str, object]:
    """The fields of an entry that a request fills in. The host deals with a malformed one."""

    def own(handles: Iterable[str]) -> tuple[str, ...]:
        names = {prepared.directory[h].name for h in handles if h in prepared.tables}
        return tuple(_listed(sorted(names)))

    try:
        request: Any = wire.body(header, data, header.sender)
    except ProtocolError:
        return {}
    question, evidence = None, [*request.evidence, *getattr(request, "held", ())]
    for standing in prepared.questions:
        if (declared := standing.declared) and declared.stamp == getattr(request, "approval", None):
            question, evidence = declared.id, [*evidence, *declared.evidence]
    named = {"targets": own(request.targets), "evidence": own(evidence)}
    return {"question": question, "key": request.key, **named}


def with_charges(charged: dict[str, int], charges: Sequence[Charge]) -> dict[str, int]:
    amounts = charged | {charge.account: charge.amount for charge in charges}
    return dict(zip(_listed(list(amounts)), amounts.values(), strict=False))


def _listed(names: Sequence[str]) -> list[str]:
    more = [f"and {len(names) - MAX_NAMES:,} more"] if len(names) > MAX_NAMES else []
    return [name[:_MAX_NAME_LENGTH] for name in names[:MAX_NAMES]] + more

"""What a node keeps of each query for its operator. It holds no state, answer or table entry."""

import sqlite3
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from ccbnet_secure._core.protocol import wire
from ccbnet_secure._core.protocol.local import UNLIMITED, Charge
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.question import MAX_KEY_LENGTH
from ccbnet_secure._core.protocol.wire import Header
from ccbnet_secure._core.sealed.messages import InputShare, SealedRequest
from ccbnet_secure._host import Packet
from ccbnet_secure._node.settings import Limits
from ccbnet_secure._node.state import schema
from ccbnet_secure._node.state.database import Database
from ccbnet_secure._node.state.errors import RESTORE
from ccbnet_secure.errors import ProtocolError, StorageError

_REQUESTS = ("SealedRequest", "Request")
_CONTRIBUTIONS = ("InputShare", "Reply")
MAX_NAMES = 100  # in one list, so that an entry's size has a limit
_MAX_NAME_LENGTH = 80
_TRIM_EVERY = 256  # writes of entries, since finding the oldest takes a scan


class Entry(Struct, frozen=True):
    """`time` is in seconds since 1970. The variables are this member's own.

    `evidence` has those that were observed, or may have been. `charged` is by account.
    `contributed` says whether its factors were sent, and `refused` names the error if any.

    A query is `keyed` if it carried any key, but `key`, or `keys` for a batch, has only those for
    which this member has a row. It asked for `rows` answers of `bits_per_answer` bits each. The
    last three fields say what the requester had left afterwards, where there is a limit.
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
    cancelled: bool = False
    keyed: bool = False
    keys: tuple[str, ...] = ()
    rows: int = 1
    bits_per_answer: int | None = None
    answers_left: int | None = None
    left_today: int | None = None
    budget_left: int | None = None


class QueryRecord:
    """Keeps the newest `max_entries` of each requester, so that none pushes out another's."""

    def __init__(self, db: Database) -> None:
        self._db, self.max_entries = db, Limits().max_record_entries
        self._noted: dict[tuple[str, str], Entry] = {}
        self._noting, self._written = threading.Lock(), 0

    def note(self, entry: Entry) -> None:
        """It is stored with the next admission or charge, so that it costs a query no commit."""
        with self._noting:
            self._noted[entry.requester, entry.session] = entry

    def flush(self) -> None:
        with self._db.lock:
            if self._noted:
                with self.writing(None):
                    pass

    @contextmanager
    def writing(self, entry: Entry | None, charged: int = 0) -> Iterator[sqlite3.Connection]:
        """A transaction that also stores `entry` and all that was noted, unless it fails."""
        with self._db.lock:
            with self._noting:
                noted = dict(self._noted)
            with self._db.writing(charged) as db:
                yield db
                self._write(db, filter(None, [*noted.values(), entry]))
            with self._noting:
                self._noted = {at: e for at, e in self._noted.items() if noted.get(at) is not e}

    def entries(self, limit: int) -> list[Entry]:
        """The newest so many of each requester, oldest first."""
        rows = self._db.select(
            "SELECT entry FROM (SELECT *, row_number() OVER (PARTITION BY requester ORDER BY "
            "time DESC) AS age FROM record) WHERE age <= ? ORDER BY time",
            limit,
        )
        try:
            return [wire.unpack(data, Entry) for (data,) in rows]
        except (ValueError, TypeError):
            raise StorageError(f"{self._db.path} holds a damaged record; {RESTORE}") from None

    def _write(self, db: sqlite3.Connection, entries: Iterable[Entry]) -> None:
        for e in entries:
            db.execute(schema.PUT_ENTRY, (e.requester, e.time, e.session, wire.pack(e)))
            if self._written % _TRIM_EVERY == 0:
                for row in db.execute("SELECT DISTINCT requester FROM record").fetchall():
                    db.execute(
                        "DELETE FROM record WHERE requester = ?1 AND time <= (SELECT time FROM "
                        "record WHERE requester = ?1 ORDER BY time DESC LIMIT 1 OFFSET ?2)",
                        (*row, self.max_entries),
                    )
            self._written += 1


def is_request(header: Header) -> bool:
    """Whether this is the message with which a contributor starts."""
    first = (header.sender, header.topic, header.sequence) == (header.session.initiator, "", 0)
    return first and header.kind in _REQUESTS


def read_request(
    prepared: Prepared, header: Header, data: bytes
) -> tuple[dict[str, object], list[str]] | None:
    """The fields of an entry that a request fills in, and its keys. None for a malformed one."""

    def own(handles: Iterable[str]) -> tuple[str, ...]:
        names = {prepared.directory[h].name for h in handles if h in prepared.tables}
        return tuple(_listed(sorted(names)))

    try:
        request: Any = wire.body(header, data, header.sender)
    except ProtocolError:
        return None
    targets, evidence, keys = [*request.targets], [*request.evidence], [request.key]
    fields: dict[str, object] = {}
    if isinstance(request, SealedRequest):
        evidence += request.held
        for standing in prepared.questions:
            if (declared := standing.declared) and declared.stamp == request.approval:
                fields["question"] = declared.id
                evidence += declared.evidence
        if batch := request.batch:
            fields["rows"] = batch.rows
            targets += batch.marginals
            evidence += batch.evidence
            keys += batch.keys
    given = [key for key in dict.fromkeys(keys) if key is not None]
    return fields | {
        "keyed": bool(given),
        "targets": own(targets),
        "evidence": own(evidence),
    }, given


def with_keys(keys: Sequence[str]) -> dict[str, object]:
    """Only those for which this member has a row: the others are somebody else's personal data."""
    return {"key": keys[0]} if len(keys) == 1 else {"keys": tuple(_listed(keys, MAX_KEY_LENGTH))}


def with_charges(entry: Entry, charges: Sequence[Charge], balance: Callable[[str], int]) -> Entry:
    """The entry once these are booked. `balance` gives what stands on an account before that."""

    def left(kind: str) -> int | None:
        limited = [c for c in charges if c.account.startswith(kind) and c.limit < UNLIMITED]
        return min((c.limit - balance(c.account) - c.amount for c in limited), default=None)

    if answers := [charge.amount for charge in charges if charge.account.startswith("answers:")]:
        today = left("daily:")
        return replace(entry, rows=answers[0], answers_left=left("answers:"), left_today=today)
    amounts = entry.charged | {charge.account: charge.amount for charge in charges}
    charged = dict(zip(_listed(list(amounts)), amounts.values(), strict=False))
    return replace(entry, charged=charged, budget_left=left("table:"))


def contribution(packets: Sequence[Packet]) -> dict[str, object]:
    """The fields of an entry that sending these fills in."""
    if not (sent := [packet for packet in packets if packet.header.kind in _CONTRIBUTIONS]):
        return {}
    share = wire.decode(min((packet.data for packet in sent), key=len))[1]
    if isinstance(share, InputShare) and (meter := share.meter):
        return {"contributed": True, "rows": meter.rows, "bits_per_answer": meter.bits_per_answer}
    return {"contributed": True}


def _listed(names: Sequence[str], length: int = _MAX_NAME_LENGTH) -> list[str]:
    more = [f"and {len(names) - MAX_NAMES:,} more"] if len(names) > MAX_NAMES else []
    return [name[:length] for name in names[:MAX_NAMES]] + more

"""A view as fields, each at a place that means the same in every trial."""

import zlib
from collections import Counter
from collections.abc import Mapping
from math import prod
from typing import Any, Literal, NamedTuple

import numpy as np
from msgspec import Struct

from audits.verify.runs import Expanded, Log, Unpacked
from ccbnet_secure._core.crypto.psi import POINT_BYTES
from ccbnet_secure._core.crypto.randomness import SEED_BYTES
from ccbnet_secure._core.crypto.ring import Vector
from ccbnet_secure._core.protocol import wire
from ccbnet_secure._core.protocol.local import DRAW
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.view import Consulted, Received, Sent
from ccbnet_secure._core.sealed.messages import AnswerShare, Elements
from ccbnet_secure._paper.messages import FieldShare
from ccbnet_secure._paper.multiplicative import FRACTION_BITS

MAX_VALUES = 64  # of a longer field, only the first this many are read one by one
HOPS, REPEATS = "(hops)", "data (repeated words)"


class Group(NamedTuple):
    """What a field's values are. `size` is a ring's width in bytes, or a field's owner count."""

    name: Literal["token", "real", "ring", "field"]
    size: int = 0


class Place(NamedTuple):
    """Of a member's own values, `kind` is the drawing role or the label, and `peer` the seed."""

    direction: Literal["received", "sent", "own"]
    kind: str
    peer: str
    topic: str
    sequence: int
    field: str
    group: Group
    query: int = 0

    def __str__(self) -> str:
        if self.direction == "own":
            seed = f" of {self.peer}" if self.peer else ""
            return f"own {self.field} {self.kind!r} #{self.sequence}{seed}"
        way = "from" if self.direction == "received" else "to"
        again = f" in query {self.query + 1}" if self.query else ""
        return f"{self.kind} #{self.sequence} {way} {self.peer}{again}, {self.field}"


TOKEN, REAL = Group("token"), Group("real")
_SEED, _WORDS = Group("ring", SEED_BYTES), Group("ring", 8)
Sample = dict[Place, tuple[int, Any]]  # the time, and bytes, logarithms or a list of numbers
Found = dict[tuple[str, Group], Any]


def sample(log: Log) -> Sample:
    fields: Sample = {}
    seen: Counter[tuple[str, str]] = Counter()
    origins: dict[bytes, str] = {}  # names an expansion by its seed's place, not by its turn
    widths = {event.data: event.ring.width for _, event in log if isinstance(event, Vector)}
    answers = {event.data: event.words for _, event in log if isinstance(event, Unpacked)}
    shares: dict[Place, tuple[int, tuple[bytes, ...]]] = {}
    for time, event in log:
        found: Found = {}
        query = 0
        if isinstance(event, Received | Sent):
            header, message = wire.decode(event.data)
            if isinstance(event, Received) and header.sender == header.recipient:
                continue
            side = (
                ("sent", header.recipient)
                if isinstance(event, Sent)
                else ("received", header.sender)
            )
            where = (side[0], header.kind, side[1], header.topic, header.sequence)
            query = int(header.session.id) if header.session.purpose == "query" else 0
            found["(size)", TOKEN] = [len(event.data) - len(wire.pack(header))]
            found[HOPS, TOKEN] = [header.depth]
            _read_record(message, "", found, widths)
            if isinstance(message, AnswerShare) and message.data in answers:
                found["data (unpacked)", _WORDS] = answers[message.data].data[: MAX_VALUES * 8]
            if isinstance(message, Elements) and isinstance(event, Received):
                shares[Place(*where, REPEATS, TOKEN, query)] = time, message.data  # type: ignore[arg-type]
        elif isinstance(event, Expanded):
            origin = origins.get(event.seed[:SEED_BYTES], "")
            where = ("own", event.label, origin, "", seen[origin, event.label])
            seen[origin, event.label] += 1
            _read_expansion(event, found)
        elif isinstance(event, Consulted) and event.label == DRAW:
            where = ("own", event.role, "", "", seen["draw", event.role])
            seen["draw", event.role] += 1
            _read_bytes(event.data, "draw", found)
        for (name, group), values in found.items():
            place = Place(*where, name, group, query)  # type: ignore[arg-type]
            fields[place] = time, values
            if group == _SEED and len(values) == SEED_BYTES:
                origins.setdefault(values, str(place))
    return fields | _repeats(shares)


def _repeats(shares: dict[Place, tuple[int, tuple[bytes, ...]]]) -> Sample:
    """How many 8-byte words of each message came earlier in the view, however long it is."""
    if not shares:
        return {}
    parts = [b"".join([d[: len(d) // 8 * 8] for d in data]) for _, data in shares.values()]
    words = np.frombuffer(b"".join(parts), np.uint64)
    ranked, counts = np.sort(words), [0] * len(parts)
    if (ranked[1:] == ranked[:-1]).any():
        again = np.delete(np.arange(len(words)), np.unique(words, return_index=True)[1])
        ends = np.cumsum([len(part) // 8 for part in parts])
        counts = np.bincount(np.searchsorted(ends, again, "right"), minlength=len(parts)).tolist()
    return {p: (time, [n]) for (p, (time, _)), n in zip(shares.items(), counts, strict=True)}


def granted(log: Log, prepared: Prepared | None) -> Sample:
    """The names and states that a set-up leaves a member with: what the boxes of grants held."""
    entries = prepared.directory.values() if prepared else ()
    names = sorted((entry.name, entry.listed, entry.owners) for entry in entries)
    place = Place("received", "Grants", "its peers", "", 0, "box, once opened", TOKEN)
    return {place: (log[-1][0], [zlib.crc32(repr(names).encode())])}


def _read_expansion(event: Expanded, found: Found) -> None:
    if isinstance(event.elements, Vector):
        width = event.elements.ring.width
        found["expansion", Group("ring", width)] = event.elements.data[: MAX_VALUES * width]
    else:
        field, masks = event.elements
        found["expansion", _field(field.width)] = field.to_bytes(masks[:MAX_VALUES])


def _read_record(record: Struct, prefix: str, found: Found, widths: Mapping[bytes, int]) -> None:
    for name in record.__struct_fields__:
        value, path = getattr(record, name), prefix + name
        if isinstance(record, FieldShare) and isinstance(value, bytes):
            width = len(value) // prod(record.shape)
            found[path, _field(width)] = value[: MAX_VALUES * width]
        elif isinstance(record, Elements) and name == "data":
            for at, data in enumerate(value):
                if width := widths.get(data, 0) * bool(data):
                    found[f"{path}[{at}]", Group("ring", width)] = data[: MAX_VALUES * width]
                else:
                    _read_bytes(data, f"{path}[{at}]", found)
        else:
            tokens: list[float] = []
            _read(value, path, tokens, found)
            if tokens:
                found[path, TOKEN] = [*tokens[:MAX_VALUES], zlib.crc32(repr(tokens).encode())]


def _read(value: Any, path: str, tokens: list[float], found: Found) -> None:
    """Numbers and labels go to `tokens`. Bytes and arrays get a place of their own."""
    if isinstance(value, str):
        tokens.append(zlib.crc32(value.encode()))
    elif value is None or isinstance(value, int | float):
        tokens.append(-1 if value is None else value)
    elif isinstance(value, bytes):
        _read_bytes(value, path, found)
    elif isinstance(value, np.ndarray):
        flat = value.ravel()[:MAX_VALUES]
        with np.errstate(divide="ignore"):
            found[path, REAL] = flat if path.endswith("logs") else np.log(np.abs(flat))
    elif isinstance(value, FieldShare):
        _read_record(value, f"{path}.", found, {})
    elif isinstance(value, Struct):
        for name in value.__struct_fields__:
            _read(getattr(value, name), f"{path}.{name}", tokens, found)
    else:
        tokens.append(len(value))
        for at, item in enumerate(value.items() if isinstance(value, dict) else value):
            _read(item, f"{path}[{at}]", tokens, found)


def _read_bytes(data: bytes, path: str, found: Found) -> None:
    """Opaque bytes are read as curve points if they could be, and else as 256-bit integers."""
    width = POINT_BYTES if len(data) % POINT_BYTES == 0 and len(data) < 2**17 else SEED_BYTES
    data = data[: 16 * width]
    if data:
        found[path, Group("ring", width)] = data + bytes(-len(data) % width)


def _field(width: int) -> Group:
    return Group("field", width * 8 // FRACTION_BITS)

"""The one encoding in which messages cross between parties: a version, then typed MessagePack."""

from collections.abc import Sequence
from functools import cache
from math import prod
from typing import Annotated, Any, Literal, TypeVar

import msgspec
import numpy as np
from msgspec import Meta, Struct

from ccbnet_secure._core.model.factor import Floats
from ccbnet_secure.errors import (
    ConfigError,
    MalformedMessageError,
    TooLargeError,
    UnexpectedMessageError,
    VersionError,
)

PROTOCOL_VERSION = 3
MAX_MESSAGE_BYTES = 2**30
_MAGIC = b"CCB"
_LARGEST_REAL = 1e9  # no sum of received logarithms can overflow

Handle = Annotated[str, Meta(min_length=1, max_length=64)]
Label = Annotated[str, Meta(max_length=256)]
Count = Annotated[int, Meta(ge=0, le=2**40)]
Size = Annotated[int, Meta(ge=1, le=2**20)]
Seed = Annotated[bytes, Meta(min_length=32, max_length=32)]

T = TypeVar("T")
KINDS: dict[str, type["Message"]] = {}


class Record(Struct, frozen=True, forbid_unknown_fields=True):
    """A part of a message. It may hold secrets, so it prints only its type."""

    def __repr__(self) -> str:
        return f"{type(self).__name__}(...)"

    def __rich_repr__(self) -> list[Any]:
        return []


class Message(Record, frozen=True):
    """What one role sends to another. The class name is its kind on the wire."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if (known := KINDS.setdefault(cls.__name__, cls)) is not cls:
            raise ConfigError(
                f"the message class {cls.__module__}.{cls.__qualname__} has the name of one in "
                f"{known.__module__}, and the name is its kind on the wire; rename it"
            )

    def count_values(self) -> int:
        """The factor values or ring elements carried: the paper's measure of communication."""
        return 0


class Session(Record, frozen=True):
    """One run of set-up or of a query. `epoch` is the version of the set-up it makes or uses."""

    purpose: Literal["set-up", "query"]
    id: Label
    initiator: Label
    epoch: Count


class Header(Record, frozen=True):
    """`sequence` counts a sender's messages of one kind; `depth` counts the hops behind one."""

    session: Session
    topic: Label
    sender: Label
    recipient: Label
    kind: Label
    sequence: Count
    depth: Count


def _array_to_wire(value: Any) -> Any:
    if not isinstance(value, np.ndarray | np.float64):
        raise NotImplementedError(type(value))
    return value.shape, np.ascontiguousarray(value, "<f8").reshape(-1).data


def _array_from_wire(_: type, value: Any) -> Any:
    shape, data = msgspec.convert(value, tuple[tuple[Count, ...], bytes], builtin_types=[bytes])
    return checked_array(np.frombuffer(data, "<f8"), shape)


def checked_array(flat: Floats, shape: Sequence[int]) -> Floats:
    """Raises ValueError unless the numbers fill the shape, and each is moderate or `-inf`."""
    if len(shape) > 64 or prod(shape) != flat.size or flat.size == 0:
        raise ValueError("an array's length does not match its shape")
    if not ((np.abs(flat) <= _LARGEST_REAL) | (flat == -np.inf)).all():
        raise ValueError("an array holds a NaN or a number out of range")
    return flat.reshape(shape)


pack = msgspec.msgpack.Encoder(enc_hook=_array_to_wire).encode


@cache
def _decoder(kind: Any) -> msgspec.msgpack.Decoder[Any]:
    return msgspec.msgpack.Decoder(kind, dec_hook=_array_from_wire)


def unpack(data: bytes | memoryview, kind: type[T]) -> T:
    """The inverse of `pack`. Raises `ValueError` on anything that is not a `kind`."""
    try:
        value: T = _decoder(kind).decode(data)  # type: ignore[arg-type]
    except (msgspec.DecodeError, RecursionError, OverflowError) as error:
        raise ValueError(str(error)[:200]) from None
    return value


def frame(header: Header, body: bytes) -> bytes:
    """The bytes of a message whose body is already packed, as it is for a broadcast."""
    head = pack(header)
    if len(body) > MAX_MESSAGE_BYTES:
        raise TooLargeError(
            f"a {header.kind} message would take {len(body):,} bytes, over the limit of "
            f"{MAX_MESSAGE_BYTES:,}; use fewer shared parents, or the sealed profile"
        )
    return b"".join([_MAGIC, bytes([PROTOCOL_VERSION]), len(head).to_bytes(2), head, body])


def encode(header: Header, message: Message) -> bytes:
    return frame(header, pack(message))


def peek(data: bytes, sender: str = "a peer") -> Header:
    """The header alone. `sender` is whom an error blames."""
    if len(data) < 6 or data[:3] != _MAGIC:
        raise MalformedMessageError(f"{sender} sent bytes that are not a ccbnet message")
    if data[3] != PROTOCOL_VERSION:
        raise VersionError(
            f"{sender} speaks protocol version {data[3]} and this party {PROTOCOL_VERSION}; "
            f"{sender if data[3] < PROTOCOL_VERSION else 'this party'} must upgrade ccbnet-secure"
        )
    if len(data) > MAX_MESSAGE_BYTES + 2**17:
        raise MalformedMessageError(f"{sender} sent more than {MAX_MESSAGE_BYTES:,} bytes")
    try:
        return unpack(data[6 : 6 + int.from_bytes(data[4:6])], Header)
    except ValueError as error:
        raise MalformedMessageError(f"{sender} sent a malformed header: {error}") from None


def check_address(header: Header, sender: str, recipient: str) -> None:
    """The header must name the authenticated `sender`, and the member that has received it."""
    if header.sender != sender or header.recipient != recipient:
        raise UnexpectedMessageError(
            f"{sender} sent {recipient} a message addressed from {header.sender!r} to "
            f"{header.recipient!r}"
        )


def decode(data: bytes, sender: str = "a peer") -> tuple[Header, Message]:
    header = peek(data, sender)
    return header, body(header, data, sender)


def body(header: Header, data: bytes, sender: str) -> Message:
    """The message whose `header` has been read from `data`."""
    if header.kind not in KINDS:
        raise MalformedMessageError(f"{sender} sent a message of unknown kind {header.kind!r}")
    try:
        return unpack(memoryview(data)[6 + int.from_bytes(data[4:6]) :], KINDS[header.kind])
    except ValueError as error:
        raise MalformedMessageError(f"{sender} sent a malformed {header.kind}: {error}") from None

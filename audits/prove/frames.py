"""Hold the bytes of one message against the specification. Nothing in them goes unaccounted for."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import msgspec
from msgspec import Struct, msgpack

from audits.prove.spec.session import Expected, Random
from audits.prove.symbols import Bytes, Packed, is_symbol, secrets_behind, shadow, symbols_in
from ccbnet_secure._core.protocol.wire import PROTOCOL_VERSION

_MAPPINGS = "evidence", "likelihood", "sizes", "parts"  # their keys are data, and not fields
NEW_FIELD = "the specification has no such field"
_MASKED = "the values that this field should hide"


class Unjustified(Exception):
    """Its arguments are a field, a reason, and the secret if that is known."""


class Field(NamedTuple):
    """One that is left to the proof of pads, or with no `term`, one that is not declared."""

    path: str
    term: int | None


def opened(data: Any) -> tuple[Any, Any]:
    """The header and the body as plain data, if the frame has no freedom beyond those."""
    raw = shadow(data)
    end = 6 + int.from_bytes(raw[4:6])
    try:
        header, body = msgpack.decode(raw[6:end]), msgpack.decode(raw[end:])
    except msgspec.DecodeError:
        raise Unjustified("(frame)", "it is not a header and a body") from None
    start = b"CCB" + bytes([PROTOCOL_VERSION]) + raw[4:6]
    if start + msgpack.encode(header) + msgpack.encode(body) != raw:
        raise Unjustified("(frame)", "it is not the one encoding of its content")
    return header, body


def open_fields(data: Any, expected: Expected) -> list[Field]:
    """The random fields and the new ones. Raises `Unjustified` unless all else is as expected."""
    header, body = opened(data)
    found = list(_compare("(header)", header, None, expected.header))
    if expected.body is not None:
        found += _compare("", body, data.message if type(data) is Packed else None, expected.body)
    return found


def _compare(path: str, seen: Any, packed: Any, due: Any) -> Iterator[Field]:
    """`seen` is what the bytes say, and `packed` the same with its symbols, if it has any."""
    if type(due) is Random:
        if type(packed) is not Bytes or seen != shadow(packed):
            reason = "it should be random, and is made of no random bytes"
            raise Unjustified(path, reason, secrets_behind(packed) or _MASKED)
        if len(seen) != due.size:
            raise Unjustified(path, f"it has {len(seen)} bytes, where {due.size} are declared")
        yield Field(path, packed.term)
    elif is_symbol(packed) or is_symbol(due):
        if packed is not due or seen != shadow(due):
            reason = "it depends on a secret or random value, and has no pad"
            raise Unjustified(path, reason, secrets_behind(packed))
    elif type(seen) is not type(due) or (not isinstance(due, dict | list) and seen != due):
        raise Unjustified(path, "it is not what is declared", secrets_behind(packed))
    elif isinstance(due, list):
        if len(seen) != len(due):
            raise Unjustified(path, f"it has {len(seen)} entries, where {len(due)} are declared")
        for each in zip(seen, packed or [None] * len(due), due, strict=True):
            yield from _compare(path, *each)
    elif isinstance(due, dict):
        yield from _compare_entries(path, seen, packed, due)


def _compare_entries(path: str, seen: Any, packed: Any, due: dict[str, Any]) -> Iterator[Field]:
    def inner(key: str) -> Any:
        return getattr(packed, key, None) if isinstance(packed, Struct) else (packed or {}).get(key)

    named, extra = path.rpartition(".")[2] not in _MAPPINGS, [k for k in seen if k not in due]
    if [key for key in seen if key in due] != list(due) or (extra and not named):
        reason = "it has other entries than are declared, or another order"
        raise Unjustified(path, reason, secrets_behind([inner(key) for key in extra]))
    for key in seen:
        field = f"{path}.{key}".lstrip(".") if named else path
        if key in due:
            yield from _compare(field, seen[key], inner(key), due[key])
            continue
        yield Field(field, None)
        for symbol in symbols_in(inner(key)):
            if type(symbol) is not Bytes:
                raise Unjustified(
                    field, "it is not declared, and has no pad", secrets_behind(symbol)
                )
            yield Field(field, symbol.term)

"""Hold the bytes of one message against the specification. Nothing in them goes unaccounted for."""

from collections.abc import Iterator
from typing import Any

import msgspec
from msgspec import Struct, msgpack

from audits.prove.spec.session import Expected, Random
from audits.prove.symbols import Bytes, Packed, is_symbol, shadow
from ccbnet_secure._core.protocol.wire import PROTOCOL_VERSION


class Unjustified(Exception):
    """Its arguments are a field and a reason."""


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


def random_fields(data: Any, expected: Expected) -> list[tuple[str, int]]:
    """The field and term of each value that is left to the proof. All else must be as expected."""
    header, body = opened(data)
    found = list(_compare("(header)", header, None, expected.header))
    if expected.body is not None:
        found += _compare("", body, data.message if type(data) is Packed else None, expected.body)
    return found


def _compare(path: str, seen: Any, packed: Any, due: Any) -> Iterator[tuple[str, int]]:
    """`seen` is what the bytes say, and `packed` the same with its symbols, if it has any."""
    if type(due) is Random:
        if type(packed) is not Bytes or seen != shadow(packed):
            raise Unjustified(path, "it should be random, and is made of no random bytes")
        if len(seen) != due.size:
            raise Unjustified(path, f"it has {len(seen)} bytes, where {due.size} are declared")
        yield path, packed.term
    elif is_symbol(packed) or is_symbol(due):
        if packed is not due or seen != shadow(due):
            raise Unjustified(path, "it depends on a secret or random value, and has no pad")
    elif type(seen) is not type(due) or (not isinstance(due, dict | list) and seen != due):
        raise Unjustified(path, "it is not what is declared")
    elif isinstance(due, list):
        if len(seen) != len(due):
            raise Unjustified(path, f"it has {len(seen)} entries, where {len(due)} are declared")
        for each in zip(seen, packed or [None] * len(due), due, strict=True):
            yield from _compare(path, *each)
    elif isinstance(due, dict):
        named = path.rpartition(".")[2] not in ("evidence", "likelihood", "sizes", "parts")
        if list(seen) != list(due):
            extra = [str(key) for key in seen if key not in due] if named else []
            field = ".".join(filter(None, [path, *extra[:1]]))
            raise Unjustified(
                field,
                "it is not declared"
                if extra
                else "it has other entries than are declared, or another order",
            )
        for key in due:
            inner = (
                getattr(packed, key, None)
                if isinstance(packed, Struct)
                else (packed or {}).get(key)
            )
            yield from _compare(
                f"{path}.{key}".lstrip(".") if named else path, seen[key], inner, due[key]
            )

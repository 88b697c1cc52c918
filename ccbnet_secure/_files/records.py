"""Events of a view as plain JSON values, and back."""

from typing import Any, get_args

import msgspec
import numpy as np

from ccbnet_secure._core.protocol import wire
from ccbnet_secure._core.protocol.view import Event, Received, Sent
from ccbnet_secure._files import protocol_1
from ccbnet_secure._host import profiles

_EVENTS = {kind.__name__.lower(): kind for kind in get_args(Event)}


def to_record(event: Event) -> dict[str, Any]:
    """Messages are spelled out field by field. Bytes become base64."""
    body: Any = event
    if isinstance(event, Received | Sent):
        header, message = wire.decode(event.data)
        body = {"header": header, "message": message}
    return {"type": type(event).__name__.lower(), **to_plain(body)}


def from_record(record: dict[str, Any], protocol: int = wire.PROTOCOL_VERSION) -> Event:
    """Raises ValueError on anything that `to_record` could not have written."""
    try:
        kind = _EVENTS[record["type"]]
        if kind not in (Received, Sent):
            event: Event = msgspec.convert(record, kind, dec_hook=_array_from_plain)
            return event
        passage = Received if kind is Received else Sent
        header = msgspec.convert(record["header"], wire.Header)
        if protocol == 1 and header.kind in protocol_1.RETIRED:
            return passage(protocol_1.framed(header, record["message"]))
        profiles.learn_kind(header.kind)
        message = msgspec.convert(
            record["message"], wire.KINDS[header.kind], dec_hook=_array_from_plain
        )
        return passage(wire.encode(header, message))
    except (KeyError, TypeError, OverflowError, RecursionError) as error:
        raise ValueError(f"a missing or unknown field ({type(error).__name__})") from None
    except msgspec.ValidationError as error:
        raise ValueError(str(error)[:200]) from None


def to_plain(value: Any) -> Any:
    return msgspec.to_builtins(value, enc_hook=_array_to_plain)


def _array_to_plain(array: Any) -> dict[str, Any]:
    values = [None if value == -np.inf else value for value in array.ravel().tolist()]
    return {"shape": list(array.shape), "values": values}


class _PlainArray(msgspec.Struct, forbid_unknown_fields=True):
    shape: list[wire.Count]
    values: list[float | None]  # null is the logarithm of zero


def _array_from_plain(_: type, value: Any) -> Any:
    plain = msgspec.convert(value, _PlainArray)
    return wire.checked_array(
        np.array([-np.inf if entry is None else entry for entry in plain.values]), plain.shape
    )

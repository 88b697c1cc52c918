"""The messages of protocol 1 that no role takes any more. Transcripts keep them as plain fields."""

from base64 import b64decode
from typing import Any

import msgspec

from ccbnet_secure._core.protocol import wire

RETIRED = {
    "SealedRequest": "The query, as far as it names variables that the recipient owns.",
    "Shapes": "The scopes and sizes of a party's factors.",
    "Call": "Which factors to share for one pass, or to watch for zeros; with none, a release.",
    "Plan": "One pass: its layout and level of precision. With none, it counts possible states.",
    "Corrections": "The second holder's shares of the products of masks.",
    "InputShare": "A share of a party's chosen factors.",
    "Opening": "A holder's masked operands for one round.",
    "ZeroTag": "A keyed hash of a holder's share of the pass's check.",
    "Verdict": "Whether the answer is released, or another pass follows.",
    "AnswerShare": "A share of the answer.",
    "NormaliserTriples": "A holder's masks for one overlap.",
    "ColumnShare": "A share of an owner's weighted tables.",
    "ColumnOpening": "A holder's masked operands for one round.",
    "NormaliserShare": "A share of each Z(u) of an overlap.",
}
_BINARY = ("data", "seed", "tag")


def framed(header: wire.Header, plain: object) -> bytes:
    """Bytes that `wire.peek` reads, and that are equal exactly if two records are."""
    fields = msgspec.convert(plain, dict[str, Any])
    binary = {name: b64decode(fields[name], validate=True) for name in _BINARY if name in fields}
    return wire.frame(header, wire.pack(fields | binary))


def fields_of(data: bytes) -> dict[str, Any]:
    """The inverse of `framed`."""
    return wire.unpack(data[len(wire.frame(wire.peek(data), b"")) :], dict[str, Any])

"""The output is no symbol. So a copy of the requester is given each kind of output in turn."""

import copy
from collections.abc import Iterator, Mapping
from typing import Any

from attrs import evolve
from msgspec.structs import replace

from audits.prove.symbols import Bytes, Packed, shadow
from ccbnet_secure._core.protocol.wire import Session
from ccbnet_secure._host import Host

# How a single query ends, by its first entry as a multiple of 1, "in range" and "possible".
OUTCOMES = {
    "NoneType": (1, 1, 1),
    "ImpossibleEvidenceError": (0, 0, 0),
    "PrecisionError": (0, 0, 1),
}
_GARBLED = {"MalformedMessageError": (0, 1, 0)}  # which only a holder that cheats can bring about


def forged(
    last: Any, other: Any, is_first: bool, meter: Mapping[str, int], one: int
) -> Iterator[tuple[str, Packed]]:
    """For each outcome, the `last` share as it would be, given the `other` holder's share."""
    for outcome, output in (OUTCOMES | _GARBLED).items():
        # In a batch the last row has an answer, and so the rows differ.
        by_row = [output] * max(meter["rows"] - 1, 1) + [OUTCOMES["NoneType"]] * (meter["rows"] > 1)
        first, in_range, possible = zip(*by_row, strict=True)
        answer = [each * one for each in first] + [0] * (meter["entries"] - 1) * meter["rows"]
        outputs = (answer, meter["bits"]), ([*in_range, *possible], 1)
        parts = []
        for own, theirs, (values, bits) in zip(
            last.message.data, other.message.data, outputs, strict=True
        ):
            text = f"{int.from_bytes(shadow(theirs), 'little'):0{len(values) * bits}b}"
            given = [int(text[at : at + bits], 2) for at in range(0, len(text), bits)][::-1]
            shares = [a + x if is_first else a - x for a, x in zip(given, values, strict=True)]
            parts.append(Bytes(own._trace, low_bits(shares, bits), own.term))
        message = replace(last.message, data=tuple(parts))
        yield outcome, Packed(last._trace, shadow(last), message, last.body)


def low_bits(values: list[int], bits: int) -> bytes:
    text = "".join([f"{value % (1 << bits):0{bits}b}" for value in reversed(values)])
    return int(text, 2).to_bytes(-(-len(text) // 8), "little")


def copy_of(host: Host, session: Session) -> Host:
    run = host.runs[session]
    shared: list[object] = [host.prepared, host.observations, run.config, *run.finished]
    shared += [role.local.randomness for role in run.seats]
    kept: dict[int, object] = {id(each): each for each in shared}
    kept |= {id(role.state): evolve(role.state) for role in run.seats}  # type: ignore[misc]
    return copy.deepcopy(host, kept)

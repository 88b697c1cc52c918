"""Copies and fingerprints of a `Host`, so that a search can branch and can tell states apart."""

import copy
import hashlib
from collections import deque
from collections.abc import Mapping, Set
from typing import Any

import attrs
import numpy as np
from msgspec import Struct

from ccbnet_secure._core.crypto.circuit import Wire
from ccbnet_secure._core.crypto.committee import Dealing, Evaluation, Opened, Schedule
from ccbnet_secure._core.crypto.randomness import Stream
from ccbnet_secure._core.crypto.ring import Vector
from ccbnet_secure._core.protocol.config import Config
from ccbnet_secure._core.protocol.machine import State
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.single_use import SingleUse
from ccbnet_secure._core.sealed.holder import Seat
from ccbnet_secure._core.sealed.program import Program
from ccbnet_secure._host import Host
from ccbnet_secure._paper.shared_normaliser import Sums

# A circuit follows from messages, and the search checks that those are the same in all orders.
_CIRCUIT = Program | Sums | Schedule | Opened | Wire


def clone(host: Host) -> Host:
    """Messages and set-ups never change, so the copy shares them. Needs `runs.traced_streams`."""
    shared: list[object] = [*host.prepared.values(), host.overrides, host.observations]
    copies: dict[int, object] = {}
    for session, run in host.runs.items():
        shared += [session, run.config, run.error, *run.finished, *run.mail.values()]
        copies |= {id(seat.state): unspent(seat.state) for seat in run.seats}
    return copy.deepcopy(host, {id(value): value for value in shared} | copies)


def unspent(state: State) -> State:
    """A copy that can be advanced in the original's place."""
    if not attrs.has(type(state)):
        return type(state)()
    values = {name: _forked(value) for name, value in _fields(state).items()}
    return type(state)(**values)


def _forked(value: Any) -> Any:
    if isinstance(value, Stream):
        return copy.deepcopy(value)
    if isinstance(value, SingleUse):
        unused = SingleUse[Any](None)
        unused._left = list(value._left)
        return unused
    if isinstance(value, Seat):
        return Seat(**{name: _forked(part) for name, part in _fields(value).items()})
    if isinstance(value, Evaluation | Dealing):
        twin = copy.copy(value)
        for name, part in _fields(value).items():
            setattr(twin, name, _forked(part))
        return twin
    return value.copy() if isinstance(value, list | dict | deque) else value


def _fields(value: object) -> dict[str, Any]:
    if attrs.has(kind := type(value)):
        return {field.name: getattr(value, field.name) for field in attrs.fields(kind)}
    return vars(value)


class Fingerprints:
    """Hashes all that a host holds, down to its coins. Equal hashes mean equal behaviour."""

    def __init__(self) -> None:
        self._known: dict[int, tuple[object, bytes]] = {}  # the object is kept, so its id stays

    def of(self, host: Host) -> bytes:
        runs = [
            (
                run.error,
                {self.of_value(seat) for seat in run.seats},
                {self.of_value(state) for state in run.finished},
                run.opened,
                *(
                    {self.of_value(item) for item in m.items()}
                    for m in (run.mail, run.taken, run.sent)
                ),
            )
            for run in host.runs.values()
        ]
        return self.of_value((host.prepared, host.ledger, runs))

    def of_value(self, value: Any) -> bytes:
        if isinstance(value, str | int | float | None):
            return repr(value).encode() + b";"
        if isinstance(value, _CIRCUIT):
            return b";"
        if id(value) in self._known:
            return self._known[id(value)][1]
        digest = hashlib.sha256(type(value).__name__.encode() + self._content(value)).digest()
        if isinstance(value, Struct | Vector | Prepared | Config):  # these never change
            self._known[id(value)] = value, digest
        return digest

    def _content(self, value: Any) -> bytes:
        if isinstance(value, bytes | memoryview):
            return bytes(value)
        if isinstance(value, np.ndarray | np.generic):
            return repr((value.shape, value.tolist())).encode()
        if isinstance(value, Set):
            return b"".join(sorted(map(self.of_value, value)))
        if isinstance(value, Stream):
            parts = [vars(value)["origin"], vars(value)["position"]]
        elif isinstance(value, SingleUse):
            parts = value._left
        elif isinstance(value, Evaluation):  # the uses that are left follow from what is `done`
            parts = [part for name, part in _fields(value).items() if name != "uses"]
        elif isinstance(value, Mapping):
            parts = list(value.items())
        elif isinstance(value, tuple | list | deque):
            parts = list(value)
        elif isinstance(value, Struct):
            parts = [getattr(value, name) for name in value.__struct_fields__]
        elif attrs.has(type(value)):
            parts = [getattr(value, field.name) for field in attrs.fields(type(value))]
        elif isinstance(value, Exception) or callable(value) or not hasattr(value, "__dict__"):
            return repr(value).encode()
        else:
            parts = list(vars(value).items())
        return b"".join(map(self.of_value, parts))

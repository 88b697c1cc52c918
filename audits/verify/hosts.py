"""Copies and fingerprints of a `Host`, so that a search can branch and can tell states apart."""

import copy
import hashlib
from collections.abc import Mapping, Set
from typing import Any

import attrs
import numpy as np
from msgspec import Struct

from ccbnet_secure._host import Host


def clone(host: Host) -> Host:
    """States, messages and set-ups never change, so the copy shares them."""
    shared: list[object] = [*host.prepared.values(), host.overrides, host.observations]
    for session, run in host.runs.items():
        shared += [session, run.config, run.error, *run.finished, *run.mail.values()]
        shared += [seat.state for seat in run.seats]
    return copy.deepcopy(host, {id(value): value for value in shared})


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
        if id(value) in self._known:
            return self._known[id(value)][1]
        digest = hashlib.sha256(type(value).__name__.encode() + self._content(value)).digest()
        if isinstance(value, Struct) or _setter(type(value)) is _setter(_Frozen):
            self._known[id(value)] = value, digest
        return digest

    def _content(self, value: Any) -> bytes:
        if isinstance(value, bytes | memoryview):
            return bytes(value)
        if isinstance(value, np.ndarray | np.generic):
            return repr((value.shape, value.tolist())).encode()
        if isinstance(value, Set):
            return b"".join(sorted(map(self.of_value, value)))
        if isinstance(value, Mapping):
            parts = list(value.items())
        elif isinstance(value, tuple | list):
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


def _setter(kind: type) -> object:
    return kind.__setattr__


@attrs.frozen
class _Frozen:
    """All frozen attrs classes have this one's `__setattr__`."""

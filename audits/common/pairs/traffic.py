"""All that the members receive in one run, taken apart into facts that two runs can compare.

Bytes are read as plain MessagePack, so a field counts whether or not any specification knows it.
"""

import hashlib
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import msgspec
from attrs import define, field

from ccbnet_secure._core.crypto.psi import POINT_BYTES

# A secret under a mask. With the same masks these differ, so only their lengths and repeats count
# here. That the masks hide them is for `prove` and the statistical tests to show.
_MASKED = {"InputShare.data", "Opening.data", "AnswerShare.data"}
_POINTS = {"PsiOffer.server_set", "PsiOffer.request", "PsiResponse.response"}
# Each of these is for one recipient, once.
_SINGLE_USE = _MASKED | {"Plan.seed", "Nonce.seed", "KeyPart.seed", "Corrections.data"}
_LONG = 16  # so many random bytes are never equal by chance


class Place(NamedTuple):
    """`session` counts sessions from 0. For a call outside any session, it is minus the step."""

    viewer: str
    session: int
    sender: str
    message: str
    number: int
    field: str


Fact = tuple[Place, object]


@define(eq=False, repr=False)
class Traffic:
    """`facts` are in the order of arrival. `outcomes` has each step's type of error, or ""."""

    facts: dict[Fact, None] = field(factory=dict)
    texts: dict[Place, bytes] = field(factory=dict)
    long_values: list[tuple[bytes, Place]] = field(factory=list)
    outcomes: list[str] = field(factory=list)
    control: set[str] = field(factory=set)  # the kinds of message that are a driver's own
    _sessions: dict[object, int] = field(factory=dict)
    _repeats: Counter[object] = field(factory=Counter)

    @property
    def answered(self) -> bool:
        return any(place.message == "AnswerShare" for place, _ in self.facts)

    @property
    def single_use(self) -> set[bytes]:
        return {value for value, place in self.long_values if _path(place) in _SINGLE_USE}

    def message(self, viewer: str, sender: str, data: bytes) -> int:
        """Note one of the protocol's messages, and return its session."""
        end = 6 + int.from_bytes(data[4:6])
        header, body = _decoded(data[6:end]), _decoded(data[end:])
        session = self._session_in(header)
        if viewer != sender:
            place = Place(viewer, session, sender, header["kind"], header["sequence"], "")
            self._note(place, {"header": header, **body})
        return session

    def call(self, viewer: str, sender: str, name: str, value: Any, session: int | None) -> int:
        """Note a driver's own message. Its session is the one that it names, or else `session`."""
        if isinstance(value, bytes) and _is_message(value):
            return self.message(viewer, sender, value)
        value = _decoded(value) if isinstance(value, bytes) else value
        session = self._session_in(value) if session is None else session
        self.control.add(name)
        self._note(Place(viewer, session, sender, name, 0, ""), value)
        return session

    def _session_in(self, value: Any) -> int:
        session = value.get("session", value) if isinstance(value, dict) else None
        if isinstance(session, dict) and "purpose" in session:
            return self._sessions.setdefault(session["id"], len(self._sessions))
        return -1 - len(self.outcomes)

    def _note(self, message: Place, value: Any) -> None:
        points: dict[bytes, int] = {}
        for path, leaf in _leaves(value, ""):
            place = Place(*message[:-1], path)
            if isinstance(leaf, bytes) and _is_message(leaf):  # a driver may send several as one
                self.message(message.viewer, message.sender, leaf)
                continue
            if isinstance(leaf, bytes | str):
                self.texts[place] = self.texts.get(place, b"") + _lower(leaf)
            if isinstance(leaf, bytes) and len(leaf) >= _LONG:
                self.long_values.append((leaf[: 2 * _LONG], place))
            if isinstance(leaf, bytes) and _path(place) in _POINTS:
                each = [leaf[at : at + POINT_BYTES] for at in range(0, len(leaf), POINT_BYTES)]
                leaf = tuple([points.setdefault(point, len(points)) for point in each])
            elif isinstance(leaf, bytes):
                leaf = len(leaf) if _path(place) in _MASKED else hashlib.sha256(leaf).digest()
            self._repeats[place, leaf] += 1
            self.facts[place, (leaf, self._repeats[place, leaf])] = None


def _path(place: Place) -> str:
    return f"{place.message}.{place.field.partition('[')[0]}"


def _is_message(data: bytes) -> bool:
    return data[:3] == b"CCB" and isinstance(
        _decoded(data[6 : 6 + int.from_bytes(data[4:6])]), dict
    )


def _lower(leaf: bytes | str) -> bytes:
    """Long strings of shares are left out, as searching them would take most of the time."""
    return leaf.lower().encode() if isinstance(leaf, str) else leaf[:4096].lower()


def _decoded(data: bytes) -> Any:
    try:
        return msgspec.msgpack.decode(data)
    except msgspec.DecodeError:
        return data


def _leaves(value: Any, path: str) -> Iterator[tuple[str, Any]]:
    """The keys of a map and their order count too."""
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _leaves(item, f"{path}.{key}".lstrip("."))
        yield f"{path} (keys)".lstrip(), " ".join(map(str, value))
    elif isinstance(value, list | tuple) and value:
        for at, item in enumerate(value):
            yield from _leaves(item, f"{path}[{at}]")
    else:
        yield path, () if isinstance(value, list) else value

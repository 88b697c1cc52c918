"""Prints docs/reference/protocol-reference.md from the transition table and the message classes."""

import inspect
from collections.abc import Iterator, Sequence
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin, get_type_hints

import numpy as np
from msgspec import Meta

from ccbnet_secure._core.protocol import wire
from ccbnet_secure._core.protocol.machine import State, transition_of
from ccbnet_secure._core.protocol.refusal import Refusal
from ccbnet_secure._core.sealed import messages
from ccbnet_secure._host import profiles

_INTRODUCTION = f"""\
# Protocol reference

The states and messages of protocol version {wire.PROTOCOL_VERSION}, generated from the code, whose
docstrings say what each state knows. "`State(Message)` → `Next`" says
that a state takes one such message from each of its senders. One without a message starts by
itself. Any role can also fail, which ends its session with a `Refusal`."""

_PHASES = {
    "Set-up": ("paper", "set-up"),
    "A sealed query": ("sealed", "query"),
    "A sealed query with no dealer": (profiles.WITHOUT_DEALER, "query"),
    "A query in the published profiles": ("paper", "query"),
}
_ALIASES = {getattr(wire, name): name for name in ("Handle", "Label", "Count", "Size", "Seed")}
_ALIASES |= {getattr(messages, name): name for name in ("Bits", "Scope", "Weight")}


def page() -> str:
    parts = [_INTRODUCTION]
    records: list[type[wire.Record]] = []
    for title, phase in _PHASES.items():
        first = profiles.first_states(*phase)
        states = list(profiles.reachable(first))
        steps: dict[str, list[str]] = {}
        for state in states:
            steps.setdefault(state.role, []).extend(_step(state))
        parts.append(f"## {title}")
        parts.append(_table(["Role", "Steps"], [(r, "<br> ".join(s)) for r, s in steps.items()]))
        states.sort(key=lambda state: list(steps).index(state.role))
        records += [row.expects for s in states if (row := transition_of(s)) and row.expects]

    records = list(dict.fromkeys([*records, Refusal, wire.Header]))
    rows = []
    for record in records:  # grows by the records that these hold
        hints = get_type_hints(record, include_extras=True)
        fields = [f"{name}: {_type(hints[name], records)}" for name in record.__struct_fields__]
        listed = f" `{', '.join(fields)}`." if fields else ""
        meaning = "" if "._paper." in record.__module__ else _doc(record)
        rows.append(f"- **{_name(record)}**{listed} {meaning}".rstrip())
    aliases = [f"- `{name}`: {_constrained(alias, [])}" for alias, name in _ALIASES.items()]
    framing = (
        "Each is sent as `CCB`, a version byte, the header's length in two bytes, then `Header` "
        "and the body in\nMessagePack. The entries from `Header` on are parts of messages. "
        "The page on\n[the published profiles](../explanation/published-profiles.md) "
        "explains theirs."
    )
    parts += ["## Messages", framing, "\n".join(rows), "These names stand for bounded types:"]
    return "\n\n".join([*parts, "\n".join(aliases)]) + "\n"


def _step(state: type[State]) -> Iterator[str]:
    if row := transition_of(state):
        takes = f"({row.expects.__name__})" if row.expects else ""
        yield f"`{state.__name__}{takes}` → {', '.join(map(_code, row.leads_to))}"


def _type(hint: Any, records: list[type[wire.Record]]) -> str:
    origin, arguments = get_origin(hint), get_args(hint)
    if origin is Annotated:
        return _ALIASES.get(hint) or _constrained(hint, records)
    if origin in (Union, UnionType):
        return " or ".join(_type(argument, records) for argument in arguments)
    if origin is Literal:
        return " or ".join(map(repr, arguments))
    if origin is tuple:
        return f"list[{_type(arguments[0], records)}]"
    if origin is dict:
        return f"map[{', '.join(_type(argument, records) for argument in arguments)}]"
    if origin is None and isinstance(hint, type) and hint is not np.ndarray:
        if issubclass(hint, wire.Record) and hint not in records:
            records.append(hint)
        return "nil" if hint is NoneType else _name(hint)
    return "[shape, little-endian doubles]"


def _constrained(hint: Any, records: list[type[wire.Record]]) -> str:
    base, meta = get_args(hint)
    assert isinstance(meta, Meta)
    if meta.le is not None:
        return f"{_type(base, records)}, {meta.ge} to {meta.le}"
    return f"{_type(base, records)}, length {meta.min_length or 0} to {meta.max_length}"


def _name(kind: type) -> str:
    """Both protocols have a `Layout`."""
    package = kind.__module__.split(".")[-2:][0].lstrip("_")
    return f"{package}.Layout" if kind.__name__ == "Layout" else kind.__name__


def _code(kind: type) -> str:
    return f"`{kind.__name__}`"


def _doc(kind: type) -> str:
    """The first paragraph. The source has the details."""
    return " ".join((inspect.getdoc(kind) or "").partition("\n\n")[0].split())


def _table(head: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [head, ["---"] * len(head), *rows])


if __name__ == "__main__":
    print(page(), end="")

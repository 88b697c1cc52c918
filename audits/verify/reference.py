"""Prints docs/protocol-reference.md from the transition table and the message classes."""

import inspect
from collections import defaultdict
from collections.abc import Iterator, Sequence
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin, get_type_hints

import numpy as np
from msgspec import Meta

from ccbnet_secure._core.protocol import wire
from ccbnet_secure._core.protocol.machine import State, transition_of
from ccbnet_secure._core.protocol.refusal import Refusal
from ccbnet_secure._host import profiles

_INTRODUCTION = f"""\
# Protocol reference

The state machines and messages of protocol version {wire.PROTOCOL_VERSION}. This page is
generated from the code, and a test fails when it is out of date:

```text
python -m audits.verify.reference > docs/protocol-reference.md
```

An arrow names the message that a state needs from each of its senders, or the step that starts the
role. Any role can also fail, which ends its session with a `Refusal`."""

_PHASES = {
    "Set-up": ("paper", "set-up"),
    "A sealed query": ("sealed", "query"),
    "A query in the published profiles": ("paper", "query"),
}
_ALIASES = {getattr(wire, name): name for name in ("Handle", "Label", "Count", "Size", "Seed")}


def page() -> str:
    parts = [_INTRODUCTION]
    readers: dict[type[wire.Record], list[type[State]]] = defaultdict(list)
    for title, phase in _PHASES.items():
        parts.append(f"## {title}")
        first = profiles.first_states(*phase)
        roles = defaultdict(list)
        for state in profiles.reachable(first):
            roles[state.role].append(state)
        for role, states in roles.items():
            for state in states:
                if (row := transition_of(state)) and row.expects:
                    readers[row.expects].append(state)
            parts += [f"### The {role}", "\n".join(_diagram(states, first))]
            parts.append(_table(["State", "What it knows"], [(_code(s), _doc(s)) for s in states]))

    parts += ["## Messages", "Each is sent as `CCB`, a version byte, the header's length in two "
              "bytes, then `Header` and the body in\nMessagePack."]  # fmt: skip
    records: list[type[wire.Record]] = [*readers, Refusal, wire.Header]
    for record in records:  # grows by the records that these hold
        if record is wire.Header:
            parts.append("## Parts of messages")
        hints = get_type_hints(record, include_extras=True)
        fields = [
            (f"`{name}`", f"`{_type(hints[name], records)}`") for name in record.__struct_fields__
        ]
        taken = [f"the {state.role} in {_code(state)}" for state in readers.get(record, ())]
        parts += [
            f"### {_name(record)}",
            _doc(record) + f" Taken by {', '.join(taken)}." * bool(taken),
        ]
        parts.append(_table(["Field", "Type"], fields))
    aliases = [(f"`{name}`", f"`{_constrained(alias, [])}`") for alias, name in _ALIASES.items()]
    return "\n\n".join([*parts, "## Basic types", _table(["Name", "Type"], aliases)]) + "\n"


def _diagram(states: Sequence[type[State]], first: Sequence[type[State]]) -> Iterator[str]:
    yield "```mermaid\nstateDiagram-v2"
    for state in states:
        name, row = state.__name__, transition_of(state)
        if state in first:
            yield f"    [*] --> {name}"
        if row is None:
            yield f"    {name} --> [*]"
            continue
        label = row.expects.__name__ if row.expects else row.method
        yield from (f"    {name} --> {after.__name__}: {label}" for after in row.leads_to)
    yield "```"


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
    return " ".join((inspect.getdoc(kind) or "").split())


def _table(head: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [head, ["---"] * len(head), *rows])


if __name__ == "__main__":
    print(page(), end="")

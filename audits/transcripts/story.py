"""What one party saw, as text. It uses that party's file alone, and shows its secrets."""

import itertools
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import msgspec
import numpy as np

from audits.transcripts.file import FIRST_EVENT_LINE, File, session_of
from audits.transcripts.recorded import errors_in
from ccbnet_secure._core.protocol import view as events
from ccbnet_secure._core.protocol.config import Config, PartyInput
from ccbnet_secure._core.protocol.prepared import Entry
from ccbnet_secure._core.protocol.question import Question, Rounding
from ccbnet_secure._core.protocol.wire import Session, decode, peek
from ccbnet_secure._files import protocol_1
from ccbnet_secure._paper.messages import Normalisers
from ccbnet_secure.errors import InputError

_MAX_ITEMS = 12
_WIDTH = 100


def story(file: File) -> Iterator[str]:
    if file.reader.redacted:
        raise InputError(f"{file.path} is redacted, and does not show what {file.party} saw")
    directory = {h: e for ready in file.prepared.values() for h, e in ready.directory.items()}
    sessions: dict[Session | int, list[tuple[int, events.Event]]] = {}
    for line, event in enumerate(file.events(), FIRST_EVENT_LINE):
        sessions.setdefault(session_of(event) or line, []).append((line, event))
    errors = errors_in(file)
    yield f"What {file.party} saw ({file.path})"
    yield "Numbers on the left are lines. #1a2b3c is a handle for which the party has no name."
    for session, records in sessions.items():
        yield ""
        if isinstance(session, Session):
            failure = f", ended by {errors[session]}" if session in errors else ""
            yield f"{session.purpose} {session.id}, started by {session.initiator}{failure}"
        yield from _Narrator(file, directory).tell(records)


class _Narrator:
    """Tells one session."""

    def __init__(self, file: File, directory: Mapping[str, Entry]) -> None:
        self._party, self._directory = file.party, directory
        self._retired = protocol_1.RETIRED if file.reader.protocol == 1 else {}
        self._targets: tuple[str, ...] = ()

    def tell(self, records: list[tuple[int, events.Event]]) -> Iterator[str]:
        sent: Counter[str] = Counter()
        repeats: Counter[tuple[str, str]] = Counter()
        drawn = 0
        for line, event in records:
            told: list[str] = []
            if isinstance(event, events.Sent):
                header = peek(event.data)
                sent[header.kind] += header.recipient != self._party
            elif isinstance(event, events.Received):
                header = peek(event.data)
                # What a key holder decrypts reaches its view as a message to itself.
                if header.sender == self._party and header.kind != Normalisers.__name__:
                    continue
                meaning, fields = self._read(header.kind, event.data)
                if _is_opaque(fields):
                    repeats[header.kind, header.sender] += 1
                if repeats[header.kind, header.sender] <= 1:
                    told = [f"{header.kind} from {header.sender}", *meaning, *self._fields(fields)]
            elif isinstance(event, events.Consulted) and event.label == "random":
                drawn += len(event.data)
            else:
                told = self._own(event)
            for at, text in enumerate(told):
                yield f"{line:>6}  {text}" if at == 0 else f"{'':10}{text}"
        for (kind, sender), count in repeats.items():
            if count > 1:
                yield f"{'':8}and {count - 1:,} more {kind} from {sender}"
        if listed := ", ".join(f"{count:,} {kind}" for kind, count in (+sent).items()):
            yield f"{'':8}it sent {listed}"
        if drawn:
            yield f"{'':8}it drew {drawn:,} random bytes"

    def _read(self, kind: str, data: bytes) -> tuple[list[str], dict[str, Any]]:
        """A line on what the message is, and its fields."""
        if kind in self._retired:
            return [self._retired[kind]], protocol_1.fields_of(data)
        message = decode(data)[1]
        return (type(message).__doc__ or "").splitlines()[:1], msgspec.structs.asdict(message)

    def _own(self, event: events.Event) -> list[str]:
        match event:
            case events.Began():
                return ["its input", *_input(event.config, event.own)]
            case events.Restored():
                ready = event.prepared
                return [f"restored set-up {event.epoch}", *_input(ready.config, ready.own)]
            case events.Asked():
                return self._question(event.question)
            case events.Output():
                return ["its answer", *self._answer(event.probabilities)]
            case events.Consulted():
                return [f"its own {event.label} result, {len(event.data):,} bytes"]
        return []

    def _question(self, question: Question) -> list[str]:
        self._targets, given = question.targets, self._evidence(question.evidence)
        given += [f"key {question.key}"] if question.key is not None else []
        targets = ", ".join(map(self._name, self._targets))
        options = {
            "likelihood": question.likelihood,
            "precision": question.precision or None,
            "rounding": question.rounding,
        }
        asked = f"it asked P({targets}{' | ' if given else ''}{', '.join(given)})"
        return [asked, *self._fields(options)]

    def _answer(self, probabilities: Any) -> Iterator[str]:
        for index in itertools.islice(np.ndindex(probabilities.shape), _MAX_ITEMS):
            states = self._evidence(dict(zip(self._targets, index, strict=False)))
            yield f"{', '.join(states)}: {probabilities[index]:.6g}"
        if probabilities.size > _MAX_ITEMS:
            yield f"and {probabilities.size - _MAX_ITEMS:,} more"

    def _fields(self, fields: Mapping[str, Any]) -> Iterator[str]:
        for name, value in fields.items():
            text, label = self._show(name, value), self._name(name)
            if len(text) > _WIDTH and isinstance(value, tuple | list):
                yield f"{label}:"
                yield from (f"  {self._show(name, item)}" for item in value[:_MAX_ITEMS])
                if len(value) > _MAX_ITEMS:
                    yield f"  and {len(value) - _MAX_ITEMS:,} more"
            elif len(text) > _WIDTH and isinstance(value, msgspec.Struct):
                yield f"{label}:"
                yield from (f"  {line}" for line in self._fields(msgspec.structs.asdict(value)))
            elif text not in ("[]", "{}", "None") and not (
                isinstance(value, Rounding) and value == Rounding()
            ):
                yield f"{label}: {text}"

    def _show(self, name: str, value: Any) -> str:
        if isinstance(value, bytes):
            return f"<{len(value):,} bytes>"
        if isinstance(value, np.ndarray):
            with np.errstate(over="ignore"):
                numbers = np.exp(value) if name == "logs" else value
            listed = _listed([f"{n:.4g}" for n in numbers.flat[:_MAX_ITEMS]], value.size)
            return f"of [{listed}]" if name == "logs" else f"[{listed}]"
        if isinstance(value, msgspec.Struct):
            fields = msgspec.structs.asdict(value).items()
            shown = [(key, self._show(key, item)) for key, item in fields]
            return f"({', '.join(f'{k} {text}' for k, text in shown if text not in ('[]', '{}'))})"
        if isinstance(value, dict):
            pairs = [f"{self._name(k)}: {self._show(name, v)}" for k, v in value.items()]
            if name == "evidence" and all(isinstance(index, int) for index in value.values()):
                pairs = self._evidence(value)
            return f"{{{_listed(pairs, len(pairs))}}}"
        if isinstance(value, tuple | list):
            return f"[{_listed([self._show(name, v) for v in value[:_MAX_ITEMS]], len(value))}]"
        return self._name(value) if isinstance(value, str) else str(value)

    def _evidence(self, evidence: Mapping[str, int]) -> list[str]:
        shown = []
        for handle, index in evidence.items():
            states = self._directory[handle].states if handle in self._directory else ()
            state = states[index] if 0 <= index < len(states) else f"state {index}"
            shown.append(f"{self._name(handle)}={state}")
        return shown

    def _name(self, text: str) -> str:
        if text in self._directory:
            return self._directory[text].name
        is_handle = len(text) >= 24 and set(text) <= set("0123456789abcdef")
        return f"#{text[:6]}" if is_handle else text


def _is_opaque(fields: Mapping[str, Any]) -> bool:
    """Shares, masked values and bare signals: one such message looks like the next."""
    values = [v for value in fields.values() for v in (value if type(value) is tuple else [value])]
    return not fields or (
        bytes in map(type, values) and all(type(v) in (bytes, int) for v in values)
    )


def _input(config: Config, own: PartyInput) -> Iterator[str]:
    defences = ", ".join(config.defences.written()) or "none"
    yield f"profile {config.profile}; members {', '.join(config.members)}; defences {defences}"
    names = list(own.network.states)
    yield f"its model: {_listed(names, len(names))}" if names else "it has no model"


def _listed(items: list[str], total: int) -> str:
    return ", ".join(items[:_MAX_ITEMS]) + (f", ... {total:,} in all" if total > _MAX_ITEMS else "")

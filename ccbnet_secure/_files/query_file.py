"""Query files: JSON objects, one a line or in an array."""

import json
import os
from collections.abc import Iterator
from functools import partial
from typing import Any

from attrs import field, frozen

from ccbnet_secure._core.model.names import suggestion
from ccbnet_secure._files.builder import MAX_NAME_LENGTH, Builder, repeated
from ccbnet_secure._files.formats.scanner import Scanner
from ccbnet_secure._files.formats.text import read_standard_input, read_text
from ccbnet_secure.errors import InputError

_KEYS = ("targets", "evidence", "key", "likelihood", "version")
_ADVICE = 'write each query as one JSON object, such as {"targets": ["Yield"]}'


@frozen
class QueryLine:
    line: int
    targets: tuple[str, ...]
    evidence: dict[str, str] = field(repr=False)
    key: str | None = None
    likelihood: dict[str, dict[str, str]] = field(factory=dict, repr=False)


class QueryFile:
    """The queries in a file, or on standard input if `path` is `-`, checked but held as text.

    A likelihood is refused unless the caller says with `soft` that it will apply one.
    """

    def __init__(self, path: str | os.PathLike[str], soft: bool = False) -> None:
        if str(path) == "-":
            source, text = "standard input", read_standard_input("standard input", InputError)
        else:
            source, text = str(path), read_text(path, InputError)
        self._read = partial(_each_query, text, source, soft)
        self._count = sum(1 for _ in self)

    def __iter__(self) -> Iterator[QueryLine]:
        return self._read()

    def __len__(self) -> int:
        return self._count


def read_queries(path: str | os.PathLike[str], soft: bool = False) -> list[QueryLine]:
    return list(QueryFile(path, soft))


def parse_queries(text: str, source: str, soft: bool = False) -> list[QueryLine]:
    return list(_each_query(text, source, soft))


def _each_query(text: str, source: str, soft: bool) -> Iterator[QueryLine]:
    """Objects may span lines, as `jq` prints them, and may stand in arrays."""
    # Numbers stay as they are spelt, since a state or a key may be called 0 or 1.50.
    decoder = json.JSONDecoder(object_pairs_hook=_object, parse_int=str, parse_float=str)
    scanner = Scanner(text, Builder(source), "\ufeff")

    def read_one() -> QueryLine:
        line = scanner.line
        try:
            given, end = decoder.raw_decode(text, scanner.position)
            query = _query(given, line)
            if query.likelihood and not soft:
                raise InputError('only `ccbnet query` takes a "likelihood"; remove it')
        except json.JSONDecodeError as error:
            problem = f"not JSON ({error.msg}, column {error.colno}); {_ADVICE}"
            raise InputError(f"{source}, line {error.lineno}: {problem}") from None
        except RecursionError:
            raise InputError(f"{source}, line {line}: the JSON is nested too deeply") from None
        except InputError as error:
            raise InputError(f"{source}, line {line}: {error}") from None
        scanner.move_to(end)
        return query

    if scanner.at_end():
        raise InputError(f"{source}: no queries; {_ADVICE}")
    while not scanner.at_end():
        in_array = scanner.accept("[")
        yield read_one()
        while in_array and not scanner.accept("]"):
            if not scanner.accept(","):
                raise InputError(f"{source}, line {scanner.line}: the array lacks a ',' or its ']'")
            yield read_one()


def _query(query: object, number: int) -> QueryLine:
    if not isinstance(query, dict):
        raise InputError(_ADVICE)
    if query.get("version", "1") != "1":
        raise InputError("unknown version; this release reads queries of version 1")
    for name in query:
        if name not in _KEYS:
            raise InputError(f"unknown key {name[:80]!r}. {suggestion(name[:80], _KEYS)}")

    targets, evidence, key = query.get("targets"), query.get("evidence"), query.get("key")
    targets = [targets] if isinstance(targets, str) else targets
    evidence = {} if evidence is None else evidence
    if not (isinstance(targets, list) and targets and all(isinstance(t, str) for t in targets)):
        raise InputError('"targets" must list one or more variables, such as ["Yield"]')
    if not isinstance(evidence, dict):
        raise InputError('"evidence" must map variables to states, such as {"Etch": "deep"}')
    evidence = {
        variable: json.dumps(state) if isinstance(state, bool) else state
        for variable, state in evidence.items()
        if state is not None
    }
    for variable, state in evidence.items():
        if not isinstance(state, str):
            raise InputError(
                f"the state of {variable[:80]!r} must be a string in quotes; "
                "write null for a variable that is not observed"
            )
    if not isinstance(key, str | None):
        raise InputError('"key" must be a string, such as "lot-17"')
    likelihood = {} if query.get("likelihood") is None else query["likelihood"]
    if not isinstance(likelihood, dict) or not all(
        isinstance(weights, dict) and all(isinstance(w, str) for w in weights.values())
        for weights in likelihood.values()
    ):
        raise InputError('"likelihood" must be like {"Etch": {"shallow": 0.1, "deep": 0.9}}')
    texts = [*targets, *evidence, *evidence.values(), key or "", *likelihood]
    texts += [text for weights in likelihood.values() for pair in weights.items() for text in pair]
    if len(longest := max(texts, key=len)) > MAX_NAME_LENGTH:
        raise InputError(
            f"{longest[:40]!r}... is longer than any name, {MAX_NAME_LENGTH:,} characters"
        )
    return QueryLine(number, tuple(targets), evidence, key, likelihood)


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        raise InputError(f"{repeated(name for name, _ in pairs)!r:.80} is given twice; remove one")
    return members

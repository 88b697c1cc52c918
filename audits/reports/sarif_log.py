"""SARIF 2.1.0 for every audit. Numbers in the comments are sections of that standard.

GitHub reads a subset: it ignores `suppressions`, tells results apart by `primaryLocationLineHash`
alone, and shows no result that lacks a location.
"""

import hashlib
import json
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any, Literal
from urllib.parse import quote

from attrs import frozen

from audits.common import manual
from audits.common.words import printable
from ccbnet_secure import __version__
from ccbnet_secure._files.formats.text import read_text
from ccbnet_secure.errors import InputError

SCHEMA = (
    "https://docs.oasis-open.org/sarif/sarif/v2.1.0/errata01/os/schemas/sarif-schema-2.1.0.json"
)
Level = Literal["error", "warning", "note"]


@frozen
class Rule:
    id: str
    summary: str
    advice: str


@frozen
class Alert:
    """One result. `identity` tells it from the others, and stays the same from run to run.

    It is shown in `path`, at the first mention of `word` or else at `line`. `accepted` is the
    reason for which a baseline accepts it.
    """

    rule: str
    level: Level
    text: str
    identity: tuple[str, ...]
    path: Path | None = None
    word: str | None = None
    line: int = 1
    accepted: str | None = None


def sarif_log(
    rules: Iterable[Rule],
    alerts: Sequence[Alert],
    notes: Iterable[str] = (),
    properties: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """`rules` must have the rule of every alert."""
    described = {rule.id: _rule(rule) for rule in rules}  # 3.19.23: no rule twice
    numbers, text_of = {name: at for at, name in enumerate(described)}, cache(_text_of)
    results = [_result(alert, numbers[alert.rule], text_of) for alert in alerts]
    if any(alert.accepted is not None for alert in alerts):  # 3.27.23: on all results, or on none
        for alert, result in zip(alerts, results, strict=True):
            why = printable(alert.accepted or "") or "Listed in the baseline."
            entry = {"kind": "external", "status": "accepted", "justification": why}
            result["suppressions"] = [] if alert.accepted is None else [entry]
    driver = {"name": "ccbnet-audit", "version": __version__, "rules": [*described.values()]}
    remarks = [{"level": "note", "message": _message(note)} for note in notes]
    run = {
        "tool": {"driver": driver},
        "invocations": [{"executionSuccessful": True, "toolExecutionNotifications": remarks}],
        "columnKind": "unicodeCodePoints",
        "results": results,
        "properties": dict(properties or {}),
    }
    return {"$schema": SCHEMA, "version": "2.1.0", "runs": [run]}


def _rule(rule: Rule) -> dict[str, Any]:
    return {
        "id": printable(rule.id),
        "shortDescription": _message(rule.summary),
        "fullDescription": _message(rule.summary),
        "help": _message(f"{rule.advice or rule.summary} {manual.pointer(rule.id)}".strip()),
        **({"helpUri": uri} if (uri := manual.address(rule.id)) else {}),
        "properties": {"tags": ["security", "privacy"]},
    }


def _result(alert: Alert, rule_number: int, text_of: Callable[[Path], str]) -> dict[str, Any]:
    # Of the finding, not of its line: several share one, and a line's hash would cover the table.
    digest = hashlib.sha256(json.dumps(alert.identity).encode()).hexdigest()
    result = {
        "ruleId": printable(alert.rule),
        "ruleIndex": rule_number,
        "level": alert.level,
        "message": _message(f"{alert.text.removesuffix('.')}."),
        "partialFingerprints": {
            "primaryLocationLineHash": f"{digest[:16]}:1",
            "finding/v1": digest,
        },
    }
    if alert.path is not None:
        region = alert.word and _mention(alert.word, text_of(alert.path))
        place = {"uri": _uri(alert.path)}
        where = {"artifactLocation": place, "region": region or {"startLine": max(alert.line, 1)}}
        result["locations"] = [{"physicalLocation": where}]
    return result


def _message(text: str) -> dict[str, str]:
    """Braces would make a placeholder (3.11.5), and brackets a link (3.11.6)."""
    escaped = re.sub(r"[\[\]\\]", r"\\\g<0>", printable(text))
    return {"text": re.sub(r"[{}]", r"\g<0>\g<0>", escaped)}


def _uri(path: Path) -> str:
    full, here = path.resolve(), Path.cwd().resolve()
    return quote(bytes(full.relative_to(here))) if full.is_relative_to(here) else full.as_uri()


def _text_of(path: Path) -> str:
    try:
        return read_text(path, InputError)
    except InputError:  # such as a pipe, which cannot be read twice
        return ""


def _mention(word: str, text: str) -> dict[str, int] | None:
    """The first one, which every model format makes at or near a variable's declaration."""
    found = re.search(rf"(?<!\w){re.escape(word)}(?!\w)", text)
    if found is None or "\n" in word:
        return None
    start = found.start()
    line, column = text.count("\n", 0, start) + 1, start - text.rfind("\n", 0, start)
    end = column + len(word)
    return {"startLine": line, "startColumn": column, "endLine": line, "endColumn": end}

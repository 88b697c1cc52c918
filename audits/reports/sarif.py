"""SARIF 2.1.0, for code scanning. It holds names, and no table values."""

import hashlib
import json
import re
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import quote

from audits.reports import words
from audits.run.baseline import Key, Verdict, key_of
from audits.run.results import Status
from ccbnet_secure._files.formats.text import read_text
from ccbnet_secure.errors import InputError

SCHEMA = (
    "https://docs.oasis-open.org/sarif/sarif/v2.1.0/errata01/os/schemas/sarif-schema-2.1.0.json"
)
STALE = "stale-baseline"


def document(verdict: Verdict, files: Mapping[str, Path]) -> dict[str, Any]:
    """`files` has each party's model file, which is where a finding about it is shown."""
    report = verdict.report
    text_of = cache(_text_of)
    results = []
    for result in report.results:
        if result.status is Status.INCONCLUSIVE:
            level = "error" if verdict.strict else "warning"
        elif result.finding or result.declared:
            level = "error" if result.finding else "note"
        else:
            continue
        entry = _result(result.attack, level, words.sentence(result), key_of(result))
        if path := files.get(result.victim):
            entry["locations"] = [_location(path, _line_of(result.variable, text_of(path)))]
        if accepted := verdict.accepted(result):
            reason = accepted.reason or "Listed in the baseline."
            entry["suppressions"] = [
                {"kind": "external", "status": "accepted", "justification": reason}
            ]
        results.append(entry)
    for stale in verdict.stale:
        assert verdict.baseline is not None
        text = (
            f"{stale.attack} by {stale.attacker} no longer finds {stale.victim}'s {stale.variable}"
        )
        entry = _result(STALE, "error", words.printable(text), stale.key)
        results.append(entry | {"locations": [_location(verdict.baseline.path, 1)]})

    rules = [
        _rule(a, words.description(a), f"{words.remedy(a)} See {words.page(a)}.".strip())
        for a in words.by_attack(report)
    ]
    rules.append(_rule(STALE, "An accepted finding is no longer found.", "Remove its entry."))
    notes = [{"level": "note", "message": _message(note)} for note in report.notes]
    run = {
        "tool": {"driver": {"name": "ccbnet-audit", "version": words.release(), "rules": rules}},
        "invocations": [{"executionSuccessful": True, "toolExecutionNotifications": notes}],
        "results": results,
        "properties": {"profile": report.profile, "defences": list(report.defences)},
    }
    return {"$schema": SCHEMA, "version": "2.1.0", "runs": [run]}


def _rule(name: str, summary: str, advice: str) -> dict[str, Any]:
    return {
        "id": name,
        "shortDescription": _message(summary),
        "fullDescription": _message(summary),
        "help": _message(advice),
        "properties": {"tags": ["security", "privacy"]},
    }


def _result(rule: str, level: str, text: str, key: Key) -> dict[str, Any]:
    return {
        "ruleId": rule,
        "level": level,
        "message": _message(f"{text}."),
        "partialFingerprints": {"finding/v1": hashlib.sha256(json.dumps(key).encode()).hexdigest()},
    }


def _message(text: str) -> dict[str, str]:
    """In SARIF, brackets make a link and braces a placeholder."""
    return {"text": re.sub(r"[{}]", r"\g<0>\g<0>", re.sub(r"[\[\]\\]", r"\\\g<0>", text))}


def _location(path: Path, line: int) -> dict[str, Any]:
    full, here = path.resolve(), Path.cwd().resolve()
    inside = full.is_relative_to(here)
    uri = quote(bytes(full.relative_to(here))) if inside else full.as_uri()
    return {"physicalLocation": {"artifactLocation": {"uri": uri}, "region": {"startLine": line}}}


def _text_of(path: Path) -> str:
    try:
        return read_text(path, InputError)
    except InputError:  # such as a pipe, which cannot be read twice
        return ""


def _line_of(variable: str, text: str) -> int:
    """The variable's first mention, which every format makes at or near its declaration."""
    found = re.search(rf"(?<!\w){re.escape(variable)}(?!\w)", text) if variable != "*" else None
    return text.count("\n", 0, found.start()) + 1 if found else 1

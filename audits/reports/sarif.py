"""SARIF 2.1.0, for code scanning. It holds names, and no table values.

GitHub reads a subset: it ignores `suppressions`, tells results apart by `primaryLocationLineHash`
alone, and shows none that lacks a location.
"""

import hashlib
import json
import re
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import quote

from audits.reports import words
from audits.results.run import ANY, Status
from audits.run.baseline import Verdict, key_of
from ccbnet_secure._files.formats.text import read_text
from ccbnet_secure.errors import InputError

SCHEMA = (
    "https://docs.oasis-open.org/sarif/sarif/v2.1.0/errata01/os/schemas/sarif-schema-2.1.0.json"
)
STALE, UNTESTED = "stale-baseline", "nothing-tested"


def document(verdict: Verdict, files: Mapping[str, Path]) -> dict[str, Any]:
    """`files` has each party's model file, which is where a finding about it is shown."""
    report = verdict.report
    text_of = cache(_text_of)
    results, anywhere = [], next(iter(files.values()), None)
    for result in report.results:
        accepted, text = verdict.accepted(result), words.sentence(result)
        if accepted:
            level, text = "note", f"Accepted in the baseline: {text}"
        elif result.status is Status.INCONCLUSIVE:
            level = "error" if verdict.strict else "warning"
        elif result.finding or result.declared:
            level = "error" if result.finding else "note"
        else:
            continue
        entry = _result(result.attack, level, text, key_of(result))
        if path := files.get(result.victim, anywhere):
            entry["locations"] = [_location(path, result.variable, text_of(path))]
        if accepted:
            reason = accepted.reason or "Listed in the baseline."
            entry["suppressions"] = [
                {"kind": "external", "status": "accepted", "justification": reason}
            ]
        results.append(entry)
    if why := report.untested:
        entry = _result(
            UNTESTED, "error" if verdict.strict else "warning", f"Not tested: {why}", ()
        )
        results.append(entry | ({"locations": [_location(anywhere)]} if anywhere else {}))
    for stale in verdict.stale:
        assert verdict.baseline is not None
        text = (
            f"{stale.attack} by {stale.attacker} no longer finds {stale.victim}'s {stale.variable}"
        )
        entry = _result(STALE, "error", words.printable(text), stale.key)
        results.append(entry | {"locations": [_location(verdict.baseline.path)]})

    rules = [
        _rule(a, words.description(a), words.remedy(a, report) or words.description(a))
        for a in words.by_attack(report)
    ]
    rules.append(_rule(STALE, "An accepted finding is no longer found.", "Remove its entry."))
    rules.append(_rule(UNTESTED, "The audit tested nothing.", "Check the models and --attack."))
    notes = [{"level": "note", "message": _message(note)} for note in report.notes]
    run = {
        "tool": {"driver": {"name": "ccbnet-audit", "version": words.release(), "rules": rules}},
        "invocations": [{"executionSuccessful": True, "toolExecutionNotifications": notes}],
        "columnKind": "unicodeCodePoints",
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


def _result(rule: str, level: str, text: str, key: tuple[str, ...]) -> dict[str, Any]:
    # Of the finding, not of its line: several share one, and a line's hash would cover the table.
    digest = hashlib.sha256(json.dumps(key).encode()).hexdigest()
    return {
        "ruleId": rule,
        "level": level,
        "message": _message(f"{text}."),
        "partialFingerprints": {
            "primaryLocationLineHash": f"{digest[:16]}:1",
            "finding/v1": digest,
        },
    }


def _message(text: str) -> dict[str, str]:
    """In SARIF, brackets make a link and braces a placeholder."""
    return {"text": re.sub(r"[{}]", r"\g<0>\g<0>", re.sub(r"[\[\]\\]", r"\\\g<0>", text))}


def _location(path: Path, variable: str = ANY, text: str = "") -> dict[str, Any]:
    full, here = path.resolve(), Path.cwd().resolve()
    inside = full.is_relative_to(here)
    uri = quote(bytes(full.relative_to(here))) if inside else full.as_uri()
    return {
        "physicalLocation": {"artifactLocation": {"uri": uri}, "region": _region(variable, text)}
    }


def _text_of(path: Path) -> str:
    try:
        return read_text(path, InputError)
    except InputError:  # such as a pipe, which cannot be read twice
        return ""


def _region(variable: str, text: str) -> dict[str, int]:
    """The variable's first mention, which every format makes at or near its declaration."""
    found = re.search(rf"(?<!\w){re.escape(variable)}(?!\w)", text) if variable != ANY else None
    start, length = (found.start(), len(variable)) if found else (0, 1)
    line, column = text.count("\n", 0, start) + 1, start - text.rfind("\n", 0, start)
    return {"startLine": line, "startColumn": column, "endLine": line, "endColumn": column + length}

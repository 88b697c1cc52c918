"""An audit as SARIF, for code scanning. It holds names, and no table values."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from attrs import evolve

from audits.common import words
from audits.reports.concerns import RULES, Concern, concerns
from audits.reports.sarif_log import Alert, Level, Rule, sarif_log
from audits.results.run import ANY, Result
from audits.run.verdict import Verdict, key_of

_ACCEPTED = "Accepted in the baseline: "


def document(
    verdict: Verdict,
    files: Mapping[str, Path],
    further: Iterable[Concern] = (),
    by_variable: bool = True,
) -> dict[str, Any]:
    """`files` has a file for each party, which is where a result about that party is shown.

    Unless `by_variable`, the files are too long to search for a variable's name.
    """
    report = verdict.report
    rules = [
        Rule(a, words.description(a), words.remedy(a, report)) for a in words.by_attack(report)
    ]
    rules += [Rule(name, *texts) for name, texts in RULES.items()]
    alerts = [_of_result(r, verdict, files) for r in report.results if r.finding or r.declared]
    alerts += [_of_concern(each, files) for each in (*further, *concerns(verdict))]
    alerts = alerts if by_variable else [evolve(alert, word=None) for alert in alerts]
    properties = {
        "profile": report.profile,
        "defences": list(report.defences),
        "committee": list(report.committee),
    }
    return sarif_log(rules, alerts, report.notes, properties)


def _of_result(result: Result, verdict: Verdict, files: Mapping[str, Path]) -> Alert:
    entry = verdict.accepted(result)
    level: Level = "error" if result.finding and not entry else "note"
    return Alert(
        result.attack,
        level,
        _ACCEPTED * bool(entry) + words.sentence(result),
        key_of(result),
        _file_of(result.victim, files),
        None if result.variable == ANY else result.variable,
        accepted=entry.reason if entry else None,
    )


def _of_concern(each: Concern, files: Mapping[str, Path]) -> Alert:
    level: Level = "error" if each.standing == "fails" else "note"
    text = _ACCEPTED * (each.standing == "accepted") + each.text
    path = each.path or _file_of(each.party, files)
    return Alert(each.rule, level, text, each.identity, path, each.variable, each.line, each.reason)


def _file_of(party: str | None, files: Mapping[str, Path]) -> Path | None:
    """Any file will do otherwise, since GitHub shows no result without one."""
    return files.get(party or "", next(iter(files.values()), None))

"""An audit as SARIF, for code scanning. It holds names, and no table values."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from audits.common import words
from audits.reports.sarif_log import Alert, Level, Rule, sarif_log
from audits.results.run import ANY, Status
from audits.run.baseline import Verdict, key_of

STALE, UNTESTED = "stale-baseline", "nothing-tested"


def document(verdict: Verdict, files: Mapping[str, Path]) -> dict[str, Any]:
    """`files` has each party's model file, which is where a finding about it is shown."""
    report = verdict.report
    rules = [
        Rule(a, words.description(a), words.remedy(a, report)) for a in words.by_attack(report)
    ]
    rules.append(Rule(STALE, "An accepted finding is no longer found.", "Remove its entry."))
    rules.append(Rule(UNTESTED, "The audit tested nothing.", "Check the models and --attack."))
    properties = {"profile": report.profile, "defences": list(report.defences)}
    return sarif_log(rules, [*_alerts(verdict, files)], report.notes, properties)


def _alerts(verdict: Verdict, files: Mapping[str, Path]) -> Iterator[Alert]:
    anywhere = next(iter(files.values()), None)
    unsettled: Level = "error" if verdict.strict else "warning"
    for result in verdict.report.results:
        accepted, text = verdict.accepted(result), words.sentence(result)
        level: Level
        if accepted:
            level, text = "note", f"Accepted in the baseline: {text}"
        elif result.status is Status.INCONCLUSIVE:
            level = unsettled
        elif result.finding or result.declared:
            level = "error" if result.finding else "note"
        else:
            continue
        path = files.get(result.victim, anywhere)
        word = None if result.variable == ANY else result.variable
        reason = accepted.reason if accepted else None
        yield Alert(result.attack, level, text, key_of(result), path, word, accepted=reason)
    if why := verdict.report.untested:
        yield Alert(UNTESTED, unsettled, f"Not tested: {why}", (), anywhere)
    for e in verdict.stale:
        assert verdict.baseline is not None
        text = f"{e.attack} by {e.attacker} no longer finds {e.victim}'s {e.variable}"
        yield Alert(STALE, "error", text, e.key, verdict.baseline.path)

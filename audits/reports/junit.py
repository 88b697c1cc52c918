"""An audit as JUnit XML: a suite for each attack and a case for each result. No table values."""

from collections.abc import Iterator

from audits.common import words
from audits.reports.junit_xml import Case, junit_xml
from audits.results.run import Result, Status
from audits.run.baseline import Verdict


def document(verdict: Verdict) -> str:
    return junit_xml("ccbnet-audit", _cases(verdict))


def _cases(verdict: Verdict) -> Iterator[Case]:
    for results in words.by_attack(verdict.report).values():
        yield from (_case(result, verdict) for result in results)
    for e in verdict.stale:
        name = f"{e.attack}: {e.attacker} on {e.victim}: {e.variable}"
        yield Case("baseline", name, "failure", "no longer found; remove the entry", "stale")
    if why := verdict.report.untested:
        name, text = "something was tested", f"not tested: {why}"
        yield Case("audit", name, "failure" if verdict.strict else "skipped", text)


def _case(result: Result, verdict: Verdict) -> Case:
    text, name = words.sentence(result), f"{result.attacker} on {result.victim}: {result.variable}"
    if result.detail:  # one variable can leak in several ways
        name += f" ({result.detail})"
    if verdict.accepted(result):
        return Case(result.attack, name, "skipped", f"accepted in the baseline: {text}")
    if result.finding or (verdict.strict and result.status is Status.INCONCLUSIVE):
        advice = words.remedy(result.attack, verdict.report)
        return Case(result.attack, name, "failure", text, result.status.value, advice)
    if result.status in (Status.NOT_APPLICABLE, Status.INCONCLUSIVE):
        return Case(result.attack, name, "skipped", f"{result.status}: {text}")
    return Case(result.attack, name, "passed", f"{words.status(result.status)}: {text}")

"""An audit as JUnit XML: a suite for each attack and a case for each result. No table values."""

from collections.abc import Iterable
from itertools import chain

from audits.common import manual, words
from audits.reports.concerns import RULES, Concern, concerns
from audits.reports.junit_xml import Case, junit_xml
from audits.results.run import Result, Status
from audits.run.verdict import Verdict


def document(verdict: Verdict, further: Iterable[Concern] = ()) -> str:
    results = chain.from_iterable(words.by_attack(verdict.report).values())
    cases = [*map(_of_concern, further), *(_of_result(r, verdict) for r in results)]
    return junit_xml("ccbnet-audit", [*cases, *map(_of_concern, concerns(verdict))])


def _of_result(result: Result, verdict: Verdict) -> Case:
    text, name = words.sentence(result), f"{result.attacker} on {result.victim}: {result.variable}"
    if result.detail:  # one variable can leak in several ways
        name += f" ({result.detail})"
    if verdict.accepted(result):
        return Case(result.attack, name, "skipped", f"accepted in the baseline: {text}")
    if result.finding:
        advice = f"{words.remedy(result.attack, verdict.report)} {manual.pointer(result.attack)}"
        return Case(result.attack, name, "failure", text, result.status.value, advice)
    if result.status is Status.NOT_APPLICABLE or result.unchecked:  # its gap is the failure
        return Case(result.attack, name, "skipped", f"{result.status}: {text}")
    return Case(result.attack, name, "passed", f"{words.status(result.status)}: {text}")


def _of_concern(each: Concern) -> Case:
    if each.standing == "fails":
        advice = f"{RULES[each.rule][1]} {manual.pointer(each.rule)}"
        return Case(each.rule, each.name, "failure", each.text, each.rule, advice)
    if each.standing == "accepted":
        return Case(each.rule, each.name, "skipped", f"accepted in the baseline: {each.text}")
    return Case(each.rule, each.name, "passed", each.text)

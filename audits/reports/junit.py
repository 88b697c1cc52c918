"""JUnit XML: a suite for each attack and a case for each result. It holds no table values."""

from xml.etree.ElementTree import Element, SubElement, indent, tostring

from audits.reports import words
from audits.results.run import Result, Status
from audits.run.baseline import Verdict


def document(verdict: Verdict) -> str:
    root = Element("testsuites", name="ccbnet-audit")
    for attack, results in words.by_attack(verdict.report).items():
        suite = SubElement(root, "testsuite", name=words.printable(attack))
        for result in results:
            _describe(
                _case(suite, result.attacker, result.victim, result.variable), result, verdict
            )
    if verdict.stale:
        suite = SubElement(root, "testsuite", name="baseline")
        for entry in verdict.stale:
            case = _case(suite, f"{entry.attack}: {entry.attacker}", entry.victim, entry.variable)
            SubElement(case, "failure", type="stale", message="no longer found; remove the entry")
    if why := verdict.report.untested:
        suite = SubElement(root, "testsuite", name="audit")
        case = SubElement(suite, "testcase", classname="audit", name="something was tested")
        SubElement(case, "failure" if verdict.strict else "skipped", message=f"not tested: {why}")
    return with_totals(root)


def with_totals(root: Element) -> str:
    totals = {"tests": "testcase", "failures": "failure", "errors": "error", "skipped": "skipped"}
    for element in root, *root:
        for attribute, tag in totals.items():
            element.set(attribute, str(len(list(element.iter(tag)))))
    indent(root)
    return tostring(root, "us-ascii", xml_declaration=True).decode()  # type: ignore[no-any-return]


def _case(suite: Element, attacker: str, victim: str, variable: str) -> Element:
    name = words.printable(f"{attacker} on {victim}: {variable}")
    return SubElement(suite, "testcase", classname=suite.attrib["name"], name=name)


def _describe(case: Element, result: Result, verdict: Verdict) -> None:
    text = words.sentence(result)
    if result.detail:  # one variable can leak in several ways
        case.attrib["name"] += f" ({result.detail})"
    if verdict.accepted(result):
        SubElement(case, "skipped", message=f"accepted in the baseline: {text}")
    elif result.finding or (verdict.strict and result.status is Status.INCONCLUSIVE):
        failure = SubElement(case, "failure", type=result.status.value, message=text)
        failure.text = words.remedy(result.attack, verdict.report)
    elif result.status in (Status.NOT_APPLICABLE, Status.INCONCLUSIVE):
        SubElement(case, "skipped", message=f"{result.status}: {text}")
    else:
        SubElement(case, "system-out").text = f"{words.status(result.status)}: {text}"

"""JUnit XML for every audit. It has no standard, so this keeps to Jenkins's junit-10.xsd."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Literal
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from attrs import frozen

from audits.common.words import printable

_TOTALS = {"tests": "testcase", "failures": "failure", "errors": "error"}


@frozen
class Case:
    """One test case. `kind` is the type of a failure, and `advice` says what to do about it."""

    suite: str
    name: str
    outcome: Literal["passed", "failure", "skipped"] = "passed"
    message: str = ""
    kind: str = ""
    advice: str = ""


def junit_xml(title: str, cases: Iterable[Case]) -> str:
    root = Element("testsuites", name=title)
    suites: dict[str, list[Case]] = defaultdict(list)
    for case in cases:
        suites[printable(case.suite)].append(case)
    for name, members in suites.items():
        suite = SubElement(root, "testsuite", name=name)
        _add_cases(suite, members)
        _add_totals(suite, _TOTALS | {"skipped": "skipped"})
    _add_totals(root, _TOTALS)  # the schema allows `skipped` on a suite, but not on the root
    indent(root)
    document: bytes = tostring(root, "us-ascii", xml_declaration=True)
    return document.decode()


def _add_cases(suite: Element, cases: list[Case]) -> None:
    seen: dict[str, int] = defaultdict(int)
    for case in cases:
        name, message = printable(case.name), printable(case.message)
        seen[name] += 1
        if seen[name] > 1:  # GitLab shows only the first case of a name, which may be a pass
            name += f" #{seen[name]}"
        element = SubElement(suite, "testcase", classname=suite.attrib["name"], name=name)
        if case.outcome == "failure":
            failure = SubElement(element, "failure", type=case.kind or "finding", message=message)
            failure.text = printable(case.advice) or None
        elif case.outcome == "skipped":
            SubElement(element, "skipped", message=message)
        elif message:
            SubElement(element, "system-out").text = message


def _add_totals(element: Element, totals: dict[str, str]) -> None:
    for attribute, tag in totals.items():
        element.set(attribute, str(sum(1 for _ in element.iter(tag))))

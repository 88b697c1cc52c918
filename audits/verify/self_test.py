"""Plants each fault in turn, and runs the ordinary checks up to their first finding."""

import re
from collections.abc import Iterator, Sequence

from attrs import evolve, frozen

from audits.faults import FAULTS, Fault
from audits.verify.results import Finding
from audits.verify.runs import Subject
from audits.verify.suite import Settings, verify
from audits.verify.worlds import built_in
from ccbnet_secure._driver.blueprint import Blueprint


@frozen
class Verdict:
    fault: str
    caught: bool
    located: bool
    expected: tuple[str, ...]
    finding: Finding | None


def _place(finding: Finding) -> str:
    """`Message.field`, without the position inside the field."""
    return f"{finding.message}.{re.split(r'[. []', finding.field)[0]}"


def self_test(settings: Settings, faults: Sequence[Fault] = FAULTS) -> Iterator[Verdict]:
    for fault in faults:
        planted = evolve(
            settings, subject=Subject(fault.overrides, fault.context), stop_at_first=True
        )
        first = next(iter(verify(built_in(Blueprint({})), planted).findings), None)
        located = first is not None and _place(first) in fault.shows_in
        yield Verdict(fault.name, first is not None, located, fault.shows_in, first)

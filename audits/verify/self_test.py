"""Plants each fault in turn, and runs the ordinary checks up to their first finding."""

import re
from collections.abc import Iterator, Sequence

from attrs import evolve

from audits.common.faults import FAULTS, Fault, Verdict
from audits.results.verify import Failure
from audits.verify.driver_faults import DRIVER_FAULTS
from audits.verify.runs import Subject
from audits.verify.suite import Options, verify
from audits.verify.worlds import built_in
from ccbnet_secure._simulation.blueprint import Blueprint

# Only to save time: the checks and their seeds are the default run's, in another order.
_START_WITH = {
    "masks repeat after 64 elements": "a long blurred table",
    "seeds repeat across queries": "over budget",
    "retry when out of range": "out of range",
    "refusal names variables": "over budget",
    "unkeyed handle": "set-up",
    "unpadded name set": "set-up",
    "fixed PSI key": "set-up",
    "sequence numbers ignored": "orders",
}


_CHECK_FOR = {fault.name: check for check, faults in DRIVER_FAULTS.items() for fault in faults}
# Each holder adds a nonce of its own to the dealer's seed, so their masks differ all the same.
_ONLY_FOR_PROVE = "one triple seed for both holders"
ALL = (
    *[fault for fault in FAULTS if fault.name != _ONLY_FOR_PROVE],
    *[fault for faults in DRIVER_FAULTS.values() for fault in faults],
)


def _place(finding: Failure) -> str:
    """`Message.field`, without the position inside the field."""
    return f"{finding.message}.{re.split(r'[. []', finding.field)[0]}"


def self_test(settings: Options, faults: Sequence[Fault] = ALL) -> Iterator[Verdict]:
    for fault in faults:
        subject, start = Subject(fault.overrides, fault.context), _START_WITH.get(fault.name, "")
        planted = evolve(settings, subject=subject, stop_at_first=True, start_with=start)
        if fault.name in _CHECK_FOR:
            planted = evolve(planted, checks=[_CHECK_FOR[fault.name]])
        first = next(iter(verify(built_in(Blueprint({})), planted).findings), None)
        located = first is not None and _place(first) in fault.shows_in
        yield Verdict(fault.name, first is not None, located, fault.shows_in, first)

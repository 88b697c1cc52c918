"""Plants each known fault in turn, and proves the built-in federations up to the first finding."""

from collections.abc import Iterator, Sequence

from attrs import frozen

from audits import faults
from audits.prove.built_in import built_in
from audits.prove.proof import prove
from audits.prove.results import Finding
from ccbnet_secure._driver.blueprint import Blueprint


@frozen
class Verdict:
    """A fault is `located` if a finding is in a kind of message that it shows in."""

    fault: str
    caught: bool
    located: bool
    finding: Finding | None


def self_test(planted: Sequence[faults.Fault] = faults.FAULTS) -> Iterator[Verdict]:
    for fault in planted:
        with fault.context():
            proofs = (prove([world], fault.overrides, {}) for world in built_in(Blueprint({})))
            views = next((proof.views for proof in proofs if not proof.proved), [])
        found = sorted([view.finding for view in views if view.finding], key=lambda f: f.step)
        kinds = {place.partition(".")[0] for place in fault.shows_in}
        located = [finding for finding in found if finding.message in kinds]
        yield Verdict(fault.name, bool(found), bool(located), next(iter(located + found), None))

"""Tell a leak from drift. A finding that names no secret is put to runs that differ in one."""

import attrs

from audits.common.pairs import differences
from audits.prove.frames import NEW_FIELD
from audits.results.prove import Proof, ProvedView, Unproved
from ccbnet_secure._host import Overrides


def explained(proof: Proof, overrides: Overrides) -> Proof:
    """With the leaks that paired runs show. If they show none, each new field counts as drift."""
    findings = [view.finding for view in proof.views if view.finding]
    if not proof.reordered and all(each.secret and each.message for each in findings):
        return proof
    reason = "it differs between two runs that differ in one secret only"
    shown: dict[tuple[str, str], Unproved] = {}
    try:
        for each in differences(overrides):
            place = each.sender, each.viewer, each.message, each.field
            shown.setdefault(place[2:], Unproved(0, *place, reason, each.secret))
    except Exception:  # the roles may be anyone's, and with no comparison nothing is called drift
        return attrs.evolve(proof, shown=list(shown.values()))
    views = proof.views if shown else list(map(_as_drift, proof.views))
    return attrs.evolve(proof, views=views, shown=list(shown.values()))


def _as_drift(view: ProvedView) -> ProvedView:
    if view.finding is None or view.finding.reason != NEW_FIELD:
        return view
    return attrs.evolve(view, finding=attrs.evolve(view.finding, kind="drift"))

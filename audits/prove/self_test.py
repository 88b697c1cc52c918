"""Plants each known fault in turn, and proves the built-in federations up to the first finding."""

from collections.abc import Iterator, Sequence
from itertools import chain

from audits.common.faults import FAULTS, Fault, Verdict
from audits.prove.built_in import built_in
from audits.prove.faults import BY_FEDERATION
from audits.prove.proof import prove
from ccbnet_secure._simulation.blueprint import Blueprint

PLANTED = *FAULTS, *chain(*BY_FEDERATION.values())


def self_test(planted: Sequence[Fault] = PLANTED) -> Iterator[Verdict]:
    for fault in planted:
        worlds = built_in(Blueprint({}))
        worlds.sort(key=lambda world: fault not in BY_FEDERATION.get(world.name, ()))
        with fault.context():
            proofs = (prove([world], fault.overrides, {}) for world in worlds)
            views = next((proof.views for proof in proofs if not proof.proved), [])
        found = sorted([view.finding for view in views if view.finding], key=lambda f: f.step)
        kinds = {place.partition(".")[0] for place in fault.shows_in}
        located = [finding for finding in found if finding.message in kinds]
        first = next(iter(located + found), None)
        yield Verdict(fault.name, bool(found), bool(located), fault.shows_in, first)

"""The paper's attack on CCBNetJ: the combiner divides its own table out of the combined one."""

from collections.abc import Iterator

import numpy as np

from attacks.committee import read_inputs
from attacks.interface import Attack, Attacker, CapReachedError, Estimate, Miss, Outcome
from attacks.inversion import Inversion, announced_parents, normalisers_of


class CabnInversion(Attack):
    id = "cabn-inversion"
    summary = "The holder of a combined table divides its own table out of it."

    def run(self, attacker: Attacker) -> Iterator[Outcome]:
        prepared, config = attacker.prepared, attacker.prepared.config
        for child, combined in prepared.combined.items():
            if child not in prepared.tables:
                scope, values = combined.factor.scope, np.exp(combined.factor.logs)
                yield Estimate(combined.owners, scope, values, "it holds the combined table")
                continue
            try:
                inversion = Inversion(attacker, child, announced_parents(attacker, child))
            except CapReachedError as cap:
                yield Miss(str(cap), child, capped=True)
                continue
            inversion.add(combined.factor, {})
            yield inversion.estimate(
                "divided out of the combined table that it holds", normalisers_of(attacker, child)
            )
        if config.profile == "sealed":
            yield from read_inputs(attacker)
        elif config.profile == "paper-j" and config.defences.outsider_combiner:
            yield Miss("no owner holds a combined table", stopped_by="outsider-combiner")
        else:
            yield Miss("it does not hold the combined table", applicable=False)

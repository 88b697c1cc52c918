"""With three or more owners, the normalisers can still take the others' aggregate apart."""

from collections.abc import Iterator

import numpy as np

from attacks.asking import ask_ordinary
from attacks.interface import Attack, Attacker, CapReachedError, Estimate, Miss, Outcome
from attacks.observe import exchanges
from attacks.share_harvest import harvest
from ccbnet_secure._core.model.factor import Factor, Floats
from ccbnet_secure._core.setup.setup_messages import Terms


class AggregateSplitting(Attack):
    """C * Z over the attacker's own part is the product of the others' weighted tables, unscaled.

    Along parents that only one of them has, the rest is one unknown number for each state, and
    each of that owner's columns must sum to 1. That is a linear system.
    """

    id = "aggregate-splitting"
    summary = "Normalisers split the aggregate of several owners who have different parents."
    asks = True

    def run(self, attacker: Attacker) -> Iterator[Outcome]:
        crowded = [h for h in attacker.normalisers if len(attacker.co_owners(h)) > 1]
        if crowded:
            ask_ordinary(attacker)
        for child in crowded:
            try:
                yield from _split(attacker, child)
            except CapReachedError as cap:
                yield Miss(str(cap), child, capped=True)
            yield Miss("the owner has too few parents that the other owners lack", child)
        yield Miss("it needs the normalisers of a table with three owners", applicable=False)


def _split(attacker: Attacker, child: str) -> Iterator[Estimate]:
    prepared, known = attacker.prepared, attacker.normalisers[child]
    inversion = harvest(attacker, list(exchanges(attacker)), child)
    if child in prepared.combined:
        inversion.add(prepared.combined[child].factor, {})
    product = inversion.unscaled(Factor.of(known.layout.scope[1:], known.sums))
    parents = dict(zip(prepared.tables[child].owners, known.layout.parents, strict=True))
    weights = {
        header.sender: term.weight
        for header, message in attacker.view.received(Terms)
        for term in message.terms
        if term.variable == child
    }
    for victim in inversion.victims:
        others = {p for owner in inversion.victims if owner != victim for p in parents[owner]}
        alone = [p for p in parents[victim] if p not in others]
        common = [p for p in parents[victim] if p in others]
        scope = (child, *alone, *common)
        # Any one setting of the parents that the victim lacks will do.
        part = product.reduce({p: 0 for p in product.scope if p not in scope})
        share = weights[victim] / sum(weights[owner] for owner in inversion.victims)
        logs = part.spread(scope) / share
        columns = logs.reshape(len(logs), -1, int(np.prod(logs.shape[1 + len(alone) :])))
        values = np.stack([_rescaled(block) for block in np.moveaxis(columns, 2, 0)], axis=2)
        if not np.isnan(values).all():
            yield Estimate((victim,), scope, values.reshape(logs.shape), "split with normalisers")


def _rescaled(logs: Floats) -> Floats:
    """Scale each row so that all columns sum to 1, if only one scaling does that."""
    peaks = logs.max(axis=1, keepdims=True)
    if np.isfinite(peaks).all():
        rows = np.exp(logs - peaks)
        scales, _, rank, _ = np.linalg.lstsq(rows.T, np.ones(rows.shape[1]), rcond=1e-5)
        if rank == len(rows):
            return np.asarray(rows * scales[:, None])
    return np.full_like(logs, np.nan)

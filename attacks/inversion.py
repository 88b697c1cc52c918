"""From a combined table to the other owners' part in it, by dividing out one's own."""

from collections.abc import Mapping
from math import prod

import numpy as np

from attacks.interface import Attacker, CapReachedError, Estimate
from ccbnet_secure._core.model.factor import Factor, Floats, log_sum, slicing

MAX_CELLS = 2**22
_TRUSTED = 1e-5  # answers are good to 1e-12, which leaves such a column good to 1e-7


def conditional(joint: Factor) -> Factor:
    """Normalise over the first axis. A column of probability zero becomes NaN."""
    with np.errstate(invalid="ignore"):
        return Factor(joint.scope, joint.logs - log_sum(joint.logs))


def announced_parents(attacker: Attacker, child: str) -> dict[str, int]:
    """The other owners' parents with their sizes, which alignment tells a co-owner."""
    share = attacker.prepared.shares[child]
    sizes = dict(zip(share.scope[1:], share.shape[1:], strict=True))
    if child not in attacker.normalisers:  # a restored view has kept only the union
        return sizes
    by_owner = zip(
        attacker.prepared.tables[child].owners,
        attacker.normalisers[child].layout.parents,
        strict=True,
    )
    return {p: sizes[p] for owner, parents in by_owner if owner != attacker.name for p in parents}


class Inversion:
    """Collects columns of one combined table, and solves for the other owners' table.

    With C = own^a * theirs^(1-a) / Z, a column of C fixes the ratios within a column of `theirs`
    wherever `own` is not 0. `scope` is the child, their parents, then the attacker's other parents.
    With `without_own`, what is added has no part of the attacker's in it.
    """

    def __init__(
        self, attacker: Attacker, child: str, theirs: Mapping[str, int], without_own: bool = False
    ) -> None:
        table = attacker.prepared.tables[child]
        own_sizes = dict(zip(table.factor.scope, table.factor.logs.shape, strict=True))
        self.sizes = {child: own_sizes[child], **theirs, **own_sizes}
        if prod(self.sizes.values()) > MAX_CELLS:
            raise CapReachedError(f"the union table has more than {MAX_CELLS:,} cells")
        self.scope, shape = tuple(self.sizes), tuple(self.sizes.values())
        self.family = (child, *theirs)
        self.victims = attacker.co_owners(child)
        self.power = 1 - table.exponent
        self._grouped = shape[0], prod(theirs.values()), -1
        own = 0.0 if without_own else table.factor.spread(self.scope) * table.exponent
        self._own = np.broadcast_to(own, shape)
        self._combined = np.full(shape, np.nan)
        self._mass = np.zeros(shape[1:])

    def own(self) -> Floats:
        """The attacker's weighted logs, by state, then their column, then own further parents."""
        return self._own.reshape(self._grouped)

    def evidence(self, column: int, further: int) -> dict[str, int]:
        """The states of all parents at one position of `own`."""
        at = np.unravel_index(column * self.own().shape[2] + further, self._mass.shape)
        return dict(zip(self.scope[1:], map(int, at), strict=True))

    def add(self, part: Factor, evidence: Mapping[str, int], mass: Floats | float = 1.0) -> None:
        """The combined table at the evidence. `mass` is each column's probability in an answer."""
        still_open, index = slicing(self.scope, evidence)
        logs = part.spread(still_open)
        self._combined[index] = np.where(np.isnan(logs), self._combined[index], logs)
        self._mass[index[1:]] = np.maximum(self._mass[index[1:]], mass)

    def trust(self) -> Floats:
        """How little an error in an answer is magnified, for each column of `own`."""
        own = self.own()
        smallest = np.exp(np.where(own > -np.inf, own, 0.0).min(axis=0))
        trust: Floats = self._mass.reshape(own.shape[1:]) * self.power * smallest
        return trust

    def unsettled(self) -> list[int]:
        """Their columns that are not yet known, or not precisely."""
        vague = np.isnan(self._solve(None)).any(axis=0) | (self.trust().max(axis=1) < _TRUSTED)
        return [int(column) for column in np.flatnonzero(vague)]

    def estimate(self, how: str, normalisers: Factor | None = None) -> Estimate:
        shape = [self.sizes[handle] for handle in self.family]
        return Estimate(self.victims, self.family, self._solve(normalisers).reshape(shape), how)

    def unscaled(self, normalisers: Factor) -> Factor:
        """The others' weighted geometric mean before normalising: Z is the scale that C lacks."""
        quotients = self._quotients()
        sums = np.broadcast_to(normalisers.spread(self.scope[1:]), self._mass.shape)
        logs = np.fmax.reduce(quotients + sums.reshape(quotients.shape[1:]) / self.power, axis=2)
        return Factor(self.family, logs.reshape([self.sizes[h] for h in self.family]))

    def _quotients(self) -> Floats:
        own = self.own()
        with np.errstate(invalid="ignore"):
            quotients = (self._combined.reshape(own.shape) - own) / self.power
        return np.where(own == -np.inf, np.nan, quotients)

    def _solve(self, normalisers: Factor | None) -> Floats:
        own, quotients = self.own(), self._quotients()
        known = np.isfinite(quotients).sum(axis=0)
        rank = np.where(known > 0, self.trust() + (self.trust() >= _TRUSTED) * known, -1.0)
        logs = quotients[:, np.arange(own.shape[1]), rank.argmax(axis=1)]
        for column in np.flatnonzero(np.isnan(logs).any(axis=0)):
            logs[:, column] = _linked(logs[:, column], quotients[:, column].T)
        with np.errstate(invalid="ignore"):
            values: Floats = np.where(logs == -np.inf, 0.0, np.exp(logs - log_sum(logs)))
        if len(self.victims) > 1:
            return values
        if normalisers is not None and np.isnan(values).any():
            scaled = np.exp(self.unscaled(normalisers).logs).reshape(values.shape)
            values = np.where(np.isnan(values), scaled, values)
        return _completed(values)


def _linked(column: Floats, others: Floats) -> Floats:
    """Fill a column's gaps from its copies, each of which has a scale of its own."""
    others = others[~np.isnan(others).all(axis=1)]
    for _ in column:
        for other in others[(~np.isnan(others) & np.isnan(column)).any(axis=1)]:
            column = np.where(np.isnan(column) & (other == -np.inf), other, column)
            if len(both := np.flatnonzero(np.isfinite(column) & np.isfinite(other))):
                at = both[other[both].argmax()]
                column = np.where(np.isnan(column), other + column[at] - other[at], column)
    return column


def _completed(values: Floats) -> Floats:
    """A column sums to 1, which fixes a single gap, or all gaps if nothing is left for them."""
    gaps, rest = np.isnan(values), 1 - np.nansum(values, axis=0)
    return np.where(gaps & ((gaps.sum(axis=0) == 1) | (rest < 1e-9)), np.maximum(rest, 0), values)


def normalisers_of(attacker: Attacker, child: str) -> Factor | None:
    known = attacker.normalisers.get(child)
    return Factor.of(known.layout.scope[1:], known.sums) if known else None

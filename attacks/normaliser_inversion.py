"""CABN's normalisers are linear in the victim's weighted column, which also has norm 1."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from attacks.committee import read_openings
from attacks.interface import Attack, Attacker, CapReachedError, Estimate, Miss, Outcome
from attacks.inversion import Inversion, announced_parents
from ccbnet_secure._core.model.factor import Factor, Floats

_NOISE = 2.0**-44  # the grid that normalisers are rounded to
_WANTED = 1e-7
_MAX_COLUMNS = 4096


class NormaliserInversion(Attack):
    id = "normaliser-inversion"
    summary = "The normalisers of set-up determine a table, or two candidates, with no query."

    def run(self, attacker: Attacker) -> Iterator[Outcome]:
        for child in attacker.goals:
            if child in attacker.normalisers:
                try:
                    yield _invert(attacker, child)
                except CapReachedError as cap:
                    yield Miss(str(cap), child, capped=True)
        if attacker.prepared.config.profile == "sealed":
            yield from read_openings(attacker)
        else:
            yield Miss("the view has no normalisers of this party's tables", applicable=False)


def _invert(attacker: Attacker, child: str) -> Estimate | Miss:
    if len(attacker.co_owners(child)) > 1:
        return Miss("with three or more owners, Z is not linear in one unknown table", child)
    inversion = Inversion(attacker, child, announced_parents(attacker, child))
    known, own = attacker.normalisers[child], np.exp(inversion.own())
    if own.shape[1] > _MAX_COLUMNS:
        raise CapReachedError(f"the table has more than {_MAX_COLUMNS:,} columns")
    sums = Factor(known.layout.scope[1:], known.sums).spread(inversion.scope[1:])
    sums = np.broadcast_to(sums, [inversion.sizes[h] for h in inversion.scope[1:]])
    both = np.full((2, *own.shape[:2]), np.nan)
    for column, z in enumerate(sums.reshape(own.shape[1:])):
        if found := candidates(own[:, column].T, z, inversion.power):
            both[:, :, column] = found[0], found[-1]
    if np.isnan(both).all():
        return Miss("its own table gives too few independent equations for any column", child)
    first, second = both.reshape(2, *[inversion.sizes[h] for h in inversion.family])
    return Estimate(inversion.victims, inversion.family, first, "solved from normalisers", second)


def candidates(own: Floats, sums: Floats, power: float) -> list[Floats]:
    """The distributions t with own @ t^power = sums, or none if there may be more than two."""
    states = own.shape[1]
    # A sum of zero makes each of its terms zero, which is an equation for each.
    zeros = np.eye(states)[(own[sums == 0] > _WANTED).any(axis=0)]
    matrix, wanted = np.vstack([own, zeros]), np.append(sums, np.zeros(len(zeros)))
    left, strengths, right = np.linalg.svd(matrix, full_matrices=len(matrix) < states)
    rank = int((strengths > _NOISE / (_WANTED * power)).sum())
    if rank < states - 1:
        return []
    base = right[:rank].T @ (left[:, :rank].T @ wanted / strengths[:rank])
    points = [base] if rank == states else _on_sphere(base, right[-1], 1 / power)
    columns = [np.clip(y, 0, 1) ** (1 / power) for y in points if y.min() > -1e-6]
    return [column / column.sum() for column in columns if abs(column.sum() - 1) < 1e-3]


def _on_sphere(base: Floats, direction: Floats, order: float) -> list[Floats]:
    """Where a line has norm 1. The norm is convex, so there are at most two such points."""

    def excess(step: float) -> float:
        point = np.maximum(base + step * direction, 0)
        peak = point.max()
        return float(peak * ((point / peak) ** order).sum() ** (1 / order) - 1) if peak else -1.0

    reach = 2 * np.sqrt(len(base))
    options = {"xatol": 1e-12}
    lowest = minimize_scalar(excess, bounds=(-reach, reach), method="bounded", options=options).x
    if excess(lowest) > -_NOISE:  # a tangent, within rounding
        return [base + lowest * direction]
    steps = [brentq(excess, lowest, end, xtol=1e-15) for end in (-reach, reach) if excess(end) > 0]
    return [base + step * direction for step in steps]

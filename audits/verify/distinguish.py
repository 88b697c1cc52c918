"""Tells two sets of views apart, if it can: select on one half, and test on the other."""

from collections.abc import Sequence

import numpy as np
from attrs import frozen

from audits.verify import power
from audits.verify.algebra import Array
from audits.verify.features import Columns, Feature, columns
from audits.verify.fields import Place, Sample

TESTS = 4  # at most this many events of one comparison meet the held-out data
_TRIPLES = 3


@frozen
class Trial:
    """One event, and in how many held-out views of each side it occurred."""

    feature: Feature
    place: Place
    time: int
    real: int
    other: int
    p_value: float


@frozen
class Outcome:
    training: int
    held_out: int
    features: int
    trials: tuple[Trial, ...]


def compare(real: Sequence[Sample], other: Sequence[Sample]) -> Outcome:
    """If the two views of each pair are exchangeable, and pairs independent, each p-value is valid.

    Nothing about the held-out half has a say in which events are tested.
    """
    count, training = len(real), len(real) // 2
    triples = [
        range(side + 3 * n, side + 3 * n + 3) for side in (0, count) for n in range(_TRIPLES)
    ]
    seen = [*real[:training], *other[:training]]
    times = _times(seen)
    views = [{p: v for p, v in view.items() if p in times} for view in [*real, *other]]
    rows = [*range(training), *range(count, count + training)]

    candidates: list[tuple[float, Columns, int]] = []
    features = 0
    blocks = [(block, _gaps(block.values[rows])) for block in columns(views, triples)]
    for _, gaps in blocks:
        features += int(np.count_nonzero(gaps))
    strong = power.noise(training, max(features, 1))
    for block, gaps in blocks:
        best = np.argsort(-gaps, kind="stable")[: max(TESTS, int((gaps >= strong).sum()))]
        candidates += [(float(gaps[at]), block, int(at)) for at in best if gaps[at]]

    # The best feature of each field, the simplest first; then the earliest and the best fields.
    by_place: dict[Place, tuple[float, Columns, int]] = {}
    for gap, block, at in sorted(candidates, key=lambda c: (-c[0], len(c[1].terms[c[2]]))):
        places = [place for place, _, _ in block.terms[at]]
        place = max(places, key=lambda place: (place.direction == "received", times[place]))
        by_place.setdefault(place, (gap, block, at))
    clear = sorted((p for p in by_place if by_place[p][0] >= strong), key=times.__getitem__)
    chosen = list(dict.fromkeys([*clear[: TESTS - 1], *by_place]))[:TESTS]

    trials = []
    for place in chosen:
        _, block, at = by_place[place]
        low, high, in_real = _interval(block.values[rows, at])
        inside = (block.values[:, at] >= low) & (block.values[:, at] <= high)
        a, b = (inside == in_real).reshape(2, count)[:, training:]
        p = power.p_value(int((a & ~b).sum()), int((b & ~a).sum()))
        trials.append(Trial(block.feature(at), place, times[place], int(a.sum()), int(b.sum()), p))
    return Outcome(training, count - training, features, tuple(trials))


def _times(views: Sequence[Sample]) -> dict[Place, int]:
    """When each field first appears, on the clock of the first view's run."""
    times: dict[Place, int] = {}
    for view in views:
        for place, (time, _) in view.items():
            times.setdefault(place, time)
    return times


def _walk(values: Array) -> tuple[Array, Array]:
    """Sorted values, and how far the first half of the rows is ahead at the end of each tie."""
    order = np.argsort(values, axis=-1)
    ranked = np.take_along_axis(values, order, axis=-1)
    lead = np.where(order < values.shape[-1] // 2, 1, -1).cumsum(axis=-1)
    lead[..., :-1] *= ranked[..., :-1] != ranked[..., 1:]
    return ranked, lead


def _gaps(values: Array) -> Array:
    """For each column, the most by which the halves' shares of one interval differ (Kuiper)."""
    _, lead = _walk(np.ascontiguousarray(values.T))
    return np.asarray((lead.max(axis=-1) - lead.min(axis=-1)) / (len(values) // 2))


def _interval(values: Array) -> tuple[float, float, bool]:
    """That interval, widened towards its neighbours, and whether the first half favours it."""
    ranked, lead = _walk(values)
    ends = np.flatnonzero(np.append(ranked[:-1] != ranked[1:], True))
    peak, trough = ends[lead[ends].argmax()], ends[lead[ends].argmin()]
    before, last = sorted((int(peak), int(trough)))
    low, high = ranked[before + 1], ranked[last]
    slack = (high - low) / 2
    above = high + min(slack, (ranked[last + 1] - high) / 2) if last + 1 < len(ranked) else np.inf
    return low - min(slack, (low - ranked[before]) / 2), above, bool(peak > trough)

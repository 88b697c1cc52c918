"""The exact test that decides, and how small an effect it can find."""

import math
from functools import cache

import numpy as np
from scipy.special import bdtrc
from scipy.stats import binom

POWER = 0.9


def p_value(for_event: int, against: int) -> float:
    """The one-sided sign test. Exact, if the two views of a pair are exchangeable."""
    return float(bdtrc(for_event - 1, for_event + against, 0.5)) if for_event else 1.0


@cache
def noise(training: int, features: int, expected: float = 0.05) -> float:
    """The gap that so many features are `expected` to pass by chance (Kuiper's tail)."""
    root = 1.0
    for _ in range(20):
        root = math.sqrt(math.log(max(2 * (4 * root**2 - 1) * features / expected, 3.0)) / 2)
    half = math.sqrt(training / 2)
    return min(1.0, root / (half + 0.155 + 0.24 / half))


@cache
def smallest_effect(training: int, held_out: int, features: int, alpha: float) -> float:
    """The least gap between an event's two probabilities that is selected and confirmed 9 times
    in 10, if the event is otherwise as likely as not. A rare event needs less.
    """
    for gap in np.arange(0.01, 1.005, 0.01).clip(max=1.0):
        likely, unlikely = (1 + gap) / 2, (1 - gap) / 2
        # In training the gap is binomial, and has to stand out from all other features.
        needed = math.ceil(training * (1 + noise(training, features, 1.0)))
        selected = binom.sf(needed - 1, 2 * training, likely)
        discordant, counts = likely**2 + unlikely**2, np.arange(held_out + 1)
        critical = binom.isf(alpha, counts, 0.5)
        confirmed = binom.pmf(counts, held_out, discordant) @ binom.sf(
            critical, counts, likely**2 / discordant
        )
        if selected * confirmed >= POWER:
            return round(float(gap), 2)
    return math.inf

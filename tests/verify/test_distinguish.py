"""The distinguisher alone, on made-up views whose truth is known."""

import math
import random

import numpy as np
import pytest

from audits.verify import power
from audits.verify.distinguish import compare
from audits.verify.fields import REAL, TOKEN, Group, Place
from ccbnet_secure._paper.multiplicative import field_for

RING, FIELD = Group("ring", 40), Group("field", 2)
MODULUS, PRIME = 2**320, field_for(2).prime


def view(group, first, second, rng):
    """Two values in unrelated messages, among random ones."""
    values = [[draw(group, rng) for _ in range(8)] for _ in range(4)]
    values[1][2], values[3][5] = first, second
    width = field_for(2).width if group == FIELD else group.size
    order = "big" if group == FIELD else "little"
    return {
        Place("received", f"Kind{n}", "peer", "", 0, "data", group): (
            n,
            np.log(row)
            if group == REAL
            else b"".join(value.to_bytes(width, order) for value in row),
        )
        for n, row in enumerate(values)
    }


def draw(group, rng):
    return 1 + rng.random() if group == REAL else rng.randrange(MODULUS if group == RING else PRIME)


def unrelated(group, rng, count=48):
    return [view(group, draw(group, rng), draw(group, rng), rng) for _ in range(count)]


RELATIONS = {
    "ring sum": (RING, lambda mask: (12345 - mask) % MODULUS),
    "ring difference": (RING, lambda mask: (mask + 12345) % MODULUS),
    "ring difference, varying secret": (RING, lambda mask: (mask + mask // 7 % 2**200) % MODULUS),
    "ring product": (RING, lambda mask: 12345 * pow(mask | 1, -1, MODULUS) % MODULUS),
    "ring ratio": (RING, lambda mask: 12345 * mask % MODULUS),
    "field sum": (FIELD, lambda mask: (12345 - mask) % PRIME),
    "field difference": (FIELD, lambda mask: (12345 + mask) % PRIME),
    "field product": (FIELD, lambda mask: 12345 * pow(mask, -1, PRIME) % PRIME),
    "field ratio": (FIELD, lambda mask: 12345 * mask % PRIME),
    "real sum": (REAL, lambda mask: 3.001 - mask),
    "real difference": (REAL, lambda mask: mask + 0.001),
    "real product": (REAL, lambda mask: 2.001 / mask),
    "real ratio": (REAL, lambda mask: 1.001 * mask),
}


@pytest.mark.parametrize("name", RELATIONS)
def test_a_relation_between_two_values_is_found_and_named(name):
    (group, partner), rng = RELATIONS[name], random.Random(1)
    masks = [draw(group, rng) for _ in range(48)]
    masks = [mask | 1 for mask in masks] if name == "ring product" else masks
    real = [view(group, mask, partner(mask), rng) for mask in masks]
    trials = compare(real, unrelated(group, rng)).trials
    found = [{(p.kind, at) for p, at, _ in t.feature.terms} for t in trials if t.p_value < 1e-6]
    assert {("Kind1", 2), ("Kind3", 5)} in found


def test_p_values_are_no_smaller_than_chance_makes_them():
    rng = random.Random(2)
    outcomes = [compare(unrelated(RING, rng), unrelated(RING, rng)) for _ in range(100)]
    p_values = np.array([trial.p_value for outcome in outcomes for trial in outcome.trials])
    assert len(p_values) >= 200
    assert (p_values <= 0.05).mean() <= 0.05
    assert p_values.min() > 1e-4


def test_a_difference_in_the_training_half_alone_is_no_finding():
    rng = random.Random(3)
    real = [view(RING, 7, 7, rng) for _ in range(24)] + unrelated(RING, rng, 24)
    assert min(t.p_value for t in compare(real, unrelated(RING, rng)).trials) > 0.01


def test_the_reported_effect_is_found_about_nine_times_in_ten_and_a_third_of_it_is_not():
    rng, alpha = np.random.default_rng(4), 5e-6
    places = [Place("received", f"Kind{n}", "peer", "", 0, "data", TOKEN) for n in range(2)]

    def views(chance):
        return [
            {places[0]: (0, rng.random(255)), places[1]: (1, [rng.random() < chance])}
            for _ in range(128)
        ]

    def rate(gap):
        outcomes = [compare(views(0.5 + gap / 2), views(0.5 - gap / 2)) for _ in range(60)]
        return np.mean([min(t.p_value for t in o.trials) <= alpha for o in outcomes])

    gap = power.smallest_effect(64, 64, 256, alpha)
    assert rate(gap) >= 0.8
    assert rate(gap / 3) <= 0.1


def test_too_few_pairs_can_detect_nothing():
    assert power.p_value(10, 0) == pytest.approx(2**-10)
    assert power.smallest_effect(10, 10, 16, 1e-5) == math.inf

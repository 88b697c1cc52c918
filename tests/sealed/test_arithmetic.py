"""The ring, Beaver products, truncation and the reciprocal's ladder, without roles."""

import itertools
import math
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ccbnet_secure._core.crypto import beaver, committee
from ccbnet_secure._core.crypto.ladder import ladder
from ccbnet_secure._core.crypto.ring import Ring, fixed_point, integers


@given(st.integers(1, 200), st.lists(st.integers(), max_size=5))
def test_elements_survive_the_wire_at_a_fixed_width(bits, values):
    ring = Ring(bits)
    elements = ring.reduce(integers(0, 256, *values))
    data = ring.encode(elements)
    assert len(data) == len(elements) * math.ceil(bits / 8)
    assert ring.decode(data).tolist() == [v % 2**bits for v in (0, 256, *values)]


def test_fixed_point_keeps_zero_one_and_values_far_below_a_double():
    zero, one, lost, tiny = fixed_point(np.array([-np.inf, 0, -3000, -2000 * np.log(2)]), 2100)
    assert (zero, one, lost) == (0, 2**2100, 0)
    assert tiny / 2**100 == pytest.approx(1, rel=1e-12)


def test_a_beaver_product_is_right_for_all_masks_in_a_small_ring():
    ring = Ring(2)

    def multiply(lefts, rights):
        return lefts[:1] * rights[1:]

    for x, y, *draws in itertools.product(range(4), repeat=6):
        first, masks = integers(draws[0], 3), (integers(draws[1], 1), integers(2, draws[2]))
        shares = first, beaver.second_share(ring, integers(x, y), first)
        products = integers(draws[3]), beaver.correction(ring, multiply, *masks, integers(draws[3]))
        opened = beaver.combine(ring, *map(beaver.masked, [ring] * 2, shares, masks))
        results = [
            beaver.product_share(multiply, at == 0, opened, masks[at], products[at])
            for at in (0, 1)
        ]
        assert beaver.combine(ring, *results).tolist() == [x * y % 4]


@pytest.mark.parametrize("secret", [0, 1, 7, 8, 21])
def test_truncation_is_unbiased_and_wraps_as_rarely_as_stated(secret):
    ring, first = Ring(10), integers(*range(1024))
    second = beaver.second_share(ring, secret, first)
    results = Counter(beaver.truncate(ring, first, 8) - beaver.truncate(ring, second, 8))
    near = {math.floor(secret / 8), math.ceil(secret / 8)}
    assert sum(count for value, count in results.items() if value not in near) == secret
    assert sum(value % 128 * count for value, count in results.items()) == secret * 128


def test_tags_are_equal_only_for_zero_and_change_with_the_key():
    ring, share = Ring(64), integers(12345)
    tag = beaver.zero_tag(ring, share, b"one key")
    assert tag == beaver.zero_tag(ring, share + 2**64, b"one key")
    assert tag != beaver.zero_tag(ring, share + 1, b"one key")
    assert tag != beaver.zero_tag(ring, share, b"another key")


def test_the_direction_of_rounding_does_not_follow_from_the_shares():
    ring, shares = Ring(64), (integers(2**20 + 128), integers(2**20))

    def outcomes(rounding):
        keys = [bytes([n]) for n in range(200)]
        return Counter((rounding(shares[0], k) - rounding(shares[1], k))[0] for k in keys)

    refreshed = outcomes(lambda share, key: committee.rounded(ring, share, 8, key, "answer"))
    assert refreshed.keys() == {0, 1}
    assert 70 < refreshed[1] < 130
    assert outcomes(lambda share, key: beaver.truncate(ring, share, 256)) == {0: 200}  # control


@given(st.integers(1, 300), st.integers(20, 150), st.floats(0, 1))
def test_a_ladder_converges_on_its_whole_range_within_its_gain(span, closeness, where):
    steps = ladder(span, closeness)
    fraction = steps.scale + span + 16
    one, shift = 1 << fraction, fraction - steps.scale
    for start in (0, one >> span, one, one + (one >> 8), int(Fraction(2 ** (-span * where)) * one)):
        z, r = start, one
        for height, divisor in steps.steps:
            before, factor = z, (height << shift) - z
            z, r = z * factor // (divisor << shift), r * factor // (divisor << shift)
            assert 0 <= z <= one
            assert r <= one << steps.gain
        if start:
            assert one - before <= one >> closeness
            assert abs(r * start // one - one) <= one >> closeness
    assert len(steps.steps) <= span / 2 + math.log2(closeness) + 3

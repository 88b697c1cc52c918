"""Shifts, products, comparisons and reciprocals on shares, against Python's integers."""

import random
from fractions import Fraction

import numpy as np
import pytest

from ccbnet_secure._core.crypto.circuit import Wire
from ccbnet_secure._core.crypto.compare import HEADROOM, magnitude, not_negative
from ccbnet_secure._core.crypto.ladder import guard_bits, ladder, refined
from ccbnet_secure._core.crypto.ring import Ring
from ccbnet_secure._core.crypto.tensors import Tensor, compute, place, summed_to
from tests.crypto.shares import evaluate


def test_a_shift_rounds_without_bias_and_keeps_exact_quotients():
    x = Wire(Ring(128), 4000)
    found = evaluate(x.shift(8, Ring(64)), {x: [0, 3 << 8, (3 << 8) + 64, 1] * 1000})
    assert (set(found[0::4]), set(found[1::4])) == ({0}, {3})
    assert (set(found[2::4]), set(found[3::4])) == ({3, 4}, {0, 1})
    assert np.mean(found[2::4]) == pytest.approx(3.25, abs=0.05)


def test_tensor_products_match_einsum():
    rng, sizes = np.random.default_rng(1), {"a": 2, "b": 3, "c": 1, "d": 4, "e": 2}
    tensors = [Tensor.of(axes, sizes) for axes in ("abc", "dbe", "ed")]
    values = [rng.integers(0, 100, list(tensor.shape.values())) for tensor in tensors]
    wire = Wire(Ring(64), sum(tensor.size for tensor in tensors))
    product, placed = tensors[0].times(tensors[1], "eda").times(tensors[2]), place(tensors, wire)
    compute([product], placed, 0)
    flat = np.concatenate([v.ravel() for v in values]).tolist()
    found = evaluate(summed_to(product, {a: product.shape[a] for a in "ad"}, placed), {wire: flat})
    assert found == np.einsum("abc,dbe,ed->ad", *values).ravel().tolist()


@pytest.mark.parametrize("bits", [1, 4, 5, 40, 41, 55, 119, 293, 400])
def test_comparison_is_exact_at_every_power_of_two(bits):
    near = {
        s * ((1 << at) + d)
        for at in range(0, bits, 1 + bits // 60)
        for d in (-1, 0, 1)
        for s in (1, -1)
    }
    values = [x for x in (*near, (1 << bits) - 1, 1 - (1 << bits)) if abs(x) < 1 << bits]
    x = Wire(Ring.of_at_least(bits + HEADROOM), len(values))
    assert evaluate(not_negative(x, bits), {x: values}, bits) == [int(v >= 0) for v in values]


@pytest.mark.parametrize(("low", "high"), [(3, 4), (10, 50), (7, 340), (20, 1805), (20, 4000)])
def test_the_magnitude_brackets_the_secret(low, high):
    rng, x = random.Random(high), Wire(Ring.of_at_least(high + HEADROOM), 1)
    bits, step = magnitude(x, low, high)
    assert low + (bits.size + 1) * step >= high
    powers = [rng.randrange(low, high) for _ in range(12)]
    for seed, value in enumerate(
        [0, 1 << low, (1 << high) - 1, *[(1 << p) + rng.randint(-1, 1) for p in powers]]
    ):
        found = evaluate(bits, {x: [value]}, seed)
        ones = sum(found)
        assert found == [1] * ones + [0] * (bits.size - ones)
        assert not ones or value > 1 << low + ones * step
        assert value < 2 << low + (ones + 1) * step


@pytest.mark.parametrize(("span", "accuracy"), [(2, 80), (12, 85), (24, 90), (700, 80)])
@pytest.mark.parametrize("kind", range(3))
def test_reciprocals_meet_their_accuracy_over_the_whole_range(span, accuracy, kind):
    fraction, rng = guard_bits(span, accuracy), random.Random(span)
    on_rough = refined(span, accuracy, fraction, lambda bits: Ring.of_at_least(bits + 60))
    steps, one = [ladder(span, accuracy, fraction), *on_rough][kind], 1 << fraction
    values = [one, one + (one >> 11), one >> span, (one >> span) - (one >> span + 11)]
    values += [rng.randrange(one // 2, one) >> rng.randrange(span) for _ in range(60)]
    z = Wire(Ring.of_at_least(steps.top + 60), len(values) + 1)
    *found, of_zero = evaluate(steps.reciprocals(z), {z: [*values, 0]})
    errors = [abs(Fraction(r * v, one * one) - 1) for r, v in zip(found, values, strict=True)]
    assert max(errors) < Fraction(1, 2**accuracy)
    assert 0 < of_zero * one < 1 << steps.top


def test_fixed_point_keeps_the_precision_of_a_double_far_below_its_range():
    logs = np.array([0.0, np.log(0.3), -2000.0, -np.inf, -1e9, 1e-15])
    one, third, tiny, zero, lost, over = Ring(4096).fixed_point(logs, 4000).reveal()
    assert (one, zero, lost, over) == (1 << 4000, 0, 0, 1 << 4000)
    assert float(Fraction(third, one)) == pytest.approx(0.3, rel=1e-15)
    assert np.log(float(tiny >> 1000)) - 3000 * np.log(2) == pytest.approx(-2000, abs=1e-11)

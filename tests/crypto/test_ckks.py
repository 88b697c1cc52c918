import random

import numpy as np
import pytest

from ccbnet_secure._paper.ckks import GRID, Scheme

SCHEME = Scheme(2)


@pytest.fixture(scope="module")
def keys():
    return SCHEME.generate()


@pytest.fixture(scope="module")
def ciphertext(keys):
    return SCHEME.encrypt(keys.public, [np.full(SCHEME.slots, 0.5)])[0]


@pytest.mark.parametrize("parties", [2, 3, 7])
def test_sums_of_products_are_rounded_and_keep_exact_zeros(parties):
    scheme = Scheme(parties)
    vectors = np.random.default_rng(0).uniform(0, 0.7, (parties, 2, scheme.slots))
    vectors[0, :, ::2] = 0
    keys = scheme.generate()
    inputs = [scheme.encrypt(keys.public, list(pair)) for pair in vectors]
    sums = scheme.sum_products(keys.evaluation, inputs, [[(0,) * parties, (1,) * parties]] * 2)
    result = scheme.decrypt(keys.secret, sums)
    assert sums[0] != sums[1]  # re-randomised
    assert (result[:, ::2] == 0).all()
    assert (result % GRID == 0).all()
    assert result[1] == pytest.approx(vectors.prod(axis=0).sum(axis=0), rel=1e-9, abs=GRID)


def test_a_public_key_cannot_decrypt(keys, ciphertext):
    sums = SCHEME.sum_products(keys.evaluation, [[ciphertext]] * 2, [[(0, 0)]])
    assert SCHEME.decrypt(keys.secret, sums) == pytest.approx(0.25)
    for key in keys.public, keys.evaluation:
        with pytest.raises(ValueError, match="secret"):
            SCHEME.decrypt(key, sums)


@pytest.mark.parametrize("length", [0, 1, 3, 4, 9, 100, 100_000])
def test_a_truncated_ciphertext_or_key_raises_and_does_not_crash(keys, ciphertext, length):
    with pytest.raises(ValueError, match=r"."):
        SCHEME.sum_products(keys.evaluation, [[ciphertext[:length]], [ciphertext]], [[(0, 0)]])
    with pytest.raises(ValueError, match=r"."):
        SCHEME.decrypt(keys.secret, [ciphertext[:length]])
    with pytest.raises(ValueError, match=r"truncated|parse"):
        SCHEME.encrypt(keys.public[:length], [np.zeros(SCHEME.slots)])


def test_a_key_or_ciphertext_for_other_parameters_raises(keys, ciphertext):
    with pytest.raises(ValueError, match="other parameters"):
        SCHEME.encrypt(Scheme(3).generate().public, [np.zeros(SCHEME.slots)])
    with pytest.raises(ValueError, match="evaluation key"):
        SCHEME.sum_products(keys.public, [[ciphertext]] * 2, [[(0, 0)]])
    with pytest.raises(ValueError, match="wrong level"):
        SCHEME.decrypt(keys.secret, [ciphertext])


def test_a_flipped_bit_gives_an_error_or_the_right_result(keys, ciphertext):
    rng = random.Random(0)
    for position in [*range(40), *rng.sample(range(len(ciphertext)), 10)]:
        spoiled = bytearray(ciphertext)
        spoiled[position] ^= 1 << rng.randrange(8)
        try:
            sums = SCHEME.sum_products(
                keys.evaluation, [[bytes(spoiled)], [ciphertext]], [[(0, 0)]]
            )
            result = SCHEME.decrypt(keys.secret, sums)
        except ValueError:
            continue
        assert result == pytest.approx(0.25)

"""The open ranges are exactly the values that round alike."""

import itertools

import numpy as np
import pytest

from audits.common.models import model
from audits.owner.rounding import effect_of, open_ranges
from ccbnet_secure._core.model.coarsening import coarsened, rounded_columns
from tests.owner.support import with_tables


def test_an_even_chance_stays_open_from_41_to_59_percent():
    low, high = open_ranges(np.array([0.5, 0.5]), 2.0)
    assert (low.round(2).tolist(), high.round(2).tolist()) == ([0.41, 0.41], [0.59, 0.59])


@pytest.mark.parametrize("factor", [1.25, 2.0, 7.0])
@pytest.mark.parametrize(
    "column", [[1, 1], [5, 1], [1, 1, 0.1], [1, 1, 1, 0.3], [9, 3, 1], [1, 0], [1, 1, 0], [1]]
)
def test_each_end_is_reached_and_none_is_passed(column, factor):
    rounded = rounded_columns(np.array(column, float) / sum(column), factor)
    moves = itertools.product([-0.7, -0.5 + 1e-9, -0.25, 0, 0.25, 0.5 - 1e-9], repeat=len(column))
    tried = rounded[:, None] * factor ** np.array(list(moves)).T
    tried /= tried.sum(axis=0)
    alike = tried[:, (rounded_columns(tried, factor) == rounded[:, None]).all(axis=0)]
    low, high = open_ranges(rounded, factor)
    np.testing.assert_allclose([alike.min(axis=1), alike.max(axis=1)], [low, high], atol=1e-8)


def test_the_effect_is_the_error_of_the_owner_s_own_answers():
    exact = with_tables(model("X"), X=[0.55, 0.45])
    effect = effect_of(exact, coarsened(exact, {"X": 2}))
    assert (effect.worst, effect.same_best) == (pytest.approx(0.05), 0)  # a tie has no best state
    assert effect_of(exact, exact) is None

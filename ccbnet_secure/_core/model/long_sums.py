"""Elimination over so many factors that plain sums of their logarithms would lose digits.

Each logarithm is split into a multiple of 2^-20 and a remainder. The multiples add up exactly, and
the remainders are too small to lose anything that counts. The two parts lie along one more axis.
"""

from collections.abc import Sequence

import numpy as np

from ccbnet_secure._core.model.elimination import eliminate
from ccbnet_secure._core.model.factor import Factor, Floats, log_sum, multiply

_PART = ""  # the axis of the two parts; no handle is empty
_GRID = 2.0**20  # a double holds such multiples exactly up to 2^33
_FLOOR = -(2.0**32)  # stands in for -inf, so that no difference is NaN


def in_two_parts(factors: Sequence[Factor], scope: Sequence[str]) -> Floats:
    """The logarithms of the factors' product, with all variables outside `scope` summed out."""
    split = [Factor((_PART, *factor.scope), np.stack(_split(factor.logs))) for factor in factors]
    parts = multiply(eliminate(split, {_PART, *scope}, _sum_out), (_PART, *scope)).logs
    return parts[0, ...] + parts[1, ...]


def _split(logs: Floats) -> tuple[Floats, Floats]:
    multiple = np.rint(logs * _GRID) / _GRID
    return multiple, np.maximum(logs, _FLOOR) - np.maximum(multiple, _FLOOR)


def _sum_out(product: Factor) -> Factor:
    parts = np.moveaxis(product.logs, product.scope.index(_PART), 0)
    peak = np.maximum(parts[0].max(axis=0), _FLOOR)
    multiple, remainder = _split(log_sum(parts[0] - peak + parts[1]))
    scope = _PART, *[variable for variable in product.scope[1:] if variable != _PART]
    return Factor(scope, np.stack([peak + multiple, remainder]))

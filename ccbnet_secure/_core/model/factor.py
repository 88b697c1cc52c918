"""Factors over discrete variables, held as logarithms so that no product underflows."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from math import prod
from types import EllipsisType

import numpy as np
from attrs import field, frozen
from numpy.typing import NDArray

from ccbnet_secure.errors import ImpossibleEvidenceError, TooLargeError

Floats = NDArray[np.float64]

MAX_FACTOR_CELLS = 2**27  # 1 GiB of doubles
MAX_FACTOR_AXES = 60  # NumPy stops at 64


@frozen(eq=False)
class Factor:
    """`logs` has one axis for each variable in `scope`; a zero is `-inf`."""

    scope: tuple[str, ...]
    logs: Floats = field(repr=False)

    @classmethod
    def of(cls, scope: Iterable[str], values: Floats) -> "Factor":
        """From plain, non-negative values."""
        with np.errstate(divide="ignore"):
            return cls(tuple(scope), np.asarray(np.log(values)))

    def reduce(self, evidence: Mapping[str, int]) -> "Factor":
        """Fix the observed variables and drop their axes."""
        scope, index = slicing(self.scope, evidence)
        return self if len(scope) == len(self.scope) else Factor(scope, self.logs[index])

    def spread(self, scope: Sequence[str]) -> Floats:
        """`logs` with axes in the order of the wider `scope`, ready to broadcast."""
        sizes = dict(zip(self.scope, self.logs.shape, strict=True))
        order = [self.scope.index(variable) for variable in scope if variable in sizes]
        return self.logs.transpose(order).reshape([sizes.get(variable, 1) for variable in scope])

    def probabilities(self) -> Floats:
        """Plain values that sum to 1."""
        peak = self.logs.max()
        if peak == -np.inf:
            raise ImpossibleEvidenceError(
                "the evidence has probability zero in the combined model; "
                "check the observed states, or drop the observations that contradict each other"
            )
        values: Floats = np.exp(self.logs - peak)
        values /= values.sum()
        return values


def slicing(
    scope: Sequence[str], evidence: Mapping[str, int]
) -> tuple[tuple[str, ...], tuple[int | slice | EllipsisType, ...]]:
    """The variables that the evidence leaves open, and the index that applies it to an array."""
    still_open = tuple([variable for variable in scope if variable not in evidence])
    return still_open, (*[evidence.get(variable, _ALL) for variable in scope], ...)


_ALL = slice(None)


def sizes_of(factors: Iterable[Factor]) -> dict[str, int]:
    """The number of states of each variable, in order of first appearance."""
    return {v: size for f in factors for v, size in zip(f.scope, f.logs.shape, strict=True)}


def check_size(sizes: Collection[int]) -> None:
    """Refuse a factor with axes of these sizes before it is allocated."""
    if prod(sizes) > MAX_FACTOR_CELLS or len(sizes) > MAX_FACTOR_AXES:
        raise TooLargeError(
            f"the query needs a factor of {prod(sizes):,} cells over {len(sizes)} variables; the "
            f"limits are {MAX_FACTOR_CELLS:,} and {MAX_FACTOR_AXES}. Add evidence or drop targets"
        )


def multiply(factors: Sequence[Factor], scope: Sequence[str] | None = None) -> Factor:
    """The product. If `scope` is given it orders the axes, and must list all the variables."""
    sizes = sizes_of(factors)
    check_size(sizes.values())
    order = tuple(sizes if scope is None else scope)
    logs = np.zeros([sizes[variable] for variable in order])
    for factor in factors:
        logs += factor.spread(order)
    return Factor(order, logs)


def log_sum(logs: Floats) -> Floats:
    """Sum out the first axis."""
    if logs.size < 512:  # one call beats five; above this, the vectorised exp wins
        return np.asarray(np.logaddexp.reduce(logs, axis=0))
    peak = np.maximum(logs.max(axis=0), np.finfo(np.float64).min)
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(np.exp(logs - peak).sum(axis=0)) + peak)

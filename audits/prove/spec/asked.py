"""A query as the specification has it."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, Self

import numpy as np
from attrs import frozen

from ccbnet_secure._core.model.factor import Floats

MARGINAL = "marginal"  # the one target of a batch of marginals


@frozen(eq=False, repr=False)
class Column:
    """Evidence that differs from row to row. Each row `picks` one along the last axis of `logs`."""

    scope: Sequence[str]
    logs: Floats
    picks: Sequence[int]

    @classmethod
    def of(cls, scope: Sequence[str], options: Sequence[Any], picks: Sequence[int]) -> Self:
        with np.errstate(divide="ignore"):
            return cls(scope, np.log(np.stack(options, axis=-1)), picks)

    @property
    def options(self) -> int:
        return int(self.logs.shape[-1])


@frozen(eq=False, repr=False)
class Asked:
    """A query over handles. `hidden`, `keys`, `row_keys` and `columns` are by party."""

    requester: str
    targets: Collection[str]
    evidence: Mapping[str, int]  # that it states to the owners
    held: Collection[str]  # others' variables, on which the requester has weights
    hidden: Mapping[str, list[tuple[str, Sequence[float]]]]  # evidence that a party has as weights
    keys: Mapping[str, str | None]
    precision: int
    rounding: dict[str, Any]
    stamp: bytes | None  # of its approved question
    misnamed: bool  # it names a state that the requester was not granted
    rows: int  # 0 unless it is a batch
    row_keys: Mapping[str, list[str | None]]
    columns: Mapping[str, list[Column]]
    conceals: bool  # as a batch, it has evidence that its single queries would state

    @property
    def marginal_sizes(self) -> dict[str, int]:
        marginals = [each for each in self.columns[self.requester] if MARGINAL in each.scope]
        return {MARGINAL: marginals[0].logs.shape[1]} if marginals else {}

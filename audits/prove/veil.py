"""Turn a member's own secrets into symbols: its set-up, its observations and its query."""

import copy
from collections.abc import Callable, Iterator, Mapping
from itertools import product
from math import prod
from typing import Any

import attrs
import numpy as np

from audits.prove.symbols import Trace, shadow
from ccbnet_secure._core.model.factor import Factor
from ccbnet_secure._core.protocol.local import Local
from ccbnet_secure._core.protocol.observations import Observations, columns_of
from ccbnet_secure._core.protocol.prepared import OwnTable, Prepared
from ccbnet_secure._core.protocol.question import Question

MAX_ROWS = 256
WEIGHT, EVIDENCE, OFFSET = "a weight", "evidence", "an offset"
# The fields with numbers or bytes that the specification may use. Any other is taken for a secret.
_DECLARED = {"config", "budgets", "withdrawn", "shape", "depth", "rarity", "zeros"}
_DECLARED |= {"copy", "declared", "accepted"}  # of an approved question


def table_label(handle: str) -> str:
    return f"table {handle}"


def veiled(trace: Trace, value: Any, label: str = "its set-up") -> Any:
    """A copy of a set-up in which every number and key is a symbol."""
    if isinstance(value, np.ndarray | np.generic | float | int) or (type(value) is bytes and value):
        return trace.secret(label, value)
    if isinstance(value, dict):
        return {key: veiled(trace, each, label) for key, each in value.items()}
    if type(value) in (tuple, list):
        return type(value)([veiled(trace, each, label) for each in value])
    if attrs.has(type(value)):
        labels = {"offset": OFFSET}
        if isinstance(value, OwnTable):
            labels = {"factor": table_label(value.factor.scope[0]), "exponent": WEIGHT}
        value = copy.copy(value)
        for name in [f.name for f in attrs.fields(type(value)) if f.name not in _DECLARED]:
            object.__setattr__(
                value, name, veiled(trace, getattr(value, name), labels.get(name, label))
            )
    return value


def veiled_question(trace: Trace, question: Question, sizes: Mapping[str, int]) -> Question:
    evidence = {h: trace.secret(EVIDENCE, at, sizes[h]) for h, at in question.evidence.items()}
    likelihood = veiled(trace, question.likelihood, EVIDENCE)
    return attrs.evolve(question, evidence=evidence, likelihood=likelihood)


class Rows(Observations):
    """A party's observations. Only `keyed_factors` may read a row, and is tried on other rows too.

    It matches names, which a symbol cannot do. Its factors must have the same shapes for every row,
    and their values become symbols.
    """

    def __init__(self, trace: Trace, real: Any) -> None:
        self._columns = columns_of(real)
        self._trace, self._real = trace, real
        self._shown: Any = None

    @property
    def columns(self) -> tuple[str, ...]:
        return self._columns

    def __deepcopy__(self, memo: object) -> "Rows":
        return self

    def __getattr__(self, name: str) -> Any:
        return getattr(self._read(), name)

    def __getitem__(self, key: str) -> Any:
        return self._read()[key]

    def __contains__(self, key: object) -> bool:
        return key in self._read()

    def __iter__(self) -> Iterator[str]:
        yield from self._read()

    def __len__(self) -> int:
        return len(self._read())

    def _read(self) -> Any:
        if self._shown is None:
            self._trace.escape("observations are read other than to make their factors")
        return self._real if self._shown is None else self._shown

    def factors(
        self, prepared: Prepared, key: str, make: Callable[[], list[Factor]]
    ) -> list[Factor]:
        states = prepared.own.network.states
        cells = [[{}, *[{name: state} for state in states[name]]] for name in self.columns]
        rows: Any = product(*cells)
        if prod(map(len, cells)) > MAX_ROWS:
            rows = [[cell] for own in cells for cell in own] + [[own[-1] for own in cells]]
        others = [{key: {n: s for cell in row for n, s in cell.items()}} for row in rows]
        shapes = set()
        try:
            for self._shown in [{}, *others, self._real]:  # noqa: B020
                made = make()
                shapes.add(tuple([(factor.scope, factor.logs.shape) for factor in made]))
        finally:
            self._shown = None
        if len(shapes) > 1:
            self._trace.escape("which factors a party has depends on its row for the key")
        return [Factor(f.scope, self._trace.secret(EVIDENCE, shadow(f.logs))) for f in made]


def on_any_row(keyed_factors: Callable[..., list[Factor]]) -> Callable[..., list[Factor]]:
    def wrapped(
        prepared: Prepared, key: str | None, local: Local, *more: Any, **options: Any
    ) -> Any:
        def make() -> list[Factor]:
            return keyed_factors(prepared, key, local, *more, **options)

        rows: Any = local.observations
        return (
            rows.factors(prepared, key, make) if key is not None and type(rows) is Rows else make()
        )

    return wrapped

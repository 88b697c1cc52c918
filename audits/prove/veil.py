"""Turn a member's own secrets into symbols: its set-up, its observations and its query."""

import copy
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import product
from math import prod
from typing import Any, cast

import attrs
import numpy as np

from audits.prove.symbols import Trace, is_symbol, shadow
from ccbnet_secure._core.model.factor import Factor
from ccbnet_secure._core.protocol.local import Local
from ccbnet_secure._core.protocol.observations import Observations, columns_of
from ccbnet_secure._core.protocol.prepared import OwnTable, Prepared
from ccbnet_secure._core.protocol.question import Question

MAX_ROWS = 256
EVIDENCE = "the asker's evidence"
# The fields with numbers or bytes that the specification may use. Any other is taken for a secret.
_DECLARED = {"config", "budgets", "withdrawn", "outdated", "shape", "depth", "rarity", "zeros"}
_DECLARED |= {"copy", "declared", "accepted"}  # of an approved question


def table_label(party: str, name: str) -> str:
    return f"{party}'s table of {name}"


def own_labels(party: str) -> dict[str, str]:
    """By field, for the secrets other than tables that go into a party's shares."""
    kinds = {"exponent": "weights", "offset": "rounding offsets", "rows": "observations"}
    return {field: f"{party}'s {kind}" for field, kind in kinds.items()}


def rebuilt(value: Any, change: Callable[[Any], Any]) -> Any:
    """A copy of nested containers and attrs objects, with all else changed. No constructor runs."""
    if is_symbol(value):
        return change(value)
    if type(value) is dict:
        return {key: rebuilt(each, change) for key, each in value.items()}
    if type(value) in (tuple, list):
        return type(value)([rebuilt(each, change) for each in value])
    if not attrs.has(type(value)):
        return change(value)
    return _with(value, {n: rebuilt(getattr(value, n), change) for n in _fields(value)})


def _fields(value: Any) -> list[str]:
    return [field.name for field in attrs.fields(type(value))]


def _with(value: Any, changes: Mapping[str, Any]) -> Any:
    value = copy.copy(value)
    for name, each in changes.items():
        object.__setattr__(value, name, each)
    return value


def veiled_set_up(trace: Trace, prepared: Prepared) -> Prepared:
    """A copy in which every number and key is a symbol."""
    party = prepared.name

    def veiled(value: Any, label: str) -> Any:
        numeric = isinstance(value, np.ndarray | np.generic | float | int)
        if numeric or (type(value) is bytes and value):
            return trace.secret(label, value)
        if isinstance(value, dict):
            return {key: veiled(each, label) for key, each in value.items()}
        if type(value) in (tuple, list):
            return type(value)([veiled(each, label) for each in value])
        if not attrs.has(type(value)):
            return value
        labels = own_labels(party) | {"network": f"{party}'s model"}
        if isinstance(value, OwnTable):
            labels["factor"] = table_label(party, prepared.directory[value.factor.scope[0]].name)
        names = [name for name in _fields(value) if name not in _DECLARED]
        return _with(value, {n: veiled(getattr(value, n), labels.get(n, label)) for n in names})

    return cast(Prepared, veiled(prepared, f"{party}'s keys and settings"))


def veiled_question(trace: Trace, question: Question, sizes: Mapping[str, int]) -> Question:
    evidence = {h: trace.secret(EVIDENCE, at, sizes[h]) for h, at in question.evidence.items()}
    likelihood = rebuilt(question.likelihood, partial(trace.secret, EVIDENCE))
    return attrs.evolve(question, evidence=evidence, likelihood=likelihood)


class Rows(Observations):
    """A party's observations. Only `keyed_factors` may read a row, and is tried on other rows too.

    It matches names, which a symbol cannot do. Its factors must have the same shapes for every row,
    and their values become symbols.
    """

    def __init__(self, trace: Trace, party: str, real: Any) -> None:
        self._label = own_labels(party)["rows"]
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
            self._trace.escape(
                "observations are read other than to make their factors", self._label
            )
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
            self._trace.escape(
                "which factors a party has depends on its row for the key", self._label
            )
        return [Factor(f.scope, self._trace.secret(self._label, shadow(f.logs))) for f in made]


def _with_draws(prepared: Prepared) -> Prepared:
    """With the terms of randomised response in the clear, for the code that may read rows."""
    names = "observation_epsilon", "observation_secret"
    own = _with(prepared.own, {name: shadow(getattr(prepared.own, name)) for name in names})
    return cast(Prepared, _with(prepared, {"own": own}))


def on_any_row(keyed_factors: Callable[..., list[Factor]]) -> Callable[..., list[Factor]]:
    def wrapped(
        prepared: Prepared, key: str | None, local: Local, *more: Any, **options: Any
    ) -> Any:
        def make() -> list[Factor]:
            return keyed_factors(_with_draws(prepared), key, local, *more, **options)

        rows: Any = local.observations
        return (
            rows.factors(prepared, key, make) if key is not None and type(rows) is Rows else make()
        )

    return wrapped

"""Observations are matched by name, which a symbol cannot do. So rows are tried, then veiled."""

from collections import ChainMap
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import product
from math import prod
from types import ModuleType
from typing import Any
from unittest.mock import patch

from audits.prove.boundary import replaced
from audits.prove.symbols import Trace, is_symbol, obliviously, shadow
from audits.prove.veil import own_labels, with_draws
from ccbnet_secure._core.model.factor import Factor
from ccbnet_secure._core.protocol.leftovers import keyed_factors
from ccbnet_secure._core.protocol.local import Local
from ccbnet_secure._core.protocol.observations import Observations, columns_of
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.sealed.cases import Varying, keyed_columns

MAX_ROWS = 256


class Rows(Observations):
    """A party's observations. Only `keyed_factors` and `keyed_columns` may read a row."""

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

    def on_any(self, prepared: Prepared, keys: Sequence[Any], make: Callable[[], Any]) -> list[Any]:
        """What `make` gives, with symbols for its values. All else must be alike for every row."""
        states = prepared.own.network.states
        cells = [[{}, *[{name: state} for state in states[name]]] for name in self.columns]
        rows: Any = product(*cells)
        if prod(map(len, cells)) > MAX_ROWS:
            rows = [[cell] for own in cells for cell in own] + [[own[-1] for own in cells]]
        others = [{key: dict(ChainMap(*row)) for key in keys} for row in rows]
        outlines = set()
        try:
            for self._shown in [{}, *others, self._real]:  # noqa: B020
                made = make()
                outlines.add(tuple(map(_outline, made)))
        finally:
            self._shown = None
        if len(outlines) > 1:
            reason = "which factors a party has depends on its row for the key"
            self._trace.escape(reason, self._label)
        return list(map(self._veiled, made))

    def _veiled(self, made: Factor | Varying) -> Factor | Varying:
        if isinstance(made, Factor):
            return Factor(made.scope, self._trace.secret(self._label, shadow(made.logs)))
        picks, weights = (
            self._trace.secret(self._label, shadow(x)) for x in (made.picks, made.weights)
        )
        return Varying(made.stand_in, made.options, picks, weights)


def _outline(made: Factor | Varying) -> object:
    if isinstance(made, Factor):
        return made.scope, made.logs.shape
    plain = shadow(made.stand_in.logs).tobytes(), shadow(made.options).tobytes()
    return made.stand_in.scope, made.weights.shape, made.picks.shape, plain


@contextmanager
def rows_veiled(modules: Sequence[ModuleType]) -> Iterator[None]:
    def reading(reader: Callable[..., Any]) -> Callable[..., Any]:
        def read(prepared: Prepared, key: Any, local: Local, *more: Any, **options: Any) -> Any:
            def make() -> Any:
                return reader(with_draws(prepared), key, local, *more, **options)

            rows: Any = local.observations
            keys = [key] if isinstance(key, str) else key
            return rows.on_any(prepared, keys, make) if keys and type(rows) is Rows else make()

        return read

    def varying(scope: tuple[str, ...], options: Any, picks: Any) -> Varying:
        """NumPy cannot index by a symbol. The real method runs on its shadow."""
        made = real(scope, options, shadow(picks))
        if not is_symbol(picks):
            return made
        weights = obliviously(lambda *_: shadow(made.weights), options, picks)
        due = real(scope, options, shadow(picks) * 0)
        if _outline(made) != _outline(due) or not (made.picks == shadow(picks)).all():
            picks._escape("decides more of a column than its weights")
        return Varying(made.stand_in, made.options, picks, weights)

    real = Varying.of
    with ExitStack() as stack:
        for reader in keyed_factors, keyed_columns:
            stack.enter_context(replaced(modules, reader, reading(reader)))
        stack.enter_context(patch.object(Varying, "of", varying))
        yield

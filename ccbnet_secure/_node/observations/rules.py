"""How a row of text becomes a key and the states that a party has observed for it."""

from collections.abc import Callable
from functools import lru_cache
from typing import Self

import msgspec
from attrs import frozen

from ccbnet_secure._common.observations import ignored_columns
from ccbnet_secure._core.model.names import by_folded, fold
from ccbnet_secure._core.protocol.config import Config, PartyInput
from ccbnet_secure._core.protocol.question import check_key_text
from ccbnet_secure._files.formats.text import DAMAGED
from ccbnet_secure._files.sheet import Sheet
from ccbnet_secure._files.states import cell_state
from ccbnet_secure._node.control import Observable
from ccbnet_secure.errors import InputError

_DAMAGE = "has a control character or a byte of another encoding; save the file as UTF-8 text"
_REMEMBERED_ROWS = 4096  # most files have few different rows, apart from their keys


def observable(own: PartyInput, config: Config, exact_keys: bool) -> Observable:
    network, randomised = own.network, own.observation_epsilon is not None
    exact = config.exact_names
    return Observable(network.states, network.levels, exact, exact or exact_keys, randomised)


def as_cells(row: dict[str, str]) -> str:
    """A row as it is stored. Equal rows give equal text."""
    return msgspec.json.encode(row, order="sorted").decode()


def from_cells(cells: str) -> dict[str, str]:
    return msgspec.json.decode(cells, type=dict[str, str])


@frozen(eq=False, repr=False)
class RowReader:
    """For the rows under one header. `variables` are by the position of their column."""

    key_at: int
    variables: dict[int, str]
    warning: str | None
    _cells: Callable[[tuple[str, ...]], str]

    @classmethod
    def of(cls, sheet: Sheet, rules: Observable) -> Self:
        """Raises `InputError` if the header is unusable. It reads only the first rows."""
        if len(sheet.header) < 2:
            problem = "no header; start with one such as 'batch,Etch,Overlay'"
            raise sheet.error(sheet.header_line, problem)
        if DAMAGED in "".join(sheet.header):
            raise sheet.error(sheet.header_line, f"the header {_DAMAGE}")
        key_at, exact = sheet.key_column(rules.states) or 0, rules.exact_names
        own = by_folded(rules.states, exact, "the variables")
        headings = {at: name for at, name in enumerate(sheet.header) if name and at != key_at}
        variables = {at: own[f] for at, name in headings.items() if (f := fold(name, exact)) in own}
        if len(set(variables.values())) < len(variables):
            raise sheet.error(sheet.header_line, "two columns name one variable; remove one")

        @lru_cache(_REMEMBERED_ROWS)
        def cells(texts: tuple[str, ...]) -> str:
            pairs = zip(variables.values(), texts, strict=True)
            return as_cells({v: state for v, text in pairs if (state := state_of(rules, v, text))})

        extra = [name for at, name in headings.items() if at not in variables]
        return cls(key_at, variables, _ignoring(sheet, key_at, extra, rules), cells)

    def cells(self, row: list[str]) -> str:
        """Raises `InputError` if the row has no usable key, or a cell that names no state."""
        if not (key := row[self.key_at]):
            raise InputError(
                f"the row has no key; add one. If column {self.key_at + 1} is not the key, head "
                "the one that is with 'key'"
            )
        if DAMAGED in key:
            raise InputError(f"the key {_DAMAGE}")
        check_key_text(key, "a key")
        return self._cells(tuple([row[at] for at in self.variables]))


def state_of(rules: Observable, variable: str, text: str) -> str | None:
    """None for a gap."""
    states, levels = rules.states[variable], rules.levels.get(variable, ())
    return cell_state(text[:500], states, rules.exact_names, repr(variable), levels)


def repeated_key(key: str) -> str:
    return f"the key {key[:80]!r} is on more than one row; merge them"


def _ignoring(sheet: Sheet, key_at: int, extra: list[str], rules: Observable) -> str | None:
    if not extra:
        return None
    return ignored_columns(sheet.source, "the model", extra, rules.states, sheet.header[key_at])

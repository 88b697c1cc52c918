"""A pandas DataFrame as a `Sheet`. Only the caller's own objects are used, so no import is due."""

import re
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from numbers import Integral, Real
from typing import Any, Protocol

import numpy as np
from attrs import evolve

from ccbnet_secure._core.model.names import fold
from ccbnet_secure._files.sheet import Rereadable, Rows, Sheet
from ccbnet_secure._files.states import alike_as_numbers
from ccbnet_secure.errors import CCBNetWarning, InputError

READ_AS_TEXT = "read the file with dtype=str and keep_default_na=False"
PANDAS_GAP = re.compile(r"none|null|-?nan|<na>|#?n/?a|#n/a n/a|-?1\.#(?:ind|qnan)")  # folded
_ROWS_AT_ONCE = 16_384


class Frame(Protocol):
    """A pandas DataFrame, to a type checker that may have no stubs for pandas."""

    @property
    def iloc(self) -> Any: ...


def is_frame(value: object) -> bool:
    kinds = type(value).__mro__
    return any(k.__name__ == "DataFrame" and k.__module__.startswith("pandas") for k in kinds)


def sheet_of_frame(frame: Any, source: str, variables: Collection[str]) -> Sheet:
    """Observations. Their key is found as in a file, and the index counts as the first column."""
    header = ["" if frame.index.name is None else str(frame.index.name), *map(str, frame.columns)]
    columns = [frame.index.to_flat_index().array, *(column.array for _, column in frame.items())]
    sheet = sheet_of_columns(header, columns, frame.index, None, source)
    if not header[0] and Sheet(source, sheet.header[1:], 0, []).key_column(variables) is not None:
        header, columns = header[1:], columns[1:]  # mere row labels, as after a filter
        sheet = sheet_of_columns(header, columns, frame.index, None, source)
    known = {fold(v): variables[v] for v in variables} if isinstance(variables, Mapping) else {}
    for name, column in zip(header, columns, strict=True):
        for doubt in lost_states(name, known.get(fold(name), ()), column):
            warnings.warn(f"{source}: {doubt}; {READ_AS_TEXT}", CCBNetWarning, stacklevel=2)
    keyed = sheet_of_columns(header, columns, frame.index, sheet.key_column(variables), source)
    return evolve(keyed, rows=list(keyed.rows))


def sheet_of_columns(
    header: Sequence[str], columns: Sequence[Any], index: Any, key_at: int | None, source: str = ""
) -> Sheet:
    """`columns` are pandas arrays. Rows are numbered from 1, and named by their labels."""

    def label(line: int) -> str:
        return f"row {index[line - 1 : line].tolist()[0]!r:.80}"

    def read() -> Rows:
        for start in range(0, len(index), _ROWS_AT_ONCE):
            lines = range(start + 1, min(start + _ROWS_AT_ONCE, len(index)) + 1)
            parts = [column[start : start + _ROWS_AT_ONCE] for column in columns]
            texts = [_texts(part, at == key_at) for at, part in enumerate(parts)]
            if key_at is not None and None in texts[key_at]:
                raise InputError(
                    f"the key in {sheet.place(lines[texts[key_at].index(None)])} must be text or a "
                    "whole number; read keys as text, as with read_csv(..., dtype=str)"
                )
            rows: Any = map(list, zip(*texts, strict=True)) if texts else ([] for _ in lines)
            yield from zip(lines, rows, strict=True)

    sheet = Sheet(source, tuple(header), 0, Rereadable(read), label)
    return sheet


def lost_states(variable: str, states: Sequence[str], column: Any) -> Iterator[str]:
    """Where `read_csv` may have turned a state into a gap, or into another state."""
    if (lost := [s for s in states if PANDAS_GAP.fullmatch(fold(s))]) and column.isna().any():
        yield (
            f"gaps in {variable!r} count as unobserved, but pandas can read its state {lost[0]!r} "
            "as a gap too"
        )
    if (same := alike_as_numbers(states)) and has_numbers(column):
        yield f"pandas reads the states {same[0]!r} and {same[1]!r} of {variable!r} alike"


def has_numbers(column: Any) -> bool:
    """Also among text: `read_csv` chooses a type for each part of a long file."""
    return any(issubclass(kind, Real) for kind in set(map(type, column.dropna().tolist())))


def _texts(column: Any, is_key: bool) -> list[str | None]:
    """Each different value is spelt once. A gap is empty, and a value that is no key is None."""
    spell = _key_text if is_key else lambda cell: str(cell).strip()
    if column.dtype.name in ("object", "str", "string"):  # its 1 and True must stay apart
        cells = zip(column.tolist(), column.isna().tolist(), strict=True)
        return ["" if gap else spell(cell) for cell, gap in cells]
    codes, values = column.factorize()  # a gap has the code -1
    spelt = np.array([*(spell(values[at]) for at in range(len(values))), ""], object)
    return list(spelt[codes])


def _key_text(cell: object) -> str | None:
    """pandas turns a column of whole numbers into floats if it has a gap, and rounds long ones."""
    if isinstance(cell, str):
        return cell
    if isinstance(cell, float | np.floating) and cell.is_integer() and abs(np.spacing(cell)) <= 1:
        return str(int(cell))
    return str(cell) if isinstance(cell, Integral) and not isinstance(cell, bool) else None

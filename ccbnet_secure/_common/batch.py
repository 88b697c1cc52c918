"""A table of cases, from a CSV file or a DataFrame: one query for each row."""

import itertools
import warnings
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import partial
from math import nan, prod
from numbers import Integral
from typing import Any

import numpy as np
from attrs import frozen

from ccbnet_secure._common.arguments import as_name, as_names
from ccbnet_secure._common.posterior import Posterior
from ccbnet_secure._common.series import Asking, Names, in_turn
from ccbnet_secure._core.model.names import fold, unknown
from ccbnet_secure._core.protocol.question import check_key_text
from ccbnet_secure._files.builder import repeated
from ccbnet_secure._files.sheet import Sheet, cell_state, named_state
from ccbnet_secure.errors import CCBNetError, CCBNetWarning, InputError, TooLargeError

MAX_COLUMNS = 16_000  # about all that a spreadsheet opens
MOST_PROBABLE, ERROR = "most probable", "error"
_MISSING_TO_PANDAS = {"None", "NA", "N/A", "n/a", "NULL", "null", "NaN", "nan"}


@frozen(repr=False)
class Batch:
    """`columns` name the targets' joint states. A case is a row's evidence and its key."""

    targets: tuple[str, ...]
    columns: list[str]
    cases: list[tuple[dict[str, str], str | None]]

    def ask(self, ask: Asking) -> Iterator[Posterior | CCBNetError]:
        return in_turn([partial(ask, self.targets, case, key=key) for case, key in self.cases])

    def cells(self, outcome: Posterior | CCBNetError) -> list[float | str | None]:
        """What goes under `columns`, `MOST_PROBABLE` and `ERROR`."""
        gaps = [None] * len(self.columns)
        if isinstance(outcome, CCBNetError):
            return [*gaps, None, f"{type(outcome).__name__}: {outcome}"]
        found = {_heading(self.targets, states): p for states, p in outcome.to_dict().items()}
        if found.keys() != set(self.columns):
            return self.cells(InputError("a set-up has changed the targets' states; ask again"))
        numbers = gaps if outcome.most_probable_only else [found[name] for name in self.columns]
        return [*numbers, ", ".join(outcome.most_probable().values()), None]


def rows_of(sheet: Sheet, names: Names) -> list[tuple[str, list[str]]]:
    """Less repeats of the header, unless they can be cases: `Rain` may be a state of `Rain`."""
    rows = [(f"{sheet.source}, line {line}", cells) for line, cells in sheet.rows]
    others = [row for row in rows if tuple(row[1]) != sheet.header]
    if len(others) < len(rows):
        for name in sheet.header:
            variable = names.find(name)
            if not (variable and named_state(name, names.states[variable], names.exact)):
                return others
    return rows


def read_batch(
    names: Names,
    targets: Iterable[str],
    header: Sequence[str],
    rows: Iterable[tuple[str, Sequence[str]]],
    key_column: str | None,
    unused: Collection[str] = (),
) -> Batch:
    """Each row comes with its place, for errors. All are checked before any is asked."""
    targets = tuple(map(names.variable, targets))
    if not targets or repeated(targets):
        raise InputError("name one or more targets, and each only once")
    if prod(len(names.states[target]) for target in targets) > MAX_COLUMNS:
        raise TooLargeError(f"the targets have over {MAX_COLUMNS:,} joint states; ask for fewer")
    key_at, variables = _columns(names, targets, header, key_column, unused)
    cases = []
    for place, cells in rows:
        states = {
            v: cell_state(cells[at], names.states[v], names.exact, f"{v!r} in {place}")
            for v, at in variables.items()
        }
        key = None if key_at is None else cells[key_at] or None
        check_key_text(key, f"the key in {place}")
        cases.append(({v: state for v, state in states.items() if state is not None}, key))
    joint_states = itertools.product(*(names.states[target] for target in targets))
    return Batch(targets, [_heading(targets, states) for states in joint_states], cases)


def _heading(targets: Iterable[str], states: Iterable[str]) -> str:
    return ", ".join(f"{target}={state}" for target, state in zip(targets, states, strict=True))


def _columns(
    names: Names,
    targets: Collection[str],
    header: Sequence[str],
    key_column: str | None,
    unused: Collection[str],
) -> tuple[int | None, dict[str, int]]:
    """Keys go to every party, so the key column is never guessed: it may be a mistyped variable."""
    for name in [*unused, *([] if key_column is None else [key_column])]:
        if name not in header:
            raise unknown("column", name, header)
    key_at, variables = None, dict[str, int]()
    for at, name in enumerate(header):
        variable = None if name == key_column or name in unused else names.find(name)
        headed_key = key_column is None and not variable and fold(name) == "key"
        if name == key_column or (headed_key and name not in unused):
            if key_at is not None:
                raise InputError(f"two columns are called {name!r}; remove one")
            key_at = at
        elif name in unused:
            continue
        elif variable is None:
            advice = (
                "A column must be a variable that the party owns or was granted. Otherwise drop "
                "it (--keep NAME), or make it the key (key_column=, --key-column NAME)."
            )
            raise unknown("column", name[:80], names.states, advice)
        elif variable in targets:
            raise InputError(f"the column {name!r} is a target; drop it (--keep NAME)")
        elif variables.setdefault(variable, at) != at:
            raise InputError(f"two columns are the variable {variable!r}; remove one")
    return key_at, variables


def query_frame(ask: Asking, names: Names, targets: object, frame: Any, key_column: object) -> Any:
    import pandas as pd

    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"the frame must be a pandas DataFrame, not a {type(frame).__name__}")
    key_name = None if key_column is None else as_name(key_column, "key_column")
    targets = tuple(map(names.variable, as_names(targets, "a target")))
    header, columns = _frame_columns(frame, names, targets, key_name)
    key_at, variables = _columns(names, targets, header, key_name, ())
    gaps = [column.isna() for column in columns]
    for variable, at in variables.items():
        if gaps[at].any() and (lost := _MISSING_TO_PANDAS.intersection(names.states[variable])):
            text = f"gaps in {variable!r} count as unobserved, but pandas reads its state "
            text += f"{min(lost)!r} as a gap too; read the file with keep_default_na=False"
            warnings.warn(text, CCBNetWarning, stacklevel=3)

    def text_of(row: int, at: int, place: str) -> str:
        if gaps[at][row]:
            return ""
        return _key_text(columns[at][row], place) if at == key_at else str(columns[at][row]).strip()

    rows = [
        (place, [text_of(row, at, place) for at in range(len(header))])
        for row, place in enumerate(f"row {label!r}" for label in frame.index)
    ]
    batch = read_batch(names, targets, header, rows, key_name)
    cells = [batch.cells(outcome) for outcome in batch.ask(ask)]
    numbers = [[nan if p is None else p for p in row[:-2]] for row in cells]
    answers = pd.DataFrame(numbers, index=frame.index, columns=batch.columns, dtype=float)
    if any(row[0] is None and not row[-1] for row in cells):
        answers[MOST_PROBABLE] = [row[-2] for row in cells]
    if failed := [(place, row[-1]) for (place, _), row in zip(rows, cells, strict=True) if row[-1]]:
        answers[ERROR] = [row[-1] or "" for row in cells]
        text = f"{len(failed)} of {len(rows)} rows have no answer; the column {ERROR!r} says why"
        warnings.warn(f"{text}. First, {failed[0][0]}: {failed[0][1]}", CCBNetWarning, stacklevel=3)
    return answers


def _frame_columns(
    frame: Any, names: Names, targets: Collection[str], key_column: str | None
) -> tuple[list[str], list[Any]]:
    """With the index levels that hold keys or evidence, as after `set_index` or `groupby`."""
    header = [as_name(name, "a column's name") for name in frame.columns]
    columns = [column.array for _, column in frame.items()]  # whose cells keep their precision
    taken = {*targets, *(names.find(name) or name for name in header if name != key_column)}
    for level, name in enumerate(frame.index.names):
        if not isinstance(name, str) or name in header:
            continue
        variable = names.find(name)
        is_key = name == key_column or (key_column is None and fold(name) == "key")
        if is_key or (variable and variable not in taken):
            header.append(name)
            columns.append(frame.index.get_level_values(level).array)
    return header, columns


def _key_text(cell: object, place: str) -> str:
    """pandas turns a column of whole numbers into floats if it has a gap, and rounds long ones."""
    if isinstance(cell, float | np.floating) and cell.is_integer() and abs(np.spacing(cell)) <= 1:
        return str(int(cell))
    if isinstance(cell, bool) or not isinstance(cell, str | Integral):
        raise InputError(f"the key in {place} must be text or a whole number; read keys as text")
    return str(cell)

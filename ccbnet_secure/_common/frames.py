"""A batch from a pandas DataFrame, and its answers as one."""

import re
import warnings
from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from attrs import asdict, astuple

from ccbnet_secure._common.arguments import as_name, as_names
from ccbnet_secure._common.askers import Asker, Names
from ccbnet_secure._common.batch import (
    DIGITS,
    ERROR,
    MOST_PROBABLE,
    Advice,
    Batch,
    Columns,
    checked_targets,
)
from ccbnet_secure._common.posterior import Cost
from ccbnet_secure._common.series import Series
from ccbnet_secure._core.model.names import fold
from ccbnet_secure._files.frames import (
    PANDAS_GAP,
    READ_AS_TEXT,
    has_numbers,
    is_frame,
    lost_states,
    sheet_of_columns,
)
from ccbnet_secure.errors import CCBNetWarning, InputError

_ADVICE = Advice("leave it out with frame.drop(columns=...)", "make it the key with key_column=")
# The whole numbers that `read_csv` does not give back as they were written.
_RESPELT = re.compile(r"(?!(?:0|-?[1-9][0-9]*)$)[-+]?(?:[0-9]+\.?0*|[0-9.]+e[-+]?[0-9]+)")


class _SavableCost(Cost, dict[str, int]):  # type: ignore[misc]  # `values` stays a count
    """`to_parquet` fails unless a frame's `attrs` can be JSON. So this cost is also a dict."""

    def __init__(self, *counts: int) -> None:
        Cost.__init__(self, *counts)
        self.update(asdict(Cost(*counts)))

    def __eq__(self, other: object) -> bool:
        return dict(self) == (asdict(other) if isinstance(other, Cost) else other)

    def __ne__(self, other: object) -> bool:
        return not self == other


def query_frame(
    asker: Asker, targets: object, frame: Any, key_column: object, precision: int
) -> Any:
    if not is_frame(frame):
        raise InputError(f"the frame must be a pandas DataFrame, not a {type(frame).__name__}")
    names = asker.names()
    key_name = None if key_column is None else as_name(key_column, "key_column")
    wanted = checked_targets(names, as_names(targets, "a target"))
    header, arrays = _with_index(frame, names, wanted, key_name)
    columns = Columns.of(names, wanted, header, _ADVICE, key_name)
    sheet = sheet_of_columns(header, arrays, frame.index, columns.key_at)
    batch = Batch.checked(names, wanted, sheet, columns, precision)
    for doubt in _lost_in_reading(asker, names, columns, arrays):
        warnings.warn(f"{doubt}; {READ_AS_TEXT}", CCBNetWarning, stacklevel=3)
    with Series(asker, names, batch.size) as series:
        answers = _answers(batch, series, frame.index)
    if ERROR in answers:
        failed = np.flatnonzero(answers[ERROR] != "")
        text = f"{len(failed)} of {batch.size} rows have no answer; the column {ERROR!r} says why"
        first = f"{sheet.place(failed[0] + 1)}: {answers[ERROR].iloc[failed[0]]}"
        warnings.warn(f"{text}. First, {first}", CCBNetWarning, stacklevel=3)
    return answers


def _answers(batch: Batch, series: Series, index: Any) -> Any:
    import pandas as pd

    numbers = np.empty((batch.size, len(batch.joint_states)))
    best, digits = np.empty(batch.size, int), np.full(batch.size, np.nan)
    errors, bounds, questions = list[str](), set[float](), set[str]()
    for results in batch.ask(series):
        rows = slice(len(errors), len(errors) + len(results.answers))
        numbers[rows], best[rows] = results.numbers, results.best
        errors += [str(failure) if failure else "" for failure in results.answers.failures]
        if stacked := results.answers.stacked:
            digits[rows] = np.nan if stacked.digits is None else stacked.digits
            bounds.update(filter(None, [stacked.error_bound]))
            questions.update(filter(None, [stacked.question]))

    answers = pd.DataFrame(numbers, index=index, columns=batch.headings)
    answered = best >= 0
    if np.isnan(numbers[answered]).any():
        labels = np.array([*map(", ".join, batch.joint_states), None], object)
        answers[MOST_PROBABLE] = labels[best]
    if any(errors):
        answers[ERROR] = errors
    rounded = answered & ~np.isnan(digits)
    if rounded.any() and (rounded != answered).any():  # only then can `attrs` not say it
        answers[DIGITS] = np.where(rounded, digits, np.nan)
    answers.attrs.update(
        cost=_SavableCost(*astuple(series.cost)),
        question=min(questions, default=None),
        digits=int(digits[rounded].min()) if rounded.any() else None,
        error_bound=max(bounds, default=None),
        repeated=series.repeated,
    )
    return answers


def _with_index(
    frame: Any, names: Names, targets: Collection[str], key_column: str | None
) -> tuple[list[str], list[Any]]:
    """The columns, and the index levels that hold keys or evidence, as after `set_index`."""
    header = [as_name(name, "a column's name") for name in frame.columns]
    arrays = [column.array for _, column in frame.items()]  # whose cells keep their precision
    key = fold("key" if key_column is None else key_column)
    taken = {*targets, *(names.find(name) or name for name in header if fold(name) != key)}
    for level, label in enumerate(frame.index.names):
        name = None
        with suppress(InputError):
            name = as_name(label, "")
        if name is None or name in header:
            continue
        variable = names.find(name)
        is_key = fold(name) == key and key not in map(fold, header)
        if is_key or (variable and variable not in taken):
            header.append(name)
            arrays.append(frame.index.get_level_values(level).array)
    return header, arrays


def _lost_in_reading(
    asker: Asker, names: Names, columns: Columns, arrays: list[Any]
) -> Iterator[str]:
    """Where `read_csv` may have turned a state or a key into a gap, or into another number."""
    for variable, at in columns.variables.items():
        yield from lost_states(variable, names.states[variable], arrays[at])
    if columns.key_at is None:
        return

    def someone_may_have(pattern: re.Pattern[str]) -> bool:
        """A node cannot know the others' keys."""
        keys = (key for rows in (asker.observations or {}).values() for key in rows)
        return asker.observations is None or any(pattern.fullmatch(key.lower()) for key in keys)

    keys = arrays[columns.key_at]
    if has_numbers(keys) and someone_may_have(_RESPELT):
        yield "the keys are numbers, so a key such as '007' has become '7', which is another key"
    if keys.isna().any() and someone_may_have(PANDAS_GAP):
        yield "a gap among the keys counts as no key, but pandas reads a key such as 'NA' as a gap"

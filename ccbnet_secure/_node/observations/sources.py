"""What `observe` takes, as rows that are checked and ready for the node's database."""

import itertools
import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from ccbnet_secure._common.arguments import as_key, as_name
from ccbnet_secure._core.model.names import by_folded, fold, unknown
from ccbnet_secure._core.protocol.question import check_key_text
from ccbnet_secure._files.frames import READ_AS_TEXT, has_numbers, is_frame, sheet_of_frame
from ccbnet_secure._files.sheet import Sheet
from ccbnet_secure._node.control import NewRows, Observable, Observed, RowsTaken
from ccbnet_secure._node.observations.row_file import open_rows, read_row
from ccbnet_secure._node.observations.rules import RowReader, as_cells, repeated_key, state_of
from ccbnet_secure._node.state.rows import FiledRow
from ccbnet_secure.errors import InputError

Put = Callable[[NewRows], RowsTaken]
_ROWS_AT_ONCE = 2000  # in one call and one commit, which queries wait for


def observe(given: Any, rules: Observable, put: Put, encoding: str | None = None) -> Observed:
    """`given` is a path, a DataFrame, or a mapping from each key to its row."""
    if not rules.states:
        raise InputError("a helper has no model, so it has nothing to observe")
    if isinstance(given, str | os.PathLike):
        with open_rows(given, encoding, rules) as file:

            def read() -> Iterator[FiledRow]:
                return (row for block in file.blocks() for row in block.read())

            columns, warning = _columns(file.reader, file.sheet, rules), file.reader.warning
            return _store(read, columns, file.sheet.place, rules, put, warning)
    if is_frame(given):
        sheet = sheet_of_frame(given, "the DataFrame", rules.states)
        reader = RowReader.of(sheet, rules)
        rows = [read_row(reader, *row) for row in sheet.rows]
        columns, doubts = _columns(reader, sheet, rules), [reader.warning]
        arrays = [given.index.to_flat_index().array, *(each.array for _, each in given.items())]
        if has_numbers(arrays[reader.key_at - len(sheet.header)]):
            doubts.append(f"the keys are numbers, so one such as '007' is now '7'; {READ_AS_TEXT}")
        return _store(lambda: rows, columns, sheet.place, rules, put, *doubts)
    if not isinstance(given, Mapping):
        raise InputError(
            "observations must be a path, a DataFrame, or a mapping such as "
            f"{{'lot-17': {{'Etch': 'deep'}}}}, not a {type(given).__name__}"
        )
    named: dict[str, None] = {}
    own, keys = by_folded(rules.states, rules.exact_names, "the variables"), list(given)
    rows = [_mapped(at, *item, own, rules, named) for at, item in enumerate(given.items())]
    return _store(lambda: rows, tuple(named), lambda at: f"the row {keys[at]!r:.80}", rules, put)


def _columns(reader: RowReader, sheet: Sheet, rules: Observable) -> tuple[str, ...]:
    key_at, source = sheet.key_column(rules.states), sheet.source
    if key_at is None or (key_at == 0 and sheet.is_numbered() and next(iter(sheet.rows), None)):
        raise InputError(f"{source}: no column holds keys; add one, and head it with 'key'")
    if not reader.variables:  # or every row would be replaced by an empty one
        raise InputError(reader.warning or f"{source}: no column names a variable of the model")
    return tuple(reader.variables.values())


def _mapped(
    at: int, key: Any, row: Any, own: dict[str, str], rules: Observable, named: dict[str, None]
) -> FiledRow:
    """Adds the variables of a usable row to `named`."""
    try:
        if not (key := as_key(key)) or not isinstance(row, Mapping):
            raise InputError("it needs a key, and a mapping from variables to states")
        check_key_text(key, "a key")
        states: dict[str, str | None] = {}
        for name, value in row.items():
            if (variable := own.get(fold(as_name(name, "a variable"), rules.exact_names))) is None:
                raise unknown("variable", str(name)[:80], rules.states)
            if variable in states:
                raise InputError(f"{variable!r} is given twice; remove one")
            # NaN and pandas' NA are spelt as the gaps of a file are.
            states[variable] = state_of(
                rules, variable, "" if value is None else str(value).strip()
            )
    except InputError as error:
        return FiledRow(at, "", None, str(error))
    named |= dict.fromkeys(states)
    return FiledRow(at, key, as_cells({v: state for v, state in states.items() if state}), None)


def _store(
    read: Callable[[], Iterable[FiledRow]],
    columns: tuple[str, ...],
    place: Callable[[int], str],
    rules: Observable,
    put: Put,
    *doubts: str | None,
) -> Observed:
    """The first pass finds repeated keys, and any fault of the whole file, before a row leaves."""
    exact = not rules.fold_keys
    repeated = {k for k, count in Counter(fold(r.key, exact) for r in read()).items() if count > 1}
    stored, refused, warnings = 0, dict[int, str](), dict.fromkeys(filter(None, doubts))
    rows = iter(read())
    while part := list(itertools.islice(rows, _ROWS_AT_ONCE)):
        for row in part:
            if row.problem or fold(row.key, exact) in repeated:
                refused[row.line] = row.problem or repeated_key(row.key)
        if good := [row for row in part if row.line not in refused]:
            taken = put(NewRows(columns, tuple([(row.key, row.cells or "") for row in good])))
            refused |= {good[at].line: problem for at, problem in taken.refused.items()}
            stored += len(good) - len(taken.refused)
            warnings |= dict.fromkeys(taken.warnings)
    faults = tuple(f"{place(line)}: {problem}" for line, problem in sorted(refused.items()))
    return Observed(stored, faults, tuple(warnings))

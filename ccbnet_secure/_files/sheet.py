"""CSV as spreadsheets, R and pandas save it: its header, its key column and what a cell means."""

import csv
import io
import os
import re
from collections.abc import Collection, Iterator, Sequence
from decimal import Decimal

from attrs import frozen

from ccbnet_secure._core.model.names import fold, unknown
from ccbnet_secure._files.builder import repeated
from ccbnet_secure._files.formats.text import read_standard_input, read_text
from ccbnet_secure.errors import InputError

_DELIMITERS = ",;\t|"
_EXCEL_HINT = re.compile(rf'"?sep=([{_DELIMITERS}])"?[ \t]*\n', re.I)
_GAPS = {"na", "n/a", "#n/a", "<na>", "nan", "null", "?", "*"}
_NUMBER = re.compile(r"[-+]?[0-9]*\.?[0-9]+(?:[eE][-+]?[0-9]{1,3})?|[-+]?[0-9]+,0{1,2}")
_KEY_HEADING = re.compile(r"(?<![a-z])(?:key|id|lot|batch|serial)(?![a-z])")


@frozen(eq=False, repr=False)
class Sheet:
    """Each row comes with its line, and has a cell for each heading. Blank columns are gone."""

    source: str
    header: tuple[str, ...]
    header_line: int
    rows: list[tuple[int, list[str]]]

    def error(self, line: int, problem: str) -> InputError:
        return InputError(f"{self.source}, line {line}: {problem}")

    def key_column(self, variables: Collection[str]) -> int | None:
        """The column headed `key`, else the first that is no variable. None if all are variables.

        Headings decide, so that a repeated or missing key is an error and never moves the key.
        """
        known = {fold(variable) for variable in variables}
        others = [at for at, name in enumerate(self.header) if fold(name) not in known]
        if len(others) > 1 and self.is_numbered():
            others.remove(0)
        chosen = [at for at in others if fold(self.header[at]) == "key"]
        if others and others[0] > 0:  # with the key not in its usual place, any hint is welcome
            chosen += [at for at in others if _KEY_HEADING.search(fold(self.header[at]))]
        return next(iter(chosen + others), None)

    def is_numbered(self) -> bool:
        """Whether the first column is the unnamed row numbers that pandas and R add by default."""
        return not self.header[0] and any(
            all(cells[0] == str(number) for number, (_, cells) in enumerate(self.rows, first))
            for first in (0, 1)
        )


def cell_state(cell: str, states: Sequence[str], exact: bool, where: str) -> str | None:
    """The state that a cell names, or None for a gap. `where` goes into the error for neither."""
    if state := named_state(cell, states, exact):
        return state
    if not cell or (fold(cell) in _GAPS and fold(cell) not in map(fold, states)):
        return None
    raise unknown(f"state of {where}:", cell, states)


def named_state(text: str, states: Sequence[str], exact: bool) -> str | None:
    """The one state that has this name, or else this value: pandas writes `0.0` for `0`."""
    if text in states:
        return text
    named = [state for state in states if fold(state, exact) == fold(text, exact)]
    if not named and (number := _number(text)) is not None:
        named = [state for state in states if _number(state) == number]
    return named[0] if len(named) == 1 else None


def _number(text: str) -> Decimal | None:
    return Decimal(text.replace(",", ".")) if len(text) < 40 and _NUMBER.fullmatch(text) else None


def read_sheet(path: str | os.PathLike[str], encoding: str | None = None) -> Sheet:
    return parse_sheet(read_text(path, InputError, encoding=encoding), str(path))


def read_cases(path: str, encoding: str | None) -> Sheet:
    """A batch, in which any row may be a case. `-` is standard input."""
    if path != "-":
        return parse_sheet(read_text(path, InputError, encoding=encoding), path, keep_all=True)
    source = "standard input"
    return parse_sheet(read_standard_input(source, InputError, encoding), source, keep_all=True)


def parse_sheet(text: str, source: str, keep_all: bool = False) -> Sheet:
    """With `keep_all`, a row of the header's width counts even if it is empty or the header."""
    if hint := _EXCEL_HINT.match(text):
        text, delimiter = text[hint.end() - 1 :], hint[1]
    else:
        delimiter = _delimiter(text, source)
    rows = list(_rows(text, delimiter, source))
    if not rows:
        raise InputError(f"{source}: no header; start with one such as 'batch,Etch,Overlay'")
    # Rows with one filled cell above the header are titles, unless no row has more.
    start = next((at for at, (_, cells) in enumerate(rows) if _is_header(cells)), 0)
    header_line, header = rows[start]
    while not header[-1]:
        header.pop()
    # Exports that were joined repeat the header.
    body = [row for row in rows[start + 1 :] if keep_all or row[1][: len(header)] != header]
    if keep_all:
        body += [
            (line, cells)
            for line, cells in _rows(text.rstrip("\n"), delimiter, source, blank=True)
            if line > header_line and len(cells) >= len(header)
        ]
        body.sort()
    for line, cells in body:
        if any(cells[len(header) :]) or len(cells) < len(header):
            raise InputError(
                f"{source}, line {line}: the row has {len(cells)} cells and the header (line "
                f"{header_line}) has {len(header)}; keep the {delimiter!r} of an empty cell, and "
                "quote any in a state"
            )
    used = [at for at, name in enumerate(header) if name or any(cells[at] for _, cells in body)]
    body = [(line, [cells[at] for at in used]) for line, cells in body]
    sheet = Sheet(source, tuple(header[at] for at in used), header_line, body)
    if (name := repeated(filter(None, sheet.header[1:]))) is not None:
        raise sheet.error(header_line, f"two columns are called {name[:80]!r}; remove one")
    for at in (at for at, name in enumerate(sheet.header) if at and not name):
        line = next(line for line, cells in body if cells[at])
        raise sheet.error(line, "a filled cell is under a blank heading; name its variable")
    return sheet


def _rows(
    text: str, delimiter: str, source: str, blank: bool = False
) -> Iterator[tuple[int, list[str]]]:
    """The rows that are filled, or else the blank ones, each with the line on which it starts."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    line = 1
    try:
        for row in reader:
            if any(cells := [cell.strip() for cell in row]) != blank:
                yield line, cells or [""]
            line = reader.line_num + 1
    except csv.Error as cause:
        raise InputError(f"{source}, line {line}: not CSV ({cause}); check the quotes") from None


def _is_header(cells: list[str]) -> bool:
    return sum(map(bool, cells)) > 1 or (len(cells) == 2 and not cells[0])


def _delimiter(text: str, source: str) -> str:
    """The one that splits the most of the first rows into equally many cells."""

    def fit(delimiter: str) -> tuple[int, int]:
        widths = []
        try:
            for _, cells in _rows(text[:200_000], delimiter, source):
                widths.append(len(cells))
        except InputError:
            pass
        header = next((width for width in widths if width > 1), 0)
        return widths.count(header), header

    return max(_DELIMITERS, key=fit)

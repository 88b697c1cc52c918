"""Keyed observations: CSV, as a spreadsheet saves it."""

import csv
import io
import os
import re
from collections.abc import Iterator

from ccbnet_secure._core.model.build import repeated
from ccbnet_secure._files.formats.text import read_text
from ccbnet_secure.errors import InputError

_DELIMITERS = ",;\t|"
_EXCEL_HINT = re.compile(rf'"?sep=([{_DELIMITERS}])"?[ \t]*\n', re.I)


def read_observations(path: str | os.PathLike[str]) -> dict[str, dict[str, str]]:
    """For each key, the observed state of each variable. An empty cell is unobserved."""
    return parse_observations(read_text(path, InputError), str(path))


def parse_observations(text: str, source: str) -> dict[str, dict[str, str]]:
    def error(line: int, problem: str) -> InputError:
        return InputError(f"{source}, line {line}: {problem}")

    if hint := _EXCEL_HINT.match(text):
        text, delimiter = text[hint.end() - 1 :], hint[1]
    else:
        delimiter = _delimiter(text, source)
    rows = _rows(text, delimiter, source)
    header_line, header = _header(rows)
    if not header:
        raise InputError(f"{source}: no header; start with one such as 'batch,Etch,Overlay'")
    while not header[-1]:
        header.pop()
    # Blank columns may lead, but a blank name over filled cells is the key, as pandas writes it.
    body = list(rows)
    filled = {column for _, cells in body for column, cell in enumerate(cells) if cell}
    first = min(filled | {next(column for column, name in enumerate(header) if name)})
    if (name := repeated(filter(None, header[first + 1 :]))) is not None:
        raise error(header_line, f"two columns are called {name[:80]!r}; remove one")

    observations: dict[str, dict[str, str]] = {}
    for line, cells in body:
        if cells[: len(header)] == header:  # exports that were joined end to end
            continue
        if any(cells[len(header) :]) or len(cells) < len(header):
            problem = (
                f"the row has {len(cells)} cells and the header (line {header_line}) has "
                f"{len(header)}; keep the {delimiter!r} of an empty cell, and quote any in a state"
            )
            raise error(line, problem)
        key = cells[first]
        if not key:
            raise error(line, "the row has no key; put one in the first column")
        if key in observations:
            raise error(line, f"key {key[:80]!r} is on an earlier row too; merge the rows")
        pairs = zip(header[first + 1 :], cells[first + 1 :], strict=False)
        observations[key] = {variable: state for variable, state in pairs if state}
        if "" in observations[key]:
            raise error(line, "a filled cell is under a blank heading; name its variable")
    return observations


def _rows(text: str, delimiter: str, source: str) -> Iterator[tuple[int, list[str]]]:
    """The rows that are not blank, each with the line on which it starts."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    line = 1
    try:
        for row in reader:
            if any(cells := [cell.strip() for cell in row]):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as cause:
        raise InputError(f"{source}, line {line}: not CSV ({cause}); check the quotes") from None


def _header(rows: Iterator[tuple[int, list[str]]]) -> tuple[int, list[str]]:
    """The first row with two filled cells. Rows above it, with one, are titles."""
    for line, cells in rows:
        if sum(map(bool, cells)) > 1 or (len(cells) == 2 and not cells[0]):
            return line, cells
    return 0, []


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

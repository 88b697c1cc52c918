"""Tables as spreadsheets, R and pandas save them: where the header is, and which rows count."""

import csv
import io
import itertools
import os
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from typing import Self

from attrs import evolve, frozen

from ccbnet_secure._core.model.names import fold
from ccbnet_secure._files.builder import repeated
from ccbnet_secure._files.formats.text import decode, read_bytes
from ccbnet_secure._files.long_text import LongText, private_copy
from ccbnet_secure._files.parquet import ParquetTable, is_parquet
from ccbnet_secure.errors import InputError

Rows = Iterator[tuple[int, list[str]]]

_DELIMITERS = ",;\t|"
_EXCEL_HINT = re.compile(rf'"?sep=([{_DELIMITERS}])"?[ \t]*\n', re.I)
_KEY_HEADING = re.compile(r"(?<![a-z])(?:key|id|lot|batch|serial)(?![a-z])")
_HEAD_CHARACTERS = 2**20  # the header is looked for in these
_SAMPLE_ROWS = 2000


@frozen(eq=False, repr=False)
class Sheet:
    """A header and rows of text. Each row comes with its number, and has a cell for each heading.

    `rows` can be read more than once. `label` says where a row of that number is in the source.
    """

    source: str
    header: tuple[str, ...]
    header_line: int
    rows: Iterable[tuple[int, list[str]]]
    label: Callable[[int], str] = "line {}".format

    def place(self, line: int) -> str:
        return f"{self.source}, {self.label(line)}" if self.source else self.label(line)

    def error(self, line: int, problem: str) -> InputError:
        return InputError(f"{self.place(line) if line else self.source}: {problem}")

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


@frozen
class Rereadable:
    """Rows that are read from their source each time, so that memory never holds them all."""

    read: Callable[[], Rows]

    def __iter__(self) -> Rows:
        return self.read()


@frozen(repr=False)
class Layout:
    """How a CSV file is laid out. `headings` are as written, and `used` are those that count."""

    source: str
    delimiter: str
    headings: list[str]
    header_line: int
    used: list[int]

    @classmethod
    def of(cls, text: str, source: str) -> Self:
        """From the file's first part. Raises `InputError` if that has no usable header."""
        head = text[: text.find("\n", _HEAD_CHARACTERS) + 1 or None]
        if hint := _EXCEL_HINT.match(head):
            head, delimiter = head[hint.end() - 1 :], hint[1]
        else:
            delimiter = max(_DELIMITERS, key=lambda each: _fit(head, each))
        rows, fault = _first_rows(head, delimiter, source)
        # Rows with one filled cell above the header are titles, unless no row has more.
        start = next((at for at, (_, cells) in enumerate(rows) if _is_header(cells)), 0)
        if not rows:
            advice = "start with one such as 'batch,Etch,Overlay'"
            raise fault or InputError(f"{source}: no header; {advice}")
        line, headings = rows[start]
        while not headings[-1]:
            headings.pop()
        used = [at for at, name in enumerate(headings) if name]
        body = [cells for _, cells in rows[start + 1 :]]
        # Only the first column may have no heading, as pandas' index has none.
        filled = [at for at in range(used[0]) if any(any(cells[at : at + 1]) for cells in body)]
        layout = cls(source, delimiter, headings, line, filled[:1] + used)
        if (name := repeated(layout.header[1:])) is not None:
            raise layout._error(line, f"two columns are called {name[:80]!r}; remove one")
        return layout

    @property
    def header(self) -> tuple[str, ...]:
        return tuple([self.headings[at] for at in self.used])

    def rows(
        self, lines: Iterable[str], first_line: int = 1, keep_all: bool = False
    ) -> Iterator[tuple[int, list[str] | InputError]]:
        """The cells of each row below the header, or what is wrong with that row.

        `lines` are any run of the file's lines that starts with a row. With `keep_all`, a row of
        the header's width counts even if it is empty or repeats the header.
        """
        above = max(self.header_line - first_line, 0)
        lines = itertools.islice(lines, above, None)
        headings, used, width = self.headings, self.used, len(self.headings)
        blank, empty_lines = [at for at in range(width) if at not in used], 0
        for line, cells in _records(lines, self.delimiter, self.source, first_line + above):
            if line == self.header_line:
                continue
            if not cells:  # in a file of one column it is a gap, unless only such lines follow
                empty_lines += keep_all and width == 1
                continue
            if empty_lines:
                yield from ((at, [""]) for at in range(line - empty_lines, line))
                empty_lines = 0
            if isinstance(cells, InputError):
                yield line, cells
            elif not keep_all and (cells[:width] == headings or not any(cells)):
                continue  # exports that were joined repeat the header
            elif len(cells) == width and not blank:
                yield line, cells
            elif len(cells) < width or any(cells[width:]):
                if any(cells):
                    yield line, self._misfit(line, len(cells))
            elif any(cells[at] for at in blank):
                problem = "a filled cell is under a blank heading; name its variable"
                yield line, self._error(line, problem)
            else:
                yield line, [cells[at] for at in used]

    def sheet(self, lines: Callable[[], Iterable[str]], keep_all: bool = False) -> Sheet:
        """The whole file, whose first bad row raises its error when it is read."""

        def read() -> Rows:
            for line, cells in self.rows(lines(), keep_all=keep_all):
                if isinstance(cells, InputError):
                    raise cells
                yield line, cells

        return Sheet(self.source, self.header, self.header_line, Rereadable(read))

    def _misfit(self, line: int, count: int) -> InputError:
        return self._error(
            line,
            f"the row has {count} cells and the header (line {self.header_line}) has "
            f"{len(self.headings)}; keep the {self.delimiter!r} of an empty cell, and quote any "
            "in a state",
        )

    def _error(self, line: int, problem: str) -> InputError:
        return InputError(f"{self.source}, line {line}: {problem}")


def read_sheet(path: str | os.PathLike[str], encoding: str | None = None) -> Sheet:
    """A whole CSV or Parquet file, in memory."""
    data = read_bytes(path, InputError)
    if is_parquet(data):
        table = ParquetTable.in_memory(data, str(path))
        return Sheet(str(path), table.header, 0, list(table.rows()), "row {}".format)
    return parse_sheet(decode(data, str(path), InputError, named=encoding), str(path))


def parse_sheet(text: str, source: str, keep_all: bool = False) -> Sheet:
    sheet = Layout.of(text, source).sheet(lambda: io.StringIO(text), keep_all)
    return evolve(sheet, rows=list(sheet.rows))


@contextmanager
def open_cases(path: str, encoding: str | None) -> Iterator[Sheet]:
    """A batch in CSV or Parquet, whose rows are read as they are needed. `-` is standard input."""
    source = "standard input" if path == "-" else path
    with private_copy(path, source) as file:
        if is_parquet(file.read(4)):
            table = ParquetTable(file, source)
            yield Sheet(source, table.header, 0, Rereadable(table.rows), "row {}".format)
        else:
            text = LongText(file, source, encoding)
            yield Layout.of(next(text.blocks(), ""), source).sheet(text.lines, keep_all=True)


def _records(
    lines: Iterable[str], delimiter: str, source: str, first_line: int = 1
) -> Iterator[tuple[int, list[str] | InputError]]:
    """Each CSV record with the line on which it starts."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    while True:
        line = first_line + reader.line_num
        try:
            yield line, list(map(str.strip, next(reader)))
        except StopIteration:
            return
        except csv.Error as cause:
            yield line, InputError(f"{source}, line {line}: not CSV ({cause}); check the quotes")


def _first_rows(
    text: str, delimiter: str, source: str = ""
) -> tuple[list[tuple[int, list[str]]], InputError | None]:
    """The first filled rows, up to any fault in the quotes, and that fault."""
    rows: list[tuple[int, list[str]]] = []
    for line, cells in _records(io.StringIO(text), delimiter, source):
        if isinstance(cells, InputError):
            return rows, cells
        if len(rows) == _SAMPLE_ROWS:
            break
        if any(cells):
            rows.append((line, cells))
    return rows, None


def _is_header(cells: list[str]) -> bool:
    return sum(map(bool, cells)) > 1 or (len(cells) == 2 and not cells[0])


def _fit(text: str, delimiter: str) -> tuple[int, int]:
    """How many of the first rows this delimiter splits into equally many cells, and how many."""
    widths = [len(cells) for _, cells in _first_rows(text, delimiter)[0]]
    header = next((width for width in widths if width > 1), 0)
    return widths.count(header), header

"""A file of observations, cut into blocks so that a node parses only those that have changed.

A block ends after each line whose checksum is a multiple of `_BLOCK_LINES`. The cuts depend on the
lines alone, so adding, changing or removing a line anywhere leaves all other blocks as they were.
"""

import hashlib
import itertools
import os
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np
from attrs import frozen

from ccbnet_secure._files.long_text import LongText, private_copy
from ccbnet_secure._files.parquet import ParquetTable, is_parquet
from ccbnet_secure._files.sheet import Layout, Sheet
from ccbnet_secure._node.control import Observable
from ccbnet_secure._node.observations.rules import RowReader
from ccbnet_secure._node.state.rows import MAX_BLOCK_LINES, Block, FiledRow
from ccbnet_secure.errors import InputError

_BLOCK_LINES = 1024
_SAMPLE_ROWS = 2000


@frozen(eq=False, repr=False)
class RowFile:
    """`blocks` can be called more than once. `sheet` has only the first rows."""

    sheet: Sheet
    reader: RowReader
    blocks: Callable[[], Iterator[Block]]


@contextmanager
def open_rows(
    path: str | os.PathLike[str], encoding: str | None, rules: Observable
) -> Iterator[RowFile]:
    """CSV or Parquet. Raises `InputError` for what is wrong with the file, and not with a row."""
    source = "standard input" if path == "-" else str(path)
    with private_copy(os.fspath(path), source) as file:
        if is_parquet(file.read(4)):
            table = ParquetTable(file, source)
            first = list(itertools.islice(table.rows(), _SAMPLE_ROWS))
            sheet = Sheet(source, table.header, 0, first, "row {}".format)
            reader = RowReader.of(sheet, rules)
            salt = _salt(sheet.header, reader, rules)
            yield RowFile(sheet, reader, lambda: _table_blocks(table.rows(), reader, salt))
            return
        text = LongText(file, source, encoding, lenient=True)
        layout = Layout.of(next(text.blocks(), ""), source)
        sample = itertools.islice(layout.rows(text.lines()), _SAMPLE_ROWS)
        first = [(line, cells) for line, cells in sample if isinstance(cells, list)]
        sheet = Sheet(source, layout.header, layout.header_line, first)
        reader = RowReader.of(sheet, rules)
        terms = layout.delimiter, layout.headings, layout.used, layout.header_line
        salt = _salt(terms, reader, rules)
        yield RowFile(sheet, reader, lambda: _text_blocks(text, layout, reader, salt))


def read_row(reader: RowReader, line: int, row: list[str]) -> FiledRow:
    try:
        text = "\0".join(row[: reader.key_at] + row[reader.key_at + 1 :]).encode(errors="replace")
        return FiledRow(line, row[reader.key_at], reader.cells(row), None, zlib.crc32(text))
    except InputError as error:
        return FiledRow(line, row[reader.key_at], None, str(error))


def _salt(layout: object, reader: RowReader, rules: Observable) -> bytes:
    """All else that a row's meaning depends on. If it changes, every block is read again."""
    states = [(at, v, rules.states[v], rules.levels.get(v)) for at, v in reader.variables.items()]
    return ascii((layout, reader.key_at, states, rules.exact_names, rules.randomised)).encode()


def _table_blocks(
    rows: Iterator[tuple[int, list[str]]], reader: RowReader, salt: bytes
) -> Iterator[Block]:
    def read(part: list[tuple[int, list[str]]]) -> list[FiledRow]:
        return [read_row(reader, *row) for row in part]

    while part := list(itertools.islice(rows, _BLOCK_LINES)):
        digest = hashlib.sha256(salt + ascii(part).encode()).digest()
        yield Block(digest, part[0][0], partial(read, part))


def _text_blocks(text: LongText, layout: Layout, reader: RowReader, salt: bytes) -> Iterator[Block]:
    line = 1
    for data in _cut(text.blocks()):
        place = b"%d\n" % min(line, layout.header_line + 1)  # lines above the header are no rows
        digest = hashlib.sha256(salt + place + data).digest()
        yield Block(digest, line, partial(_parse, data, line, layout, reader))
        line += data.count(b"\n") + 1


def _cut(texts: Iterable[str]) -> Iterator[bytes]:
    """Runs of lines. None ends inside a quoted cell, unless a quote stays open for a whole run."""
    lines: list[bytes] = []
    for text in texts:
        fresh, start = text.removesuffix("\n").encode().split(b"\n"), 0
        sums = np.fromiter(map(zlib.crc32, fresh), np.uint32, len(fresh))
        ends = np.flatnonzero(sums % _BLOCK_LINES == 0) + len(lines) + 1
        lines += fresh
        for end in [*ends.tolist(), None]:
            while (end or len(lines)) - start > MAX_BLOCK_LINES:
                yield b"\n".join(lines[start : start + MAX_BLOCK_LINES])
                start += MAX_BLOCK_LINES
            if end and (data := b"\n".join(lines[start:end])).count(b'"') % 2 == 0:
                yield data
                start = end
        del lines[:start]
    if lines:
        yield b"\n".join(lines)


def _parse(data: bytes, first: int, layout: Layout, reader: RowReader) -> list[FiledRow]:
    lines, found, start = [f"{line}\n" for line in data.decode().split("\n")], [], 0
    while start < len(lines):
        rows, start = layout.rows(lines[start:], first + start), len(lines)
        for line, cells in rows:
            if isinstance(cells, InputError):
                problem = str(cells).removeprefix(f"{layout.source}, line {line}: ")
                key = _likely_key(lines[line - first], layout, reader)
                found.append(FiledRow(line, key, None, problem))
            else:
                found.append(read_row(reader, line, cells))
            if found[-1].problem and lines[line - first].count('"') % 2:
                start = line - first + 1  # its open quote has swallowed the rows below
                break
    return found


def _likely_key(line: str, layout: Layout, reader: RowReader) -> str:
    """Of a line that is no row, so that the key keeps the row that it had."""
    cells, at = line.split(layout.delimiter), layout.used[reader.key_at]
    return cells[at].strip().strip('"') if at < len(cells) else ""

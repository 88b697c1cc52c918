"""Parquet files as rows of text. pyarrow is optional, so it is imported when a file needs it."""

import io
import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any, Self

from ccbnet_secure._files.formats.text import MAX_FILE_BYTES
from ccbnet_secure.errors import InputError

MAX_CELLS_IN_MEMORY = 2**24
_MAX_GROUP_BYTES = 2**30  # pyarrow unpacks a row group at a time
_ROWS_AT_ONCE = 16_384
_BRACKETS = {"right": "(]", "left": "[)", "both": "[]", "neither": "()"}


def is_parquet(start: bytes) -> bool:
    return start.startswith(b"PAR1")


class ParquetTable:
    """`header` has a blank heading for an index that pandas saved without a name."""

    def __init__(self, file: IO[bytes], source: str) -> None:
        self._source = source
        try:
            import pyarrow.parquet
        except ImportError:
            raise InputError(
                f"{source} is a Parquet file, which needs the module pyarrow. Install it with "
                "pip install pyarrow, or save the table as CSV"
            ) from None
        with self._reading():
            self._file = pyarrow.parquet.ParquetFile(file)
            schema, metadata = self._file.schema_arrow, self._file.metadata
            groups = map(metadata.row_group, range(metadata.num_row_groups))
            if any(group.total_byte_size > _MAX_GROUP_BYTES for group in groups):
                raise InputError(f"{source}: a row group passes 1 GiB; set a lower row_group_size")
            # pandas saves an index of evenly spaced numbers as a range, and not as a column.
            indexes = (schema.pandas_metadata or {}).get("index_columns", ())
            ranges = [i for i in indexes if isinstance(i, dict) and i["name"] is not None]
            self._ranges = [range(i["start"], i["stop"], i["step"]) for i in ranges]
            if any(len(numbers) != metadata.num_rows for numbers in self._ranges):
                ranges, self._ranges = [], []  # a tool has changed the rows since
        unnamed = [at for at, name in enumerate(schema.names) if name.startswith("__index_level_")]
        self._used = unnamed[:1] + [at for at in range(len(schema)) if at not in unnamed]
        headings = ["" if at in unnamed else schema.names[at].strip() for at in self._used]
        self.header = (*headings, *(str(index["name"]) for index in ranges))
        if not self.header:
            raise InputError(f"{source}: the table has no columns")

    @classmethod
    def in_memory(cls, data: bytes, source: str) -> Self:
        """For a caller that will hold all the rows, so the limits are lower."""
        table = cls(io.BytesIO(data), source) if len(data) <= MAX_FILE_BYTES else None
        if not table or table._file.metadata.num_rows * len(table.header) > MAX_CELLS_IN_MEMORY:
            raise InputError(
                f"{source}: the file passes the limit of {MAX_FILE_BYTES / 2**20:g} MiB or of "
                f"{MAX_CELLS_IN_MEMORY:,} cells; split it"
            )
        return table

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each row with its number, from 1. A null is an empty cell."""
        done = 0
        with self._reading():
            for batch in self._file.iter_batches(_ROWS_AT_ONCE, use_threads=False):
                columns = [self._texts(batch.column(at), batch.schema[at]) for at in self._used]
                columns += [list(map(str, r[done : done + len(batch)])) for r in self._ranges]
                yield from enumerate(map(list, zip(*columns, strict=True)), done + 1)
                done += len(batch)

    def _texts(self, column: Any, field: Any) -> list[str]:
        import pyarrow as pa

        if brackets := _interval_brackets(field):
            ends = getattr(column, "storage", column).to_pylist()
            return [
                f"{brackets[0]}{e['left']}, {e['right']}{brackets[1]}" if e else "" for e in ends
            ]
        if pa.types.is_dictionary(column.type):
            column = column.dictionary_decode()
        if pa.types.is_float64(column.type):
            return list(map(_number_text, column.to_pylist()))
        try:
            # Arrow writes the shortest number that reads back, also for single precision.
            texts = column.cast(pa.large_string()).to_pylist()
        except (pa.ArrowNotImplementedError, pa.ArrowInvalid):  # such as lists, which may be kept
            texts = [None if cell is None else str(cell) for cell in column.to_pylist()]
        gaps = (None, "nan") if pa.types.is_floating(column.type) else (None,)
        return ["" if text in gaps else text.strip() for text in texts]

    @contextmanager
    def _reading(self) -> Iterator[None]:
        import pyarrow as pa

        try:
            yield
        except (pa.ArrowException, OSError, ValueError, KeyError, TypeError, OverflowError):
            raise InputError(
                f"{self._source}: the Parquet file is damaged, cut short or encrypted; save it anew"
            ) from None


def _number_text(number: float | None) -> str:
    """pandas saves whole numbers as floats if there is a gap among them, and they may be keys."""
    if number is None or number != number:
        return ""
    return str(int(number)) if number.is_integer() and abs(number) < 2**53 else repr(number)


def _interval_brackets(field: Any) -> str | None:
    """For a column of pandas' intervals. Arrow knows that type only once pandas has told it."""
    metadata = field.metadata or {}
    if metadata.get(b"ARROW:extension:name") == b"pandas.interval":
        return _BRACKETS[json.loads(metadata[b"ARROW:extension:metadata"])["closed"]]
    if getattr(field.type, "extension_name", None) == "pandas.interval":
        return _BRACKETS[field.type.closed]
    return None

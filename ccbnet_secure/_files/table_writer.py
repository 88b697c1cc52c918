"""CSV that a spreadsheet opens without running a cell or changing its text."""

import csv
import re
from collections.abc import Iterable
from typing import TextIO

_UNCHANGED = re.compile(r"0|[1-9][0-9]{0,10}|[^\W\d_].*", re.S)
_TRUTH_OR_DATE = re.compile(
    r"true|false|(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-/. ]*[0-9][-/., 0-9]*",
    re.I,
)
_AFTER_A_BREAK = re.compile(r"(?<=[;\t\r\n])(?=[\s\"]*[-+=@])")


def write_row(file: TextIO, cells: Iterable[float | str | None]) -> None:
    row = [as_text(cell) if isinstance(cell, str) else cell for cell in cells]
    csv.writer(file, lineterminator="\n").writerow(row)
    file.flush()


def as_text(cell: str) -> str:
    """Put an apostrophe before all but words and short whole numbers, as in `=A1` and `007`."""
    cell = _AFTER_A_BREAK.sub("'", cell)  # some locales split a line at semicolons
    safe = not cell or (_UNCHANGED.fullmatch(cell) and not _TRUTH_OR_DATE.fullmatch(cell))
    return cell if safe else f"'{cell}"

"""CSV that a spreadsheet opens without running a cell or changing its text."""

import re

_UNCHANGED = re.compile(r"0|[1-9][0-9]{0,10}|[^\W\d_].*", re.S)
_VALUE = re.compile(
    r"-?(?:0|[1-9][0-9]{0,10})(?:[.,][0-9]+)?(?:e[-+][0-9]{1,3})?|true|false", re.I | re.A
)
_TRUTH_OR_DATE = re.compile(
    r"true|false|(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-/. ]*[0-9][-/., 0-9]*",
    re.I,
)
_AFTER_A_BREAK = re.compile(r"(?<=[;\t\r\n])(?=[\s\"]*[-+=@])")


def as_text(cell: str) -> str:
    """Put an apostrophe before all but words and short whole numbers, as in `=A1` and `007`."""
    cell = _AFTER_A_BREAK.sub("'", cell)  # some locales split a line at semicolons
    safe = not cell or (_UNCHANGED.fullmatch(cell) and not _TRUTH_OR_DATE.fullmatch(cell))
    return cell if safe else f"'{cell}"


def as_text_or_value(cell: str) -> str:
    """As `as_text`, but a plain number such as -3.5, or True, stays as it is."""
    return cell if _VALUE.fullmatch(cell) else as_text(cell)

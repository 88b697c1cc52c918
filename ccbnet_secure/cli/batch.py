"""`ccbnet query --batch`: a table of cases in, and the same table with its answers out."""

import argparse
import csv
import io
import itertools
import sys
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any

from ccbnet_secure._common.askers import Asker
from ccbnet_secure._common.batch import (
    DIGITS,
    ERROR,
    MOST_PROBABLE,
    Advice,
    Batch,
    Columns,
    Results,
    Row,
    checked_targets,
)
from ccbnet_secure._common.series import Series
from ccbnet_secure._files.sheet import Sheet
from ccbnet_secure._files.table_writer import as_text, as_text_or_value
from ccbnet_secure.cli.console import exit_code, printable, report

_ADVICE = Advice("only copy it with --keep NAME", "make it the key with --key-column NAME")
_SHOWN_FAILURES = 20
_PLACES = 10  # further digits are noise, which differs from run to run


def answer_batch(args: argparse.Namespace, sheet: Sheet, asker: Asker) -> int:
    """Rows are written as soon as they are answered, so an interrupt loses little that was paid."""
    names = asker.names()
    targets = checked_targets(names, args.target)
    unused = [*args.keep, *(name for name in sheet.header if not name)]  # pandas' index
    columns = Columns.of(names, targets, sheet.header, _ADVICE, args.key_column, unused)
    batch = Batch.checked(names, targets, sheet, columns, args.precision)
    question = names.question_for(targets)
    table = _Table(batch, args.verbatim, question is not None and question.digits is not None)
    code, failures, zero_within, cases = 0, 0, None, batch.cases()
    with Series(asker, names, batch.size) as series:
        for results in batch.ask(series):
            rows = list(itertools.islice(cases, len(results.answers)))
            table.write(rows, results)
            stacked = results.answers.stacked
            if stacked and stacked.digits is None and (results.numbers.round(_PLACES) == 0).any():
                zero_within = stacked.error_bound
            for (line, _), failure in zip(rows, results.answers.failures, strict=True):
                if failure:
                    code, failures = max(code, exit_code(failure.as_error())), failures + 1
                    if failures <= _SHOWN_FAILURES:
                        report(f"{sheet.place(line)}: {failure}")
    if failures > _SHOWN_FAILURES:
        report(f"{failures:,} of {batch.size:,} rows have no answer; the column {ERROR!r} says why")
    if zero_within:
        report(f"note: each probability is within {zero_within:g}, so 0 need not mean impossible")
    return code


class _Table:
    """Standard output as CSV. It has a column of digits if an approved question rounds."""

    def __init__(self, batch: Batch, verbatim: bool, rounds: bool) -> None:
        if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
            sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
        self._writer, self._rounds = csv.writer(sys.stdout, lineterminator="\n"), rounds
        self._text: Callable[[str], str] = str if verbatim else as_text
        cell = str if verbatim else lru_cache(2**16)(as_text_or_value)
        header, key_at = batch.sheet.header, batch.columns.key_at
        self._guards = [self._text if at == key_at else cell for at in range(len(header))]
        self._labels = [*(cell(printable(", ".join(s))) for s in batch.joint_states), ""]
        added = [*map(printable, batch.headings), MOST_PROBABLE, ERROR, *[DIGITS] * rounds]
        self._writer.writerow(map(self._text, [*header, *added]))
        sys.stdout.flush()

    def write(self, rows: list[Row], results: Results) -> None:
        self._writer.writerows(zip(*self._columns(rows, results), strict=True))
        sys.stdout.flush()

    def _columns(self, rows: list[Row], results: Results) -> Iterator[Any]:
        given = zip(*(cells for _, cells in rows), strict=True)
        for guard, cells in zip(self._guards, given, strict=True):
            yield map(guard, cells)
        for numbers in results.numbers.round(_PLACES).T.tolist():
            yield [number if number == number else None for number in numbers]
        yield map(self._labels.__getitem__, results.best.tolist())
        failures, stacked = results.answers.failures, results.answers.stacked
        yield [failure and self._text(printable(str(failure))) for failure in failures]
        if self._rounds:
            yield [None if failure or not stacked else stacked.digits for failure in failures]

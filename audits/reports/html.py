"""The HTML report: one file, no scripts and no requests. It holds the parties' tables."""

from collections.abc import Sequence
from pathlib import Path

import jinja2
from attrs import frozen

from audits.common import manual, words
from audits.reports.concerns import concerns
from audits.reports.matrix import MatrixColumn
from audits.reports.sequence import Diagram
from audits.results.run import TOLERANCE, LabelledTable, Result
from audits.run.verdict import Verdict
from threat_model import DEFENCES

MAX_TABLES = 40  # of one attack
MAX_ROWS = 24  # of one table


@frozen
class ComparedRow:
    """One configuration of the parents: the true entries, and each recovered one with its fit."""

    given: tuple[str, ...]
    true: tuple[float | None, ...]
    recovered: list[tuple[float | None, str]]


@frozen
class SideBySide:
    result: Result
    table: LabelledTable
    rows: list[ComparedRow]


def rendered(template: str, **values: object) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: words.printable(value) if type(value) is str else value,
    )
    page = environment.get_template(template).render(words=words, manual=manual, **values)
    return page.encode("ascii", "xmlcharrefreplace").decode()  # the same through any pipe


def document(verdict: Verdict, columns: Sequence[MatrixColumn], diagram: Diagram) -> str:
    grouped = words.by_attack(verdict.report)
    return rendered(
        "report.html.j2",
        verdict=verdict,
        report=verdict.report,
        concerns=list(concerns(verdict)),
        grouped=grouped,
        comparisons={attack: _comparisons(results) for attack, results in grouped.items()},
        columns=[(column, column.report and words.by_attack(column.report)) for column in columns],
        kinds=dict.fromkeys(
            c.kind for column in columns if column.report for c in column.report.costs
        ),
        diagram=diagram,
        defences=DEFENCES,
        max_tables=MAX_TABLES,
        tolerance=TOLERANCE,
    )


def _comparisons(results: list[Result]) -> list[SideBySide]:
    found = []
    for result in sorted(results, key=lambda result: (not result.finding, not result.declared)):
        true, estimate = result.true_table, result.recovered_table
        if true is None or estimate is None:
            continue
        # An estimate has the true table's parents first, and may depend on further ones.
        truths, rows = dict(zip(true.columns, true.values, strict=True)), []
        for given, entries in zip(estimate.columns[:MAX_ROWS], estimate.values, strict=False):
            truth = truths[given[: len(true.parents)]]
            fits = [(e, _fit(t, e)) for t, e in zip(truth, entries, strict=True)]
            rows.append(ComparedRow(given, truth, fits))
        found.append(SideBySide(result, estimate, rows))
    return found


def _fit(true: float | None, estimate: float | None) -> str:
    if true is None or estimate is None:
        return "open"
    return "exact" if abs(true - estimate) <= TOLERANCE else "off"

"""The JSON report. It holds table values only on request."""

from typing import Any

import attrs
import msgspec

from audits.common.manual import PAGES
from audits.results.run import Result
from audits.run.verdict import Verdict

FORMAT = "ccbnet-audit"
VERSION = 1
_SHOWN_OTHERWISE = (
    "results",
    "measures",
    "recorded",
    "skipped",
    "departures",
    "left_out",
    "_position",
)


def document(verdict: Verdict, tables: bool = False) -> dict[str, Any]:
    report = verdict.report
    return {
        "format": FORMAT,
        "version": VERSION,
        **attrs.asdict(report, filter=attrs.filters.exclude(*_SHOWN_OTHERWISE)),
        "passed": verdict.passed,
        "tested": report.untested is None,
        "verdict": verdict.headline,
        "findings": len(verdict.new),
        **against_baseline(verdict),
        "results": rows(verdict, tables),
    }


def rows(verdict: Verdict, tables: bool = False) -> list[dict[str, Any]]:
    return [
        row(result, tables)
        | {"accepted": verdict.accepted(result) is not None, "page": PAGES.get(result.attack)}
        for result in verdict.report.results
    ]


def against_baseline(verdict: Verdict) -> dict[str, Any]:
    return {
        "gaps": [
            attrs.asdict(gap) | {"accepted": verdict.accepted(gap) is not None}
            for gap in verdict.report.gaps
        ],
        "changes": [{"owner": owner, **attrs.asdict(change)} for owner, change in verdict.changes],
        "stale": msgspec.to_builtins(verdict.stale),
    }


def row(result: Result, tables: bool = False) -> dict[str, Any]:
    secret = () if tables else ("true_table", "recovered_table")
    return attrs.asdict(result, filter=attrs.filters.exclude("margin", *secret)) | {
        "recovered": result.recovered,
        "finding": result.finding,
        "declared": result.declared,
    }

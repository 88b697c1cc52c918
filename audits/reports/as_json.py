"""The JSON report. It holds table values only on request."""

from typing import Any

import attrs
import msgspec

from audits.results.run import Result
from audits.run.baseline import Verdict

FORMAT = "ccbnet-audit"
VERSION = 1


def document(verdict: Verdict, tables: bool = False) -> dict[str, Any]:
    report = verdict.report
    return {
        "format": FORMAT,
        "version": VERSION,
        **attrs.asdict(report, filter=attrs.filters.exclude("results", "measures")),
        "passed": verdict.passed,
        "tested": report.untested is None,
        "verdict": verdict.headline,
        "findings": len(verdict.new),
        "stale": msgspec.to_builtins(verdict.stale),
        "results": [
            row(result, tables) | {"accepted": verdict.accepted(result) is not None}
            for result in report.results
        ],
    }


def row(result: Result, tables: bool = False) -> dict[str, Any]:
    secret = () if tables else ("true_table", "recovered_table")
    return attrs.asdict(result, filter=attrs.filters.exclude("margin", *secret)) | {
        "recovered": result.recovered,
        "finding": result.finding,
        "declared": result.declared,
    }

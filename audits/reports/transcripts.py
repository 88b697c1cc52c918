"""A check of transcripts in each format."""

from collections.abc import Iterator, Sequence
from typing import Any

import attrs

from audits.common.words import committee, count, printable
from audits.reports import as_json, junit, sarif, text
from audits.reports.concerns import Concern
from audits.results.transcripts import Activity, TranscriptReport
from audits.run.verdict import Verdict
from audits.transcripts.check import CHECKS

_LISTED = 10  # problems of one check
_ACTIVITIES = 20


@attrs.frozen
class TranscriptVerdict:
    """Unless the check is `gated`, leaks and gaps are shown but do not fail it.

    `seen` is what one member saw, if that was asked for.
    """

    report: TranscriptReport
    verdict: Verdict
    gated: bool
    seen: Sequence[str] = ()

    @property
    def passed(self) -> bool:
        sound = not (self.report.problems or self.verdict.departures)
        return sound and (self.verdict.passed or not self.gated)

    @property
    def headline(self) -> str:
        if problems := self.report.problems:
            return f"NOT INTACT: {count(len(problems), 'problem')}; no attacks were run"
        if not self.passed:
            return f"FAIL: {self.verdict.counts}"
        line = "INTACT as far as checked" if self.report.intact else "PASS"
        return (
            f"{line}; the audit has {self.verdict.counts}" if self.verdict.report.attacks else line
        )


def as_text(outcome: TranscriptVerdict, colour: bool = False, everything: bool = False) -> str:
    report, verdict = outcome.report, outcome.verdict
    audit = verdict.report
    lines = [*outcome.seen, *[""] * bool(outcome.seen)]
    lines += text.wrapped(
        ", ".join(dict.fromkeys(report.files.values())) or "nobody", "Transcripts of "
    )
    if audit.parties:
        defences = ", ".join(audit.defences) or "none"
        lines += text.wrapped(f"{audit.profile}; defences: {defences}", "Latest profile: ")
    if audit.committee:
        lines += text.wrapped(committee(audit.committee), "Latest committee: ")
    lines += ["", *_checks(report, colour, everything), *_activity(report.activity, everything)]
    if report.not_checked:
        lines += ["", "Not checked"]
        lines += [line for note in report.not_checked for line in text.wrapped(note, "  - ")]
    if audit.attacks:
        lines += [
            "",
            "Passive attacks on these views",
            *text.attack_lines(verdict, colour, everything),
        ]
    lines += [*text.concern_lines(verdict, colour, everything), *text.notes(audit)]
    style = "1;32" if outcome.passed else "1;31"
    return "\n".join([*lines, "", text.paint(outcome.headline, style, colour)])


def _checks(report: TranscriptReport, colour: bool, everything: bool) -> Iterator[str]:
    for check in CHECKS:
        problems = [problem for problem in report.problems if problem.check == check]
        if problems:
            yield f"  {check:<9}  {text.paint('FAILED', '1;31', colour)}"
        elif check in report.checked:
            yield f"  {check:<9}  {text.paint('ok', '32', colour)}  {report.checked[check]}"
        else:
            yield f"  {check:<9}  not checked"
        for problem in problems if everything else problems[:_LISTED]:
            yield printable(f"    {problem.path}, line {problem.line}: {problem.text}")
        if len(problems) > _LISTED and not everything:
            yield f"    and {len(problems) - _LISTED:,} more; --all lists them"


def _activity(activity: Sequence[Activity], everything: bool) -> Iterator[str]:
    if activity:
        yield from ("", "Who asked what, and when")
    for each in activity if everything else activity[:_ACTIVITIES]:
        verb = "started" if each.what == "a set-up" else "asked"
        when = (
            f"at {each.first}" if each.first == each.last else f"from {each.first} to {each.last}"
        )
        times = "once" if each.times == 1 else f"{each.times:,} times"
        said = f"{each.member} {verb} {each.what}: {each.outcome} {times}"
        yield from text.wrapped(f"{said}, {when}" if each.first else said, "  - ")
    if len(activity) > _ACTIVITIES and not everything:
        yield f"  and {len(activity) - _ACTIVITIES:,} more; --all lists them"


def as_data(outcome: TranscriptVerdict) -> dict[str, Any]:
    report, verdict = outcome.report, outcome.verdict
    audit = verdict.report
    return {
        "format": "ccbnet-transcript-check",
        "version": 1,
        "intact": report.intact,
        "passed": outcome.passed,
        "verdict": outcome.headline,
        "files": [{"path": str(path), "party": party} for path, party in report.files.items()],
        "problems": [attrs.asdict(p) | {"path": str(p.path)} for p in report.problems],
        "checked": report.checked,
        "not_checked": report.not_checked,
        "committee": audit.committee,
        "activity": [attrs.asdict(each) for each in report.activity],
        "departures": [
            attrs.asdict(d) | {"path": str(d.path), "accepted": verdict.accepted(d) is not None}
            for d in audit.departures
        ],
        **as_json.against_baseline(verdict),
        "results": as_json.rows(verdict) if audit.attacks else None,
        "notes": audit.notes,
        "seen": outcome.seen,
    }


def as_sarif(outcome: TranscriptVerdict) -> dict[str, Any]:
    files = {party: path for path, party in outcome.report.files.items()}
    return sarif.document(outcome.verdict, files, _problems(outcome.report), by_variable=False)


def as_junit(outcome: TranscriptVerdict) -> str:
    report, rule = outcome.report, "broken-transcript"
    failed = {problem.check for problem in report.problems}
    passed = [
        Concern(rule, "passes", check, covered, (check,))
        for check, covered in report.checked.items()
        if check not in failed
    ]
    return junit.document(outcome.verdict, [*passed, *_problems(report)])


def _problems(report: TranscriptReport) -> Iterator[Concern]:
    for each in report.problems:
        name = f"{each.check}: {each.path.name}, line {each.line}"
        said, identity = f"{name}: {each.text}", (name, each.text)
        yield Concern(
            "broken-transcript", "fails", name, said, identity, path=each.path, line=each.line
        )

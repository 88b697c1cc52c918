"""Whether a report passes against a baseline. Every gate on a `Report` decides here."""

from collections.abc import Iterator

from attrs import evolve, frozen

from audits.common.words import KNOWN, closest, count
from audits.owner.position import changes
from audits.results.owner import Change
from audits.results.run import DEPARTURES, NEAR, Departure, Gap, Key, Report, Result
from audits.run.baseline import AcceptedFinding, AcceptedGap, Baseline


@frozen
class Verdict:
    """A report, split by a baseline.

    `new` findings, `departures`, open `gaps`, `stale` entries and widened positions fail it.
    `closed` are accepted gaps that the audit no longer has, and `changes` pairs each change with
    the owner whose position it is.
    """

    report: Report
    baseline: Baseline | None
    new: tuple[Result, ...]
    departures: tuple[Departure, ...]
    gaps: tuple[Gap, ...]
    stale: tuple[AcceptedFinding, ...]
    closed: tuple[AcceptedGap, ...]
    changes: tuple[tuple[str, Change], ...]

    def accepted(self, found: Result | Departure | Gap) -> AcceptedFinding | AcceptedGap | None:
        return _accepting(self.baseline, found)

    @property
    def widened(self) -> list[tuple[str, Change]]:
        return [(owner, change) for owner, change in self.changes if change.wider]

    @property
    def passed(self) -> bool:
        return not (self.new or self.departures or self.gaps or self.stale or self.widened)

    @property
    def counts(self) -> str:
        report, new = self.report, len(self.new) + len(self.departures)
        noun = "new finding" if self.baseline else "finding"
        others = {
            "widening": len(self.widened),
            "gap": len(self.gaps),
            "stale baseline entry": len(self.stale),
            "accepted finding": len(report.findings) + len(report.departures) - new,
            "accepted gap": len(report.gaps) - len(self.gaps),
            "narrowing": len(self.changes) - len(self.widened),
            "declared leak": sum(result.declared for result in report.results),
        }
        parts = [count(new, noun) if new else f"no {noun}s"]
        return ", ".join(parts + [count(number, what) for what, number in others.items() if number])

    @property
    def headline(self) -> str:
        line = self.counts
        if why := self.report.untested:
            what = "no shared table" if self.report.findings else "nothing"
            line = f"{what} was tested, as {why}; {line}"
        if nearest := closest(self.report.results):
            line += f"; {nearest}, against a margin of {self.report.margin or NEAR:g}"
        return f"{'PASS' if self.passed else 'FAIL'}: {line}"


def key_of(found: Result | Departure) -> Key:
    if isinstance(found, Departure):
        return found.rule, found.member, "*", found.about, found.value
    leak = str(found.detail or found.status)
    if found.finding and not evolve(found, margin=None).finding:
        leak = "within-margin"  # so that accepting it does not accept a closer estimate
    return found.attack, found.attacker, found.victim, found.variable, leak


def judge(report: Report, baseline: Baseline | None = None) -> Verdict:
    """At the report's margin, or else at the baseline's."""
    report = _with_margin_of(baseline, report)
    entries, gaps = (baseline.entries, baseline.gaps) if baseline else ({}, {})
    found, open_now = _keys(report), {gap.key for gap in report.gaps}
    return Verdict(
        report,
        baseline,
        tuple(result for result in report.findings if not _accepting(baseline, result)),
        tuple(each for each in report.departures if not _accepting(baseline, each)),
        tuple(gap for gap in report.gaps if not _accepting(baseline, gap)),
        tuple(e for key, e in entries.items() if key not in found and _ran(e.attack, report)),
        tuple(gap for key, gap in gaps.items() if key not in open_now and _ran(gap.check, report)),
        tuple(_changes(report, baseline)) if baseline else (),
    )


def warn_of(verdict: Verdict) -> None:
    """Of what the baseline leaves unsaid."""
    if verdict.baseline:
        verdict.baseline.warn_of_missing_reasons()
        verdict.baseline.warn_of_missing_positions(verdict.report.owners)


def accept_all(report: Report, old: Baseline) -> Baseline:
    """Write the report to `old`'s file. Reasons stay, and so do entries of attacks not run."""
    report = _with_margin_of(old, report)
    keys = _keys(report) | {key for key, e in old.entries.items() if not _ran(e.attack, report)}
    gaps = {gap.key for gap in report.gaps}
    gaps |= {key for key, gap in old.gaps.items() if not _ran(gap.check, report)}
    new = Baseline(
        old.path,
        {key: old.entries.get(key) or AcceptedFinding(*key) for key in keys},
        report.margin,
        {key: old.gaps.get(key) or AcceptedGap(*key) for key in gaps},
        {party: report.position(party) for party in report.owners} or old.positions,
    )
    new.save()
    return new


def _accepting(
    baseline: Baseline | None, found: Result | Departure | Gap
) -> AcceptedFinding | AcceptedGap | None:
    if baseline is None or (isinstance(found, Result) and not found.finding):
        return None
    if isinstance(found, Gap):
        entry = baseline.gaps.get(found.key)
        return entry if entry and entry.reason.strip() else None
    return baseline.entries.get(key_of(found))


def _keys(report: Report) -> set[Key]:
    return {*map(key_of, report.findings), *map(key_of, report.departures)}


def _changes(report: Report, baseline: Baseline) -> Iterator[tuple[str, Change]]:
    for party, before in baseline.positions.items() if report.owners else ():
        if party in report.owners:
            yield from ((party, change) for change in changes(before, report.position(party)))
        else:
            yield party, Change(False, "", "It is no longer a party.")


def _with_margin_of(baseline: Baseline | None, report: Report) -> Report:
    return report.at_margin(baseline.margin) if baseline and report.margin is None else report


def _ran(attack: str, report: Report) -> bool:
    """A run of some attacks says nothing about the other built-in ones. A mistyped id is stale."""
    if report.skipped:
        return attack in DEPARTURES
    return attack in report.attacks or attack not in KNOWN

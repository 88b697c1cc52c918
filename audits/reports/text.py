"""The terminal summary."""

import os
import sys
import textwrap
from collections.abc import Iterable, Iterator

from audits.common import manual, words
from audits.reports.concerns import RULES, concerns
from audits.results.run import Report, Result, Status
from audits.run.verdict import Verdict

WIDTH = 100
_LISTED = 6  # findings of one attack
_LABELS = {
    "finding": ("LEAKS", "1;31"),
    "accepted": ("accepted", "33"),
    "declared": ("declared leak", "33"),
    "unscored": ("unscored", "33"),
    "inconclusive": ("inconclusive", "33"),
    "failed": ("got nothing", "32"),
    "blocked": ("blocked", "32"),
    "not-applicable": ("not applicable", "2"),
}


def wants_colour() -> bool:
    return sys.stdout.isatty() and not os.environ.get("NO_COLOR") and os.getenv("TERM") != "dumb"


def paint(text: str, style: str, colour: bool) -> str:
    return f"\x1b[{style}m{text}\x1b[0m" if colour else text


def wrapped(text: str, first: str = "") -> list[str]:
    return textwrap.wrap(
        words.printable(text),
        WIDTH,
        initial_indent=first,
        subsequent_indent=" " * len(first),
        break_on_hyphens=False,
        break_long_words=False,
    )


def summary(verdict: Verdict, colour: bool = False, everything: bool = False) -> str:
    report = verdict.report
    members = ", ".join([*report.parties, *(f"{name} (no model)" for name in report.helpers)])
    lines = wrapped(members, "Audit of ")
    lines.append(f"Profile {report.profile}; defences: {', '.join(report.defences) or 'none'}")
    if report.committee:
        lines += wrapped(words.committee(report.committee), "Committee: ")
    lines += ["", *attack_lines(verdict, colour, everything)]
    if report.costs:
        lines += ["", "What the defences cost"]
        lines += [line for cost in report.costs for line in wrapped(words.cost(cost), "  ")]
    lines += concern_lines(verdict, colour, everything)
    lines += notes(report)
    lines += ["", paint(verdict.headline, "1;32" if verdict.passed else "1;31", colour)]
    if verdict.passed and not (report.findings or report.untested):
        lines.append("Only these attacks were tried, so this does not show that nothing leaks.")
    return "\n".join(lines)


def attack_lines(verdict: Verdict, colour: bool, everything: bool) -> Iterator[str]:
    """A line for each attack, then what each one learned."""
    grouped = words.by_attack(verdict.report)
    width = max(map(len, grouped), default=0)
    leaking = {result.attack for result in verdict.new}
    for attack, results in grouped.items():
        standing = words.standing(results)
        label, style = _LABELS[
            "accepted" if standing == "finding" and attack not in leaking else standing
        ]
        counts = words.tally(results) if standing != "not-applicable" else ""
        if stops := sorted({result.refusal for result in results if result.refusal}):
            counts += f"; refusals: {', '.join(stops)}"
        if closest := words.closest(results):
            counts += f"; {closest}"
        name = words.printable(attack)
        yield f"  {name:<{width}}  {paint(f'{label:<14}', style, colour)}  {counts}".rstrip()
    for attack, results in grouped.items():
        new = [result for result in verdict.new if result.attack == attack]
        unscored = [result for result in results if result.status is Status.UNSCORED]
        shown = results if everything else new + unscored
        if shown:
            yield ""
            yield paint(words.printable(attack), "1", colour)
            yield from wrapped(words.description(attack), "  ")
            yield from _details(shown if everything else shown[:_LISTED], everything)
            if len(shown) > _LISTED and not everything:
                yield f"  and {len(shown) - _LISTED} more; --all lists every result"
        if new and (remedy := words.remedy(attack, verdict.report)):
            yield from wrapped(f"{remedy} {manual.pointer(attack)}", "  Remedy: ")


def concern_lines(verdict: Verdict, colour: bool, everything: bool) -> Iterator[str]:
    found = list(concerns(verdict))
    for rule, (meaning, advice) in RULES.items():
        if not (listed := [each for each in found if each.rule == rule]):
            continue
        listed.sort(key=lambda each: each.standing != "fails")
        yield ""
        yield paint(rule, "1", colour)
        yield from wrapped(meaning, "  ")
        # A widening is why the gate fails, and no other output need be at hand to look it up.
        shown = listed if everything or rule == "wider-position" else listed[:_LISTED]
        for each in shown:
            accepted = f" Accepted: {each.reason or 'no reason'}" * (each.standing == "accepted")
            yield from wrapped(f"{each.text.removesuffix('.')}.{accepted}", "  - ")
        if len(listed) > len(shown):
            yield f"  and {len(listed) - len(shown):,} more; --all lists them"
        if listed[0].standing != "accepted":
            yield from wrapped(f"{advice} {manual.pointer(rule)}", "  Remedy: ")


def _details(results: Iterable[Result], reasons: bool) -> Iterator[str]:
    for result in results:
        error = f", error {result.error:.1g}" if result.recovered else ""
        yield f"  {words.sentence(result)}{error}"
        if reasons:
            yield from wrapped(result.reason, "      ")


def notes(report: Report) -> Iterator[str]:
    if report.notes:
        yield from ("", "Notes")
    for note in report.notes:
        yield from wrapped(note, "  - ")

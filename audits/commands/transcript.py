"""`ccbnet-audit transcript`: check stored views, show one, and attack them."""

import argparse
import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from audits.commands.run import add_attack_argument, chosen_attacks

if TYPE_CHECKING:
    from audits.results.run import Report
    from audits.transcripts.check import Inspection

_LISTED = 10  # problems of one check


def add_parser(commands: Any) -> None:
    parser = commands.add_parser("transcript", help="check transcripts, and attack their views")
    add = parser.add_argument
    add("paths", nargs="+", type=Path, metavar="DIR", help="a directory of transcripts, or one")
    add("--federation", type=Path, metavar="FILE", help="check signatures against its certificates")
    add("--party", metavar="NAME", help="show what this member saw, secrets included")
    add("--format", choices=["text", "json"], default="text")
    add("--all", action="store_true", help="list every problem and every result")
    add_attack_argument(add)
    add = parser.add_mutually_exclusive_group().add_argument
    add("--fail-on-leak", action="store_true", help="exit with 1 if an attack has a finding")
    add("--no-attacks", action="store_true", help="check integrity only")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from audits.common.words import printable
    from audits.transcripts import check, earlier
    from audits.transcripts.story import story
    from ccbnet_secure._core.model.names import unknown

    attacks = chosen_attacks(args.attack)
    paths = check.transcript_paths(args.paths)
    pinned = check.pinned_certificates(args.federation) if args.federation else {}
    inspection = check.inspect(paths, pinned)
    parties = [file.party for file in inspection.files]
    if args.party is not None and args.party not in parties and not inspection.problems:
        raise unknown("party among these transcripts:", args.party, parties)
    seen = [printable(line) for f in inspection.files if f.party == args.party for line in story(f)]
    report = None if args.no_attacks else check.attack(inspection, attacks)
    unread = earlier.published(inspection.files)

    if args.format == "json":
        print(json.dumps(_as_json(inspection, report, seen), indent=2, allow_nan=False))
    else:
        print(*seen, *[""] * bool(seen), *_as_text(inspection, report, args.all), sep="\n")
    if args.fail_on_leak and unread:
        print(
            "--fail-on-leak fails these files: the messages of a published profile give tables "
            "away, and only the release that wrote them can say which",
            file=sys.stderr,
        )
    leaks = unread or (report and any(r.finding or r.suspect for r in report.results))
    return 1 if inspection.problems or (args.fail_on_leak and leaks) else 0


def _as_json(inspection: "Inspection", report: "Report | None", seen: list[str]) -> dict[str, Any]:
    import attrs

    from audits.reports.as_json import row

    return {
        "format": "ccbnet-transcript-check",
        "version": 1,
        "intact": not inspection.problems,
        "files": [{"path": str(file.path), "party": file.party} for file in inspection.files],
        "problems": [attrs.asdict(p) | {"path": str(p.path)} for p in inspection.problems],
        "checked": inspection.checked,
        "not_checked": inspection.not_checked,
        "results": [row(result) for result in report.results] if report else None,
        "notes": report.notes if report else [],
        "seen": seen,
    }


def _as_text(inspection: "Inspection", report: "Report | None", everything: bool) -> Iterator[str]:
    from audits.common.words import count, printable
    from audits.reports import text
    from audits.run.verdict import judge
    from audits.transcripts.check import CHECKS

    colour = text.wants_colour()
    parties = ", ".join(dict.fromkeys(file.party for file in inspection.files))
    yield from text.wrapped(parties or "nobody", "Transcripts of ")
    yield ""
    for check in CHECKS:
        problems = [problem for problem in inspection.problems if problem.check == check]
        if problems:
            yield f"  {check:<9}  {text.paint('FAILED', '1;31', colour)}"
        elif check in inspection.checked:
            yield f"  {check:<9}  {text.paint('ok', '32', colour)}  {inspection.checked[check]}"
        else:
            yield f"  {check:<9}  not checked"
        for problem in problems if everything else problems[:_LISTED]:
            yield printable(f"    {problem.path}, line {problem.line}: {problem.text}")
        if len(problems) > _LISTED and not everything:
            yield f"    and {len(problems) - _LISTED:,} more; --all lists them"
    if inspection.not_checked:
        yield from ("", "Not checked")
    for note in inspection.not_checked:
        yield from text.wrapped(note, "  - ")
    if report:
        yield from ("", "Passive attacks on these views")
        yield from text.attack_lines(judge(report), colour, everything)
        yield from text.notes(report)
    yield ""
    if inspection.problems:
        verdict = f"NOT INTACT: {count(len(inspection.problems), 'problem')}; no attacks were run"
        yield text.paint(verdict, "1;31", colour)
    else:
        leaks = f"; the audit has {count(len(report.findings), 'finding')}" if report else ""
        if report and (unscored := sum(r.suspect for r in report.results)):
            leaks += f" and {count(unscored, 'claim')} that only the victim's file could confirm"
        if report and any(r.status == "inconclusive" for r in report.results):
            leaks += "; part of it was inconclusive"
        if not all(file.replayed for file in inspection.files):
            leaks += "; no attack has read the messages of protocol 1"
        yield text.paint("INTACT as far as checked", "1;32", colour) + leaks

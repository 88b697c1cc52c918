"""`ccbnet-audit transcript`: check stored views, show one, attack them, or redact them."""

import argparse
import sys
from pathlib import Path
from typing import Any

from audits.commands.options import add_gate_options, baseline_from, verdict_on
from audits.commands.output import Outputs, add_output_options
from audits.commands.run import add_attack_argument, chosen_attacks
from ccbnet_secure.errors import InputError


def add_parser(commands: Any) -> None:
    parser = commands.add_parser("transcript", help="check transcripts, and attack their views")
    add = parser.add_argument
    add(
        "paths",
        nargs="+",
        type=Path,
        metavar="DIR",
        help="a directory of transcripts, or one transcript",
    )
    add(
        "--federation",
        type=Path,
        metavar="FILE",
        help="the agreed federation.toml; other certificates, settings or questions fail the check",
    )
    add_attack_argument(add)
    add(
        "--redact",
        type=Path,
        metavar="DIR",
        help="write copies that hold no model, share or key to this directory",
    )
    add = add_output_options(parser, ["text", "json", "sarif", "junit"]).add_argument
    add("--party", metavar="NAME", help="show what this member saw, secrets included")
    add("--all", action="store_true", help="list every problem and every result")
    add = add_gate_options(parser).add_mutually_exclusive_group().add_argument
    add(
        "--fail-on-leak",
        action="store_true",
        help="also exit with 1 on a leak, or if the attacks could not check everything; "
        "a baseline or --margin implies this",
    )
    add("--no-attacks", action="store_true", help="do not look for leaks")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from attrs import evolve

    from audits.common.words import printable
    from audits.reports import transcripts as reports
    from audits.reports.text import wants_colour
    from audits.transcripts import check, redact
    from audits.transcripts.story import story
    from ccbnet_secure._core.model.names import unknown

    if args.no_attacks and (args.attack or args.margin):
        raise InputError("--attack and --margin are for the attacks; leave out --no-attacks")
    attacks, paths = chosen_attacks(args.attack), check.transcript_paths(args.paths)
    inputs = [*paths, args.federation, args.baseline]
    baseline, outputs = baseline_from(args, inputs), Outputs(args, [*inputs, args.write_baseline])
    if args.redact:
        redact.check_room(paths, args.redact)

    inspection = check.inspect_against(paths, args.federation)
    parties = [file.party for file in inspection.files]
    if args.party is not None and args.party not in parties and not inspection.problems:
        raise unknown("party among these transcripts:", args.party, parties)
    seen = [printable(line) for f in inspection.files if f.party == args.party for line in story(f)]
    attacked = None if args.no_attacks else check.attack(inspection, attacks)
    report = check.report_on(inspection, attacked, args.no_attacks)
    if args.party is not None:
        report = evolve(
            report, activity=tuple(a for a in report.activity if a.member == args.party)
        )
    if report.problems and args.write_baseline:
        print(f"warning: {args.write_baseline} is not written for broken files", file=sys.stderr)
        args.write_baseline = None
    gated = bool(args.fail_on_leak or baseline or args.margin)
    outcome = reports.TranscriptVerdict(
        report, verdict_on(report.audit, baseline, args), gated, seen
    )

    def render(name: str) -> str | dict[str, Any]:
        if name == "text":
            return reports.as_text(outcome, False, args.all)
        if name == "junit":
            return reports.as_junit(outcome)
        return reports.as_data(outcome) if name == "json" else reports.as_sarif(outcome)

    shown = evolve(outcome, seen=()) if outputs.paths else outcome
    secret = ["text", "json"] if seen and outputs.paths else []
    outputs.write(render, lambda: reports.as_text(shown, wants_colour(), args.all), secret)
    if args.redact and report.problems:
        print("warning: broken files are not redacted, as that could hide why", file=sys.stderr)
    elif args.redact:
        unsigned = [path.name for path in paths if not redact.write_redacted(path, args.redact)]
        print(f"wrote the redacted transcripts to {args.redact}", file=sys.stderr)
        if unsigned:
            text = f"warning: no signature shows that these are whole: {', '.join(unsigned)}"
            print(printable(text), file=sys.stderr)
    return 0 if outcome.passed else 1

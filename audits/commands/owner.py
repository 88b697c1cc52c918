"""`ccbnet-audit owner`: the most that anybody could learn from one owner, from its own files."""

import argparse
import sys
from pathlib import Path
from typing import Any

from audits.commands.options import margin
from audits.commands.output import Outputs, add_output_options, check_writable, write_file


def add_parser(commands: Any) -> None:
    parser = commands.add_parser(
        "owner",
        help="show the most that anybody could learn from one owner",
        description="Show the most that anybody could learn from one owner, and what each other "
        "member learns. The command opens no other party's file.",
    )
    add = parser.add_argument
    add("path", type=Path, metavar="PATH", help="a node's directory, or a federation file")
    add("--as", dest="party", metavar="PARTY", help="the owner, if the file has several models")
    gate = parser.add_argument_group("gate (exits with 1 if it fails)")
    add = gate.add_argument
    add(
        "--protect",
        action="append",
        default=[],
        metavar="VARIABLE",
        help="this table must be unused, or coarsened by 1.25 or more; '*' means every table",
    )
    add(
        "--margin",
        type=margin,
        metavar="M",
        help="each entry of a protected, coarsened table must also stay open over a range of M",
    )
    add(
        "--accept-release",
        action="append",
        type=_accepted,
        default=[],
        metavar="VARIABLE=N",
        help="accept that the node has released up to N versions of this table",
    )
    add = gate.add_mutually_exclusive_group().add_argument  # or a failed run would store its excuse
    add(
        "--baseline",
        type=Path,
        metavar="FILE",
        help="fail if anybody may learn more than this file allows",
    )
    add(
        "--write-baseline",
        type=Path,
        metavar="FILE",
        help="store in this file what each member may learn now",
    )
    add = add_output_options(parser, ["text", "json", "html", "sarif"]).add_argument
    add(
        "--tables",
        action="store_true",
        help="add each coarsened entry and its range; the report then holds secrets",
    )
    add(
        "--write-model",
        type=Path,
        metavar="FILE",
        help="write the model as it goes into queries, after any rounding, as a BIF file",
    )
    parser.set_defaults(run=run)


def _accepted(text: str) -> tuple[str, int]:
    variable, _, count = text.rpartition("=")
    if not (variable and count.isascii() and count.isdigit() and len(count) < 10):
        raise argparse.ArgumentTypeError(f"needs a variable and a count, as in Overlay=2: {text!r}")
    return variable, int(count)


def run(args: argparse.Namespace) -> int:
    from audits.api.owner import store_position, stored_position
    from audits.owner.files import read_owner
    from audits.owner.gate import gated
    from audits.owner.report import report_on
    from audits.reports import owner as reports
    from audits.reports.text import wants_colour
    from ccbnet_secure._files.formats.bif_writer import to_bif

    files = read_owner(args.path, args.party)
    inputs = files.read
    baselines = [args.baseline, args.write_baseline]
    outputs = Outputs(args, [*inputs, *baselines, args.write_model])
    check_writable(args.write_model, [*inputs, *baselines])
    check_writable(args.write_baseline, inputs)
    model = to_bif(files.as_it_goes_in(), files.wished.name) if args.write_model else ""
    before = stored_position(args.baseline, files) if args.baseline else None
    accepted = dict(args.accept_release)
    report = gated(report_on(files), files, args.protect, args.margin, accepted, before)
    if args.write_baseline:
        store_position(args.write_baseline, report)
    if args.write_model:
        write_file(args.write_model, model.rstrip(), secret=True)
        print(f"warning: {args.write_model} holds your tables; keep it private", file=sys.stderr)

    def render(name: str) -> str | dict[str, Any]:
        if name == "sarif":
            return reports.sarif(report, files.model, files.federation)
        if name == "json":
            return reports.document(report, args.tables)
        return (reports.page if name == "html" else reports.text)(report, args.tables)

    def summary() -> str:
        return reports.text(report, args.tables and not outputs.paths, wants_colour())

    outputs.write(render, summary, ["text", "json", "html"] if args.tables else [])
    return 0 if report.passed else 1

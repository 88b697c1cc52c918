"""`ccbnet-audit exposure`: calculate what answers tell a requester of the others' tables."""

import argparse
import sys
from pathlib import Path
from typing import Any

from audits.commands.options import add_audited_arguments, audited_from, margin, whole
from audits.commands.output import Outputs, add_output_options
from ccbnet_secure.errors import InputError, PrecisionError, TooLargeError


def add_parser(commands: Any) -> None:
    parser = commands.add_parser("exposure", help="calculate what answers tell of others' tables")
    add_audited_arguments(parser)
    group = parser.add_argument_group("answers (by default, all that approved questions allow)")
    group.add_argument(
        "--as", dest="party", required=True, metavar="PARTY", help="the party that gets the answers"
    )
    add = group.add_mutually_exclusive_group().add_argument
    add(
        "--queries",
        type=Path,
        metavar="FILE",
        help="use the answers to the queries in this file, which has one on each line",
    )
    add(
        "--transcript",
        type=Path,
        metavar="PATH",
        help="use the answers that this transcript of the party holds",
    )
    group.add_argument(
        "--max-probabilities",
        type=whole,
        metavar="N",
        help="the most probabilities that all the answers to one approved question may hold; "
        "default: 1048576",
    )
    add = add_output_options(parser, ["text", "json", "html"]).add_argument
    add(
        "--tables",
        action="store_true",
        help="in a text or JSON report, add each entry and its range; the report then holds "
        "secrets",
    )
    add(
        "--witnesses",
        type=Path,
        metavar="DIR",
        help="write the witnesses, which are other models that give the same answers, to this "
        "directory; they hold secrets",
    )
    add(
        "--margin",
        type=margin,
        metavar="M",
        help="exit with 1 if the answers determine an entry, or if a table has no witness that "
        "differs from it by M",
    )
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from audits.api.exposure import calculate
    from audits.exposure.told import MAX_PROBABILITIES
    from audits.exposure.witnesses import check_directory
    from audits.reports import exposure as report
    from audits.reports.text import wants_colour

    blueprint, files = audited_from(args)
    outputs = Outputs(args, [*args.models, *files.values(), args.queries, args.transcript])
    if args.witnesses:
        check_directory(args.witnesses)
    limit = args.max_probabilities or MAX_PROBABILITIES
    try:
        exposure = calculate(blueprint, args.party, args.queries, args.transcript, limit)
    except (TooLargeError, PrecisionError) as error:  # exit code 1 would read as a leak
        raise InputError(f"not checked: {error}") from None
    if args.witnesses:
        exposure.write_witnesses(args.witnesses)

    def render(name: str) -> str | dict[str, Any]:
        if name == "html":
            return report.page(exposure, args.margin, args.witnesses)
        if name == "json":
            return report.document(exposure, args.margin, args.witnesses, args.tables)
        return report.summary(exposure, args.margin, args.witnesses, args.tables, False)

    def summary() -> str:
        entries = args.tables and not outputs.paths
        return report.summary(exposure, args.margin, args.witnesses, entries, wants_colour())

    outputs.write(render, summary, ["html", "json", "text"] if args.tables else ["html"])
    if args.witnesses:
        print(
            f"warning: {args.witnesses} holds the parties' tables; keep it private", file=sys.stderr
        )
    return 1 if args.margin and exposure.within(args.margin) else 0

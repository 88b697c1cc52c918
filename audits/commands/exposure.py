"""`ccbnet-audit exposure`: calculate what answers tell a requester of the others' tables."""

import argparse
import json
import sys
from pathlib import Path
from typing import Any

from audits.commands.options import check_writable, margin, model_files, write_report
from ccbnet_secure.cli.options import add_federation_arguments, blueprint_from


def add_parser(commands: Any) -> None:
    parser = commands.add_parser("exposure", help="calculate what answers tell of others' tables")
    add_federation_arguments(parser)
    group = parser.add_argument_group("answers (by default, all that approved questions allow)")
    group.add_argument("--as", dest="party", required=True, metavar="PARTY", help="who gets them")
    add = group.add_mutually_exclusive_group().add_argument
    add("--queries", type=Path, metavar="FILE", help="those to these queries, one a line")
    add("--transcript", type=Path, metavar="PATH", help="those that the party has recorded")
    add = parser.add_argument_group("report").add_argument
    add("--format", choices=["text", "json", "html"], default="text")
    add("-o", "--output", type=Path, metavar="FILE", help="write it here, and print the summary")
    add("--tables", action="store_true", help="text, json: add each entry and its range; secret")
    add("--witnesses", type=Path, metavar="DIR", help="write the witnesses here; secret")
    add(
        "--margin",
        type=margin,
        metavar="M",
        help="exit with 1 unless each table has a witness M away, and no determined entry",
    )
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from audits.api.exposure import calculate
    from audits.exposure.witnesses import check_directory
    from audits.reports import exposure as report
    from audits.reports.text import wants_colour

    blueprint = blueprint_from(args)
    files = model_files(args.models, list(blueprint.models))
    check_writable(args.output, [*args.models, *files.values(), args.queries, args.transcript])
    if args.witnesses:
        check_directory(args.witnesses)
    exposure = calculate(blueprint, args.party, args.queries, args.transcript)
    if args.witnesses:
        exposure.write_witnesses(args.witnesses)

    if args.format == "html":
        body = report.page(exposure, args.margin, args.witnesses)
    elif args.format == "json":
        document = report.document(exposure, args.margin, args.witnesses, args.tables)
        body = json.dumps(document, indent=2, allow_nan=False)
    else:
        colour = not args.output and wants_colour()
        body = report.summary(exposure, args.margin, args.witnesses, args.tables, colour)
    secret = args.format == "html" or args.tables
    if args.output:
        write_report(args.output, body, secret)
        body = report.summary(exposure, args.margin, args.witnesses, False, wants_colour())
    print(body)
    if secret or args.witnesses:
        what = "this report holds" if secret else f"{args.witnesses} holds"
        print(f"warning: {what} the parties' tables; keep it private", file=sys.stderr)
    return 1 if args.margin and exposure.within(args.margin) else 0

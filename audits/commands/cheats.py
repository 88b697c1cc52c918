"""`ccbnet-audit cheats`: measure what an asker gets by changing its own code."""

import argparse
from typing import Any

from audits.commands.output import Outputs, add_output_options


def add_parser(commands: Any) -> None:
    parser = commands.add_parser(
        "cheats",
        help="measure how many bits a cheating member gets",
        description="Run askers that change their own code against simulated honest members, in "
        "this process. The command exits with 1 if one gets more bits than were approved, or if "
        "one gets no more even with the metering taken out.",
    )
    parser.add_argument(
        "--seed",
        type=int,
        default=0,
        help="chooses the secret that the cheats try to read; default: 0",
    )
    add_output_options(parser, ["text", "json"])
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from audits.reports import cheating as report
    from audits.run.cheating import measure_cheats

    outputs = Outputs(args)
    results = measure_cheats(abs(args.seed))
    outputs.write(lambda name: (report.document if name == "json" else report.text)(results))
    return 0 if report.passed(results) else 1

"""Internal: the `ccbnet` command."""

import argparse
import os
from collections.abc import Sequence

from ccbnet_secure.cli import (
    approve,
    backup,
    check,
    evaluate,
    example,
    init,
    log,
    observe,
    query,
    rotate,
    serve,
    split,
    status,
    update,
)
from ccbnet_secure.cli.console import run_command


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="ccbnet",
        description="Answer queries on Bayesian networks that several parties keep confidential.",
    )
    parser.add_argument("-v", "--verbose", action="store_true", help="log progress to stderr")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for command in (
        example,
        query,
        check,
        init,
        serve,
        status,
        log,
        update,
        approve,
        observe,
        backup,
        rotate,
        split,
        evaluate,
    ):
        command.add_parser(commands)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")  # its failures come back as named errors
    return run_command(build_parser(), argv)

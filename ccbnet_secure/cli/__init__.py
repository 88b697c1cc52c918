"""Internal: the `ccbnet` command."""

import argparse
from collections.abc import Sequence

from ccbnet_secure.cli import check, evaluate, example, query, split
from ccbnet_secure.cli.console import run_command


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="ccbnet",
        description="Answer queries on Bayesian networks that several parties keep confidential.",
    )
    parser.add_argument("-v", "--verbose", action="store_true", help="log progress to stderr")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for command in example, query, check, split, evaluate:
        command.add_parser(commands)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    return run_command(build_parser(), argv)

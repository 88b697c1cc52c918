"""Internal: the `ccbnet-audit` command."""

import argparse
from collections.abc import Sequence

from audits.commands import cheats as cli_cheats
from audits.commands import exposure as cli_exposure
from audits.commands import owner as cli_owner
from audits.commands import prove as cli_prove
from audits.commands import release as cli_release
from audits.commands import run as cli_run
from audits.commands import transcript as cli_transcript
from audits.commands import verify as cli_verify
from ccbnet_secure.cli.console import run_command


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="ccbnet-audit",
        description="Find out what the parties of a federation can learn about each other.",
        epilog="The exit code is 0 if all is well, 1 after a finding or a check that could not "
        "be made, and 2 for bad usage or unreadable input.",
    )
    parser.add_argument("-v", "--verbose", action="store_true", help="log progress to stderr")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    on_the_code = cli_prove, cli_verify, cli_cheats, cli_release
    for command in cli_owner, cli_run, cli_exposure, cli_transcript, *on_the_code:
        command.add_parser(commands)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    return run_command(build_parser(), argv)

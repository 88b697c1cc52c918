"""`ccbnet-audit release`: run every check of the protocol, and say what each one shows."""

import argparse
import sys
import textwrap
from typing import TYPE_CHECKING, Any

from audits.commands.options import add_roles_option
from audits.commands.output import Outputs, add_output_options

if TYPE_CHECKING:
    from audits.results.release import Release


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "release",
        help="run prove, its checker, verify and cheats, and sum them up",
        description="Run every check of the protocol that a release needs, and list what was "
        "proved, what was only tested and what was not covered. It takes a few minutes, and needs "
        "a C compiler and Valgrind. Exits with 1 on a finding, or if a check could not be made.",
    )
    add_roles_option(parser)
    add_output_options(parser, ["text", "json"])
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    import attrs

    from audits.api.release import check_release
    from audits.common.roles import load_roles
    from audits.results.release import VERSION

    outputs, roles = Outputs(args), load_roles(args.roles) if args.roles else {}
    release = check_release(roles, lambda check: print(f"running {check}", file=sys.stderr))
    document = {"version": VERSION, "passed": not release.failed, **attrs.asdict(release)}
    outputs.write(lambda name: document if name == "json" else _as_text(release))
    return int(bool(release.failed))


def _as_text(release: "Release") -> str:
    lists = {
        "Proved": release.proved or ["Nothing."],
        "Only tested": release.tested or ["Nothing."],
        "Not covered": release.not_covered,
        "Failed": release.failed,
    }
    lines = []
    for title, items in lists.items():
        wrapped = [
            textwrap.fill(i, 100, initial_indent="- ", subsequent_indent="  ") for i in items
        ]
        lines += [f"{title}:", *wrapped, ""] if items else []
    return "\n".join([*lines, "FAIL" if release.failed else "PASS"])

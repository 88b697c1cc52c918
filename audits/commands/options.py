"""Internal: the arguments and files that several subcommands have in common."""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from audits.commands.output import check_writable
from ccbnet_secure.cli.options import add_federation_arguments

if TYPE_CHECKING:
    from audits.results.run import Report
    from audits.run.baseline import Baseline
    from audits.run.verdict import Verdict
    from ccbnet_secure._simulation.blueprint import Blueprint


def margin(text: str) -> float:
    try:
        if 0 < float(text) < 1:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"needs a number between 0 and 1, such as 0.05, not {text!r}")


def whole(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"needs a whole number, not {text!r}")
    return int(text)


def audited_from(args: argparse.Namespace) -> tuple["Blueprint", dict[str, Path]]:
    """The federation with the committee that nodes would seat, and each party's model file.

    MODEL may name node directories too.
    """
    from audits.common.deployed import names_nodes, read_nodes
    from audits.common.seating import as_nodes_seat
    from ccbnet_secure._files.federation_file import read_federation
    from ccbnet_secure.cli.options import blueprint_from

    nodes = read_nodes(args.models) if names_nodes(args.models) else None
    blueprint = blueprint_from(args, nodes)
    if nodes:
        files = dict(nodes.files)
    elif args.models and args.models[0].suffix.lower() == ".toml":
        parties = read_federation(args.models[0]).parties
        files = {name: entry.model for name, entry in parties.items() if entry.model}
    else:
        files = dict(zip(blueprint.models, args.models, strict=True))
    return as_nodes_seat(blueprint), files


def add_audited_arguments(parser: argparse.ArgumentParser, models: str = "+") -> None:
    """`models` is the `nargs` of the positional argument."""
    add_federation_arguments(parser, models, "; or the directory of each party's node")


def add_harness_options(parser: argparse.ArgumentParser) -> None:
    """What `prove` and `verify` both take."""
    add = parser.add_argument
    add(
        "--self-test",
        action="store_true",
        help="plant faults in the protocol, and check that the command finds each one",
    )
    add_roles_option(parser)


def add_roles_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--roles",
        metavar="MODULE:NAME",
        help="run your own defence or changed role. NAME maps the library's role classes to your "
        "subclasses. FILE.py:NAME works too",
    )


def add_gate_options(parser: argparse.ArgumentParser) -> Any:
    """What `run` and `transcript` both take. Returns the group, for further options."""
    group = parser.add_argument_group("passing")
    group.add_argument(
        "--margin",
        type=margin,
        metavar="M",
        help="count an estimate that is this close to a table as a finding; default: the "
        "baseline's margin, or 0.001",
    )
    add = group.add_mutually_exclusive_group().add_argument
    add("--baseline", type=Path, metavar="FILE", help="fail if anything is worse than in this file")
    add(
        "--write-baseline",
        type=Path,
        metavar="FILE",
        help="write what this run finds to this file, as the accepted baseline",
    )
    return group


def baseline_from(args: argparse.Namespace, inputs: list[Path | None]) -> "Baseline | None":
    """Call this before the work, since it also checks that a new baseline can be written."""
    from audits.run.baseline import baseline_to_rewrite, read_baseline

    if args.write_baseline:
        check_writable(args.write_baseline, inputs)
        return baseline_to_rewrite(args.write_baseline)
    return read_baseline(args.baseline) if args.baseline else None


def verdict_on(
    report: "Report", baseline: "Baseline | None", args: argparse.Namespace
) -> "Verdict":
    from audits.run.verdict import accept_all, judge, warn_of

    report = report.at_margin(args.margin)
    if baseline and args.write_baseline:
        baseline = accept_all(report, baseline)
        print(f"wrote {baseline.path}", file=sys.stderr)
    verdict = judge(report, baseline)
    warn_of(verdict)
    return verdict

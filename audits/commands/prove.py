"""`ccbnet-audit prove`: show each member's view simulatable, or name what cannot be justified."""

import argparse
from pathlib import Path
from typing import Any

from audits.commands.options import (
    add_audited_arguments,
    add_harness_options,
    audited_from,
)
from audits.commands.output import Outputs, add_output_options
from ccbnet_secure.errors import ConfigError


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "prove",
        help="run the real roles on symbols, and prove each member's view simulatable",
        description="For each member, give a proof or name the first message that cannot be "
        "justified. With no MODEL, the command proves built-in federations. It exits with "
        "1 unless all is proved.",
    )
    add_audited_arguments(parser, "*")
    add = parser.add_argument
    add(
        "--queries",
        metavar="FILE",
        help="the queries to prove, one on each line; default: the approved questions, and two "
        "queries from each party",
    )
    add(
        "--as",
        dest="party",
        metavar="PARTY",
        help="the party that asks those queries; default: the first that can",
    )
    add(
        "--certificate",
        type=Path,
        metavar="FILE",
        help="write a certificate, which python -m audits.checker FILE checks",
    )
    add_harness_options(parser)
    add_output_options(parser, ["text", "json", "junit"])
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from audits.api import prove as api
    from audits.common.roles import load_roles
    from audits.prove import certificate, worlds
    from audits.reports import prove as reports
    from ccbnet_secure._files.private_file import create_private

    (blueprint, model_files), outputs = audited_from(args), Outputs(args, args.models)
    if args.self_test:
        own = args.models or args.roles or args.queries or args.certificate
        if own or blueprint.profile != "sealed":
            raise ConfigError(
                "--self-test plants its faults in the sealed profile's own roles and federations; "
                "leave out MODEL, --queries, --roles, --certificate and --profile"
            )
        return _self_test(outputs)
    if not args.models and (args.weight or args.observations or args.queries):
        raise ConfigError(
            "--weight, --observations and --queries are for your own models; name those too"
        )
    if args.party and not args.queries:
        raise ConfigError("--as says who asks the queries in a file; add --queries FILE")
    if args.certificate:
        _check_new(args.certificate, outputs)
    queries = worlds.queries_in(args.queries, args.party) if args.queries else None
    models = model_files.values()
    files = dict.fromkeys([*args.models, *models, *map(Path, filter(None, [args.queries]))])
    found = api.proof_of(blueprint, queries, load_roles(args.roles) if args.roles else {}, files)
    outputs.write(lambda name: getattr(reports, f"as_{name}")(found))
    if args.certificate and found.proved:
        create_private(args.certificate, certificate.as_bytes(found.certificate))
    return 0 if found.proved else 1


def _check_new(path: Path, outputs: Outputs) -> None:
    """Only making the file shows for certain that it can be made."""
    from ccbnet_secure._files.private_file import check_absent, create_private

    if path.resolve() in [each.resolve() for each in outputs.paths]:
        raise ConfigError("--certificate and --output name the same file; give each its own")
    check_absent(path)
    create_private(path)
    path.unlink()


def _self_test(outputs: Outputs) -> int:
    from audits.commands.self_test import report_self_test
    from audits.prove.self_test import self_test
    from audits.results.prove import VERSION

    return report_self_test("prove", self_test(), str, outputs, version=VERSION)

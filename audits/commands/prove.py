"""`ccbnet-audit prove`: show each member's view simulatable, or name what cannot be justified."""

import argparse
import json
from pathlib import Path
from typing import Any

from ccbnet_secure.cli.options import add_federation_arguments, blueprint_from
from ccbnet_secure.errors import ConfigError


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "prove",
        help="run the real roles on symbols, and prove each member's view simulatable",
        description="For each member, give a proof or the first message that cannot be justified. "
        "With no MODEL, built-in federations serve. Exits with 1 unless all is proved.",
    )
    add_federation_arguments(parser, "*")
    add = parser.add_argument
    add("--queries", metavar="FILE", help="default: approved questions, and two from each party")
    add("--as", dest="party", metavar="PARTY", help="who asks them; default: the first that can")
    add(
        "--roles",
        metavar="MODULE:ATTRIBUTE",
        help="import a mapping from the library's state classes to your subclasses, and run those",
    )
    add("--certificate", type=Path, metavar="FILE", help="for python -m audits.checker FILE")
    add("--self-test", action="store_true", help="plant faults, and see that each is located")
    add("--format", choices=["text", "json", "junit"], default="text")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from audits.api import prove as api
    from audits.common.roles import load_roles
    from audits.prove import worlds
    from audits.reports import prove as reports
    from ccbnet_secure._files.private_file import check_absent, create_private

    blueprint = blueprint_from(args)
    if args.self_test:
        own = args.models or args.roles or args.queries or args.certificate
        if own or blueprint.profile != "sealed":
            raise ConfigError(
                "--self-test plants its faults in the sealed profile's own roles and federations; "
                "leave out MODEL, --queries, --roles, --certificate and --profile"
            )
        return _self_test(args.format)
    if not args.models and (args.weight or args.observations or args.queries):
        raise ConfigError(
            "--weight, --observations and --queries are for your own models; name those too"
        )
    if args.party and not args.queries:
        raise ConfigError("--as says who asks the queries in a file; add --queries FILE")
    if args.certificate:
        check_absent(args.certificate)
    queries = worlds.queries_in(args.queries, args.party) if args.queries else None
    found = api.proof_of(blueprint, queries, load_roles(args.roles) if args.roles else {})
    if args.certificate and found.proved:
        create_private(
            args.certificate, json.dumps(found.certificate, separators=(",", ":")).encode()
        )
    print(getattr(reports, f"as_{args.format}")(found))
    return 0 if found.proved else 1


def _self_test(output: str) -> int:
    import attrs

    from audits.common.faults import shown
    from audits.prove.self_test import self_test
    from audits.reports import prove as reports
    from audits.results import prove as results

    verdicts = shown(self_test(), str) if output == "text" else list(self_test())
    if output == "json":
        print(json.dumps({"version": results.VERSION, "faults": [*map(attrs.asdict, verdicts)]}))
    elif output == "junit":
        cases = [("faults", v.fault, "" if v.located else "not located") for v in verdicts]
        print(reports.junit_of(cases))
    return 0 if all(verdict.located for verdict in verdicts) else 1

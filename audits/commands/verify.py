"""`ccbnet-audit verify`: look for leaks that nobody wrote an attack for."""

import argparse
import json
from typing import TYPE_CHECKING, Any

from ccbnet_secure.cli.options import add_federation_arguments, blueprint_from
from ccbnet_secure.errors import ConfigError

if TYPE_CHECKING:
    from audits.verify.suite import Settings

TRIALS, DEEP_TRIALS = 256, 1024


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "verify",
        help="test real views against simulated ones, and check all delivery orders",
        description="Test whether each member's view follows from its input, its output and its "
        "declared leakage. With no MODEL, small built-in federations serve. Exits with 1 on a "
        "finding.",
    )
    add_federation_arguments(parser, "*")
    add = parser.add_argument
    add(
        "--claim",
        choices=["answer", "combined", "declared"],
        help="what the published profiles may leak: the answer and the structure, as the paper "
        "says (the default); normalisers, combined tables and leftovers too; or all declared",
    )
    add("--self-test", action="store_true", help="plant faults, and see that each is located")
    add("--seed", type=int, default=0, metavar="S", help="default: 0")
    add(
        "--deep", action="store_true", help=f"every check in every world, with {DEEP_TRIALS} trials"
    )
    add("--trials", type=int, metavar="N", help=f"of the longest experiments; default: {TRIALS}")
    add("--jobs", type=int, metavar="N", help="processes, or -1 for all cores; default: 1")
    add(
        "--only",
        action="append",
        choices=["queries", "set-up", "exact", "orders"],
        help="run only this kind of check",
    )
    add(
        "--roles",
        metavar="MODULE:ATTRIBUTE",
        help="import a mapping from the library's state classes to your subclasses, and run those",
    )
    add("--format", choices=["text", "json"], default="text")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    import attrs

    from audits.reports import verify as summary
    from audits.results import verify as results
    from audits.verify import suite, worlds

    blueprint = blueprint_from(args)
    settings = _settings(args, blueprint.profile)
    if args.self_test:
        if args.models or args.roles or blueprint.profile != "sealed":
            raise ConfigError(
                "--self-test plants its faults in the sealed profile's own roles and worlds; "
                "leave out MODEL, --roles and --profile"
            )
        return _self_test(settings, args.format)
    if not args.models and (args.weight or args.observations):
        raise ConfigError("--weight and --observations describe your own models; name those too")
    chosen = worlds.from_models(blueprint) if args.models else worlds.built_in(blueprint)
    report = suite.verify(chosen, settings)
    if args.format == "json":
        print(json.dumps({"version": results.VERSION, **attrs.asdict(report)}))
    else:
        print("\n".join(summary.summary(report)))
    return 1 if report.findings else 0


def _settings(args: argparse.Namespace, profile: str) -> "Settings":
    from audits.common.roles import load_roles
    from audits.verify.runs import Subject
    from audits.verify.suite import CHECKS, MIN_TRIALS, Settings

    trials = (DEEP_TRIALS if args.deep else TRIALS) if args.trials is None else args.trials
    if trials < MIN_TRIALS:
        raise ConfigError(f"--trials needs {MIN_TRIALS} or more; with fewer, no leak could show")
    if args.jobs is not None and args.jobs < 1 and args.jobs != -1:
        raise ConfigError("--jobs needs a positive number of processes, or -1 for all cores")
    if profile == "sealed" and args.claim not in (None, "declared"):
        raise ConfigError(f"--claim {args.claim} needs --profile paper or paper-j")
    return Settings(
        args.seed,
        args.claim or ("declared" if profile == "sealed" else "answer"),
        trials,
        args.jobs or (-1 if args.deep else 1),
        args.only or CHECKS,
        args.deep,
        subject=Subject(load_roles(args.roles) if args.roles else {}),
    )


def _self_test(settings: "Settings", output: str) -> int:
    import attrs

    from audits.common.faults import shown
    from audits.reports import verify as summary
    from audits.results import verify as results
    from audits.verify.self_test import self_test

    if output == "json":
        verdicts = list(self_test(settings))
        faults = [attrs.asdict(verdict) for verdict in verdicts]
        print(json.dumps({"version": results.VERSION, "seed": settings.seed, "faults": faults}))
    else:
        verdicts = shown(self_test(settings), summary.where)
    return 0 if all(verdict.located for verdict in verdicts) else 1

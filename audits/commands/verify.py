"""`ccbnet-audit verify`: look for leaks that nobody wrote an attack for."""

import argparse
from typing import TYPE_CHECKING, Any, get_args

from audits.commands.options import add_audited_arguments, add_harness_options, audited_from
from audits.commands.output import Outputs, add_output_options
from audits.results.verify import Check
from ccbnet_secure.errors import ConfigError

if TYPE_CHECKING:
    from audits.verify.suite import Options

TRIALS, DEEP_TRIALS = 256, 1024


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "verify",
        help="test real views against simulated ones, and check all delivery orders",
        description="Test whether each member's view follows from its input, its output and its "
        "declared leakage. With no MODEL, the command tests small built-in federations. "
        "It exits with 1 on a finding, or if a check could not be made.",
    )
    add_audited_arguments(parser, "*")
    add = parser.add_argument
    add(
        "--claim",
        choices=["answer", "combined", "declared"],
        help="what paper and paper-j may leak. `answer` allows the answer and the structure, "
        "as the paper says, and is the default. `combined` also allows normalisers, "
        "combined tables and leftovers. `declared` allows all that the threat model lists",
    )
    add(
        "--seed",
        type=int,
        default=0,
        metavar="S",
        help="the seed of all random choices; default: 0",
    )
    add(
        "--deep",
        action="store_true",
        help=f"run every check on every federation, with {DEEP_TRIALS} trials",
    )
    add(
        "--trials",
        type=int,
        metavar="N",
        help=f"the number of trials in the longest experiments; default: {TRIALS}",
    )
    add(
        "--jobs",
        type=int,
        metavar="N",
        help="the number of processes, or -1 for one on each core; default: 1",
    )
    add(
        "--only",
        action="append",
        choices=get_args(Check),
        help="run only this kind of check. By default, kernel runs only with --deep, and pairs and "
        "nodes are left out if you give a MODEL and no --roles",
    )
    add_harness_options(parser)
    add_output_options(parser, ["text", "json"])
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    import attrs

    from audits.api.verify import verification_of
    from audits.common.roles import load_roles
    from audits.reports import verify as summary
    from audits.results import verify as results

    blueprint, outputs = audited_from(args)[0], Outputs(args, args.models)
    settings = _settings(args, blueprint.profile)
    if args.self_test:
        if args.models or args.roles or blueprint.profile != "sealed":
            raise ConfigError(
                "--self-test plants its faults in the sealed profile's own roles and worlds; "
                "leave out MODEL, --roles and --profile"
            )
        return _self_test(attrs.evolve(settings, checks=args.only or settings.checks), outputs)
    if not args.models and (args.weight or args.observations):
        raise ConfigError("--weight and --observations describe your own models; name those too")
    roles = load_roles(args.roles) if args.roles else {}
    report = verification_of(attrs.evolve(blueprint, roles=roles), settings, args.only)
    document = {"version": results.VERSION, "passed": report.passed, **attrs.asdict(report)}
    outputs.write(lambda name: document if name == "json" else "\n".join(summary.summary(report)))
    return 0 if report.passed else 1


def _settings(args: argparse.Namespace, profile: str) -> "Options":
    from audits.verify.suite import MIN_TRIALS, Options

    trials = (DEEP_TRIALS if args.deep else TRIALS) if args.trials is None else args.trials
    if trials < MIN_TRIALS:
        raise ConfigError(f"--trials needs {MIN_TRIALS} or more; with fewer, no leak could show")
    if args.jobs is not None and args.jobs < 1 and args.jobs != -1:
        raise ConfigError("--jobs needs a positive number of processes, or -1 for all cores")
    if profile == "sealed" and args.claim not in (None, "declared"):
        raise ConfigError(f"--claim {args.claim} needs --profile paper or paper-j")
    claim: Any = args.claim or ("declared" if profile == "sealed" else "answer")
    # Other processes may be unable to import a reviewer's roles.
    jobs = args.jobs or (-1 if args.deep and not args.roles else 1)
    return Options(args.seed, claim, trials, jobs, deep=args.deep)


def _self_test(settings: "Options", outputs: Outputs) -> int:
    from audits.commands.self_test import report_self_test
    from audits.reports.verify import where
    from audits.results.verify import VERSION
    from audits.verify.self_test import self_test

    verdicts = self_test(settings)
    return report_self_test("verify", verdicts, where, outputs, version=VERSION, seed=settings.seed)

"""`ccbnet split`: make a federation's files from one known network."""

import argparse
import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ccbnet_secure.errors import ConfigError, StorageError

if TYPE_CHECKING:
    from ccbnet_secure._evaluation.scenario import Scenario


def add_parser(subparsers: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    parser = subparsers.add_parser(
        "split",
        help="make a federation's model files from one known network",
        description="Split a network among parties, learn each party's model from sampled rows, "
        "and write the models, a federation.toml, the paper's kind of queries (queries.jsonl) and "
        "those of a party with no grants (everyday.jsonl).",
    )
    add_setting_options(parser, required=True)
    parser.add_argument(
        "--seed",
        type=int,
        default=0,
        metavar="S",
        help="fixes the split, the data and the queries; default: 0",
    )
    parser.add_argument(
        "--out",
        type=Path,
        required=True,
        metavar="DIR",
        help="the directory to write to, which must be new or empty",
    )
    parser.set_defaults(run=run)


def add_setting_options(parser: argparse.ArgumentParser, required: bool) -> None:
    """The options that `ccbnet evaluate` has too."""
    add = parser.add_argument
    add(
        "--network",
        required=required,
        metavar="NAME_OR_FILE",
        help="a bnlearn network such as asia, alarm or munin2, or a model file",
    )
    add(
        "--parties",
        type=int,
        required=required,
        metavar="N",
        help="the number of parties, at least 2",
    )
    add(
        "--overlap",
        type=float,
        required=required,
        metavar="R",
        help="the share of the variables that have several owners, such as 0.3",
    )
    add(
        "--split",
        choices=["related", "random"],
        help="related gives each party variables that lie close together, and random gives it "
        "any; default: related",
    )
    add(
        "--imbalance",
        choices=["none", "weighted", "unweighted"],
        help="give the parties 1 and 99 parts of the data in turn, with or without weights to "
        "match; default: none",
    )
    add("--queries", type=int, default=200, metavar="N", help="the number of queries; default: 200")


def given_setting(args: argparse.Namespace) -> dict[str, Any]:
    names = ("network", "parties", "overlap", "split", "imbalance")
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def run(args: argparse.Namespace) -> int:
    from ccbnet_secure._evaluation.scenario import Setting, build

    setting = Setting(**given_setting(args), queries=args.queries, seed=args.seed)
    try:
        if args.out.exists() and any(args.out.iterdir()):
            raise ConfigError(f"{args.out} already holds files; give --out a new or empty folder")
        scenario = build(setting)
        files = _files(scenario)
        args.out.mkdir(parents=True, exist_ok=True)
        for name, text in files.items():
            (args.out / name).write_text(text, encoding="utf-8")
    except OSError as error:
        raise StorageError(
            f"cannot write to {args.out}: {error.strerror}; choose another --out"
        ) from None
    print(*(args.out / name for name in files), sep="\n")
    print(
        f"{setting.parties} parties share {len(scenario.shared)} of "
        f"{len(scenario.original.states)} variables",
        file=sys.stderr,
    )
    return 0


def _files(scenario: "Scenario") -> dict[str, str]:
    from ccbnet_secure._files.formats.bif_writer import to_bif

    files = {f"{party}.bif": to_bif(model, party) for party, model in scenario.models.items()}
    files["federation.toml"] = (
        'version = 1\nexpose = "all"  # the queries name variables of every party\n'
    ) + "".join(
        f'\n[parties.{party}]\nmodel = "{party}.bif"\nweight = {weight}\n'
        for party, weight in scenario.weights.items()
    )
    for name, queries in ("queries", scenario.queries), ("everyday", scenario.everyday):
        files[f"{name}.jsonl"] = "".join(
            json.dumps({"targets": query.targets, "evidence": query.evidence}) + "\n"
            for query in queries
        )
    return files

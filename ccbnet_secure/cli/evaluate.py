"""`ccbnet evaluate`: the paper's experiments, on the baselines and the profiles."""

import argparse
import json
import sys
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING

from ccbnet_secure.cli.split import add_setting_options, given_setting
from ccbnet_secure.errors import ConfigError

if TYPE_CHECKING:
    from ccbnet_secure._evaluation.results import Score
    from ccbnet_secure._evaluation.scenario import Setting


def add_parser(subparsers: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    parser = subparsers.add_parser(
        "evaluate",
        help="measure accuracy, time and traffic on a network split among parties",
        description="Report each method's Brier score against the original network, its process "
        "time over all parties relative to pgmpy's VariableElimination on the original network, "
        "and the values it sends.",
    )
    add_setting_options(parser, required=False)
    add = parser.add_argument
    add(
        "--preset",
        nargs="+",
        metavar="NAME",
        help="run these of the paper's experiments: related, random, weighting, large, or all. "
        "The options above narrow them",
    )
    add(
        "--seed",
        type=int,
        nargs="+",
        default=[0],
        metavar="S",
        help="run once with each of these seeds; default: 0",
    )
    add(
        "--methods",
        nargs="+",
        metavar="M",
        help="the methods to score, from cc, cu, dom, paper, paper-j and sealed (by default, "
        "all six). The further method original times this library's elimination on the "
        "original network",
    )
    add(
        "--max-cells",
        type=int,
        metavar="N",
        help="skip paper and paper-j where the combined tables have more than N cells, and "
        "record that",
    )
    add(
        "--jobs",
        type=int,
        default=1,
        metavar="N",
        help="the number of settings to run at once; default: 1",
    )
    add(
        "--out",
        type=Path,
        metavar="DIR",
        help="store the scores, a CSV file and plots in this directory; the same command then "
        "resumes",
    )
    add(
        "--paper",
        type=Path,
        metavar="DIR",
        help="the directory of the authors' CSV files, to plot beside ours",
    )
    add("--json", action="store_true", help="print one line of JSON for each setting")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from tqdm import tqdm

    from ccbnet_secure._evaluation.published import read_published
    from ccbnet_secure._evaluation.results import METHODS, Store, as_json
    from ccbnet_secure._evaluation.runner import evaluate

    settings = _settings(args)
    methods = _known("method", args.methods or [m for m in METHODS if m != "original"], METHODS)
    if args.jobs < 1:
        raise ConfigError(f"--jobs must be at least 1, not {args.jobs}")
    if args.paper and not args.out:
        raise ConfigError("--paper adds to the plots, which need a folder; add --out DIR")
    published = read_published(args.paper) if args.paper else []
    store = Store(args.out) if args.out else None
    for scores in evaluate(settings, methods, store, args.jobs, args.max_cells):
        tqdm.write(json.dumps(as_json(scores)) if args.json else _table(scores))
        sys.stdout.flush()
    if store:
        _write_report(store.all(), published, args.out)
    return 0


def _known(what: str, names: list[str], known: Collection[str]) -> list[str]:
    for name in names:
        if name not in known:
            raise ConfigError(f"unknown {what} {name!r}; choose from {', '.join(known)}")
    return list(dict.fromkeys(names))


def _settings(args: argparse.Namespace) -> list["Setting"]:
    from msgspec.structs import asdict

    from ccbnet_secure._evaluation.presets import PRESETS
    from ccbnet_secure._evaluation.scenario import Setting

    given = given_setting(args)
    if args.preset:
        names = _known("preset", args.preset, [*PRESETS, "all"])
        preset = [asdict(s) for name in PRESETS if {name, "all"} & {*names} for s in PRESETS[name]]
        points = [point for point in preset if given.items() <= point.items()]
        if not points:
            options = " ".join(f"--{name} {value}" for name, value in given.items())
            raise ConfigError(f"the preset has no setting with {options}; drop one, or --preset")
    elif missing := [name for name in ("network", "parties", "overlap") if name not in given]:
        raise ConfigError(f"give --{', --'.join(missing)}, or choose a --preset")
    else:
        points = [given]
    return [
        Setting(**point | {"queries": args.queries, "seed": seed})
        for seed in dict.fromkeys(args.seed)
        for point in points
    ]


def _table(scores: list["Score"]) -> str:
    setting = scores[0].setting
    data = "" if setting.imbalance == "none" else f", imbalanced data, {setting.imbalance}"
    lines = [
        f"{setting.network}, {setting.parties} parties, {setting.split} split, overlap "
        f"{setting.overlap:g} ({scores[0].shared} variables){data}, {setting.queries} queries, "
        f"seed {setting.seed}",
        f"{'method':10}{'Brier':>12}{'time/pgmpy':>12}{'ms':>12}{'values':>12}",
    ]
    for score in scores:
        cells = [
            (score.brier, ".6f"),
            (score.time, ".2f"),
            (score.ms, ".2f"),
            (score.values, ",.0f"),
        ]
        figures = "".join(f"{'-' if v is None else format(v, spec):>12}" for v, spec in cells)
        refused = f"{score.refused} refused; " if score.refused else ""
        lines.append(f"{score.method:10}{figures}  {refused}{score.note}".rstrip())
    return "\n".join(lines) + "\n"


def _write_report(scores: list["Score"], published: list["Score"], folder: Path) -> None:
    from ccbnet_secure._evaluation.plots import write_plots
    from ccbnet_secure._evaluation.results import write_csv
    from ccbnet_secure._evaluation.summary import claims

    write_csv(scores, folder / "results.csv")
    (folder / "claims.md").write_text(claims(scores, published), encoding="utf-8")
    write_plots(scores, published, folder)
    print(f"wrote results.csv, claims.md and plots to {folder}", file=sys.stderr)

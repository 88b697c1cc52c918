"""`ccbnet check`: print what was read from model files."""

from __future__ import annotations

import argparse
import json
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ccbnet_secure.cli.console import report
from ccbnet_secure.cli.options import ENCODING_HELP
from ccbnet_secure.errors import InputError

if TYPE_CHECKING:
    from ccbnet_secure._core.model.network import Network

JSON_VERSION = 1


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "check",
        help="print what model files hold, or what approved questions can tell",
        description="Read model files and print their variables, states and parents. For a "
        "federation.toml or a node's directory, print the most that its questions can tell. "
        "If the file names every model, also estimate their cost with a dealer and without one.",
    )
    parser.add_argument(
        "models",
        nargs="+",
        metavar="MODEL",
        help="a model file in any format, a federation.toml, or a node's directory",
    )
    parser.add_argument(
        "--json",
        action="store_true",
        help="print JSON, which for a model includes the numbers of its tables",
    )
    parser.add_argument(
        "--exact-names",
        action="store_true",
        help="accept names that differ only in case, spaces or Unicode form",
    )
    parser.add_argument("--encoding", metavar="NAME", help=ENCODING_HELP)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    """Goes on after a bad file, so that one run reports on them all."""
    described, federations, failed = [], [], False
    for path in args.models:
        try:
            if path.lower().endswith(".toml") or os.path.isfile(f"{path}/federation.toml"):
                from ccbnet_secure.cli.check_questions import check

                found, text = check(Path(path), args.encoding)
                federations.append(found)
                if not args.json:
                    print(text)
                continue
            format_name, network = _read(path, args.exact_names, args.encoding)
        except InputError as error:
            report(f"ccbnet: {type(error).__name__}: {error}")
            failed = True
            continue
        if args.json:
            described.append({"file": path, "format": format_name, "variables": _tables(network)})
        else:
            print(f"{path}: {format_name}, {_summary(network)}")
    if args.json and (described or federations):
        more = {"federations": federations} if federations else {}
        print(json.dumps({"version": JSON_VERSION, "models": described, **more}))
    return 2 if failed else 0


def _read(path: str, exact_names: bool, encoding: str | None) -> tuple[str, Network]:
    from ccbnet_secure._core.model.names import by_folded
    from ccbnet_secure._files.formats import read_model

    format_name, network = read_model(path, encoding)
    by_folded(network.states, exact_names, f"{path}: the variables")
    for variable, states in network.states.items():
        by_folded(states, exact_names, f"{path}, variable {variable!r}: the states")
    return format_name, network


def _summary(network: Network) -> str:
    from ccbnet_secure._files.formats.bif_writer import quote

    tables = network.tables
    counts = {
        "variable": len(tables),
        "arc": sum(len(table.parents) for table in tables.values()),
        "table cell": sum(table.values.size for table in tables.values()),
    }
    lines = [", ".join(f"{n:,} {noun}{'' if n == 1 else 's'}" for noun, n in counts.items())]
    for variable, states in network.states.items():
        parents = ", ".join(map(quote, tables[variable].parents))
        given = f" given {parents}" if parents else ""
        levels = (
            f" levels {', '.join(network.levels[variable])}" if variable in network.levels else ""
        )
        lines.append(f"  {quote(variable)} {{{', '.join(map(quote, states))}}}{levels}{given}")
    return "\n".join(lines)


def _tables(network: Network) -> list[dict[str, object]]:
    return [
        {
            "name": variable,
            "states": network.states[variable],
            "parents": table.parents,
            "rows": table.values.reshape(len(table.values), -1).T.tolist(),
            **({"levels": network.levels[variable]} if variable in network.levels else {}),
        }
        for variable, table in network.tables.items()
    ]

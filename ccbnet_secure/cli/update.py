"""`ccbnet update`: have a running node take up its changed model or federation file."""

import argparse
import sys
from pathlib import Path
from typing import Any


def add_parser(commands: Any) -> None:
    parser = commands.add_parser(
        "update", help="make a node take up a changed model or changed settings"
    )
    add = parser.add_argument
    add("directory", type=Path, metavar="DIR", help="the node's directory")
    add(
        "--threshold",
        type=int,
        metavar="N",
        help="keep the old model unless more than N variables have changed",
    )
    add("--force", action="store_true", help="run set-up even if nothing changed here")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from ccbnet_secure._node.operator.client import NodeClient

    with NodeClient(args.directory) as client:
        ran = client.update(threshold=args.threshold, force=args.force)
        status = client.status()
    problems = [*status.problems, *(peer.problem for peer in status.peers if peer.problem)]
    for text in *status.warnings, *problems:
        print(f"warning: {text}", file=sys.stderr)
    stays = ", and the federation is not ready" if problems else ": no change calls for a new one"
    print(f"set-up version {status.version}{'' if ran else f' stays{stays}'}")
    return 0

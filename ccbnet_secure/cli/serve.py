"""`ccbnet serve`: run a party's or a helper's node."""

import argparse
import logging
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any


def add_parser(commands: Any) -> None:
    parser = commands.add_parser("serve", help="run a member's node until it is stopped")
    add = parser.add_argument
    add("directory", type=Path, metavar="DIR", help="the directory that ccbnet init made")
    add(
        "--transcripts",
        type=Path,
        metavar="DIR",
        help="write the node's signed view to this directory; the files hold secrets",
    )
    add(
        "--new-state",
        action="store_true",
        help="start with an empty database in place of a lost one; this refunds every budget "
        "and answer",
    )
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    import asyncio

    from ccbnet_secure._node.server.serve import serve

    logging.raiseExceptions = False  # a full disk under the log is not worth a traceback
    asyncio.run(serve(args.directory, args.transcripts, args.new_state, _say))
    return 0


def _say(text: str) -> None:
    with suppress(OSError):  # a full disk under the log must not stop the node
        print(text, file=sys.stderr, flush=True)

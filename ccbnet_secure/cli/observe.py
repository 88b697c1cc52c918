"""`ccbnet observe`: add rows of observations to a node, or replace them."""

import argparse
import sys
from pathlib import Path
from typing import Any


def add_parser(commands: Any) -> None:
    parser = commands.add_parser(
        "observe",
        help="give a node new rows of observations",
        description="Each row replaces the row that its key had. A bad row is refused alone, and "
        "the command then exits with 1.",
    )
    add = parser.add_argument
    add("directory", type=Path, metavar="DIR", help="the node's directory")
    add("file", metavar="FILE", help="CSV or Parquet, with a column of keys; - is standard input")
    add("--encoding", metavar="NAME", help="default: the encoding in the node's federation file")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from ccbnet_secure._files.formats.text import codec_name
    from ccbnet_secure._node.directory.node_file import NodeFile
    from ccbnet_secure._node.operator import offline
    from ccbnet_secure._node.operator.client import NodeClient
    from ccbnet_secure._node.state.errors import StateInUseError

    node = NodeFile.read(args.directory)
    encoding = codec_name(args.encoding) if args.encoding else node.encoding()
    try:
        observed = offline.observe(args.directory, args.file, encoding)
    except StateInUseError:
        with NodeClient(args.directory) as client:
            observed = client._observe(args.file, encoding)
    for fault in observed.refused:
        print(f"refused: {fault}", file=sys.stderr)
    for warning in observed.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    print(f"rows stored: {observed.stored:,}; rows refused: {len(observed.refused):,}")
    return 1 if observed.refused else 0

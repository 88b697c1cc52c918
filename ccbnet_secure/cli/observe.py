"""`ccbnet observe`: add rows of observations to a node, or replace them."""

import argparse
from pathlib import Path
from typing import Any

from ccbnet_secure.cli.console import report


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
    from ccbnet_secure._node.operator import running_or_not

    node = NodeFile.read(args.directory)
    encoding = codec_name(args.encoding) if args.encoding else node.encoding()
    observed = running_or_not.observe(node, args.file, encoding)
    for fault in observed.refused:
        report(f"refused: {fault}")
    for warning in observed.warnings:
        report(f"warning: {warning}")
    print(f"rows stored: {observed.stored:,}; rows refused: {len(observed.refused):,}")
    return 1 if observed.refused else 0

"""`ccbnet approve`: renew an owner's approvals, or confirm a restore."""

import argparse
from pathlib import Path
from typing import Any

from ccbnet_secure.cli.console import report


def add_parser(commands: Any) -> None:
    parser = commands.add_parser(
        "approve",
        help="renew your approval of a question, or confirm a restore",
        description="Renewing a question accepts the asker's model as it is now, and starts the "
        "count of its answers again. After ccbnet restore, the first ccbnet approve DIR only "
        "confirms the restored settings, and renews nothing.",
    )
    add = parser.add_argument
    add("directory", type=Path, metavar="DIR", help="the node's directory")
    add("question", nargs="?", metavar="ID", help="the question to renew; default: all")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from ccbnet_secure._node.directory.node_file import NodeFile
    from ccbnet_secure._node.operator import running_or_not
    from ccbnet_secure._node.operator.settings_in_words import settings_in_words

    node = NodeFile.read(args.directory)
    approved = running_or_not.approve(node, args.question)
    if approved.confirmed:
        print(f"You have confirmed the restored settings of {node.name}, and renewed nothing:")
        for line in settings_in_words(node.federation(), node.name):
            print(f"  {line}")
    for question in approved.renewed:
        print(f"renewed {question}: it holds for the asker's present model, with a new count")
    if approved.pending:
        report(f"warning: this is not in effect yet: {approved.pending}")
    return 0

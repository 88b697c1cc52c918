"""`ccbnet backup` and `ccbnet restore`. Both work whether or not the node is running."""

import argparse
import sys
from pathlib import Path
from typing import Any


def add_parser(commands: Any) -> None:
    parser = commands.add_parser("backup", help="write all that a node needs to one file")
    parser.add_argument("directory", type=Path, metavar="DIR", help="the node's directory")
    parser.add_argument(
        "file",
        type=Path,
        metavar="FILE",
        help="the file to write, which must be new; it holds secrets",
    )
    parser.set_defaults(run=run_backup)

    parser = commands.add_parser("restore", help="put a backup into a node's directory")
    add = parser.add_argument
    add("directory", type=Path, metavar="DIR", help="the node's directory, or a new one")
    add("file", type=Path, metavar="FILE", help="a file that ccbnet backup wrote")
    add("--dry-run", action="store_true", help="only say what it would change and refund")
    add(
        "--accept-refund",
        action="store_true",
        help="go ahead even if it gives back budgets or answers",
    )
    parser.set_defaults(run=run_restore)


def run_backup(args: argparse.Namespace) -> int:
    from ccbnet_secure._node.operator.backup import back_up

    backup = back_up(args.directory, args.file)
    print(f"{args.file}: {len(backup.contents)} files of {backup.name}, as of {backup.made}")
    print(
        "It holds the keys and the model, unencrypted. If the node's own state is lost, restoring "
        "it refunds what is spent of budgets and answers from now on.",
        file=sys.stderr,
    )
    return 0


def run_restore(args: argparse.Namespace) -> int:
    from ccbnet_secure._node.operator.backup import read_backup
    from ccbnet_secure._node.operator.restore import plan_restore, restore

    backup = read_backup(args.file)
    if args.dry_run:
        plan = plan_restore(backup, args.directory)
    else:
        plan = restore(backup, args.directory, args.accept_refund)
    print(f"{'A' if args.dry_run else 'Done. This'} restore of {backup.name} to {backup.made}")
    for note in *plan.notes, plan.about_refund(backup):
        print(f"  {note}")
    print(
        f"The node {'would then answer' if args.dry_run else 'answers'} nobody until you have "
        f"checked its settings and run: ccbnet approve {args.directory}"
    )
    return 0

"""`ccbnet rotate`: replace a node's key without failing a query, or its operator's."""

import argparse
import sys
from pathlib import Path
from typing import Any

from ccbnet_secure.errors import InputError


def add_parser(commands: Any) -> None:
    parser = commands.add_parser("rotate", help="replace a node's key and certificate")
    parser.add_argument("directory", type=Path, metavar="DIR", help="the node's directory")
    add = parser.add_mutually_exclusive_group().add_argument
    add(
        "--switch",
        action="store_true",
        help="start to use the new key, once the peers have its certificate",
    )
    add("--operator", action="store_true", help="replace the operator's key instead, at once")
    parser.add_argument(
        "--force",
        action="store_true",
        help="switch without asking whether the peers accept the new certificate",
    )
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from ccbnet_secure._node.directory.node_file import OPERATOR_CERTIFICATE, NodeFile
    from ccbnet_secure._node.net.identity import fingerprint
    from ccbnet_secure._node.operator import rotation
    from ccbnet_secure._node.operator.replacing import check_owner

    if args.force and not args.switch:
        raise InputError("--force goes with --switch")
    file = NodeFile.read(args.directory)
    check_owner(file.directory)
    path = file.directory / OPERATOR_CERTIFICATE if args.operator else file.certificate_path()
    send = "Send that file to the other members, who put it over their copy and run ccbnet update"
    if args.operator:
        certificate = rotation.replace_operator_key(file)
        advice = "The old key no longer works. Give your own programs the new key and certificate."
    elif args.switch:
        certificate, taken_up = rotation.switch_key(file, args.force)
        advice = f"{send}: until then they accept the old key too."
        advice += "" if taken_up else " The node did not answer, so start or restart it."
    else:
        certificate = rotation.prepare_key(file)
        advice = (
            f"{send}. Compare the fingerprint over another channel. Then: ccbnet rotate "
            f"{args.directory} --switch"
        )
    print(f"{path}  sha256:{fingerprint(certificate)}")
    print(advice, file=sys.stderr)
    return 0

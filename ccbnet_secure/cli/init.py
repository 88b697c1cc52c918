"""`ccbnet init`: make a member's keys, certificates, configuration and empty state."""

import argparse
import json
import os
import sys
from pathlib import Path
from typing import Any

from ccbnet_secure.cli.options import pairs
from ccbnet_secure.errors import ConfigError

DEFAULT_BUDGET = "answer-budget=100"
_LIMITS = """
# Give each question that you approve these limits. A limit that you leave out is unlimited.
#   max_answers = 50_000
#   max_answers_per_day = 500
#   max_bits_per_answer = 16"""


def add_parser(commands: Any) -> None:
    parser = commands.add_parser("init", help="make the directory of one member's node")
    add = parser.add_argument
    add("directory", type=Path, metavar="DIR", help="the directory to make")
    add("--name", help="this member's name; default: the name of DIR")
    add(
        "--model",
        type=Path,
        metavar="FILE",
        help="this party's model file; leave it out for a helper",
    )
    add(
        "--encoding",
        metavar="NAME",
        help="the encoding of its model and CSV files, if they are not Unicode",
    )
    add(
        "--address",
        default="127.0.0.1:7001",
        metavar="HOST:PORT",
        help="the address at which the others reach this node; default: 127.0.0.1:7001",
    )
    add(
        "--listen",
        metavar="HOST:PORT",
        help="the address on which the node listens; default: loopback, on the port of --address",
    )
    for kind in "party", "helper":
        add(
            f"--{kind}",
            action="append",
            default=[],
            metavar="NAME=HOST:PORT",
            help=f"the name and address of another {kind}; repeat the option for each",
        )
    add(
        "--committee",
        metavar="NAME,NAME[,NAME]",
        help="the names of the two holders, followed by the dealer's if there is one",
    )
    add(
        "--profile",
        choices=["sealed", "paper", "paper-j"],
        default="sealed",
        help="the protocol to run; default: sealed",
    )
    add(
        "--defence",
        action="append",
        default=[],
        metavar="NAME[=VALUE]",
        help=f"turn on a defence, as in ccbnet query; {DEFAULT_BUDGET} applies unless you give "
        "another budget",
    )
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from ccbnet_secure._core.protocol.config import Config
    from ccbnet_secure._files.formats import read_network
    from ccbnet_secure._files.private_file import create_private
    from ccbnet_secure._node.directory import node_file as files
    from ccbnet_secure._node.directory.extras import check_installed
    from ccbnet_secure._node.net.identity import Identity, fingerprint
    from ccbnet_secure._node.state.store import Store

    directory, name = args.directory, args.name or args.directory.resolve().name
    members = _members(args, name)
    # Checks the names alone: the other members may be added to the file later.
    Config(tuple(member for table in members.values() for member in table), profile="paper")
    check_installed(args.profile)
    committee = _committee(args, members)
    variables = list(read_network(args.model, encoding=args.encoding).states) if args.model else []
    node, operator = Identity.generate(), Identity.generate()
    contents = {
        files.NODE_FILE: _node_toml(name, args.listen),
        files.FEDERATION_FILE: _federation_toml(args, name, members, committee, variables),
        files.NODE_KEY: node.key,
        files.OPERATOR_KEY: operator.key,
        files.OPERATOR_CERTIFICATE: operator.certificate,
        _certificate(name): node.certificate,
    }
    for file in (*contents, files.STATE_FILE):
        if os.path.lexists(directory / file):
            raise ConfigError(f"{directory / file} exists; choose another directory")
    for file, text in contents.items():
        create_private(directory / file, text.encode(errors="surrogateescape"))
    Store(directory / files.STATE_FILE, name, create=True).close()
    certificate = directory / _certificate(name)
    certificate.chmod(0o644)
    print(f"{certificate}  sha256:{fingerprint(node.certificate)}")
    print(
        f"Send that file to the other members, put theirs in {certificate.parent}, and compare "
        f"fingerprints over another channel. Then: ccbnet serve {directory}",
        file=sys.stderr,
    )
    if len(committee) == 2 and args.committee is None:
        print(
            f"With no helper, {' and '.join(committee)} are the committee, and nobody deals. If "
            "you add a helper before the first start, remove the committee line.",
            file=sys.stderr,
        )
    if variables:
        print(f"First cut down shareable in {files.FEDERATION_FILE}: it has all.", file=sys.stderr)
    if not args.listen and not args.address.startswith(("127.0.0.1:", "localhost:")):
        print(
            f"warning: it listens on loopback only; set listen in {files.NODE_FILE}",
            file=sys.stderr,
        )
    return 0


def _members(args: argparse.Namespace, name: str) -> dict[str, dict[str, str]]:
    """Each member's address, under its table in the federation file."""
    from ccbnet_secure._node.settings import split_address

    members = {
        "parties": pairs(args.party, "--party NAME=HOST:PORT"),
        "helpers": pairs(args.helper, "--helper NAME=HOST:PORT"),
    }
    if any(name in table for table in members.values()):
        raise ConfigError(f"{name} is this member; give its address with --address")
    members["parties" if args.model else "helpers"][name] = args.address
    for table in members.values():
        for member, address in table.items():
            split_address(address, f"the address of {member}")
    if args.listen is not None:
        split_address(args.listen, "--listen")
    return members


def _committee(args: argparse.Namespace, members: dict[str, dict[str, str]]) -> list[str]:
    """Empty for the default, which the nodes pin at their first set-up."""
    everybody = [member for table in members.values() for member in table]
    if args.committee is None:
        alone = args.profile == "sealed" and len(members["parties"]) == len(everybody) == 2
        return sorted(everybody) if alone else []
    seats = [seat.strip() for seat in args.committee.split(",")]
    if len(seats) not in (2, 3) or len(set(seats) & set(everybody)) != len(seats):
        raise ConfigError(
            f"--committee needs two or three different members of {', '.join(sorted(everybody))}, "
            f"not {args.committee[:80]!r}"
        )
    return seats


def _node_toml(name: str, listen: str | None) -> str:
    import attrs

    from ccbnet_secure._node.directory.node_file import VERSION
    from ccbnet_secure._node.settings import Limits

    lines = [
        f"version = {VERSION}",
        f"name = {_toml(name)}",
        f"listen = {_toml(listen)}" if listen else '# listen = "0.0.0.0:7001"  # default: loopback',
        "update_threshold = 0  # changed variables that do not yet call for a new set-up",
        "\n[limits]",
        *(f"{key} = {value:g}" for key, value in attrs.asdict(Limits()).items()),
    ]
    return "\n".join(lines) + "\n"


def _federation_toml(
    args: argparse.Namespace,
    name: str,
    members: dict[str, dict[str, str]],
    committee: list[str],
    variables: list[str],
) -> str:
    from ccbnet_secure._core.protocol.defences import Defences
    from ccbnet_secure._files.federation_file import VERSION

    defences = Defences.parse(args.defence)
    if defences.answer_budget is None:
        defences = Defences.parse([*args.defence, DEFAULT_BUDGET])
    lines = [
        "# The settings and the members must be the same in every member's copy.",
        f"version = {VERSION}",
        f"profile = {_toml(args.profile)}",
        f"defences = {_toml(defences.written())}",
        *([f"committee = {_toml(committee)}"] if committee else ()),
        *([_LIMITS] if args.model else ()),
    ]
    for table, addresses in members.items():
        for member, address in sorted(addresses.items()):
            lines += [
                f"\n[{table}.{_key(member)}]",
                f"address = {_toml(address)}",
                f"certificate = {_toml(_certificate(member))}",
            ]
            if member == name and args.model:
                model = os.path.relpath(args.model.absolute(), args.directory.resolve())
                lines.append(f"model = {_toml(model)}")
                lines += [f"encoding = {_toml(args.encoding)}"] if args.encoding else []
                lines += _shareable(variables, sorted(addresses.keys() - {name}))
    return "\n".join(lines) + "\n"


def _shareable(variables: list[str], peers: list[str]) -> list[str]:
    """Everything, for the operator to cut down. With no peer yet, a list would bar them all."""
    pairs = [f"{_key(variable)} = {_toml(peers or ['PARTY'])}" for variable in variables]
    lines = [f"shareable.{pair}" for pair in pairs]
    if len(pairs) <= 8:
        lines = [f"shareable = {{ {', '.join(pairs)} }}"]
    advice = (
        "# Only these variables can match, with these parties. Remove what you keep to yourself."
    )
    return [advice, *(line if peers else f"# {line}" for line in lines)]


def _key(name: str) -> str:
    bare = name.isascii() and name.replace("-", "").replace("_", "").isalnum()
    return name if bare else _toml(name)


def _certificate(member: str) -> str:
    return f"certificates/{member}.crt"


def _toml(value: str | list[str]) -> str:
    return json.dumps(value, ensure_ascii=False)  # JSON's strings and lists are TOML's too

"""`ccbnet example`: write out a small federation of a chip fab and its scanner vendor."""

import argparse
import sys
from pathlib import Path
from typing import Any

from ccbnet_secure.errors import InputError

EXAMPLE = Path(__file__).with_name("example_files")


def add_parser(commands: Any) -> None:
    parser = commands.add_parser("example", help="write an example federation to a directory")
    parser.add_argument("directory", type=Path, metavar="DIR", help="the directory to write it to")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    files = {args.directory / file.name: file.read_bytes() for file in sorted(EXAMPLE.iterdir())}
    for path, content in files.items():
        if path.exists() and path.read_bytes() != content:
            raise InputError(f"{path} exists with other content; choose another directory")
    args.directory.mkdir(parents=True, exist_ok=True)
    for path, content in files.items():
        path.write_bytes(content)
        print(path)
    toml = args.directory / "federation.toml"
    print(
        f"Try: ccbnet query {toml} --as fab --target Overlay --evidence Etch=deep", file=sys.stderr
    )
    return 0

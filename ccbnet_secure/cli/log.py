"""`ccbnet log`: who asked a node what, from its state, whether or not it is running."""

import argparse
import json
from contextlib import closing, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ccbnet_secure.errors import ConfigError, PeerError, UnavailableError

if TYPE_CHECKING:
    from ccbnet_secure._node.state.record import Entry

JSON_VERSION = 1


def add_parser(commands: Any) -> None:
    parser = commands.add_parser("log", help="show who asked a node what, and what it refused")
    parser.add_argument("directory", type=Path, metavar="DIR", help="the node's directory")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from msgspec.structs import asdict

    from ccbnet_secure._node.directory.node_file import STATE_FILE, NodeFile
    from ccbnet_secure._node.operator.client import NodeClient
    from ccbnet_secure._node.state.store import Store, snapshot

    file = NodeFile.read(args.directory)
    with suppress(ConfigError, PeerError, UnavailableError), NodeClient(args.directory) as node:
        node._flush()
    state, limit = file.directory / STATE_FILE, file.limits.max_record_entries
    with closing(Store(state, file.name, image=snapshot(state))) as store:
        entries = store.entries(limit)
    if args.json:
        rows = [asdict(entry) | {"time": _time(entry)} for entry in entries]
        print(json.dumps({"version": JSON_VERSION, "max_record_entries": limit, "entries": rows}))
        return 0
    for entry in entries:
        print("".join(c if c.isprintable() else "?" for c in _as_text(entry)))  # a key is a peer's
    print(f"{len(entries):,} queries; the newest {limit:,} of each requester are kept")
    return 0


def _time(entry: "Entry") -> str:
    return datetime.fromtimestamp(entry.time, UTC).isoformat(timespec="seconds")


def _as_text(entry: "Entry") -> str:
    parts = {
        "question": entry.question,
        "key": entry.key is not None and repr(entry.key),
        "targets": ", ".join(entry.targets),
        "evidence": ", ".join(entry.evidence),
        "charged": ", ".join(f"{amount} to {account}" for account, amount in entry.charged.items()),
        "refused": entry.refused,
    }
    told = [f"{name} {value}" for name, value in parts.items() if value]
    told += ["contributed"] * entry.contributed
    return f"{_time(entry)}  {entry.requester}  {'; '.join(told) or 'nothing of yours'}"

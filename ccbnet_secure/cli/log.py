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

    from ccbnet_secure._node.control import as_text
    from ccbnet_secure._node.directory.node_file import STATE_FILE, NodeFile
    from ccbnet_secure._node.operator.client import NodeClient
    from ccbnet_secure._node.state.store import Store

    file = NodeFile.read(args.directory)
    with suppress(ConfigError, PeerError, UnavailableError), NodeClient(args.directory) as node:
        node._flush()
    state, limit = file.directory / STATE_FILE, file.limits.max_record_entries
    with closing(Store.copy_of(state, file.name)) as store:
        entries = store.record.entries(limit)
    if args.json:
        rows = [asdict(entry) | {"time": _time(entry)} for entry in entries]
        print(json.dumps({"version": JSON_VERSION, "max_record_entries": limit, "entries": rows}))
        return 0
    for entry in entries:
        print(as_text(_as_text(entry)))  # a key is a peer's text
    print(f"{len(entries):,} queries; the newest {limit:,} of each asker are kept")
    return 0


def _time(entry: "Entry") -> str:
    return datetime.fromtimestamp(entry.time, UTC).isoformat(timespec="seconds")


def _as_text(entry: "Entry") -> str:
    parts = {
        "question": entry.question,
        "key": entry.key is not None and repr(entry.key),
        "keys": ", ".join(map(repr, entry.keys)),
        "targets": ", ".join(entry.targets),
        "evidence": ", ".join(entry.evidence),
        "rows": entry.rows > 1 and f"{entry.rows:,}",
        "charged": ", ".join(f"{amount} to {account}" for account, amount in entry.charged.items()),
        "refused": entry.refused,
    }
    told = [f"{name} {value}" for name, value in parts.items() if value]
    counts = {
        "bits in each answer": entry.bits_per_answer,
        "answers left": entry.answers_left,
        "left today": entry.left_today,
        "left of the budget": entry.budget_left,
    }
    told += [f"{count:,} {what}" for what, count in counts.items() if count is not None]
    told += ["a key with no row here"] * (entry.keyed and entry.key is None and not entry.keys)
    told += ["contributed"] * entry.contributed + ["cancelled"] * entry.cancelled
    return f"{_time(entry)}  {entry.requester}  {'; '.join(told) or 'nothing of yours'}"

"""`ccbnet status`: a running node's set-up version, peers and budgets."""

import argparse
import json
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ccbnet_secure.errors import PeerError

if TYPE_CHECKING:
    from ccbnet_secure._node.control import Status


def add_parser(commands: Any) -> None:
    parser = commands.add_parser("status", help="show a running node's set-up, peers and budgets")
    add = parser.add_argument
    add("directory", type=Path, metavar="DIR", help="the node's directory")
    add(
        "--wait",
        type=int,
        default=0,
        metavar="SECONDS",
        help="wait up to this long for all members to be ready",
    )
    add = parser.add_mutually_exclusive_group().add_argument
    add("--json", action="store_true", help="print one JSON object")
    add("--metrics", action="store_true", help="print counts and timings for Prometheus")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    """Exits with 1 unless the node and every peer can answer queries, in the same set-up."""
    import attrs

    from ccbnet_secure._node.operator.client import NodeClient

    deadline = time.monotonic() + args.wait
    with NodeClient(args.directory) as client:
        while True:
            last_try = time.monotonic() >= deadline
            try:
                status = client.status()
                if status.ready or last_try:
                    break
            except PeerError:
                if last_try:
                    if args.metrics:
                        print(_as_prometheus({"up": 0, "ready": 0}))
                    raise
            time.sleep(0.2)
    if args.metrics:
        print(_as_prometheus(status.metrics))
    elif args.json:
        print(json.dumps({"ready": status.ready, **attrs.asdict(status)}))
    else:
        print(_as_text(status))
    return 0 if status.ready else 1


def _as_prometheus(samples: dict[str, float]) -> str:
    from ccbnet_secure._node.sessions.metrics import as_prometheus  # which loads the whole core

    return as_prometheus(samples)


def _as_text(status: "Status") -> str:
    from ccbnet_secure._node.control import as_text

    lines = [
        f"{status.name}: {'ready' if status.ready else 'not ready'}",
        *(f"  problem         {text}" for text in status.problems),
        f"  certificate     sha256:{status.fingerprint}, until {status.expires}",
        f"  set-up version  {status.version or 'none'}",
        *([f"  pending         {status.pending}"] if status.pending else []),
        f"  profile         {status.profile}",
        f"  defences        {', '.join(status.defences) or 'none'}",
    ]
    if status.committee:
        first, second, *dealer = status.committee
        deals = f"{dealer[0]} deals" if dealer else "with no dealer"
        lines.append(f"  committee       {first} and {second} hold, {deals}")
    lines += [f"  open sessions   {status.open_sessions}", "peers"]
    for peer in status.peers:
        state = peer.problem or f"set-up version {peer.version or 'none'}"
        who = f"{peer.name} at {peer.address}"
        lines += [f"  {who}: {state.removeprefix(f'{who} ')}"]
        lines += [f"    sha256:{peer.fingerprint}, until {peer.expires}"]
        lines += [f"    sha256:{peer.also_pinned}, also pinned"] if peer.also_pinned else []
        if peer.budget is not None:
            lines.append(
                f"    your budget there: at least {peer.budget_left} of {peer.budget} left"
            )
        if peer.approves:
            lines.append(f"    approves your questions: {', '.join(peer.approves)}")
        for question, left in peer.answers_left.items():
            lines.append(f"    answers to {question} that it would give now: {left:,}")
    if status.questions:
        only = (
            "" if "approved-only" in status.defences else " (without approved-only, others do too)"
        )
        lines.append(f"what approved questions tell{only}")
        lines += [f"  {line}" for bound in status.questions for line in bound.lines()]
    lines.append("spent" if status.budgets else "spent: nothing")
    lines += [
        f"  {b.requester}, {b.account}: {b.spent} of {'no limit' if b.limit is None else b.limit}"
        for b in status.budgets
    ]
    lines += [f"warning: {text}" for text in status.warnings]
    return "\n".join(map(as_text, lines))

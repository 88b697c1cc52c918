"""What the tests of nodes share."""

import contextlib
import os
import signal
import sys
import time
from functools import partial

import grpc
import numpy as np
import pytest

from benchmarks.nodes import eventually
from ccbnet_secure._core.model.network import Network, Table
from ccbnet_secure._core.protocol import wire
from ccbnet_secure._files.transcript import read_transcript
from ccbnet_secure._host import Host
from ccbnet_secure._node.control import Receipt
from ccbnet_secure._node.directory.node_file import NodeFile
from ccbnet_secure._node.net import transport
from ccbnet_secure._node.settings import Peer
from ccbnet_secure._node.state.admissions import Admissions
from ccbnet_secure._node.state.ledger import StoredLedger
from ccbnet_secure._node.state.set_ups import StoredSetUps
from ccbnet_secure.cli import main
from ccbnet_secure.errors import TranscriptError
from tests.support import brute_force, random_network

QUERY = ["B"], {"D": "s1"}
ON_LINUX = pytest.mark.skipif(sys.platform != "linux", reason="uses /proc or prlimit")
MANY_SET_UPS = {"max_set_ups_per_hour": 1000}


def models(seed=2):
    """B has two owners, and `seed` changes the vendor's tables."""
    return {
        "fab": random_network({"A": [], "B": ["A"]}, 1),
        "vendor": random_network({"C": [], "B": ["C"], "D": ["B"]}, seed),
    }


def with_table(network, variable, seed):
    table = network.tables[variable]
    values = np.random.default_rng(seed).uniform(0.1, 1, table.values.shape)
    changed = Table(table.parents, values / values.sum(axis=0))
    return Network(network.states, {**network.tables, variable: changed})


def expected(parties, query=QUERY):
    return pytest.approx(brute_force(parties, *query), abs=1e-8)


def answer(nodes, party="fab", query=QUERY):
    return nodes.clients[party].query(*query).to_dict()


def spent(nodes, owner="vendor", requester="fab", account="table:b"):
    budgets = nodes.clients[owner].status().budgets
    return sum(b.spent for b in budgets if (b.requester, b.account) == (requester, account))


def at_rest(nodes):
    return all(nodes.clients[name].status().open_sessions == 0 for name in nodes.processes)


def views(nodes, party="*"):
    """A running node may be writing the end of its transcript."""
    reads = (
        partial(read_transcript, p) for p in sorted(nodes.transcripts.glob(f"{party}.*.jsonl"))
    )
    return [eventually(read, 20, TranscriptError).view for read in reads]


def identity(nodes, name):
    return NodeFile.read(nodes.root / name).identity()


def call(
    nodes, caller, callee, data, method="Deliver", service=transport.SERVICE, reply_kind=Receipt
):
    """One call to a node of this deployment, with the credential `caller`."""
    peer = Peer(nodes.addresses[callee], identity(nodes, callee).certificate)
    with transport.open_channel(grpc, caller, peer, -1) as channel:
        try:
            reply = channel.unary_unary(f"{service}/{method}")(data, timeout=60)
        except grpc.RpcError as error:
            raise transport.explain(error, "the caller", callee, peer.address, len(data)) from None
    return transport.unwrap(reply, reply_kind, callee)


def arm(nodes, name, point, action="SIGKILL"):
    """Have a node that runs under `with_tripwires` signal itself when it next reaches `point`."""
    (draft := nodes.root / name / "draft").write_text(action)
    draft.rename(nodes.root / name / f"trip-{point}")


@contextlib.contextmanager
def stalling(nodes, name, point):
    """Holds up the next job at `point`, as a long computation would. Yields a wait for that."""
    arm(nodes, name, point, "stall-once")
    stalled = nodes.root / name / "stalled"
    try:
        yield lambda: eventually(stalled.exists)
    finally:
        (nodes.root / name / f"trip-{point}").unlink(missing_ok=True)
        stalled.unlink(missing_ok=True)


def run(capsys, *words):
    code = main([str(word) for word in words])
    return code, *capsys.readouterr()


def kinds_received(nodes, purpose):
    """Each kind of message so far, with each member that received one."""
    seen = ((v.party, header) for v in views(nodes) for header, _ in v.received(wire.Message))
    return list(dict.fromkeys((p, h.kind) for p, h in seen if h.session.purpose == purpose))


def with_tripwires(directory):
    """Runs in a node's process. A point is a kind of message received, or a write to the store."""

    def trip(point):
        with contextlib.suppress(FileNotFoundError):
            wire_file = directory / f"trip-{point}"
            action = wire_file.read_text()
            if action.startswith("stall"):
                if action == "stall-once":  # until the test removes `stalled`
                    wire_file = wire_file.rename(directory / "stalled")
                while wire_file.exists():
                    time.sleep(0.02)
                return
            wire_file.unlink()
            os.kill(os.getpid(), getattr(signal, action))

    def wrap(owner, method, point_of):
        original = getattr(owner, method)

        def wrapped(self, *arguments):
            point = point_of(*arguments)
            trip(f"before-{point}")
            result = original(self, *arguments)
            trip(point)
            return result

        setattr(owner, method, wrapped)

    wrap(Host, "receive", lambda _, data: wire.peek(data).kind)
    writes = {
        StoredSetUps: ("reserve", "save", "switch", "retire"),
        Admissions: ("admit",),
        StoredLedger: ("charge",),
    }
    for part, methods in writes.items():
        for method in methods:
            wrap(part, method, lambda *_, method=method: method)

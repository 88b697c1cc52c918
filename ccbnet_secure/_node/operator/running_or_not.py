"""`approve` and `observe` go through a running node, and write to a stopped one's state."""

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager

from ccbnet_secure._node.control import Approved, Observed
from ccbnet_secure._node.directory.membership import read_wishes
from ccbnet_secure._node.directory.node_file import STATE_FILE, NodeFile
from ccbnet_secure._node.observations import sources
from ccbnet_secure._node.observations.observations import NodeObservations
from ccbnet_secure._node.operator.client import NodeClient
from ccbnet_secure._node.operator.replacing import check_owner
from ccbnet_secure._node.state.errors import StateInUseError
from ccbnet_secure._node.state.store import Store

_PATIENCE_SECONDS = 30.0  # with a node that has its state open, and does not listen yet


def approve(node: NodeFile, question: str | None) -> Approved:
    with _reached(node) as reached:
        if isinstance(reached, NodeClient):
            return reached.approve(question)
        wished = read_wishes(node, node.federation(), reached, None)
        approved = reached.approvals.approve(wished.own, question)
    return Approved(approved.confirmed, approved.renewed, "the node is not running yet")


def observe(node: NodeFile, file: str, encoding: str | None) -> Observed:
    with _reached(node) as reached:
        if isinstance(reached, NodeClient):
            return reached._observe(file, encoding)
        observations = NodeObservations(reached.rows)
        observations.follow(read_wishes(node, node.federation(), reached, None))
        return sources.observe(file, observations.rules, observations.put, encoding)


@contextmanager
def _reached(node: NodeFile) -> Iterator[NodeClient | Store]:
    """The node if it answers, or else its state as soon as nobody has that open."""
    deadline, state = time.monotonic() + _PATIENCE_SECONDS, node.directory / STATE_FILE
    with NodeClient(node.directory) as client:
        while not client._listens() and state.exists():
            check_owner(node.directory)
            try:
                store = Store(state, node.name)
            except StateInUseError:
                if time.monotonic() > deadline:
                    break
                time.sleep(0.1)
                continue
            with closing(store):
                yield store
            return
        yield client  # if it does not listen, its first call says why

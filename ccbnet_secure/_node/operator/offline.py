"""`approve` and `observe` for a node that is not running. They write to its state themselves."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from ccbnet_secure._node.control import Approved, Observed
from ccbnet_secure._node.directory.membership import read_wishes
from ccbnet_secure._node.directory.node_file import STATE_FILE, NodeFile
from ccbnet_secure._node.observations import sources
from ccbnet_secure._node.observations.observations import NodeObservations
from ccbnet_secure._node.operator.replacing import check_owner
from ccbnet_secure._node.settings import Membership
from ccbnet_secure._node.state.store import Store


def approve(directory: Path, question: str | None) -> Approved:
    """Raises `StateInUseError` if the node is running."""
    with _opened(directory) as (store, wished):
        approved = store.approvals.approve(wished.own, question)
    return Approved(approved.confirmed, approved.renewed, "the node is not running")


def observe(directory: Path, file: str, encoding: str | None) -> Observed:
    """Raises `StateInUseError` if the node is running."""
    with _opened(directory) as (store, wished):
        observations = NodeObservations(store.rows)
        observations.follow(wished)
        return sources.observe(file, observations.rules, observations.put, encoding)


@contextmanager
def _opened(directory: Path) -> Iterator[tuple[Store, Membership]]:
    node = NodeFile.read(directory)
    check_owner(node.directory)
    with closing(Store(node.directory / STATE_FILE, node.name)) as store:
        yield store, read_wishes(node, node.federation(), store, None)

"""What a node's directory says about its owner, for audits. It changes and creates nothing."""

import os
from contextlib import closing, suppress

from attrs import frozen

from ccbnet_secure._core.protocol.config import Config, PartyInput
from ccbnet_secure._core.protocol.observations import Observations
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.withdrawal import as_wished
from ccbnet_secure._core.setup.agreement import upgraded
from ccbnet_secure._files.federation_file import FederationFile
from ccbnet_secure._files.observation_file import KeyedRows
from ccbnet_secure._node.agreement import required_seats, seated
from ccbnet_secure._node.directory.membership import read_wishes
from ccbnet_secure._node.directory.node_file import STATE_FILE, NodeFile
from ccbnet_secure._node.observations.observations import NodeObservations
from ccbnet_secure._node.observations.row_file import open_rows
from ccbnet_secure._node.observations.rules import from_cells
from ccbnet_secure._node.settings import Seats
from ccbnet_secure._node.state.images import filed_cells, snapshot
from ccbnet_secure._node.state.ledger import Spent
from ccbnet_secure._node.state.releases import ReleaseHistory
from ccbnet_secure._node.state.store import Store
from ccbnet_secure.errors import ConfigError


@frozen(eq=False, repr=False)
class NodeFacts:
    """`config` and `wished` are what the files ask for, and `config` has the pinned `committee`.

    `served` has each set-up that the node still holds, less what its files withdraw, and `current`
    is the one in which it asks. `as_agreed` has the same set-ups as they ended: a running node
    serves more than `served` until `ccbnet update` has read its files. `columns` are the variables
    that it observes. `spent` is what stands on each account. The node is `unconfirmed` from a
    restore until its owner confirms that.
    """

    name: str
    file: FederationFile
    config: Config
    wished: PartyInput
    columns: tuple[str, ...]
    exact_keys: bool
    served: tuple[Prepared, ...]
    as_agreed: tuple[Prepared, ...]
    current: Prepared | None
    committee: Seats
    unconfirmed: bool
    history: ReleaseHistory
    spent: Spent


def inspect_node(directory: str | os.PathLike[str]) -> NodeFacts:
    """Whether or not the node is running. It opens no key, and no other member's file.

    Raises `InputError` if one of the node's own files is unusable.
    """
    node = NodeFile.read(directory)
    file = node.federation()
    with closing(Store.copy_of(node.directory / STATE_FILE, node.name)) as store:
        held = {epoch: upgraded(p) for epoch, (_, p) in store.set_ups.read().items()}
        wishes = read_wishes(node, file, store, held.get(store.set_ups.current))
        observations, config = NodeObservations(store.rows), wishes.config
        observations.follow(wishes)
        if wishes.rows.path:  # a node goes on without its columns, and an audit must not
            with open_rows(wishes.rows.path, wishes.rows.encoding, observations.rules):
                pass
        store.releases.add_earlier(held.values(), observations.columns)
        served = {epoch: as_wished(p, wishes.own, config.defences) for epoch, p in held.items()}
        pinned = store.set_ups.committee()
        with suppress(ConfigError):  # a seated member has left, so no set-up can run
            config = seated(config, required_seats(config, pinned))
        return NodeFacts(
            name=node.name,
            file=file,
            config=config,
            wished=wishes.own,
            columns=observations.columns,
            exact_keys=observations.rules.exact_keys,
            served=tuple(served.values()),
            as_agreed=tuple(held.values()),
            current=served.get(store.set_ups.current),
            committee=pinned,
            unconfirmed=store.approvals.unconfirmed,
            history=store.releases.history(),
            spent=store.ledger.balances(),
        )


def columns_last_read(directory: str | os.PathLike[str]) -> set[str]:
    """A running node goes on using these, whatever its files say, until `ccbnet update`."""
    cells = filed_cells(NodeFile.read(directory).directory / STATE_FILE)
    return {variable for row in cells for variable in from_cells(row)}


def read_node_rows(directory: str | os.PathLike[str]) -> Observations:
    """Every row that the node would use now, in memory. Raises as `inspect_node` does."""
    node = NodeFile.read(directory)
    path = node.directory / STATE_FILE
    with closing(Store(path, node.name, image=snapshot(path))) as store:
        observations = NodeObservations(store.rows)
        observations.follow(read_wishes(node, node.federation(), store, None))
        columns = observations.usable_columns()
        rows = {key: from_cells(cells) for key, cells in store.rows.everything().items()}
        known = {key: {v: s for v, s in row.items() if v in columns} for key, row in rows.items()}
        return KeyedRows(known, columns, observations.rules.exact_keys)

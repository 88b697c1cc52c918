"""A node's state: one SQLite file, and a part for each kind of thing that it holds."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Self

from ccbnet_secure._core.crypto.handles import keyed
from ccbnet_secure._node.state.admissions import Admissions
from ccbnet_secure._node.state.approvals import StoredApprovals
from ccbnet_secure._node.state.database import Database
from ccbnet_secure._node.state.images import snapshot
from ccbnet_secure._node.state.ledger import StoredLedger
from ccbnet_secure._node.state.record import QueryRecord
from ccbnet_secure._node.state.releases import StoredReleases
from ccbnet_secure._node.state.rows import StoredRows
from ccbnet_secure._node.state.schema import BULKY_TABLES
from ccbnet_secure._node.state.set_ups import StoredSetUps


class Store:
    """`path` and `image` are as for `Database`."""

    def __init__(
        self,
        path: Path | None,
        name: str,
        *,
        create: bool = False,
        image: bytes | None = None,
        clock: Callable[[], float] = time.time,
    ) -> None:
        self.db = db = Database(path, name, create, image)
        self.record = QueryRecord(db)
        self.ledger = StoredLedger(db, self.record, clock)
        self.admissions = Admissions(name, self.record, clock)
        self.set_ups = StoredSetUps(db)
        self.approvals = StoredApprovals(db)
        self.releases = StoredReleases(db)
        self.rows = StoredRows(db)
        self.blur_secret: bytes = db.select("SELECT blur_secret FROM node")[0][0]
        # Derived, so that even a backup from before `observation_epsilon` gives the same draws.
        self.observation_secret = keyed(self.blur_secret, "observation secret")

    @classmethod
    def copy_of(cls, path: Path, name: str) -> Self:
        """For reading, whether or not the node is running. It has no observation rows."""
        return cls(path, name, image=snapshot(path, without=BULKY_TABLES))

    @classmethod
    def in_place_of_lost(cls, path: Path, name: str) -> Self:
        """It refuses sessions from before now, and knows that it has forgotten its releases."""
        store = cls(path, name, create=True)
        store.db.change("UPDATE node SET forgetful = 1, horizon = ?", int(time.time()))
        return store

    def close(self) -> None:
        self.db.close()

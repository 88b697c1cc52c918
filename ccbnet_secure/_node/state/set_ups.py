"""The set-ups that a node holds, by epoch, and the committee that they have pinned."""

from ccbnet_secure._core.protocol import wire
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._node.control import Version
from ccbnet_secure._node.settings import Seats, seats_of
from ccbnet_secure._node.state.database import Database
from ccbnet_secure._node.state.errors import RESTORE
from ccbnet_secure.errors import ConfigError, StorageError


class StoredSetUps:
    """`current` is the epoch in use, or 0, and `highest` is the last one promised to a set-up."""

    def __init__(self, db: Database) -> None:
        self._db = db
        ((current, highest),) = db.select("SELECT current, highest FROM node")
        self.current: int = current
        self.highest: int = highest

    def read(self) -> dict[int, tuple[Version, Prepared]]:
        rows = self._db.select("SELECT epoch, id, prepared FROM epochs ORDER BY epoch")
        try:
            return {n: (Version(n, id), wire.unpack(data, Prepared)) for n, id, data in rows}
        except (ValueError, TypeError, ConfigError):
            raise self._damaged() from None

    def committee(self) -> Seats:
        """That of the last set-up in use that had one. Format 2 has only the set-up itself."""
        ((pinned,),) = self._db.select("SELECT committee FROM node")
        if pinned is None:
            return seats_of(self.read()[self.current][1].config) if self.current else ()
        try:
            return wire.unpack(pinned, Seats)
        except (ValueError, TypeError):
            raise self._damaged() from None

    def reserve(self, epoch: int) -> None:
        self._db.change("UPDATE node SET highest = ?", epoch)
        self.highest = epoch

    def save(self, version: Version, prepared: Prepared) -> None:
        row = version.epoch, version.id, wire.pack(prepared)
        self._db.change("INSERT OR REPLACE INTO epochs VALUES (?, ?, ?)", *row)

    def switch(self, epoch: int, committee: Seats) -> None:
        self._db.change(
            "UPDATE node SET current = ?1, committee = ?2 WHERE current < ?1",
            *(epoch, wire.pack(committee)),
        )
        self.current = max(self.current, epoch)

    def retire(self, before: int) -> None:
        self._db.change("DELETE FROM epochs WHERE epoch < ?", before)

    def _damaged(self) -> StorageError:
        return StorageError(f"{self._db.path} holds a damaged set-up; {RESTORE}")

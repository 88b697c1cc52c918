"""What each requester has spent, on disk before the reply that it pays for can leave."""

from collections.abc import Callable, Sequence
from functools import partial

from ccbnet_secure._core.ledger import fits
from ccbnet_secure._core.protocol.local import Charge
from ccbnet_secure._node.state import schema
from ccbnet_secure._node.state.database import Database
from ccbnet_secure._node.state.record import Entry, QueryRecord

Spent = list[tuple[str, str, int]]  # requester, account and amount


class StoredLedger:
    def __init__(self, db: Database, record: QueryRecord, clock: Callable[[], float]) -> None:
        self._db, self._record, self._clock = db, record, clock

    def charge(self, requester: str, charges: Sequence[Charge], entry: Entry | None = None) -> bool:
        """The `entry` that records the charges is stored with them, or not at all."""
        lasting = sum(charge.amount for charge in charges if charge.window is None)
        with self._db.lock:
            if not fits(charges, partial(self.balance, requester)):
                return False
            if not (due := [charge for charge in charges if charge.amount]):
                return True  # it was only a check
            now = self._clock()
            with self._record.writing(entry, lasting) as db:
                for charge in due:
                    account = requester, charge.account
                    db.execute(
                        "DELETE FROM charges WHERE requester = ? AND account = ? AND expires <= ?",
                        (*account, now),
                    )
                    expires = schema.NEVER if charge.window is None else now + charge.window
                    db.execute(schema.ADD_CHARGE, (*account, expires, charge.amount))
        return True

    def balance(self, requester: str, account: str) -> int:
        ((total,),) = self._db.select(
            "SELECT sum(amount) FROM charges WHERE requester = ? AND account = ? AND expires > ?",
            *(requester, account, self._clock()),
        )
        return int(total or 0)

    def spent(self) -> Spent:
        """What was charged for good."""
        return self._totals("expires = ?", schema.NEVER)

    def balances(self) -> Spent:
        """What stands on each account now, with the charges whose window is still open."""
        return self._totals("expires > ?", self._clock())

    def _totals(self, condition: str, value: float) -> Spent:
        return self._db.select(
            f"SELECT requester, account, sum(amount) FROM charges WHERE {condition} "
            "GROUP BY 1, 2 ORDER BY 1, 2",
            value,
        )

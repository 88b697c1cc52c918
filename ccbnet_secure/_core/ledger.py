"""Rate limits and answer budgets, counted in memory."""

import time
from collections.abc import Callable, Sequence

from attrs import define, field

from ccbnet_secure._core.protocol.local import Charge


@define(repr=False)
class MemoryLedger:
    clock: Callable[[], float] = time.monotonic
    _totals: dict[tuple[str, str], int] = field(factory=dict, init=False)
    _recent: dict[tuple[str, str], list[tuple[float, int]]] = field(factory=dict, init=False)

    def charge(self, requester: str, charges: Sequence[Charge]) -> bool:
        now = self.clock()
        if any(self._spent(requester, c, now) + c.amount > c.limit for c in charges):
            return False
        for charge in charges:
            account = requester, charge.account
            if charge.window is None:
                self._totals[account] = self._totals.get(account, 0) + charge.amount
            else:
                self._recent[account].append((now + charge.window, charge.amount))
        return True

    def spent(self) -> list[tuple[str, str, int]]:
        """The requester, account and amount of what was charged for good."""
        return [(*account, amount) for account, amount in self._totals.items()]

    def _spent(self, requester: str, charge: Charge, now: float) -> int:
        account = requester, charge.account
        if charge.window is None:
            return self._totals.get(account, 0)
        self._recent[account] = [e for e in self._recent.get(account, ()) if e[0] > now]
        return sum(amount for _, amount in self._recent[account])

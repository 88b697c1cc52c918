"""Rate limits and budgets: the rule that every ledger applies, and a ledger in memory."""

import time
from collections import Counter
from collections.abc import Callable, Sequence

from attrs import define, field

from ccbnet_secure._core.protocol.local import Charge


def fits(charges: Sequence[Charge], spent: Callable[[str], int]) -> bool:
    """Whether all the charges can be booked. Several on one account add up.

    `spent` gives what stands on an account now, without the charges whose window has passed.
    """
    amounts = Counter[str]()
    for charge in charges:
        amounts[charge.account] += charge.amount
    return all(spent(each.account) + amounts[each.account] <= each.limit for each in charges)


@define(repr=False)
class MemoryLedger:
    """It forgets everything with its process."""

    clock: Callable[[], float] = time.monotonic
    _lasting: Counter[tuple[str, str]] = field(factory=Counter, init=False)
    _passing: dict[tuple[str, str], list[tuple[float, int]]] = field(factory=dict, init=False)

    def charge(self, requester: str, charges: Sequence[Charge]) -> bool:
        if not fits(charges, lambda account: self.balance(requester, account)):
            return False
        for charge in [each for each in charges if each.amount]:
            account = requester, charge.account
            if charge.window is None:
                self._lasting[account] += charge.amount
            else:
                booked = self.clock() + charge.window, charge.amount
                self._passing.setdefault(account, []).append(booked)
        return True

    def balance(self, requester: str, account: str) -> int:
        """What stands on an account now."""
        now, passing = self.clock(), self._passing.get((requester, account), [])
        passing[:] = [(expires, amount) for expires, amount in passing if expires > now]
        return self._lasting[requester, account] + sum([amount for _, amount in passing])

    def spent(self) -> list[tuple[str, str, int]]:
        """The requester, account and amount of what was charged for good."""
        return [(*account, amount) for account, amount in self._lasting.items()]

"""A role's only ways out of its own state. Everything that comes back enters the party's view."""

from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar

import numpy as np
from attrs import define, field, frozen

from ccbnet_secure._core.crypto.randomness import Randomness, SystemEntropy
from ccbnet_secure._core.model.factor import Floats
from ccbnet_secure._core.protocol.observations import RowsByKey, columns_of
from ccbnet_secure._core.protocol.wire import pack
from ccbnet_secure.errors import ConfigError

T = TypeVar("T")
DRAW = "random"
UNLIMITED = 2**62  # the limit of an account that only counts; it still fits a signed 64-bit integer


@frozen
class Charge:
    """An `amount` to book on an account, which may reach `limit`.

    The amount counts for good, or for `window` seconds if that is set.
    """

    account: str
    amount: int
    limit: int
    window: float | None = None


class Ledger(Protocol):
    """Where a member counts what each asker has used of its limits."""

    def charge(self, requester: str, charges: Sequence[Charge]) -> bool:
        """Book all the charges at once and return True, or book none if one would pass its limit.

        Several charges on one account add up.
        """


@define(repr=False)
class Local:
    """A role's only way to the outside: random bytes, its ledger and its own observations.

    `note` is given the label and bytes of each result, so that a view can store them.
    """

    randomness: Randomness = field(factory=SystemEntropy)
    ledger: Ledger | None = None
    observations: RowsByKey = field(factory=dict)
    note: Callable[[str, bytes], None] | None = None

    def recorded(self, label: str, kind: type[T], compute: Callable[[], T]) -> T:
        """A result that does not follow from the role's state, such as a CKKS encryption."""
        result = compute()
        if self.note:
            self.note(label, result if isinstance(result, bytes) else pack(result))
        return result

    def draw(self, size: int) -> bytes:
        """Return `size` random bytes."""
        return self.recorded(DRAW, bytes, lambda: self.randomness.draw(size))

    def approximate(self, label: str, compute: Callable[[], Floats]) -> Floats:
        """Logarithms that follow from the role's state, but whose last bits vary by processor.

        Secret values pass through here on their way into shares, and the length is public.
        """
        return self.recorded(label, np.ndarray, compute)

    def charge(self, requester: str, charges: Sequence[Charge]) -> bool:
        """Book all the charges and return True, or book none and return False.

        Raises `ConfigError` if a charge has a limit and there is no ledger.
        """

        def book() -> bool:
            if self.ledger is not None:
                return self.ledger.charge(requester, charges)
            if any(charge.limit < UNLIMITED for charge in charges):
                raise ConfigError("a rate limit, budget or count needs a ledger; pass one to Local")
            return True

        return self.recorded("ledger", bool, book)

    def observable(self) -> list[str]:
        """The variables that this party may observe under any key: its file's columns."""
        return self.recorded("columns", list[str], lambda: sorted(columns_of(self.observations)))

    def observed_rows(self, keys: Sequence[str | None]) -> list[dict[str, str]]:
        """This party's own observations for each key of a batch."""

        def rows() -> list[dict[str, str]]:
            return [{} if key is None else dict(self.observations.get(key, {})) for key in keys]

        return self.recorded("rows", list[dict[str, str]], rows)

    def observed(self, key: str) -> dict[str, str]:
        """This party's own observations for a key."""
        return self.recorded(
            "observations", dict[str, str], lambda: dict(self.observations.get(key, {}))
        )

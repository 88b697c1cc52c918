"""The public settings that all members agree on, and the private input of one member."""

import math
from collections.abc import Collection
from numbers import Real
from typing import Any

from attrs import field, frozen

from ccbnet_secure._core.model.names import suggestion
from ccbnet_secure._core.model.network import Network
from ccbnet_secure._core.protocol.defences import Defences
from ccbnet_secure.errors import ConfigError, WeightError

PROFILES = ("sealed", "paper", "paper-j")
SHARES = ("field", "real")
NORMALISERS = ("ckks", "sharing")


@frozen
class Config:
    """`parties` own models and `helpers` do not. `committee` is two holders, then the dealer."""

    parties: tuple[str, ...]
    helpers: tuple[str, ...] = ()
    profile: str = "sealed"
    shares: str = "field"
    normaliser: str = "ckks"
    defences: Defences = field(factory=Defences)
    rate_window: float = 3600.0
    committee: tuple[str, ...] = ()
    exact_names: bool = False
    max_variables: int = 2048

    def __attrs_post_init__(self) -> None:
        _check_choice("profile", self.profile, PROFILES)
        _check_choice("kind of shares", self.shares, SHARES)
        _check_choice("normaliser", self.normaliser, NORMALISERS)
        _check_names(self.members)
        if not self.parties:
            raise ConfigError("a federation needs at least one party with a model")
        if not isinstance(self.exact_names, bool):
            raise ConfigError("exact_names must be True or False")
        if not (isinstance(self.rate_window, int | float) and 0 < self.rate_window < math.inf):
            raise ConfigError("rate_window must be a positive number of seconds")
        if self.committee or needs_committee(self.profile, self.normaliser):
            seats = self.committee or self.members[:3]
            if len(seats) != 3 or len(set(seats) & set(self.members)) != 3:
                raise ConfigError(
                    "the committee needs three different members (two holders, then the dealer), "
                    f"not {list(seats)}; name them, and add a helper if there are only two parties"
                )

    @property
    def members(self) -> tuple[str, ...]:
        return self.parties + self.helpers

    @property
    def responders(self) -> tuple[str, ...]:
        """Who is sent a query. Only as a combiner does a helper have anything to say."""
        helping = self.profile == "paper-j" and self.defences.outsider_combiner
        return self.members if helping else self.parties

    @property
    def holders(self) -> tuple[str, ...]:
        return (self.committee or self.members)[:2]

    @property
    def dealer(self) -> str:
        return (self.committee or self.members)[2]


def needs_committee(profile: str, normaliser: str) -> bool:
    return profile == "sealed" or normaliser == "sharing"


@frozen(eq=False, repr=False)
class PartyInput:
    """What one member brings to set-up; a helper brings an empty network.

    `grants` lists for a variable the parties that may name it. Names are as the model spells them.
    """

    network: Network = field(factory=lambda: Network({}, {}))
    weight: float = 1.0
    table_weights: dict[str, float] = field(factory=dict)
    grants: dict[str, tuple[str, ...]] = field(factory=dict)
    blur_secret: bytes = b""


def checked_weight(weight: object, whose: str) -> float:
    if isinstance(weight, bool) or not isinstance(weight, Real) or not is_weight(weight):
        raise WeightError(
            f"the weight of {whose} must be a positive, finite number such as 1 or 0.25, not "
            f"{weight!r}; to give a party no say, leave its model out"
        )
    return float(weight)


def is_weight(weight: Any) -> bool:
    return bool(1e-100 <= weight <= 1e100)  # so that no ratio of weights underflows to 0


def _check_choice(what: str, value: str, choices: Collection[str]) -> None:
    if value not in choices:
        raise ConfigError(f"unknown {what} {value!r}. {suggestion(str(value), choices)}")


def _check_names(members: tuple[str, ...]) -> None:
    seen = set()
    for name in members:
        # A member's name is also the name of its transcript file.
        usable = isinstance(name, str) and name.isprintable() and 0 < len(name.encode()) <= 128
        if not usable or "/" in name or "\\" in name:
            raise ConfigError(
                f"{name!r} cannot name a party; use 1 to 128 bytes of printable text, no slashes"
            )
        if name.casefold() in seen:
            raise ConfigError(f"two members are named {name!r}, case aside; rename one")
        seen.add(name.casefold())

"""The public settings that all members agree on, and the private input of one member."""

import math
from collections.abc import Collection, Iterable, Mapping, Set
from numbers import Integral, Real
from typing import Any, Literal, get_args

from attrs import field, frozen

from ccbnet_secure._core.model.coarsening import (
    EVERY_TABLE,
    GREATEST_FACTOR,
    LEAST_FACTOR,
    coarsened,
)
from ccbnet_secure._core.model.names import fold, suggestion, unknown
from ccbnet_secure._core.model.network import Network, gate_of
from ccbnet_secure._core.protocol.approval import Approval
from ccbnet_secure._core.protocol.defences import Defences
from ccbnet_secure._core.protocol.response import GREATEST_EPSILON
from ccbnet_secure._core.protocol.wire import Count, pack, unpack
from ccbnet_secure.errors import ConfigError, ModelError, WeightError

MAX_VARIABLES = 2048  # that a party may offer to a peer, which also limits a peer's guesses
ProfileName = Literal["sealed", "paper", "paper-j"]
SharesName = Literal["field", "real"]
NormaliserName = Literal["ckks", "sharing"]
PROFILES: tuple[ProfileName, ...] = get_args(ProfileName)
SHARES: tuple[SharesName, ...] = get_args(SharesName)
NORMALISERS: tuple[NormaliserName, ...] = get_args(NormaliserName)


@frozen
class Config:
    """The settings that all members agree on. Raises `ConfigError` for an unusable one.

    `parties` own models and `helpers` do not. `committee` is two holders, then the dealer. With
    only the two holders, they do the dealer's work by oblivious transfer.
    """

    parties: tuple[str, ...]
    helpers: tuple[str, ...] = ()
    profile: ProfileName = "sealed"
    shares: SharesName = "field"
    normaliser: NormaliserName = "ckks"
    defences: Defences = field(factory=Defences)
    rate_window: float = 3600.0
    committee: tuple[str, ...] = ()
    exact_names: bool = False
    max_variables: int = MAX_VARIABLES

    def __attrs_post_init__(self) -> None:
        for name in "parties", "helpers", "committee":
            object.__setattr__(self, name, _names(getattr(self, name), name))
        if not isinstance(self.defences, Defences):
            raise ConfigError('defences must be a Defences, as from Defences.parse(["blur=0.1"])')
        if not (isinstance(self.max_variables, Integral) and 1 <= self.max_variables <= 2**20):
            raise ConfigError("max_variables must be a whole number from 1 to 2^20")
        _check_choice("profile", self.profile, PROFILES)
        _check_choice("kind of shares", self.shares, SHARES)
        _check_choice("normaliser", self.normaliser, NORMALISERS)
        _check_names(self.members)
        if self.defences.approved_only and self.profile != "sealed":
            raise ConfigError(f"approved-only needs the sealed profile, not {self.profile}")
        if not self.parties:
            raise ConfigError("a federation needs at least one party with a model")
        if not isinstance(self.exact_names, bool):
            raise ConfigError("exact_names must be True or False")
        if not (isinstance(self.rate_window, int | float) and 0 < self.rate_window < math.inf):
            raise ConfigError("rate_window must be a positive number of seconds")
        if self.committee or needs_committee(self.profile, self.normaliser):
            self._check_seats()

    def _check_seats(self) -> None:
        seats, wanted = self.seats, 3 if self.has_dealer else 2
        if len(seats) != wanted or len(set(seats) & set(self.members)) != wanted:
            raise ConfigError(
                "the committee needs three different members (two holders, then the dealer), or "
                f"two that work without a dealer, not {list(seats)}. Two parties can add a helper, "
                "or name themselves as the committee"
            )
        if not self.has_dealer and self.profile != "sealed" and self.normaliser == "sharing":
            raise ConfigError(
                f'{self.profile} needs a dealer for normaliser = "sharing"; name a third member '
                'in the committee, or use normaliser = "ckks"'
            )

    @property
    def members(self) -> tuple[str, ...]:
        """The parties, then the helpers."""
        return self.parties + self.helpers

    @property
    def responders(self) -> tuple[str, ...]:
        """Who is sent a query. Only as a combiner does a helper have anything to say."""
        helping = self.profile == "paper-j" and self.defences.outsider_combiner
        return self.members if helping else self.parties

    @property
    def seats(self) -> tuple[str, ...]:
        """The committee as named, or else the first three members."""
        return self.committee or self.members[:3]

    @property
    def holders(self) -> tuple[str, ...]:
        """The two members that each hold one share of every value."""
        return self.seats[:2]

    @property
    def has_dealer(self) -> bool:
        """False for a committee of two, whose holders plan and deal for themselves."""
        return len(self.committee) != 2

    @property
    def dealer(self) -> str:
        """The member that plans each query, and deals its masks. Raises `ConfigError` if none."""
        if not self.has_dealer:
            raise ConfigError("this needs a dealer; name a third member in `committee`")
        return self.seats[2]

    @property
    def planners(self) -> tuple[str, ...]:
        """Who receives every party's shapes: the dealer, or else both holders."""
        return (self.dealer,) if self.has_dealer else self.holders


def needs_committee(profile: str, normaliser: str) -> bool:
    return profile == "sealed" or normaliser == "sharing"


@frozen(eq=False, repr=False)
class PartyInput:
    """What one member brings to set-up; a helper brings an empty network.

    `grants` lists for a variable the parties that may name it. Names are as the model spells them.
    `shareable` lists the peers with whom it may be matched; None allows every match. `budgets`
    replace `answer-budget` for single requesters. `columns` are the variables that it may itself
    observe under the key of a question that it asks.

    `coarsen` maps a variable, or "*" for all others, to the factor by which its table is rounded.
    The constructor rounds `network` at once, so nothing else ever sees those tables exactly.
    `observation_epsilon` randomises the party's observations, by draws from `observation_secret`.
    That secret must last, and no two of the party's keys may then differ only in case or form.

    Raises `ConfigError` for an unusable setting, and `ModelError` for an unusable table.
    """

    network: Network = field(factory=lambda: Network({}, {}))
    weight: float = 1.0
    table_weights: dict[str, float] = field(factory=dict)
    grants: dict[str, tuple[str, ...]] = field(factory=dict)
    blur_secret: bytes = b""
    shareable: dict[str, tuple[str, ...]] | None = None
    questions: tuple[Approval, ...] = ()
    budgets: dict[str, int] = field(factory=dict)
    columns: tuple[str, ...] = ()
    coarsen: dict[str, float] = field(factory=dict)
    observation_epsilon: float | None = None
    observation_secret: bytes = b""

    def __attrs_post_init__(self) -> None:
        if not isinstance(self.network, Network):
            raise ConfigError("a party's network must be a Network, as from read_network(path)")
        for variable, table in self.network.tables.items():  # the arithmetic counts on this
            if not (table.values.min() >= 0 and abs(table.values.sum(axis=0) - 1).max() < 1e-9):
                raise ModelError(f"the columns of {variable!r} must be probabilities that sum to 1")
        if not isinstance(self.blur_secret, bytes):
            raise ConfigError("a blur secret must be bytes, as from os.urandom(32)")
        weights, grants = self._by_variable("table_weights"), self._by_variable("grants")
        checked = {
            "weight": checked_weight(self.weight, "a party"),
            "table_weights": {v: checked_weight(w, f"the table {v!r}") for v, w in weights.items()},
            "grants": {v: _names(to, f"the grantees of {v!r}") for v, to in grants.items()},
            "questions": _typed(
                self.questions, tuple[Approval, ...], "questions must be Approvals"
            ),
            "budgets": _typed(self.budgets, dict[str, Count], "budgets must map names to counts"),
            "columns": _names(self.columns, "columns"),
        }
        if not all(isinstance(question, Approval) for question in self.questions):
            raise ConfigError("questions must be Approvals")
        if self.shareable is not None:
            peers = self._by_variable("shareable").items()
            checked["shareable"] = {v: _names(to, f"the peers for {v!r}") for v, to in peers}
        factors = self._by_variable("coarsen", also={EVERY_TABLE})
        checked["coarsen"] = factors = {v: checked_factor(f) for v, f in factors.items()}
        for step in self.network.states if factors else ():  # a noisy-max is rounded as a whole
            if (gate := gate_of(step)) and gate in factors:
                factors[step] = factors[gate]
        checked["network"] = coarsened(self.network, factors)
        if self.observation_epsilon is not None:
            checked["observation_epsilon"] = checked_epsilon(self.observation_epsilon)
            self._check_draws()
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def factor_of(self, variable: str) -> float | None:
        """The factor by which a variable's table is rounded, or None if it goes in exactly."""
        return self.coarsen.get(variable, self.coarsen.get(EVERY_TABLE))

    def consent(self, variable: str) -> tuple[str, ...] | None:
        """The peers with whom a variable may be matched, or None for all."""
        return None if self.shareable is None else tuple(sorted(self.shareable.get(variable, ())))

    def entered(self, exact: bool) -> dict[str, tuple[str, ...] | None]:
        """All that its intersections depend on. If that changes, they must run again."""
        return {fold(variable, exact): self.consent(variable) for variable in self.network.states}

    def _check_draws(self) -> None:
        if not isinstance(self.observation_secret, bytes) or len(self.observation_secret) < 16:
            raise ConfigError(
                "observation_epsilon needs a lasting observation secret of at least 16 random "
                "bytes, as from os.urandom(32)"
            )
        for names in self.network.states, *self.network.states.values():
            check_own_draws(names, "names")

    def _by_variable(self, name: str, also: Set[str] = frozenset()) -> Mapping[str, Any]:
        values = getattr(self, name)
        if not isinstance(values, Mapping):
            raise ConfigError(
                f"{name} must map variables to values, not be a {type(values).__name__}"
            )
        for variable in values.keys() - self.network.states.keys() - also:
            raise unknown(f"variable in {name}:", str(variable), self.network.states)
        return values


def _names(value: object, what: str) -> tuple[str, ...]:
    """A lone string is refused, since it would be read as its letters."""
    if isinstance(value, Iterable) and not isinstance(value, str):
        names = tuple(value)
        if all(isinstance(name, str) for name in names):
            return names
    raise ConfigError(f'{what} must be a tuple of names, such as ("fab",), not {value!r:.40}')


def _typed(value: object, kind: Any, rule: str) -> Any:
    try:
        return unpack(pack(value), kind)
    except (ValueError, OverflowError, NotImplementedError) as error:
        raise ConfigError(f"{rule}: {error}") from None


def checked_weight(weight: object, whose: str) -> float:
    if not (isinstance(weight, Real) and _is_number(weight) and is_weight(weight)):
        raise WeightError(
            f"the weight of {whose} must be a positive, finite number such as 1 or 0.25, not "
            f"{weight!r}; to give a party no say, leave its model out"
        )
    return float(weight)


def checked_factor(factor: Any) -> float:
    if not (_is_number(factor) and LEAST_FACTOR <= factor <= GREATEST_FACTOR):
        raise ConfigError(
            f"coarsen needs a factor above 1 (from {LEAST_FACTOR} to {GREATEST_FACTOR:g}), such as "
            f"2, not {factor!r:.40}; to leave a table exact, give it no factor"
        )
    return float(factor)


def checked_epsilon(epsilon: Any) -> float:
    if not (_is_number(epsilon) and 0 < epsilon <= GREATEST_EPSILON):
        raise ConfigError(
            f"observation_epsilon must be a number above 0 and at most {GREATEST_EPSILON:g}, such "
            f"as 2, not {epsilon!r:.40}; to leave observations exact, leave it out"
        )
    return float(epsilon)


def check_own_draws(names: Iterable[str], what: str) -> None:
    """Two cells with one draw would be reported alike whenever they are alike, which shows."""
    seen: dict[str, str] = {}
    for name in names:
        if (other := seen.setdefault(fold(name), name)) != name:
            raise ConfigError(
                f"under observation_epsilon, the {what} {other!r:.80} and {name!r:.80} would share "
                "their draws, as they differ only in case, spaces or Unicode form; rename one"
            )


def check_roundings(name: str, own: PartyInput, config: Config) -> None:
    if own.coarsen and config.defences.blur:
        raise ConfigError(
            f"{name} has coarsen, and the federation has the defence blur. Blur's noise would "
            "cancel between two versions of a rounded table; keep one of the two"
        )


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def is_weight(weight: Any) -> bool:
    return bool(1e-100 <= weight <= 1e100)  # so that no ratio of weights underflows to 0


def _check_choice(what: str, value: str, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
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

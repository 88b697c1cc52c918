"""One party's settings, checked against its model and turned into its input to set-up."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from attrs import evolve

from ccbnet_secure._common.arguments import as_budget, as_dict, as_names
from ccbnet_secure._common.observations import ObservationReader
from ccbnet_secure._core.model.coarsening import EVERY_TABLE
from ccbnet_secure._core.model.names import by_folded, fold, unknown
from ccbnet_secure._core.model.network import Network, gate_of
from ccbnet_secure._core.protocol.approval import Approval
from ccbnet_secure._core.protocol.config import (
    Config,
    PartyInput,
    check_roundings,
    checked_factor,
    checked_weight,
)
from ccbnet_secure._core.protocol.observations import RowsByKey
from ccbnet_secure.errors import ConfigError

T = TypeVar("T")
Coarsen = float | Mapping[str, float]  # one factor for all tables, or by variable and for "*"


def party_input(
    name: str,
    network: Network,
    config: Config,
    weight: float,
    table_weights: Mapping[str, float],
    grants: Any,
    blur_secret: bytes,
    shareable: Mapping[str, Any] | None = None,
    budgets: Mapping[str, int] | None = None,
    *,
    coarsen: Coarsen | None = None,
    observation_epsilon: float | None = None,
    observation_secret: bytes = b"",
) -> PartyInput:
    """One party's settings, checked against its own model. `grants` may be "all"."""
    if grants == "all":
        grants = {variable: config.parties for variable in network.states if not gate_of(variable)}

    def parties_by_variable(values: Mapping[str, Any], what: str) -> dict[str, tuple[str, ...]]:
        found = {}
        for variable, parties in _respelled(name, network, values, config.exact_names).items():
            found[variable] = as_names(parties, f"a party in the {what} of {variable!r}")
            for party in set(found[variable]) - set(config.parties):
                raise unknown(f"party in {name}'s {what} of {variable!r}:", party, config.parties)
        return found

    weights = _respelled(name, network, table_weights, config.exact_names)
    if not isinstance(blur_secret, bytes):
        raise ConfigError(f"{name}'s blur secret must be bytes, as from os.urandom(32)")
    own = PartyInput(
        network,
        checked_weight(weight, name),
        {v: checked_weight(w, f"{name}'s table of {v!r}") for v, w in weights.items()},
        parties_by_variable(grants, "grant"),
        blur_secret,
        None if shareable is None else parties_by_variable(shareable, "shareable"),
        budgets={requester: as_budget(values) for requester, values in (budgets or {}).items()},
        coarsen=factors_for(name, network, coarsen, config.exact_names),
        observation_epsilon=observation_epsilon,
        observation_secret=b"" if observation_epsilon is None else observation_secret,
    )
    check_roundings(name, own, config)
    return own


def factors_for(
    name: str, network: Network, coarsen: Coarsen | None, exact: bool
) -> dict[str, float]:
    """A party's `coarsen`, checked, and in its model's own spelling."""
    if coarsen is None:
        return {}
    given = dict(coarsen) if isinstance(coarsen, Mapping) else {EVERY_TABLE: coarsen}
    rest = {EVERY_TABLE: given.pop(EVERY_TABLE)} if EVERY_TABLE in given else {}
    factors = _respelled(name, network, given, exact) | rest
    return {variable: checked_factor(factor) for variable, factor in factors.items()}


def with_questions(
    name: str, own: PartyInput, config: Config, copies: Sequence[Approval], rows: RowsByKey
) -> PartyInput:
    """An asker's own columns are variants of its keyed questions, so they are part of its input."""
    for copy in copies:
        if copy.asker not in config.parties:
            raise unknown(f"asker of the question {copy.id!r}:", copy.asker, config.parties)
    columns: Sequence[str] = ()
    if any(copy.keyed and copy.asker == name for copy in copies):
        columns = ObservationReader(name, own.network, rows, config.exact_names).rows.columns
    return evolve(own, questions=tuple(copies), columns=tuple(sorted(columns))) if copies else own


def _respelled(party: str, network: Network, values: Mapping[str, T], exact: bool) -> dict[str, T]:
    """The same values under the model's own spelling of each variable."""
    values = as_dict(values, f"{party}'s settings by variable")
    if values.keys() <= network.states.keys():
        return values
    spelling = by_folded(network.states, exact, f"{party}'s variables")
    given = by_folded(values, exact, f"in {party}'s settings,")
    for folded, name in given.items():
        if folded not in spelling:
            raise unknown(f"variable in {party}'s settings:", name, network.states)
    return {spelling[fold(name, exact)]: value for name, value in values.items()}

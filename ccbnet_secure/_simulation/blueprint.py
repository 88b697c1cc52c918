"""A federation as its user describes it, checked and turned into each member's input."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, cast

from attrs import evolve, field, frozen

from ccbnet_secure._common.arguments import as_dict
from ccbnet_secure._common.own_roles import Roles
from ccbnet_secure._common.party import Coarsen, factors_for, party_input, with_questions
from ccbnet_secure._core.crypto.handles import keyed
from ccbnet_secure._core.model.coarsening import coarsened
from ccbnet_secure._core.model.names import fold, unknown
from ccbnet_secure._core.model.network import Network
from ccbnet_secure._core.protocol.approval import Approval
from ccbnet_secure._core.protocol.config import (
    MAX_VARIABLES,
    Config,
    NormaliserName,
    PartyInput,
    ProfileName,
    SharesName,
    needs_committee,
)
from ccbnet_secure._core.protocol.defences import Defences
from ccbnet_secure._core.protocol.observations import RowsByKey
from ccbnet_secure._files.builder import make_network
from ccbnet_secure._files.federation_file import FederationFile
from ccbnet_secure._files.formats import read_network
from ccbnet_secure._files.frames import is_frame, sheet_of_frame
from ccbnet_secure._files.observation_file import ObservationSheet, read_observations
from ccbnet_secure._files.pgmpy_io import from_pgmpy
from ccbnet_secure._files.private_file import stored_secret
from ccbnet_secure._simulation.approvals import copy_for
from ccbnet_secure.errors import ConfigError

Expose = Literal["all"] | Mapping[str, Mapping[str, Any]] | None


@frozen(eq=False, repr=False)
class Blueprint:
    """All mappings are by party. `expose` is "all", or owner, then variable, then grantees."""

    models: Mapping[str, Network]
    profile: str = "sealed"
    weights: Mapping[str, float] = field(factory=dict)
    table_weights: Mapping[str, Mapping[str, float]] = field(factory=dict)
    defences: Defences = field(factory=Defences)
    roles: Roles = field(factory=dict, kw_only=True)  # the user's own, which every member runs
    rate_window: float = 3600.0
    expose: Expose = None
    observations: Mapping[str, RowsByKey] = field(factory=dict)
    shares: str = "field"
    normaliser: str = "ckks"
    helpers: tuple[str, ...] = ()
    committee: tuple[str, ...] = ()
    exact_names: bool = False
    blur_secrets: Mapping[str, bytes] = field(factory=dict)
    questions: tuple[Approval, ...] = ()  # whole, as their askers have them
    shareable: Mapping[str, Mapping[str, Any]] = field(factory=dict)
    budgets: Mapping[str, Mapping[str, int]] = field(factory=dict)  # also of absent parties
    # By party and question: its `renewal`, or None once it has withdrawn its approval.
    approvals: Mapping[tuple[str, str], int | None] = field(factory=dict)
    # By party and setting, "grants" or "shareable": the (folded variable, peer) that it withdrew.
    withdrawn: Mapping[tuple[str, str], frozenset[tuple[str, str]]] = field(factory=dict)
    # These three are of absent parties too, so that leaving and joining undoes no protection.
    coarsen: Mapping[str, Coarsen] = field(factory=dict)
    observation_epsilon: Mapping[str, float] = field(factory=dict)
    observation_secrets: Mapping[str, bytes] = field(factory=dict)
    exact_keys: tuple[str, ...] = ()  # the parties whose keys match only as they are spelt

    @classmethod
    def from_file(cls, file: FederationFile, encoding: str | None = None) -> "Blueprint":
        """Load every model, CSV file and secret that a federation file names."""
        parties = file.parties
        for name, entry in parties.items():
            if entry.model is None:
                raise ConfigError(f'[parties.{name}] needs model = "FILE" to run in one process')
        settings = ("profile", "rate_window", "shares", "normaliser", "exact_names")
        models = {
            name: read_network(e.model, encoding=encoding or e.encoding)
            for name, e in parties.items()
            if e.model
        }
        return cls(
            models,
            weights={name: e.weight for name, e in parties.items() if e.weight is not None},
            table_weights={name: e.table_weights for name, e in parties.items()},
            defences=Defences.parse(file.defences),
            expose="all" if file.expose else {name: e.grants for name, e in parties.items()},
            observations={
                name: read_observations(e.observations, models[name].states, encoding or e.encoding)
                for name, e in parties.items()
                if e.observations
            },
            helpers=tuple(file.helpers),
            committee=tuple(file.committee or ()),
            blur_secrets={
                name: stored_secret(e.blur_secret) for name, e in parties.items() if e.blur_secret
            },
            questions=file.questions,
            shareable={n: e.shareable for n, e in parties.items() if e.shareable is not None},
            budgets={name: e.budgets for name, e in parties.items()},
            coarsen={name: e.coarsen for name, e in parties.items() if e.coarsen},
            observation_epsilon={
                n: e.observation_epsilon for n, e in parties.items() if e.observation_epsilon
            },
            observation_secrets={
                name: stored_secret(e.observation_secret)
                for name, e in parties.items()
                if e.observation_secret and e.observation_epsilon
            },
            exact_keys=tuple(name for name, e in parties.items() if e.exact_keys),
            **{key: value for key in settings if (value := getattr(file, key)) is not None},
        )

    def config(self) -> Config:
        """The public settings, with as many helpers added as the profile needs."""
        if isinstance(self.expose, str) and self.expose != "all":
            raise ConfigError(f'expose takes "all" or a mapping of grants, not {self.expose!r}')
        grants = {} if isinstance(self.expose, str) else as_dict(self.expose, "expose")
        for setting in (
            self.weights,
            self.table_weights,
            self.observations,
            self.blur_secrets,
            self.shareable,
            [question.asker for question in self.questions],
            grants,
        ):
            for name in setting:
                if name not in self.models:
                    raise unknown("party", name, self.models)
        return Config(
            tuple(self.models),
            self._all_helpers(),
            cast(ProfileName, self.profile),  # `Config` checks these three
            cast(SharesName, self.shares),
            cast(NormaliserName, self.normaliser),
            self.defences,
            self.rate_window,
            self.committee,
            self.exact_names,
            self._max_variables(),
        )

    def _max_variables(self) -> int:
        """The default, unless a party without `shareable` must offer more names than that."""
        sizes = [len(m.states) for name, m in self.models.items() if name not in self.shareable]
        return max(MAX_VARIABLES, 1 << (max(sizes, default=1) - 1).bit_length())

    def _all_helpers(self) -> tuple[str, ...]:
        """Those given, then `helper`, `helper2`, ... as the committee names or needs them."""
        with_dealer = needs_committee(self.profile, self.normaliser) and len(self.committee) != 2
        wanted = 3 - len(self.models) if with_dealer else 0
        if self.profile == "paper-j" and self.defences.outsider_combiner:
            wanted = max(wanted, 1)
        taken = {name.casefold() for name in (*self.models, *self.helpers)}
        spare = [n for n in ("helper", *(f"helper{i}" for i in range(2, 6))) if n not in taken]
        helpers = [*self.helpers, *(name for name in spare if name in self.committee)]
        others = [name for name in spare if name not in helpers]
        return (*helpers, *others[: max(0, wanted - len(helpers))])

    def input_of(self, name: str, config: Config, blur_secret: bytes) -> PartyInput:
        """`blur_secret` serves for each secret that the blueprint lacks for this party."""
        if name not in self.models:
            return PartyInput()
        own, copies = self._settings_of(name, config, blur_secret), []
        for question in self.questions:
            if (renewal := self.approvals.get((name, question.id), question.renewal)) is not None:
                asker = self._settings_of(question.asker, config, b"")
                copy = copy_for(name, own, question, asker, config.exact_names)
                copies.append(evolve(copy, renewal=renewal))
        return with_questions(name, own, config, copies, self.observations.get(name, {}))

    def _settings_of(self, name: str, config: Config, blur_secret: bytes) -> PartyInput:
        grants: object = self.expose
        if not isinstance(self.expose, str):
            grants = as_dict((self.expose or {}).get(name), f"{name}'s grants")
        if not isinstance(blur_secret, bytes):
            raise ConfigError(f"{name}'s blur secret must be bytes, as from os.urandom(32)")
        own = party_input(
            name,
            self.models[name],
            config,
            self.weights.get(name, 1.0),
            self.table_weights.get(name, {}),
            grants,
            self.blur_secrets.get(name, blur_secret) if config.defences.blur else b"",
            self.shareable.get(name),
            self.budgets.get(name),
            coarsen=self.coarsen.get(name),
            observation_epsilon=self.observation_epsilon.get(name),
            observation_secret=self.observation_secrets.get(name, keyed(blur_secret, "rows")),
        )
        for setting in "grants", "shareable":
            if gone := self.withdrawn.get((name, setting)):
                kept: dict[str, Any] = {
                    v: tuple(p for p in peers if (fold(v, self.exact_names), p) not in gone)
                    for v, peers in _allowed(own, setting, config).items()
                }
                own = (
                    evolve(own, grants=kept) if setting == "grants" else evolve(own, shareable=kept)
                )
        return own

    def as_it_goes_in(self, party: str, network: Network) -> Network:
        """A model of this party, after its own rounding."""
        factors = factors_for(party, network, self.coarsen.get(party), self.exact_names)
        return coarsened(network, factors)

    def withdrawing(self, party: str, setting: str, variable: str, peer: str) -> "Blueprint":
        """A typo must not pass for success, so it has to be there to withdraw."""
        config, entry = self.config(), (fold(variable, self.exact_names), peer)
        lists = _allowed(self._settings_of(party, config, b""), setting, config)
        if entry not in {(fold(v, self.exact_names), p) for v, to in lists.items() for p in to}:
            raise ConfigError(
                f"{party}'s {setting} has no {peer!r} for {variable!r} to withdraw; check the names"
            )
        gone = self.withdrawn.get((party, setting), frozenset()) | {entry}
        return evolve(self, withdrawn={**self.withdrawn, (party, setting): gone})


def _allowed(own: PartyInput, setting: str, config: Config) -> Mapping[str, tuple[str, ...]]:
    lists = own.grants if setting == "grants" else own.shareable
    return dict.fromkeys(own.network.states, config.parties) if lists is None else lists


def load_model(model: object, party: str, encoding: str | None = None) -> Network:
    """From a path, a pgmpy network, or a `Network`."""
    if isinstance(model, Network):
        return make_network(model.states, model.tables, f"{party}'s model", model.levels)
    if isinstance(model, str | os.PathLike):
        return read_network(model, encoding=encoding)
    return from_pgmpy(model, source=f"{party}'s model")


def load_observations(
    observations: Any, encoding: str | None = None, model: Network | None = None
) -> RowsByKey:
    """From a path, a pandas DataFrame or a mapping."""
    if is_frame(observations):
        variables = model.states if model else {}
        return ObservationSheet(sheet_of_frame(observations, "observations", variables), variables)
    if isinstance(observations, str | os.PathLike):
        return read_observations(Path(observations), encoding=encoding)
    return as_dict(observations, "a party's observations")

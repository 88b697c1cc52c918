"""The Python interface: a whole federation, simulated in one process."""

import itertools
import os
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

import attrs

from ccbnet_secure._common.arguments import (
    as_dict,
    as_evidence,
    as_key,
    as_name,
    as_names,
    as_path,
    as_threshold,
)
from ccbnet_secure._common.batch import query_frame
from ccbnet_secure._common.bounds import Bound, bounds, budget_left
from ccbnet_secure._common.likelihood import Likelihood, with_likelihood
from ccbnet_secure._common.marginals import Marginals, marginals
from ccbnet_secure._common.notices import warn_after_set_up
from ccbnet_secure._common.observations import check_key, own_spelling
from ccbnet_secure._common.posterior import Posterior, in_names
from ccbnet_secure._common.series import Names
from ccbnet_secure._core.ledger import MemoryLedger
from ccbnet_secure._core.model.changes import count_changes
from ccbnet_secure._core.model.names import unknown
from ccbnet_secure._core.protocol.defences import Defences, DefenceSpec
from ccbnet_secure._core.protocol.observations import RowsByKey, columns_of
from ccbnet_secure._core.protocol.prepared import Notice
from ccbnet_secure._core.protocol.question import checked_precision, phrase
from ccbnet_secure._core.protocol.view import View
from ccbnet_secure._files.federation_file import read_federation
from ccbnet_secure._files.private_file import check_absent
from ccbnet_secure._files.transcript import TranscriptWriter
from ccbnet_secure._simulation.approvals import as_questions
from ccbnet_secure._simulation.blueprint import (
    Blueprint,
    Expose,
    load_model,
    load_observations,
)
from ccbnet_secure._simulation.driver import LocalDriver
from ccbnet_secure.errors import ConfigError

PathLike = str | os.PathLike[str]
T = TypeVar("T")


class Federation:
    """Parties that have run set-up together. Make one with `simulate` or `from_file`."""

    def __init__(self, blueprint: Blueprint, record: bool | PathLike | None = False) -> None:
        self._driver = LocalDriver(record=bool(record))
        self._directory = None if isinstance(record, bool | None) else as_path(record, "record")
        self._writers: dict[str, TranscriptWriter] = {}
        self._warned: set[Notice] = set()
        self._changing = threading.RLock()
        self._renewals = itertools.count(2**40 + 1)  # past any that a question starts with
        self._set_up(blueprint)

    @classmethod
    def simulate(
        cls,
        models: Mapping[str, Any],
        *,
        profile: str = "sealed",
        weights: Mapping[str, float] | None = None,
        defences: DefenceSpec | None = None,
        expose: Expose = None,
        record: bool | PathLike | None = False,
        table_weights: Mapping[str, Mapping[str, float]] | None = None,
        observations: Mapping[str, RowsByKey | PathLike] | None = None,
        shares: str = "field",
        normaliser: str = "ckks",
        committee: Sequence[str] = (),
        exact_names: bool = False,
        rate_window: float = 3600.0,
        blur_secrets: Mapping[str, bytes] | None = None,
        encoding: str | None = None,
        questions: Iterable[Mapping[str, Any]] | None = None,
        shareable: Mapping[str, Mapping[str, str | Iterable[str]]] | None = None,
    ) -> "Federation":
        """Run set-up for parties whose models are files or pgmpy networks."""
        models, observations = as_dict(models, "models"), as_dict(observations, "observations")
        blueprint = Blueprint(
            {party: load_model(model, party, encoding) for party, model in models.items()},
            profile=profile,
            weights=as_dict(weights, "weights"),
            table_weights=as_dict(table_weights, "table_weights"),
            defences=Defences.parse(defences or ()),
            rate_window=rate_window,
            expose=expose,
            observations={p: load_observations(rows, encoding) for p, rows in observations.items()},
            shares=shares,
            normaliser=normaliser,
            committee=as_names(committee or (), "a member of the committee"),
            exact_names=exact_names,
            blur_secrets=as_dict(blur_secrets, "blur_secrets"),
            questions=as_questions(() if questions is None else questions),
            shareable={
                party: _by_variable(peers, f"{party}'s shareable")
                for party, peers in as_dict(shareable, "shareable").items()
                if peers is not None
            },
        )
        return cls(blueprint, record)

    @classmethod
    def from_file(cls, path: PathLike, *, record: bool | PathLike | None = False) -> "Federation":
        """Run set-up as a `federation.toml` describes it."""
        return cls(Blueprint.from_file(read_federation(as_path(path, "the file"))), record)

    @property
    def parties(self) -> tuple[str, ...]:
        return tuple(self._blueprint.models)

    @property
    def views(self) -> Mapping[str, View]:
        """What each member, helpers included, has seen so far."""
        if not self._driver.views:
            raise ConfigError("views hold secrets and are kept only on request; pass record=True")
        return dict(self._driver.views)

    def query(
        self,
        party: str,
        targets: str | Iterable[str],
        evidence: Mapping[str, str] | None = None,
        *,
        key: str | int | None = None,
        likelihood: Likelihood | None = None,
        precision: int = 0,
    ) -> Posterior:
        """The joint posterior of the targets, as `party` learns it.

        With a `key`, every party also applies its own observations for that key. `likelihood`
        weighs the states of the party's own variables. `precision` widens the range of numbers by
        that many bits, for evidence that is refused as too unlikely.
        """
        names, key = as_names(targets, "a target"), as_key(key)
        with self._driver.pinned(party) as (epoch, prepared), self._saving():
            stated = own_spelling(prepared, as_evidence(evidence))
            question = phrase(prepared, names, stated, key, precision=precision)
            question = with_likelihood(prepared, question, likelihood)
            if key is not None:
                self._check_key(key)
            probabilities, cost = self._driver.ask(party, question, epoch)
        return in_names(prepared, question, probabilities, cost)

    def marginals(
        self,
        party: str,
        variables: str | Iterable[str] | None = None,
        evidence: Mapping[str, str] | None = None,
        *,
        key: str | int | None = None,
        likelihood: Likelihood | None = None,
        precision: int = 0,
    ) -> Marginals:
        """Each variable's own distribution, by one query for each; by default, all it can name."""
        ask = partial(self.query, party, key=key, likelihood=likelihood, precision=precision)
        return marginals(ask, self._names(party), variables, evidence)

    def query_frame(
        self,
        party: str,
        targets: str | Iterable[str],
        frame: Any,
        *,
        key_column: str | None = None,
        precision: int = 0,
    ) -> Any:
        """One query for each row of a DataFrame, whose gaps are unobserved."""
        ask = partial(self.query, party, precision=checked_precision(precision))
        return query_frame(ask, self._names(party), targets, frame, key_column)

    def update(self, party: str, model: Any, *, threshold: int = 0) -> bool:
        """Take up a party's new model if it differs in more than `threshold` variables.

        Only the affected intersections and overlaps run again. Returns whether set-up ran.
        """
        network = load_model(model, party)
        with self._changing:
            models = self._models_with(party)
            if count_changes(models[party], network) <= as_threshold(threshold):
                return False
            self._set_up(attrs.evolve(self._blueprint, models={**models, party: network}))
        return True

    def join(
        self,
        party: str,
        model: Any,
        *,
        weight: float = 1.0,
        shareable: Mapping[str, str | Iterable[str]] | None = None,
    ) -> None:
        """Add a party. `shareable` is its own consent, as for `simulate`."""
        with self._changing:
            old, party = self._blueprint, as_name(party, "a party")
            if party in old.models:
                raise ConfigError(f"{party!r} is a party already; use update to change its model")
            models = {**old.models, party: load_model(model, party)}
            new = attrs.evolve(old, models=models, weights={**old.weights, party: weight})
            if shareable is not None:
                own = _by_variable(shareable, f"{party}'s shareable")
                new = attrs.evolve(new, shareable={**old.shareable, party: own})
            self._set_up(new)

    def leave(self, party: str, *, committee: Sequence[str] = ()) -> None:
        """Remove a party, with its settings, its questions and all that others allowed it.

        Budgets, by it and for it, stay for its return. If it sits on a committee that was chosen
        by name, choose the next with `committee`.
        """

        def without(settings: Mapping[str, T]) -> dict[str, T]:
            return {name: value for name, value in settings.items() if name != party}

        with self._changing:
            old, models = self._blueprint, without(self._models_with(party))
            seats = as_names(committee or old.committee, "a member of the committee")
            if party in seats:
                raise ConfigError(f"{party} is on the committee; pass the next one as committee=")
            self._set_up(
                attrs.evolve(
                    old,
                    models=models,
                    weights=without(old.weights),
                    table_weights=without(old.table_weights),
                    expose=old.expose if isinstance(old.expose, str) else _less(old.expose, party),
                    shareable=_less(old.shareable, party),
                    questions=tuple(q for q in old.questions if q.asker != party),
                    observations=without(old.observations),
                    committee=seats,
                    blur_secrets=without(old.blur_secrets),
                )
            )

    def approve(self, party: str, question: str) -> None:
        """Renew a party's approval for the asker's present model, or give it again."""
        with self._changing:
            self._set_up(self._approving(party, question, next(self._renewals)))

    def withdraw_approval(self, party: str, question: str) -> None:
        """Like the next three, this holds at once, and whether or not any set-up succeeds."""
        with self._changing:
            self._alone(party, self._approving(party, question, None))

    def withdraw_grant(self, party: str, variable: str, grantee: str) -> None:
        self._withdraw(party, "grants", variable, grantee)

    def withdraw_consent(self, party: str, variable: str, peer: str) -> None:
        """Set-up then runs again. If it fails, the party answers nobody until one succeeds."""
        with self._changing:
            self._withdraw(party, "shareable", variable, peer)
            self._set_up(self._blueprint)

    def set_budget(self, party: str, requester: str, values: int) -> None:
        """Replace `answer-budget` for one requester, on the party's tables. What is spent stays."""
        with self._changing:
            old = self._blueprint
            if as_name(requester, "a party") not in self._driver.hosts:  # which outlast leaving
                raise unknown("requester", requester, old.models)
            own = {**old.budgets.get(party, {}), requester: values}
            self._alone(party, attrs.evolve(old, budgets={**old.budgets, party: own}))

    def budgets_left(self, party: str) -> dict[str, int | None]:
        """What `party` has left at each other party, of the table with least; None for no limit."""
        left = {}
        with self._driver.pinned(party) as (epoch, own), self._driver.lock:
            for owner in own.links:
                host = self._driver.hosts[owner]
                assert isinstance(host.ledger, MemoryLedger)
                left[owner] = budget_left(host.prepared[epoch], party, host.ledger.spent())
        return left

    def bounds(self, party: str) -> tuple[Bound, ...]:
        """The most that each question which `party` approves can tell its asker."""
        with self._driver.pinned(party) as (_, prepared):
            columns = columns_of(self._driver.hosts[party].observations)
            own = self._blueprint.input_of(party, prepared.config, b"")
            return bounds(party, own, columns, prepared.questions)

    def _approving(self, party: str, question: str, renewal: int | None) -> Blueprint:
        self._models_with(party)
        old = self._blueprint
        if question not in (known := [each.id for each in old.questions]):
            raise unknown("question", str(question), known)
        return attrs.evolve(old, approvals={**old.approvals, (party, question): renewal})

    def _withdraw(self, party: str, setting: str, variable: str, peer: str) -> None:
        with self._changing:
            self._models_with(party)
            entry = as_name(variable, "a variable"), as_name(peer, "a party")
            self._alone(party, self._blueprint.withdrawing(party, setting, *entry))

    def _alone(self, party: str, blueprint: Blueprint) -> None:
        self._models_with(party)
        with self._saving():
            self._driver.take_up_alone(party, blueprint)
        self._blueprint = blueprint

    def _models_with(self, party: str) -> Mapping[str, Any]:
        if party not in self.parties:
            raise unknown("party", str(party), self._blueprint.models)
        return self._blueprint.models

    def _names(self, party: str) -> Names:
        with self._driver.pinned(party) as (_, prepared):
            return Names.of(prepared)

    def _check_key(self, key: str) -> None:
        check_key(key, {name: host.observations for name, host in self._driver.hosts.items()})

    def _set_up(self, blueprint: Blueprint) -> None:
        if self._directory:  # before a long set-up, not after it
            for name in set(blueprint.config().members) - self._writers.keys():
                check_absent(self._directory / f"{name}.jsonl")
        with self._saving():
            members_ready = self._driver.set_up(blueprint, progress=True)
        self._blueprint = blueprint
        warn_after_set_up(members_ready, self._warned)

    @contextmanager
    def _saving(self) -> Iterator[None]:
        """Bring the transcripts up to date after the block, also when it is refused."""
        try:
            yield
        finally:
            with self._driver.lock:
                for name, view in self._driver.views.items():
                    if self._directory and view.events:
                        if name not in self._writers:
                            self._writers[name] = TranscriptWriter(self._directory, name)
                        self._writers[name].append(view.events[self._writers[name].events :])


def _by_variable(lists: object, what: str) -> dict[str, tuple[str, ...]]:
    return {v: as_names(to, f"a party in {what}") for v, to in as_dict(lists, what).items()}


def _less(
    lists: Mapping[str, Mapping[str, Any]] | None, party: str
) -> dict[str, dict[str, tuple[str, ...]]]:
    """Grants or consents by owner, without those of a party or to it."""
    return {
        owner: {
            variable: tuple(peer for peer in peers if peer != party)
            for variable, peers in _by_variable(own, f"{owner}'s settings").items()
        }
        for owner, own in (lists or {}).items()
        if owner != party
    }

"""The Python interface: a whole federation, simulated in one process."""

import itertools
import os
import threading
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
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
from ccbnet_secure._common.askers import Asker, Names
from ccbnet_secure._common.bounds import Bound, bounds, budget_left
from ccbnet_secure._common.chunks import Answers, Chunk, in_rows, phrase_chunk
from ccbnet_secure._common.frames import query_frame
from ccbnet_secure._common.likelihood import Likelihood
from ccbnet_secure._common.marginals import Marginals, marginals
from ccbnet_secure._common.notices import warn_after_set_up
from ccbnet_secure._common.observations import check_key
from ccbnet_secure._common.own_roles import Roles, as_roles
from ccbnet_secure._common.party import Coarsen
from ccbnet_secure._common.phrasing import question_for
from ccbnet_secure._common.posterior import Posterior, in_names
from ccbnet_secure._core.ledger import MemoryLedger
from ccbnet_secure._core.model.changes import count_changes
from ccbnet_secure._core.model.names import unknown
from ccbnet_secure._core.protocol.config import NormaliserName, ProfileName, SharesName
from ccbnet_secure._core.protocol.defences import Defences, DefenceSpec
from ccbnet_secure._core.protocol.observations import RowsByKey, columns_of
from ccbnet_secure._core.protocol.prepared import Notice
from ccbnet_secure._core.protocol.view import View
from ccbnet_secure._files.federation_file import read_federation
from ccbnet_secure._files.frames import Frame
from ccbnet_secure._simulation.approvals import as_questions
from ccbnet_secure._simulation.blueprint import (
    Blueprint,
    Expose,
    load_model,
    load_observations,
)
from ccbnet_secure._simulation.driver import LocalDriver
from ccbnet_secure._simulation.recording import Recording
from ccbnet_secure.errors import ConfigError

PathLike = str | os.PathLike[str]
T = TypeVar("T")


class Federation:
    """A whole federation in one process, for tests and reviews.

    Make one with `simulate` or `from_file`. The parties exchange the same messages as nodes do, but
    this process holds every party's model, so it keeps nothing secret from you. Every error that a
    method raises on purpose is a `CCBNetError`.
    """

    def __init__(self, blueprint: Blueprint, record: bool | PathLike | None = False) -> None:
        in_files = not isinstance(record, bool | None)
        self._recording = Recording(as_path(record, "record")) if in_files else None
        self._driver = LocalDriver(
            record=self._recording.record if self._recording else bool(record)
        )
        self._warned: set[Notice] = set()
        self._changing = threading.RLock()
        self._renewals = itertools.count(2**40 + 1)  # past any that a question starts with
        self._set_up(blueprint)

    @classmethod
    def simulate(
        cls,
        models: Mapping[str, Any],
        *,
        profile: ProfileName = "sealed",
        weights: Mapping[str, float] | None = None,
        defences: DefenceSpec | None = None,
        roles: Roles | None = None,
        expose: Expose = None,
        record: bool | PathLike | None = False,
        table_weights: Mapping[str, Mapping[str, float]] | None = None,
        observations: Mapping[str, RowsByKey | PathLike | Frame] | None = None,
        shares: SharesName = "field",
        normaliser: NormaliserName = "ckks",
        committee: Sequence[str] = (),
        exact_names: bool = False,
        rate_window: float = 3600.0,
        blur_secrets: Mapping[str, bytes] | None = None,
        encoding: str | None = None,
        questions: Iterable[Mapping[str, Any]] | None = None,
        shareable: Mapping[str, Mapping[str, str | Iterable[str]]] | None = None,
        coarsen: Mapping[str, Coarsen | None] | None = None,
        observation_epsilon: Mapping[str, float | None] | None = None,
        observation_secrets: Mapping[str, bytes] | None = None,
        exact_keys: Mapping[str, bool] | None = None,
    ) -> "Federation":
        """Run set-up, and return the federation.

        `models` maps each party's name to a model file or a pgmpy network. docs/reference/python.md
        describes the other keywords. Raises `ModelError` for an unusable model, `ConfigError` for
        an unusable setting, and another `InputError` if the parties' models do not fit together.
        """
        models, observations = as_dict(models, "models"), as_dict(observations, "observations")
        networks = {party: load_model(model, party, encoding) for party, model in models.items()}
        blueprint = Blueprint(
            networks,
            profile=profile,
            weights=as_dict(weights, "weights"),
            table_weights=as_dict(table_weights, "table_weights"),
            defences=Defences.parse(defences or ()),
            roles=as_roles(roles),
            rate_window=rate_window,
            expose=expose,
            observations={
                p: load_observations(rows, encoding, networks.get(p))
                for p, rows in observations.items()
            },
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
            coarsen=_by_party(coarsen, "coarsen", models),
            observation_epsilon=_by_party(observation_epsilon, "observation_epsilon", models),
            observation_secrets=_by_party(observation_secrets, "observation_secrets", models),
            exact_keys=_switched_on(exact_keys, "exact_keys", models),
        )
        return cls(blueprint, record)

    @classmethod
    def from_file(
        cls, path: PathLike, *, record: bool | PathLike | None = False, roles: Roles | None = None
    ) -> "Federation":
        """Run set-up as a `federation.toml` describes it, and return the federation.

        Raises the same errors as `simulate`.
        """
        blueprint = Blueprint.from_file(read_federation(as_path(path, "the file")))
        return cls(attrs.evolve(blueprint, roles=as_roles(roles)), record)

    @property
    def parties(self) -> tuple[str, ...]:
        """The names of the members that have a model. Helpers are not among them."""
        return tuple(self._blueprint.models)

    @property
    def views(self) -> Mapping[str, View]:
        """What each member, helpers included, has seen so far.

        Raises `ConfigError` unless the federation was made with `record`.
        """
        if self._recording:
            return self._recording.views()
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
        """Ask a query as `party`, and return the joint posterior of the targets.

        `evidence` maps variables to their observed states. With a `key`, every party also applies
        its own observations for that key. `likelihood` weighs the states of the party's own
        variables. `precision` widens the range of numbers by that many bits, for evidence that is
        refused as too unlikely.

        Raises `InputError` for a name that the party cannot use, `RefusedError` if a party
        declines, `ImpossibleEvidenceError` if the evidence has probability zero, and
        `PrecisionError` if the evidence is too unlikely for the range of numbers.
        """
        names, key = as_names(targets, "a target"), as_key(key)
        with self._driver.pinned(party) as (epoch, prepared), self._saving():
            question = question_for(
                prepared, names, as_evidence(evidence), key, likelihood, precision
            )
            if key is not None:
                check_key(key, self._observations(), party)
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
        """Return each variable's own distribution, as `{variable: {state: probability}}`.

        By default the variables are all that the party can name. The other arguments and the errors
        are those of `query`. If only some variables fail, the error's `marginals` has the others.
        The result's `digits` and `error_bounds` say which are rounded, and how exact each is.
        """
        options = {"key": key, "likelihood": likelihood, "precision": precision}
        return marginals(self._asker(party), variables, evidence, **options)

    def query_frame(
        self,
        party: str,
        targets: str | Iterable[str],
        frame: Any,
        *,
        key_column: str | None = None,
        precision: int = 0,
    ) -> Any:
        """Answer each row of a pandas DataFrame, and return a DataFrame with the same index.

        Each column of `frame` is evidence, and a gap is unobserved. `key_column` names the column
        of keys. The result has one column for each joint state of the targets. Raises `InputError`,
        before anything is asked, if a column or cell is unusable. A row that gets no answer has the
        reason in the column `error`, and causes a warning. The result's `attrs` have the
        whole batch's `cost`, its `question`, `digits` and `error_bound`, and the rows `repeated`.
        """
        return query_frame(self._asker(party), targets, frame, key_column, precision)

    def update(self, party: str, model: Any, *, threshold: int = 0) -> bool:
        """Take up a party's new model if it differs in more than `threshold` variables.

        Returns whether set-up ran. Only the affected intersections and overlaps run again. Raises
        the same errors as `simulate`, and the old model then stays.
        """
        network = load_model(model, party)
        with self._changing:
            models = self._models_with(party)
            old, new = (self._blueprint.as_it_goes_in(party, m) for m in (models[party], network))
            if count_changes(old, new) <= as_threshold(threshold):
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
        """Add a party, and run set-up again. `shareable` is the new party's own consent.

        Raises the same errors as `simulate`, and `ConfigError` if the name is taken.
        """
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

        Budgets, by it and for it, stay for its return. Raises `UnknownNameError` if there is no
        such party, and `ConfigError` if it sits on a committee that was chosen by name; choose the
        next one with `committee`.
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
        """Renew a party's approval for the asker's present model, or give it again.

        Raises `UnknownNameError` if there is no such party or question.
        """
        with self._changing:
            self._set_up(self._approving(party, question, next(self._renewals)))

    def withdraw_approval(self, party: str, question: str) -> None:
        """End a party's approval of a question at once, with no set-up.

        Raises `UnknownNameError` if there is no such party or question.
        """
        with self._changing:
            self._alone(party, self._approving(party, question, None))

    def withdraw_grant(self, party: str, variable: str, grantee: str) -> None:
        """Stop `grantee` from naming a party's variable, at once and with no set-up.

        Raises `ConfigError` if the party has made no such grant.
        """
        self._withdraw(party, "grants", variable, grantee)

    def withdraw_consent(self, party: str, variable: str, peer: str) -> None:
        """Stop sharing a party's variable with `peer` at once, and run set-up again.

        Raises `ConfigError` if the party has given no such consent. If the set-up fails, this
        raises its error, and the party answers nobody until a set-up succeeds.
        """
        with self._changing:
            self._withdraw(party, "shareable", variable, peer)
            self._set_up(self._blueprint)

    def set_budget(self, party: str, requester: str, values: int) -> None:
        """Replace `answer-budget` for one requester, on the party's tables, at once.

        What the requester has spent stays spent. Raises `UnknownNameError` for an unknown party,
        and `ConfigError` unless `values` is a whole number.
        """
        with self._changing:
            old = self._blueprint
            if as_name(requester, "a party") not in self._driver.hosts:  # which outlast leaving
                raise unknown("requester", requester, old.models)
            own = {**old.budgets.get(party, {}), requester: values}
            self._alone(party, attrs.evolve(old, budgets={**old.budgets, party: own}))

    def budgets_left(self, party: str) -> dict[str, int | None]:
        """Return the free values that `party` may still spend at each other party.

        The figure is that of the table with the least left, or None if there is no limit. Raises
        `UnknownNameError` if there is no such party.
        """
        left = {}
        with self._driver.pinned(party) as (epoch, own), self._driver.lock:
            for owner in own.links:
                host = self._driver.hosts[owner]
                assert isinstance(host.ledger, MemoryLedger)
                left[owner] = budget_left(host.prepared[epoch], party, host.ledger.spent())
        return left

    def bounds(self, party: str) -> tuple[Bound, ...]:
        """Return the most that each question which `party` approves can tell its asker.

        Raises `UnknownNameError` if there is no such party.
        """
        with self._driver.pinned(party) as (_, prepared):
            host = self._driver.hosts[party]
            assert isinstance(host.ledger, MemoryLedger)
            columns = columns_of(host.observations)
            own = self._blueprint.input_of(party, prepared.config, b"")
            return bounds(party, own, columns, prepared.questions, host.ledger.balance)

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

    def _asker(self, party: str) -> Asker:
        names, query = partial(self._names, party), partial(self.query, party)
        return Asker(names, query, partial(self._chunk, party), observations=self._observations())

    def _chunk(self, party: str, chunk: Chunk) -> Answers:
        with self._driver.pinned(party) as (epoch, prepared), self._saving():
            question = phrase_chunk(prepared, chunk)
            probabilities, cost = self._driver.ask(party, question, epoch)
        return in_rows(prepared, chunk, question, probabilities, cost)

    def _observations(self) -> dict[str, RowsByKey]:
        return {name: host.observations for name, host in self._driver.hosts.items()}

    def _set_up(self, blueprint: Blueprint) -> None:
        if self._recording:
            self._recording.check_room_for(blueprint.config().members)
        with self._saving():
            members_ready = self._driver.set_up(blueprint, progress=True)
        self._blueprint = blueprint
        warn_after_set_up(members_ready, self._warned)

    def _saving(self) -> AbstractContextManager[None]:
        """Bring the transcripts up to date after the block, also when it is refused."""
        return self._recording.saving() if self._recording else nullcontext()


def _by_party(values: object, what: str, models: Mapping[str, Any]) -> dict[str, Any]:
    given = as_dict(values, what)
    for party in given.keys() - models.keys():
        raise unknown(f"party in {what}:", party, models)
    return {party: value for party, value in given.items() if value is not None}


def _switched_on(values: object, what: str, models: Mapping[str, Any]) -> tuple[str, ...]:
    given = _by_party(values, what, models)
    if not all(isinstance(value, bool) for value in given.values()):
        raise ConfigError(f"{what} must map each party to True or False")
    return tuple(party for party, is_on in given.items() if is_on)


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

"""What an owner changes alone, in a set-up that the others may never agree to replace."""

from typing import Any

import attrs

from ccbnet_secure._core.model.coarsening import EVERY_TABLE
from ccbnet_secure._core.model.names import fold
from ccbnet_secure._core.protocol.approval import DEFAULT_MAX_VALUES, Approval, Standing
from ccbnet_secure._core.protocol.config import PartyInput
from ccbnet_secure._core.protocol.defences import Defences
from ccbnet_secure._core.protocol.meter import too_wide
from ccbnet_secure._core.protocol.prepared import Prepared

Lists = dict[str, tuple[str, ...]]
_EPSILON = "observation_epsilon", "observation_secret"


def as_wished(prepared: Prepared, wished: PartyInput, defences: Defences) -> Prepared:
    """The set-up with the member's present limits and epsilon, less what it has withdrawn since.

    Nothing else is loosened, since that takes a set-up. The same object if nothing differs.
    """
    before, tables, withdrawn = prepared.own, {}, prepared.withdrawn
    kept = less_withdrawn(prepared.name, before, wished, prepared.config.exact_names)
    for handle, table in prepared.tables.items():
        name, owners = prepared.directory[handle].name, set(table.owners)
        lost = set(before.grants.get(name, ())) - {*kept.grants.get(name, ()), *owners}
        if lost & table.askers:
            tables[handle] = attrs.evolve(table, askers=table.askers - lost)
        if (allowed := kept.consent(name)) is not None:
            withdrawn |= not owners <= {prepared.name, *allowed}
    questions = tuple(_approved(standing, wished) for standing in prepared.questions)
    stricter = _stricter(prepared.config.defences, defences, prepared.config.profile)
    outdated = kept.coarsen != before.coarsen
    own: dict[str, Any] = {name: getattr(kept, name) for name in _EPSILON}
    own["budgets"] = wished.budgets
    now = withdrawn, outdated, questions, stricter
    was = prepared.withdrawn, prepared.outdated, prepared.questions, prepared.config.defences
    if not tables and now == was and all(getattr(before, name) == own[name] for name in own):
        return prepared
    return attrs.evolve(
        prepared,
        config=attrs.evolve(prepared.config, defences=stricter),
        own=attrs.evolve(before, **own),
        tables=prepared.tables | tables,
        questions=questions,
        withdrawn=withdrawn,
        outdated=outdated,
    )


def less_withdrawn(name: str, own: PartyInput, wished: PartyInput, exact: bool) -> PartyInput:
    """An older input, with only the grants and consent that `wished` still has.

    It also gets the roundings and the epsilon that `wished` has, and keeps those that it lacks.
    """

    def common(old: Lists, new: Lists) -> Lists:
        now = {fold(variable, exact): to for variable, to in new.items()}
        return {
            v: tuple(p for p in to if p in now.get(fold(v, exact), ())) for v, to in old.items()
        }

    # Only expose = "all" grants to the owner itself, and it also covers what the new model lacks.
    to_all = next((to for to in wished.grants.values() if name in to), None)
    everything = to_all and all(wished.grants.get(v) == to_all for v in wished.network.states)
    grants = dict.fromkeys(own.grants, to_all or ()) if everything else wished.grants
    shareable = own.shareable
    if wished.shareable is not None:
        anyone = tuple(dict.fromkeys(peer for to in wished.shareable.values() for peer in to))
        before = dict.fromkeys(own.network.states, anyone) if shareable is None else shareable
        shareable = common(before, wished.shareable)
    factors = {fold(variable, exact): factor for variable, factor in wished.coarsen.items()}
    coarsen = dict(own.coarsen)
    for variable in own.network.states if factors else ():
        factor = factors.get(fold(variable, exact), factors.get(EVERY_TABLE))
        if factor and factor != own.factor_of(variable):
            coarsen[variable] = factor
    epsilon = {n: getattr(wished, n) for n in _EPSILON} if wished.observation_epsilon else {}
    return attrs.evolve(
        own, grants=common(own.grants, grants), shareable=shareable, coarsen=coarsen, **epsilon
    )


def _approved(standing: Standing, wished: PartyInput) -> Standing:
    def terms(copy: Approval) -> tuple[object, ...]:
        names = sorted(copy.targets), sorted(copy.evidence)
        return copy.id, copy.asker, names, copy.keyed, copy.key_to, copy.rounding, copy.precision

    for copy in wished.questions:
        if standing.declared and terms(copy) == terms(standing.copy):
            if standing.basis:  # the member's own question, which it does not limit
                return standing
            fits = standing.declared.values <= (copy.max_values or DEFAULT_MAX_VALUES)
            if fits and not too_wide(copy, standing.declared):
                return attrs.evolve(standing, later=None if copy == standing.copy else copy)
    kept = standing.accepted if standing.basis else standing.pinned
    return attrs.evolve(standing, declared=None, accepted=kept)


def _stricter(agreed: Defences, wished: Defences, profile: str) -> Defences:
    """In the defences that each party enforces for itself."""

    def values(name: str) -> list[int]:
        return [v for v in (getattr(agreed, name), getattr(wished, name)) if v is not None]

    return attrs.evolve(
        agreed,
        answer_budget=min(values("answer_budget"), default=None),
        rate_limit=min(values("rate_limit"), default=None),
        min_owners=max(values("min_owners"), default=None),
        approved_only=agreed.approved_only or (wished.approved_only and profile == "sealed"),
    )

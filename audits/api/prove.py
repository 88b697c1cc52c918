"""The proof from Python, and so from a test."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Unpack

import attrs

from audits.api.run import described
from audits.common.roles import checked_roles
from audits.prove.boundary import modules_of
from audits.prove.built_in import built_in
from audits.prove.explain import explained
from audits.prove.lemmas import prove_lemmas
from audits.prove.proof import prove
from audits.prove.reach import excused, untaken
from audits.prove.worlds import Query, own_world, queries_in
from audits.reports.prove import as_text
from audits.results.prove import Proof
from ccbnet_secure._host import Overrides
from ccbnet_secure._simulation.blueprint import Blueprint
from ccbnet_secure._simulation.federation import PathLike
from ccbnet_secure._simulation.settings import Settings
from ccbnet_secure.errors import ConfigError


def assert_proved(
    models: Mapping[str, Any] | PathLike | None = None,
    *,
    queries: PathLike | None = None,
    **settings: Unpack[Settings],
) -> None:
    """Raise `AssertionError` unless every member's view is proved. See docs/explanation/proof.md.

    `models` and `settings` are as for `audit`; with no models, the built-in federations serve.
    `queries` is a query file. `roles` maps the library's state classes to subclasses to run
    instead. No other thread may use the library meanwhile.
    """
    __tracebackhide__ = True
    roles = settings.pop("roles", None)
    if models is None and (queries or settings):
        raise ConfigError("queries and settings are for your own models; pass those too")
    overrides = {} if roles is None else checked_roles(roles, "roles")
    blueprint = Blueprint({}) if models is None else described(models, settings)
    if models is not None and not blueprint.models:
        raise ConfigError("there are no models to prove; pass None for the built-in federations")
    proof = proof_of(blueprint, queries_in(queries) if queries else None, overrides)
    if not proof.proved:
        raise AssertionError(as_text(proof))


def proof_of(
    blueprint: Blueprint,
    queries: Sequence[Query] | None,
    overrides: Overrides,
    files: Iterable[Path] = (),
) -> Proof:
    """With no models, of the built-in federations under the blueprint's settings.

    The certificate is bound to the `files`.
    """
    worlds = [own_world(blueprint, queries)] if blueprint.models else built_in(blueprint)
    as_built = attrs.astuple(blueprint) == attrs.astuple(Blueprint({}))  # so every way is due
    lemmas, watched = prove_lemmas(), modules_of(overrides.values())
    if overrides:  # a user's defence may refuse the very queries that take the library's ways
        watched = [module for module in watched if module not in modules_of(())]
    with untaken(
        watched if as_built else (), excused() if as_built and not overrides else ()
    ) as ways:
        proof = prove(worlds, overrides, lemmas, files)
    proof = attrs.evolve(proof, untaken=ways) if proof.proved else proof
    return explained(proof, overrides) if blueprint.profile == "sealed" else proof

"""The proof from Python, and so from a test."""

from collections.abc import Mapping
from typing import Any

from audits.prove.built_in import built_in
from audits.prove.lemmas import prove_lemmas
from audits.prove.proof import prove
from audits.prove.reports import as_text
from audits.prove.worlds import own_world, queries_in
from audits.roles import checked_roles
from audits.run.api import described
from ccbnet_secure._driver.blueprint import Blueprint
from ccbnet_secure._driver.federation import PathLike
from ccbnet_secure.errors import ConfigError


def assert_proved(
    models: Mapping[str, Any] | PathLike | None = None,
    *,
    queries: PathLike | None = None,
    roles: Mapping[Any, Any] | None = None,
    **settings: Any,
) -> None:
    """Raise `AssertionError` unless every member's view is proved. See docs/explanation/proof.md.

    `models` and `settings` are as for `audit`; with no models, the built-in federations serve.
    `queries` is a query file. `roles` maps the library's state classes to subclasses to run
    instead. No other thread may use the library meanwhile.
    """
    __tracebackhide__ = True
    if models is None and (queries or settings):
        raise ConfigError("queries and settings are for your own models; pass those too")
    overrides = {} if roles is None else checked_roles(roles, "roles")
    if models is None:
        worlds = built_in(Blueprint({}))
    else:
        worlds = [own_world(described(models, settings), queries_in(queries) if queries else None)]
    if not (proof := prove(worlds, overrides, prove_lemmas())).proved:
        raise AssertionError(as_text(proof))

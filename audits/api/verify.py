"""The verification from Python, and so from a test."""

from collections.abc import Iterable, Mapping
from typing import Any, Unpack

from attrs import evolve

from audits.api.run import described
from audits.reports.verify import summary
from audits.results.verify import Check, Verification
from audits.verify import suite, worlds
from audits.verify.runs import Subject
from audits.verify.views import Claim
from ccbnet_secure._simulation.blueprint import Blueprint
from ccbnet_secure._simulation.federation import PathLike
from ccbnet_secure._simulation.settings import Settings
from ccbnet_secure.errors import ConfigError


def assert_verified(
    models: Mapping[str, Any] | PathLike | None = None,
    *,
    only: Iterable[Check] | None = None,
    seed: int = 0,
    trials: int = 256,
    **settings: Unpack[Settings],
) -> None:
    """Raise `AssertionError` unless `ccbnet-audit verify` would pass.

    `models` and `settings` are as for `audit`, and `roles` is one of the settings. With no models,
    the built-in federations serve. `only` names the kinds of check to run. Raises `ConfigError` for
    an unusable argument. No other thread may use the library meanwhile.
    """
    __tracebackhide__ = True
    if models is None and settings.keys() - {"profile", "defences", "roles"}:
        raise ConfigError("those settings describe your own models; pass the models too")
    blueprint = described({} if models is None else models, settings)
    if models is not None and not blueprint.models:
        raise ConfigError("there are no models to verify; pass None for the built-in federations")
    claim: Claim = "declared" if blueprint.profile == "sealed" else "answer"
    report = verification_of(blueprint, suite.Options(seed, claim, trials), only)
    if not report.passed:
        raise AssertionError("\n".join(summary(report)))


def verification_of(
    blueprint: Blueprint, options: suite.Options, only: Iterable[str] | None = None
) -> Verification:
    """With no models, of the built-in federations under the blueprint's settings and roles."""
    due, roles = suite.due(blueprint.profile), blueprint.roles
    usual = [*suite.ON_WORLDS, *(suite.PAIRED if roles or not blueprint.models else ())]
    checks = [check for check in due if options.deep or check in usual]
    if only is not None:
        checks = [only] if isinstance(only, str) else list(only)
    if not checks or not set(checks) <= set(due):
        raise ConfigError(f"for {blueprint.profile}, choose among the checks {', '.join(due)}")
    if options.trials < suite.MIN_TRIALS:
        raise ConfigError(f"trials must be {suite.MIN_TRIALS} or more; with fewer, no leak shows")
    plain = evolve(blueprint, roles={})
    chosen = worlds.from_models(plain) if plain.models else worlds.built_in(plain)
    return suite.verify(chosen, evolve(options, checks=checks, subject=Subject(roles)))

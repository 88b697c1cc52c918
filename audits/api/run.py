"""The audit as a function, and the assertions that a test makes about its report."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Unpack, cast

import attrs

from attacks import Attack
from audits.common.words import status
from audits.reports.text import summary
from audits.results.run import Report, check_margin
from audits.run import runner
from audits.run.baseline import judge, read_baseline
from ccbnet_secure._common.own_roles import as_roles
from ccbnet_secure._core.protocol.defences import Defences
from ccbnet_secure._files.federation_file import read_federation
from ccbnet_secure._simulation.blueprint import Blueprint
from ccbnet_secure._simulation.federation import Federation, PathLike
from ccbnet_secure._simulation.settings import Settings
from ccbnet_secure.errors import ConfigError


def audit(
    models: Mapping[str, Any] | PathLike,
    *,
    attacks: Iterable[str | Attack] | None = None,
    seed: int = 0,
    max_queries: int = 64,
    words: Iterable[str] | None = None,
    margin: float | None = None,
    **settings: Unpack[Settings],
) -> Report:
    """Let every member run each attack, by id or instance, on every other.

    `models` and `settings` are as for `Federation.simulate`. The path of a `federation.toml` can
    stand in for both; `profile`, `defences` and `expose` then replace what it says. An estimate
    within `margin` of a table is a finding.
    """
    if margin is not None:
        check_margin(margin)
    blueprint = described(models, settings)
    chosen = [attacks] if isinstance(attacks, str | Attack) else attacks
    guesses = None if words is None else list(words)
    report = runner.audit(
        blueprint, chosen, seed, words=guesses, max_queries=max_queries, cost=True
    )
    return report.at_margin(margin)


def described(models: Mapping[str, Any] | PathLike, given: Settings) -> Blueprint:
    settings: dict[str, Any] = dict(given)
    if not isinstance(models, str | os.PathLike):
        return cast(_Description, _Description.simulate(models, **settings)).blueprint
    if others := settings.keys() - {"profile", "defences", "expose", "roles"}:
        raise ConfigError(
            f"set {', '.join(sorted(others))} in {models}, or pass the models instead"
        )
    if "defences" in settings:
        settings["defences"] = Defences.parse(settings["defences"] or ())
    settings["roles"] = as_roles(settings.get("roles"))
    return attrs.evolve(Blueprint.from_file(read_federation(models)), **settings)


class _Description(Federation):
    """Takes the arguments of `simulate`, and leaves set-up to the audit."""

    def __init__(self, blueprint: Blueprint, record: object = False) -> None:
        self.blueprint = blueprint


def assert_no_findings(
    report: Report,
    baseline: PathLike | None = None,
    *,
    strict: bool = False,
    margin: float | None = None,
) -> None:
    """Fail as `ccbnet-audit run` would. The message holds names, and no table values."""
    __tracebackhide__ = True
    accepted = None if baseline is None else read_baseline(Path(baseline))
    if accepted:
        accepted.warn_of_missing_reasons()
    verdict = judge(report.at_margin(margin), accepted, strict)
    if not verdict.passed:
        raise AssertionError(f"{verdict.headline}\n\n{summary(verdict)}")


def assert_recovered(
    report: Report,
    attack: str,
    *,
    victim: str | None = None,
    variable: str | None = None,
    margin: float | None = None,
) -> None:
    """Fail unless the attack recovered a table: the control for a test that expects no leak.

    With `margin`, an estimate that close will do.
    """
    __tracebackhide__ = True
    tried = [
        result
        for result in report.results
        if result.attack == attack
        and victim in (None, result.victim)
        and variable in (None, result.variable)
    ]
    if not any(result.recovered or (margin and result.within(margin)) for result in tried):
        seen = (
            ", ".join(sorted({status(result.status) for result in tried}))
            or "no such attempt was made"
        )
        raise AssertionError(
            f"{attack} did not recover {variable or 'a table'} of {victim or 'any party'}: {seen}"
        )

"""The audit as a function, and the assertions that a test makes about its report."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Unpack, cast

import attrs

from attacks import Attack
from audits.common.deployed import names_nodes, read_nodes
from audits.common.seating import as_nodes_seat
from audits.common.words import status
from audits.reports.text import summary
from audits.reports.transcripts import TranscriptVerdict, as_text
from audits.results.run import Report, check_margin
from audits.results.transcripts import TranscriptReport
from audits.run import runner
from audits.run.baseline import read_baseline
from audits.run.verdict import judge, warn_of
from ccbnet_secure._common.arguments import as_path
from ccbnet_secure._common.own_roles import as_roles
from ccbnet_secure._core.protocol.defences import Defences
from ccbnet_secure._files.federation_file import read_federation
from ccbnet_secure._simulation.blueprint import Blueprint
from ccbnet_secure._simulation.federation import Federation, PathLike
from ccbnet_secure._simulation.settings import Settings
from ccbnet_secure.errors import ConfigError

Models = Mapping[str, Any] | PathLike | Sequence[PathLike] | Federation


def audit(
    models: Models,
    *,
    attacks: Iterable[str | Attack] | None = None,
    seed: int = 0,
    max_queries: int = 64,
    words: Iterable[str] | None = None,
    margin: float | None = None,
    **settings: Unpack[Settings],
) -> Report:
    """Let every member run each attack on every other, and return the `Report`.

    `models` is a `Federation`, the path of a `federation.toml`, a list of node directories, or the
    first argument of `Federation.simulate`, whose keywords are the `settings`. With the others,
    only `profile`, `defences`, `expose` and `roles` can be changed. `attacks` are ids or instances,
    and `words` are the guesses of `name-probing`. An estimate within `margin` of a table is a
    finding.

    Raises `InputError` for unusable models or settings. A leak raises nothing: pass the report to
    `assert_no_findings`.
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


def described(models: Models, given: Settings) -> Blueprint:
    """The federation that a user's arguments describe, with the committee that nodes would seat."""
    settings: dict[str, Any] = dict(given)
    if isinstance(models, Federation):
        base, source = models._blueprint, "the Federation"
    elif isinstance(models, str | os.PathLike) and names_nodes([Path(models)]):
        base, source = read_nodes([Path(models)]), "the nodes' files"
    elif isinstance(models, list | tuple) and models:
        base = read_nodes(as_path(each, "a node's directory") for each in models)
        source = "the nodes' files"
    elif isinstance(models, str | os.PathLike):
        base, source = Blueprint.from_file(read_federation(models)), str(models)
    else:
        return as_nodes_seat(
            cast(_Description, _Description.simulate(cast(Any, models), **settings)).blueprint
        )
    if others := settings.keys() - {"profile", "defences", "expose", "roles"}:
        raise ConfigError(
            f"set {', '.join(sorted(others))} in {source}, or pass the models instead"
        )
    if "defences" in settings:
        settings["defences"] = Defences.parse(settings["defences"] or ())
    if "roles" in settings:
        settings["roles"] = as_roles(settings["roles"])
    return as_nodes_seat(attrs.evolve(base, **settings))


class _Description(Federation):
    """Takes the arguments of `simulate`, and leaves set-up to the audit."""

    def __init__(self, blueprint: Blueprint, record: object = False) -> None:
        self.blueprint = blueprint


def assert_no_findings(
    report: Report | TranscriptReport,
    baseline: PathLike | None = None,
    *,
    strict: bool = False,
    margin: float | None = None,
) -> None:
    """Raise `AssertionError` if `ccbnet-audit run`, or `transcript --fail-on-leak`, would fail.

    That is so for a finding or a gap that the `baseline` file does not accept, for a stale entry in
    it, and for any position that is wider than the one it holds. The message has names, and no
    table's values. `strict` has no effect. Raises `StorageError` for an unreadable baseline.
    """
    __tracebackhide__ = True
    accepted = None if baseline is None else read_baseline(Path(baseline))
    attacked = report.audit if isinstance(report, TranscriptReport) else report
    verdict = judge(attacked.at_margin(margin), accepted)
    warn_of(verdict)
    if isinstance(report, TranscriptReport):
        if not (outcome := TranscriptVerdict(report, verdict, gated=True)).passed:
            raise AssertionError(f"{outcome.headline}\n\n{as_text(outcome)}")
    elif not verdict.passed:
        raise AssertionError(f"{verdict.headline}\n\n{summary(verdict)}")


def assert_recovered(
    report: Report,
    attack: str,
    *,
    victim: str | None = None,
    variable: str | None = None,
    margin: float | None = None,
) -> None:
    """Raise `AssertionError` unless the attack recovered a table.

    This is the control for a test that expects no leak. With `margin`, an estimate that close will
    do.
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

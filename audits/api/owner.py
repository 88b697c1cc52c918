"""The owner's report as a function."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from attrs import evolve

from audits.owner.files import OwnerFiles, read_owner
from audits.owner.gate import gated
from audits.owner.report import report_on
from audits.results.owner import OwnerReport, Position
from audits.results.run import check_margin
from audits.run.baseline import baseline_to_rewrite, read_baseline
from ccbnet_secure._common.arguments import as_dict, as_name, as_names, as_path
from ccbnet_secure.errors import ConfigError, StorageError


def audit_owner(
    path: str | os.PathLike[str],
    party: str | None = None,
    *,
    protect: str | Iterable[str] = (),
    margin: float | None = None,
    accept_release: Mapping[str, int] | None = None,
    baseline: str | os.PathLike[str] | None = None,
) -> OwnerReport:
    """Work out the most that anybody could learn from one owner, as `ccbnet-audit owner` does.

    `path` is a node's directory or a federation file. `party` names the owner, if the file has
    several models. No other party's file is opened.

    Returns a report whose `passed` is false unless each table in `protect` is unused or coarsened,
    and leaves a range of `margin` open for each entry. "*" stands for all tables. A table also
    fails if a node has released more versions of it than one, or than `accept_release` has. With a
    `baseline`, anything fails that others may learn now and could not then.

    Raises `InputError` for a file that cannot be read, an unknown name or an unusable setting.
    """
    files = read_owner(
        as_path(path, "the path"), None if party is None else as_name(party, "party")
    )
    stored = None if baseline is None else stored_position(as_path(baseline, "baseline"), files)
    accepted = as_dict(accept_release, "accept_release")
    if not all(type(count) is int and count >= 0 for count in accepted.values()):
        raise ConfigError('accept_release must map variables to counts, such as {"Overlay": 2}')
    if margin is not None:
        check_margin(margin)
    protected = as_names(protect, "a variable to protect")
    return gated(report_on(files), files, protected, margin, accepted, stored)


def stored_position(baseline: Path, files: OwnerFiles) -> Position:
    """A baseline without the owner's position could check nothing, so that is an error."""
    if (position := read_baseline(baseline).positions.get(files.wished.name)) is None:
        raise StorageError(
            f"{baseline} holds no position of {files.wished.name}; add it with --write-baseline"
        )
    return position


def store_position(baseline: Path, report: OwnerReport) -> None:
    """The file keeps its accepted findings and the other owners' positions."""
    old = baseline_to_rewrite(baseline)
    evolve(old, positions={**old.positions, report.party: report.position}).save()

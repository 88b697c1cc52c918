"""The owner's gate: which tables must be protected, and that nothing has widened."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from attrs import evolve

from audits.owner.files import OwnerFiles
from audits.owner.position import changes
from audits.results.owner import (
    LEAST_FACTOR,
    Cause,
    Failure,
    OwnerReport,
    OwnerTable,
    Position,
    Standing,
)
from ccbnet_secure._core.model.coarsening import EVERY_TABLE
from ccbnet_secure._core.model.names import fold, unknown
from ccbnet_secure._core.model.network import gate_of
from ccbnet_secure.errors import InputError

UNPROTECTED, NARROW, RELEASED, WIDER = "unprotected", "narrow-range", "earlier-release", "wider"


def gated(
    report: OwnerReport,
    files: OwnerFiles,
    protect: Sequence[str],
    margin: float | None,
    accepted: Mapping[str, int],
    before: Position | None,
) -> OwnerReport:
    """`accepted` has the number of versions that the owner accepts to have released of a table."""
    if margin is not None and not protect:
        raise InputError('a margin needs tables to protect; add --protect VARIABLE, or "*" for all')
    protected = {table.variable: table for table in _named(report, protect)}
    allowed = {t.variable: n for name, n in accepted.items() for t in _named(report, [name])}
    failures: list[Failure] = []
    for variable, table in protected.items():
        failures += _of_standing(table, margin)
        failures += _of_releases(table, files, allowed.get(variable))
    found = None if before is None else tuple(changes(before, report.position))
    failures += [
        Failure(WIDER, change.about, change.text) for change in found or () if change.wider
    ]
    return evolve(
        report, protected=tuple(protected), margin=margin, changes=found, failures=tuple(failures)
    )


def _named(report: OwnerReport, wanted: Iterable[str]) -> Iterator[OwnerTable]:
    """A name covers every spelling of it, and the steps in which a large noisy-max is held."""
    for name in wanted:
        found = [
            table
            for table in report.tables
            if name == EVERY_TABLE
            or fold(name) in (fold(table.variable), fold(gate_of(table.variable) or table.variable))
        ]
        if not found:
            known = [table.variable for table in report.tables]
            raise unknown(f"variable in {report.party}'s model:", name, known)
        yield from found


def _of_standing(table: OwnerTable, margin: float | None) -> Iterator[Failure]:
    name = table.variable
    if table.standing is Standing.UNUSED:
        return
    if table.factor is None:
        state = f"is {table.standing}"
        if table.cause is Cause.UNDECIDED:
            state = "enters a sum that is too large to analyse"
        yield Failure(UNPROTECTED, name, f"The table of {name} {state}, and is not coarsened.")
    elif table.factor < LEAST_FACTOR:
        text = (
            f"The table of {name} is coarsened by {table.factor:g}, which is under {LEAST_FACTOR}."
        )
        yield Failure(UNPROTECTED, name, text)
    elif margin and table.tied:
        text = (
            f"The audit cannot decide the margin of {name}. A few numbers give all its columns, as "
            "in a noisy-or, so its many roundings together narrow the ranges."
        )
        yield Failure(NARROW, name, text)
    elif margin and table.outdated:
        text = (
            f"The audit cannot decide the margin of {name}. The node serves a rounding of another "
            "table than its model file has. Run ccbnet update --threshold 0."
        )
        yield Failure(NARROW, name, text)
    elif margin and (narrow := sum(e.high - e.low < margin for e in table.ranges)):
        text = (
            f"The rounding leaves a range of less than {margin:g} for {narrow:,} of the "
            f"{len(table.ranges):,} entries of {name}. Entries near 0 or 1 need a larger factor, "
            "and no factor hides a zero."
        )
        yield Failure(NARROW, name, text)


def _of_releases(table: OwnerTable, files: OwnerFiles, accepted: int | None) -> Iterator[Failure]:
    name, history, versions = table.variable, files.history, table.versions or 0
    in_use = table.standing is not Standing.UNUSED
    if history is None or (in_use and table.factor is None):  # the second fails in any case
        return
    if accepted is not None and versions <= accepted:
        return
    if history.released_exactly(name):
        problem = f"The node has released the table of {name} exactly."
    elif versions > in_use:
        problem = f"The node has released the table of {name} under another rounding."
    elif not history.complete:
        problem = f"The node cannot tell whether it has released the table of {name} before."
    else:
        return
    advice = f"No setting takes that back. To accept it, add --accept-release {name}={versions}."
    yield Failure(RELEASED, name, f"{problem} {advice}")

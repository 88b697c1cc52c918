"""The exposure report as text, JSON and HTML."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from audits.common import words
from audits.reports.html import rendered
from audits.reports.text import paint, wrapped
from audits.results.exposure import Exposure, Knowledge, Range, TableExposure

FORMAT = "ccbnet-exposure"
VERSION = 1
MAX_COLUMNS = 32  # of one table, in HTML

TERMS = {
    "witness at D": "A witness is another set of tables that gives the same answers. This one "
    "differs from the true table by D in some entry, so no attack on these answers can be sure of "
    "that entry to within D/2. The asker may know other entries far better.",
    "determined": "No small change of the tables moves the entry and keeps the answers. A distant "
    "solution may exist, but take the entry as known to the asker.",
    "fixed within L": "Only the rounding of the answers hides the entry. To first order, it can "
    "move by at most L.",
    "no witness found": "The entry is not shown to be determined, but the search could not move it "
    "either. That shows no safety.",
    "knowing the rest": "In this worse case, the asker knows every table but this one.",
}


def outcome(extent: Knowledge) -> str:
    if extent.determined:
        return "determined"
    found = f"witness at {floored(extent.distance)}" if extent.witness else "no witness found"
    if extent.determined_entries:
        return f"{extent.determined_entries:,} of {extent.entries:,} entries determined; {found}"
    if extent.leeway < (extent.distance or 1):
        return f"an entry fixed within {extent.leeway:.2g}; {found}"
    return found


def floored(distance: float) -> str:
    """Two digits, never rounded up: a distance is a claim of safety."""
    unit = 10.0 ** (math.floor(math.log10(distance)) - 1)
    return f"{math.floor(distance / unit + 1e-9) * unit:.2g}"


def headline(exposure: Exposure, margin: float | None) -> str:
    tables = [table for table in exposure.tables if table.secret]
    counts = {
        "determined": sum(t.determined for t in tables),
        "partly determined": sum(0 < t.determined_entries < t.entries for t in tables),
        "with no witness found": sum(t.standing == "no witness found" for t in tables),
    }
    parts = [f"{n:,} {what}" for what, n in counts.items() if n or what == "determined"]
    text = f"Of {words.count(len(tables), 'table')}, {', '.join(parts)}"
    if witnessed := [table for table in tables if table.witness]:
        least = min(witnessed, key=lambda table: table.distance)
        text += f"; the least distance is {floored(least.distance)}"
        text += f" ({least.victim}'s {least.variable})"
    if margin is None:
        return words.printable(text)
    if within := exposure.within(margin):
        gate = f"FAIL: {words.count(len(within), 'table')} not shown to keep a margin of {margin:g}"
    else:
        gate = (
            f"PASS: with {exposure.requester}'s model as given, and on {exposure.source}, every "
            f"table has a witness at least {margin:g} away"
        )
    return words.printable(f"{gate}. {text}")


def summary(
    exposure: Exposure, margin: float | None, witnesses: Path | None, entries: bool, colour: bool
) -> str:
    answers = words.count(exposure.answers, "different answer")
    assumption, *notes = exposure.notes
    lines = [*wrapped(assumption), ""]
    lines += [
        *wrapped(f"What {exposure.requester} can tell from {exposure.source} ({answers})"),
        "",
    ]
    within = exposure.within(margin) if margin else ()
    listed = [table for table in exposure.tables if table.used or table in within]
    rows = [("Table", "Knowing the structure", "Knowing the rest")]
    rows += [(title(t), outcome(t), outcome(t.informed)) for t in listed]
    widths = [max(len(row[at]) for row in rows) for at in range(2)]
    for table, (name, joint, informed) in zip([None, *listed], rows, strict=True):
        line = f"{name:<{widths[0]}}  {joint:<{widths[1]}}  {informed}"
        lines.append(paint(f"! {line}", "1;31", colour) if table in within else f"  {line}")
        lines += _entry_lines(table) if table and entries else []
    if unused := [f"{t.victim}'s {t.variable}" for t in exposure.tables if t not in listed]:
        lines += ["", *wrapped(", ".join(unused), "No answer depends on ")]
    lines += ["", "Terms"]
    for term, meaning in TERMS.items():
        lines += wrapped(f"{term}: {meaning}", "  - ")
    lines += ["", "Notes"]
    for note in *notes, where(exposure, witnesses):
        lines += wrapped(note, "  - ")
    style = "1" if margin is None else "1;31" if within else "1;32"
    return "\n".join([*lines, "", paint(headline(exposure, margin), style, colour)])


def title(table: TableExposure) -> str:
    return words.printable(f"{table.victim}'s {table.variable}{' (shared)' * table.shared}")


def where(exposure: Exposure, witnesses: Path | None) -> str:
    if not exposure.witnesses:
        return "There is no witness to write."
    if witnesses is None:
        return "To check the witnesses with ccbnet query, write them with --witnesses DIR."
    return f"The witnesses are in {witnesses}; check one with ccbnet query."


def span(entry: Range) -> str:
    if entry.determined:
        return "determined"
    if entry.low == entry.high:
        return "no witness found"
    digits = max(3, 1 - math.floor(math.log10(entry.high - entry.low)))
    return f"{entry.low:.{digits}f} to {entry.high:.{digits}f}"


def cells(table: TableExposure) -> Iterator[tuple[dict[str, str], str, float, Range, Range]]:
    """Each entry's parents' states, own state, true value, and its range in both cases."""
    for column, *rest in zip(
        table.columns, table.true, table.ranges, table.informed.ranges, strict=True
    ):
        given = dict(zip(table.parents, column, strict=True))
        for state, true, joint, informed in zip(table.states, *rest, strict=True):
            yield given, state, true, joint, informed


def _entry_lines(table: TableExposure) -> Iterator[str]:
    for given, state, true, joint, informed in cells(table):
        condition = f" | {', '.join(f'{v}={s}' for v, s in given.items())}" if given else ""
        yield words.printable(
            f"      P({state}{condition}) = {true:.3f}: {span(joint)}; knowing the rest, "
            f"{span(informed)}"
        )


def document(
    exposure: Exposure, margin: float | None, witnesses: Path | None, entries: bool
) -> dict[str, Any]:
    def folder(name: str | None) -> str | None:
        return str(witnesses / name) if witnesses and name else None

    def of_extent(extent: Knowledge, linear: bool = False) -> dict[str, Any]:
        scope = "globally" if linear else "locally"
        return {
            "standing": extent.standing,
            "determined": extent.determined,
            "determined_entries": extent.determined_entries,
            "determined_scope": scope if extent.determined_entries else None,
            "leeway": extent.leeway,
            "distance": extent.distance,
            "witness": folder(extent.witness),
        }

    def of_range(entry: Range) -> dict[str, Any]:
        return {
            "determined": entry.determined,
            "low": entry.low,
            "high": entry.high,
            "low_witness": folder(entry.low_witness),
            "high_witness": folder(entry.high_witness),
        }

    def of_table(table: TableExposure) -> dict[str, Any]:
        row = {"victim": table.victim, "variable": table.variable, "shared": table.shared}
        row |= {"used": table.used, "size": table.entries, **of_extent(table)}
        row["informed"] = of_extent(table.informed, linear=not table.shared)
        row["within_margin"] = None if margin is None else table in within
        if entries:
            row["entries"] = [
                {"given": given, "state": state, "true": true, **of_range(joint)}
                | {"informed": of_range(informed)}
                for given, state, true, joint, informed in cells(table)
            ]
        return row

    within = exposure.within(margin) if margin else ()
    return {
        "format": FORMAT,
        "version": VERSION,
        "requester": exposure.requester,
        "source": exposure.source,
        "answers": exposure.answers,
        "margin": margin,
        "passed": None if margin is None else not within,
        "notes": exposure.notes,
        "tables": [of_table(table) for table in exposure.tables],
    }


def page(exposure: Exposure, margin: float | None, witnesses: Path | None) -> str:
    return rendered(
        "exposure.html.j2",
        exposure=exposure,
        margin=margin,
        within=exposure.within(margin) if margin else (),
        headline=headline(exposure, margin),
        where=where(exposure, witnesses),
        terms=TERMS,
        max_columns=MAX_COLUMNS,
        outcome=outcome,
        span=span,
        title=title,
    )

"""The owner's report as text, JSON, HTML and SARIF. Only on request does it hold table values."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import attrs
import msgspec

from audits.common.words import committee, count, printable
from audits.owner import gate
from audits.owner.members import names
from audits.reports.html import rendered
from audits.reports.sarif_log import Alert, Rule, sarif_log
from audits.reports.text import paint, wrapped
from audits.results.owner import Cause, OwnerQuestion, OwnerReport, OwnerTable, Standing

FORMAT, VERSION = "ccbnet-owner", 1
# Exact figures would give entries away: the error of rounding a small table is such an entry.
_STEPS = (0.0, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0)
_COLOURS = {Standing.UNUSED: "32", Standing.MIXED: "33", Standing.EXPOSED: "31"}
_PARTS = ("tables", "rows", "keys", "structure", "names")

PROMISE = (
    "Your contribution is all that you would share for any request that you admit. Whatever the "
    "others do, even if they all cheat together and ask without end, they learn no more than that "
    "and what leaves by other ways. This assumes only that your own node is sound."
)
METERED = (
    "An asker that cheats gets at most max_bits_per_answer bits for each of max_answers answers, "
    "beside what leaves by other ways. This assumes that one holder is honest, and the dealer if "
    "there is one. It also needs approved-only or a budget, or the asker can ask other queries."
)
ALONE = (
    "This section assumes that each member follows the protocol and colludes with nobody. A member "
    "may still choose its own model and queries."
)
HANDLING = (
    "Without --tables, this report holds no table's values. Give it to a reviewer, but not to the "
    "other members: it names private variables, and its hashes and figures can confirm a guess."
)
_RULES = (
    Rule(gate.UNPROTECTED, "A table that must be protected is not.", "Set coarsen for the table."),
    Rule(gate.NARROW, "The rounding leaves less open than the margin.", "Raise the factor."),
    Rule(gate.RELEASED, "The node may have released another version.", "See --accept-release."),
    Rule(gate.WIDER, "Somebody may learn more than before.", "Undo it, or write a new baseline."),
    Rule("narrower", "Somebody may learn less than before.", "Write a new baseline."),
    Rule("contribution", "A table is in the owner's contribution.", "Set coarsen for the table."),
)


def headline(report: OwnerReport) -> str:
    counts = Counter(table.standing for table in report.tables)
    coarse = sum(t.factor is not None and t.standing is not Standing.UNUSED for t in report.tables)
    line = (
        f"of {report.party}'s {count(len(report.tables), 'table')}, "
        f"{', '.join(f'{counts[standing]:,} {standing}' for standing in reversed(Standing))}; "
        f"{coarse:,} of those in use {'is' if coarse == 1 else 'are'} coarsened"
    )
    if report.failures:
        return f"FAIL: {count(len(report.failures), 'finding')}; {line}"
    if report.protected or report.changes is not None:
        return f"PASS: {line}"
    return f"No gate was set (see --protect and --baseline): {line}"


def explained(table: OwnerTable) -> str:
    others = names(table.summed_with)
    entries = f"{table.determined or 0:,} of its {table.entries:,}{' rounded' * bool(table.factor)}"
    text = {
        Cause.UNUSED: "It cannot affect any value that you share.",
        Cause.SHAREABLE: "It is shareable, so all of it goes in.",
        Cause.DETERMINED: f"Your contribution determines {entries} entries.",
        Cause.SUMMED: f"It goes in only summed with {others}. That is no promise.",
        Cause.PARTLY_COARSENED: f"It is summed with {others}, and only some of them are coarsened.",
        Cause.UNDECIDED: f"Its sum with {others} is too large to analyse, so it counts as exposed.",
    }[table.cause]
    if table.released_exactly and (table.factor or table.standing is Standing.UNUSED):
        text += " The node has released it exactly before, and no setting takes that back."
    elif table.tied and table.standing is not Standing.UNUSED:
        text += (
            f" It is coarsened by {table.factor:g}. But a few numbers give all its columns, as in "
            "a noisy-or, so an attacker who knows that narrows its ranges."
        )
    elif table.factor and table.standing is not Standing.UNUSED:
        text += f" It is coarsened, so its odds stay open by a factor of {table.factor:g}."
        if least := _step_below(table.narrowest or 0):
            text += f" Each entry stays open over a range of at least {least:g}."
        else:
            text += f" Some entry stays open over less than {_STEPS[1]:g}."
    if (table.versions or 0) > 1:
        text += f" It is released in {table.versions} versions."
    return text


def observations(report: OwnerReport) -> Iterator[str]:
    for column in report.columns:
        if column.epsilon is None:
            yield f"{column.variable} goes in exactly, for each key that a request carries."
        else:
            yield (
                f"{column.variable} is randomised with an epsilon of {column.epsilon:g}, so a cell "
                f"is reported truly {column.kept:.1%} of the time."
            )
    if report.columns and all(column.epsilon for column in report.columns):
        epsilons = {column.variable: 0.0 for column in report.columns}
        for column in report.columns:
            epsilons[column.variable] += column.epsilon or 0
        yield (
            f"A full row spends an epsilon of {sum(epsilons.values()):g}, the sum over its cells. "
            "A cell spends its epsilon again for each value that it has had, and when epsilon "
            "changes. An asker can still tell which cells are empty, and may see that you have "
            "corrected one."
        )


def effect(report: OwnerReport) -> str:
    if (found := report.effect) is None:
        return ""
    return (
        f"On {count(found.queries, 'random query')} of your model alone, the rounding moves a "
        f"probability by at most {_step_above(found.median):g} at the median and "
        f"{_step_above(found.worst):g} at worst. The likeliest state stays the same in at least "
        f"{_tenths(found.same_best):.0%} of them."
    )


def own_queries(report: OwnerReport) -> str:
    if not report.own_queries:
        return ""
    return (
        "Your own queries send factors too, and without approved-only you may ask any. If you ask "
        "outside your approved questions, two colluding members of the committee may also learn "
        f"your tables of {names(report.own_queries)}, as they go in. The gate does not count that."
    )


def asked(question: OwnerQuestion) -> str:
    recipients = names(set(question.key_to) - {question.asker} or ["nobody else"])
    keyed = f", with a key that goes to {recipients}" * bool(question.key_to)
    text = (
        f"{question.asker} may ask it{keyed}. The answer is "
        f"{question.answer}. Your variables among its targets: {names(question.targets)}. Among "
        f"its evidence: {names(question.evidence)}."
    )
    limits = (
        f"{name} is {'unlimited' if limit is None else f'{limit:,.12g}'}"
        for name, limit in question.limits.items()
    )
    return f"{text} Your limits: {', '.join(limits)}." if question.limits else text


def particulars(report: OwnerReport) -> dict[str, str]:
    served = f", and {count(len(report.set_ups) - 1, 'set-up')} that the node serves"
    return {
        "Release": f"ccbnet-secure {report.release}",
        "Covers": "the files" + served * (len(report.set_ups) > 1),
        "Profile": report.profile,
        "Defences": ", ".join(report.defences) or "none",
        "Committee": committee(report.committee) if report.committee else "none",
    }


def text(report: OwnerReport, entries: bool = False, colour: bool = False) -> str:
    lines = wrapped(f"What anybody could learn from {report.party}")

    def section(title: str, *paragraphs: str, bullet: str = "  ") -> None:
        if filled := [paragraph for paragraph in paragraphs if paragraph]:
            lines.extend(["", paint(title, "1", colour)])
            lines.extend(line for paragraph in filled for line in wrapped(paragraph, bullet))

    for label, value in particulars(report).items():
        lines += wrapped(value, f"  {label + ':':11}")
    lines += [printable(f"  SHA-256:   {digest}  {name}") for name, digest in report.inputs.items()]
    section("Against anybody", PROMISE)
    lines.append("")
    width = min(max((len(printable(table.variable)) for table in report.tables), default=0), 30)
    for table in report.tables:
        start = f"  {printable(table.variable):{width}}  "
        first, *rest = wrapped(explained(table), f"{start}{table.standing:9}")
        shown = paint(table.standing, _COLOURS[table.standing], colour)
        lines += [start + shown + first[len(start) + len(table.standing) :], *rest]
        unused = table.standing is Standing.UNUSED
        goes, stays = ("would go", "stay") if unused else ("goes", "stays")
        for entry in table.ranges if entries else ():
            given = ", ".join(f"{p}={s}" for p, s in zip(table.parents, entry.given, strict=True))
            span = f"{entry.low:.4g} to {entry.high:.4g}"
            what = printable(f"P({entry.state}{' | ' * bool(given)}{given})")
            lines.append(f"    {what} {goes} in as {entry.value:.4g}, and {stays} open from {span}")
    section("What the rounding costs", effect(report))
    section("Your observations", *observations(report), bullet="  - ")
    section("Your own other queries", own_queries(report))
    section("What leaves by other ways", *report.other_ways, bullet="  - ")
    section("Approved questions", METERED if report.questions else "")
    for question in report.questions:
        lines += wrapped(f"{question.id}: {asked(question)}", "  - ")
    section("Each member alone", ALONE if report.members else "")
    for member in report.members:
        lines += ["", printable(f"  {member.member} ({', '.join(member.roles)})")]
        for part in _PARTS:
            lines += wrapped(getattr(member, part), f"    {part.title() + ':':11}")
    section("What to change", *report.advice, bullet="  - ")
    section("Notes", *report.notes, HANDLING, bullet="  - ")
    narrower = [change.text for change in report.changes or () if not change.wider]
    section("Narrower than the baseline", *narrower, bullet="  - ")
    section("Findings", *[failure.text for failure in report.failures], bullet="  - ")
    return "\n".join([*lines, "", *wrapped(headline(report))])


def document(report: OwnerReport, entries: bool = False) -> dict[str, Any]:
    plain = attrs.asdict(attrs.evolve(report, position=()))
    for table in plain["tables"] if not entries else ():
        del table["ranges"]
        table["narrowest"] = table["narrowest"] and _step_below(table["narrowest"])
    if report.effect and not entries:
        plain["effect"] |= {key: _step_above(plain["effect"][key]) for key in ("median", "worst")}
        plain["effect"]["same_best"] = _tenths(report.effect.same_best)
    head = {"format": FORMAT, "version": VERSION, "passed": report.passed}
    position = {"position": msgspec.to_builtins(report.position)}
    return head | {"verdict": headline(report)} | plain | position


def page(report: OwnerReport, entries: bool = False) -> str:
    return rendered(
        "owner.html.j2",
        report=report,
        entries=entries,
        headline=headline(report),
        particulars=particulars(report),
        explained=explained,
        asked=asked,
        observations=list(observations(report)),
        effect=effect(report),
        own_queries=own_queries(report),
        parts=_PARTS,
        promise=PROMISE,
        metered=METERED,
        alone=ALONE,
        handling=HANDLING,
    )


def sarif(report: OwnerReport, model: Path, federation: Path) -> dict[str, Any]:
    alerts = []
    for failure in report.failures:
        wider = failure.rule == gate.WIDER
        identity = failure.rule, report.party, failure.text if wider else failure.about
        path = federation if wider else model
        alerts.append(Alert(failure.rule, "error", failure.text, identity, path, failure.about))
    for change in [change for change in report.changes or () if not change.wider]:
        identity = "narrower", report.party, change.text
        alerts.append(Alert("narrower", "note", change.text, identity, federation, change.about))
    for table in [table for table in report.tables if table.standing is not Standing.UNUSED]:
        said = f"{report.party}'s table of {table.variable} is {table.standing}. {explained(table)}"
        identity = "contribution", report.party, table.variable
        alerts.append(Alert("contribution", "note", said, identity, model, table.variable))
    properties = {"party": report.party, "committee": report.committee, "inputs": report.inputs}
    return sarif_log(_RULES, alerts, [*report.notes, *report.advice], properties)


def _tenths(share: float) -> float:
    return int(10 * share + 1e-9) / 10


def _step_below(value: float) -> float:
    return max(step for step in _STEPS if step <= max(value, 0))


def _step_above(value: float) -> float:
    return min(step for step in _STEPS[1:] if step >= min(value, 1))

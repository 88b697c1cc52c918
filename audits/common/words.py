"""The wording that all formats share."""

from collections import Counter
from collections.abc import Iterable, Sequence

from attacks import ATTACKS, FURTHER_ATTACKS
from audits.results.run import (
    ANY,
    EXPOSURE,
    MOST_PROBABLE,
    TOLERANCE,
    DefenceCost,
    Detail,
    Report,
    Result,
    Status,
)
from ccbnet_secure import __version__
from threat_model.remedies import remedy_for

KNOWN = {attack: kind.summary for attack, kind in (ATTACKS | FURTHER_ATTACKS).items()}
KNOWN[EXPOSURE] = "A calculation, and no attack: the answers determine entries of a table."
_LEARNED = {
    None: "learns something of {table}",
    Detail.CANDIDATES: "narrows {table} to two candidates a column",
    Detail.PART: "recovers some entries of {table}",
    Detail.AGGREGATE: "learns an aggregate that includes {table}",
    Detail.APPROXIMATE: "approximates {table}",
    Detail.GUESSABLE: "recovers {table}, which it could have guessed",
    Detail.DETERMINED: "has answers that determine entries of {table}",
    Detail.ROUNDED: "learns the rounding of {table}",
    Detail.RANDOMISED: "reads {victim}'s randomised observation of {variable}",
    Detail.ROW: "tells which keys have a row at {victim}",
    Detail.NAME: "learns that {victim} has a variable {variable}",
    Detail.STRUCTURE: "learns the structure of {table}",
    Detail.OBSERVATION: "reads {victim}'s observation of {variable}",
    Detail.UNMASKED: "receives unmasked values from {table}",
}
_NOUNS = {noun: noun for noun in ("name", "structure", "observation", "aggregate", "part")}
_NOUNS["candidates"] = "candidate pair"
_OUTCOMES = {
    Status.RECOVERED: "recovers {table}",
    Status.UNSCORED: "has an unchecked claim about {table}",
    Status.INCONCLUSIVE: "has an inconclusive attempt on {table}",
    Status.FAILED: "ran and got nothing of {table}",
    Status.BLOCKED: "is stopped short of {table}",
    Status.NOT_APPLICABLE: "has nothing to work from for {table}",
}


def sentence(result: Result) -> str:
    """Names only. `error` and `reason` stay out, because a distance to a guess tells of a value."""
    whole = result.variable == ANY
    table = f"{result.victim}'s {'model' if whole else f'table of {result.variable}'}"
    template = _OUTCOMES.get(result.status) or _LEARNED.get(result.detail, _LEARNED[None])
    if whole and template == _LEARNED[Detail.OBSERVATION]:
        template = "tells keys apart by {victim}'s observations"
    text = template.format(table=table, victim=result.victim, variable=result.variable)
    if result.queries:
        text += f" ({count(result.queries, 'query')})"
    return printable(
        f"{result.attacker} {text}" + (f" [{result.refusal}]" if result.refusal else "")
    )


def outcome(result: Result) -> str:
    """One or two words."""
    leaked = result.detail and result.status is not Status.UNSCORED
    return str(result.detail) if leaked else status(result.status)


def status(name: str) -> str:
    """An attack that failed is good news, so that word stays out of reports that say FAIL."""
    return "got nothing" if name == Status.FAILED else str(name).replace("not-", "not ")


def tally(results: Iterable[Result]) -> str:
    """As in "2 recovered, 1 blocked", worst first."""
    order = list(Status)
    ranked = sorted(results, key=lambda result: (not result.finding, order.index(result.status)))
    return ", ".join(
        count(number, _NOUNS[what]) if what in _NOUNS else f"{number:,} {what}"
        for what, number in Counter(map(outcome, ranked)).items()
    )


def closest(results: Iterable[Result]) -> str:
    """How near the best inexact estimate came."""
    errors = [r.error or 0 for r in results if r.status is Status.PARTIAL and r.within(1)]
    errors = [error for error in errors if error > TOLERANCE]
    return f"closest estimate off by {min(errors):.2g}" if errors else ""


def cost(of: DefenceCost) -> str:
    text = f"{of.refused:,} of {of.queries:,} {of.kind} refused ({of.refused / of.queries:.0%})"
    if of.max_error is None:
        return text
    if of.kind == MOST_PROBABLE and of.max_error <= TOLERANCE:
        return f"{text}; each answer names the most probable state"
    if of.kind == MOST_PROBABLE:
        return f"{text}; the named state is up to {of.max_error:.2g} less probable than the best"
    if of.max_error <= TOLERANCE:
        return f"{text}; answers exact"
    return f"{text}; answers off by {of.mean_error:.2g} on average, {of.max_error:.2g} at most"


def committee(seats: Sequence[str]) -> str:
    dealer = f"{seats[2]} deals" if len(seats) > 2 else "there is no dealer"
    return f"{seats[0]} and {seats[1]} hold the shares, and {dealer}"


def standing(results: Iterable[Result]) -> str:
    """The worst that the results amount to: "finding", "declared", or a status."""
    results = list(results)
    if any(result.finding for result in results):
        return "finding"
    if any(result.declared for result in results):
        return "declared"
    statuses = {result.status for result in results}
    return next((status for status in Status if status in statuses), Status.NOT_APPLICABLE).value


def worst(results: list[Result]) -> list[Result]:
    """The results that give the others their standing."""
    overall = standing(results)
    return [result for result in results if standing([result]) == overall]


def by_attack(report: Report) -> dict[str, list[Result]]:
    grouped: dict[str, list[Result]] = {attack: [] for attack in report.attacks}
    for result in report.results:
        grouped.setdefault(result.attack, []).append(result)
    return grouped


def description(attack: str) -> str:
    return KNOWN.get(attack, "An attack added to this audit.")


def remedy(attack: str, report: Report) -> str:
    """Without what is already in place."""
    return remedy_for(attack, report.measures)


def release() -> str:
    return __version__


def count(number: int, noun: str) -> str:
    plural = f"{noun[:-1]}ies" if noun.endswith("y") else f"{noun}s"
    return f"{number:,} {noun if number == 1 else plural}"


def printable(text: str) -> str:
    """Names come from other people's files, and must not steer a terminal or break XML."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)

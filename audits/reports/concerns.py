"""What a verdict holds besides the attacks' results, in the one form that every format shows."""

from collections.abc import Iterator
from pathlib import Path
from typing import Literal

from attrs import frozen

from audits.run.verdict import Verdict, key_of

RULES = {
    "broken-transcript": (
        "A transcript is not what its writer left, or it contradicts another.",
        "Get the file from its member again, and compare it with the other members' files.",
    ),
    "missing-session": (
        "A signed transcript lacks a session in which its member took part.",
        "Ask that member for its other files. If it did not record, accept this in a baseline.",
    ),
    "not-as-agreed": (
        "A member ran with other settings than the agreed federation file has.",
        "Find out who changed the setting. If the change was agreed, accept it in a baseline.",
    ),
    "wider-position": (
        "Somebody may learn more about an owner than the baseline holds.",
        "Undo the change, or have the owner agree and write the baseline again.",
    ),
    "not-checked": (
        "The audit could not check something, so it does not pass.",
        'Close the gap, or write a baseline and give the gap a "reason" there.',
    ),
    "stale-baseline": (
        "The baseline accepts a finding that is no longer found.",
        "Remove its entry, so that it cannot hide the leak if that comes back.",
    ),
    "narrower-position": (
        "Things are better than the baseline holds.",
        "Write the baseline again, so that it keeps the gain.",
    ),
}


@frozen
class Concern:
    """`name` is short, and `identity` stays the same from run to run.

    It is about the `variable` of `party`, or about a `line` of `path`. `reason` is the baseline's.
    """

    rule: str
    standing: Literal["fails", "accepted", "passes"]
    name: str
    text: str
    identity: tuple[str, ...]
    party: str | None = None
    variable: str | None = None
    path: Path | None = None
    line: int = 1
    reason: str | None = None


def concerns(verdict: Verdict) -> Iterator[Concern]:
    for each in verdict.report.departures:
        entry = verdict.accepted(each)
        yield Concern(
            each.rule,
            "accepted" if entry else "fails",
            f"{each.member}: {each.about}",
            each.text,
            key_of(each),
            path=each.path,
            line=each.line,
            reason=entry.reason if entry else None,
        )
    for owner, change in verdict.changes:
        text = f"About {owner}: {change.text}"
        rule = "wider-position" if change.wider else "narrower-position"
        standing: Literal["fails", "passes"] = "fails" if change.wider else "passes"
        yield Concern(rule, standing, text, text, (rule, text), owner, change.about or None)
    for gap in verdict.report.gaps:
        entry, name = verdict.accepted(gap), f"{gap.check}: {gap.about}"
        yield Concern(
            "not-checked",
            "accepted" if entry else "fails",
            name,
            f"{name}: {gap.why}",
            gap.key,
            gap.party,
            reason=entry.reason if entry else None,
        )
    path = verdict.baseline.path if verdict.baseline else None
    for e in verdict.stale:
        name = f"{e.attack}: {e.attacker} on {e.victim}'s {e.variable} ({e.leak})"
        yield Concern(
            "stale-baseline", "fails", name, f"{name} is no longer found", e.key, path=path
        )
    for closed in verdict.closed:
        name = f"{closed.check}: {closed.about}"
        text = f"The accepted gap {name} is now checked."
        yield Concern("narrower-position", "passes", name, text, closed.key, path=path)

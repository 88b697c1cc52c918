"""The cheats' results as text and JSON."""

from collections.abc import Sequence
from typing import Any

import attrs

from audits.reports.text import wrapped
from audits.results.cheating import CheatResult
from audits.run.cheating import BITS_PER_ANSWER, MAX_ANSWERS

FORMAT, VERSION = "ccbnet-cheats", 1


def passed(results: Sequence[CheatResult]) -> bool:
    return not any(result.beats_the_bound or result.toothless for result in results)


def headline(results: Sequence[CheatResult]) -> str:
    if winners := [result.cheat for result in results if result.beats_the_bound]:
        return f"FAIL: these cheats got more than the bound: {', '.join(winners)}"
    if weak := [result.cheat for result in results if result.toothless]:
        return f"FAIL: these cheats tested nothing, as they fail even unmetered: {', '.join(weak)}"
    return "PASS: no cheat that the promise covers got more than the bound. Only these were tried."


def text(results: Sequence[CheatResult]) -> str:
    lines = wrapped(
        f"A vendor has approved {MAX_ANSWERS} answers of {BITS_PER_ANSWER} bits each, so the bound "
        f"is {results[0].bound} bits. The table shows how many bits of one of its probabilities "
        "each cheating asker got, and how many with the metering taken out."
    )
    lines += ["", f"  {'Cheat':22}{'Answers':>8}{'Bits':>7}{'Unmetered':>11}"]
    for result in results:
        got, control = result.metered, result.unmetered
        figures = f"  {result.cheat:22}{got.answers:8}{got.bits:7.1f}{control.bits:11.1f}  "
        lines += wrapped(result.summary, figures)
    return "\n".join([*lines, "", headline(results)])


def document(results: Sequence[CheatResult]) -> dict[str, Any]:
    head = {"format": FORMAT, "version": VERSION, "passed": passed(results)}
    return head | {"verdict": headline(results), "cheats": [*map(attrs.asdict, results)]}

"""What `--self-test` prints, for `prove` and `verify` alike."""

from collections.abc import Callable, Iterable
from typing import Any

import attrs

from audits.commands.output import Outputs
from audits.common.faults import Verdict
from audits.reports.junit_xml import Case, junit_xml


def report_self_test(
    command: str,
    verdicts: Iterable[Verdict],
    place: Callable[[Any], str],
    outputs: Outputs,
    **heading: Any,
) -> int:
    """Returns the exit code. `place` says where a finding is, and `heading` opens the JSON."""
    found, lines = [], []
    for each in verdicts:
        word = "located" if each.located else "MISPLACED" if each.caught else "MISSED"
        lines.append(f"{word:9} {each.fault:35} {place(each.finding) if each.finding else ''}")
        found.append(each)
        if outputs.on_screen == "text":  # the whole takes minutes, so show each as it comes
            print(lines[-1], flush=True)
    total = f"{sum(each.located for each in found)} of {len(found)} faults caught and located."

    def render(name: str) -> str | dict[str, Any]:
        if name == "json":
            return {**heading, "faults": [attrs.asdict(each) for each in found]}
        if name == "junit":
            return junit_xml(f"ccbnet-audit {command}", map(_case, found))
        return "\n".join([*lines, total])

    outputs.write(render, lambda: total)
    return 0 if all(each.located for each in found) else 1


def _case(verdict: Verdict) -> Case:
    if verdict.located:
        return Case("faults", verdict.fault)
    return Case("faults", verdict.fault, "failure", "not located", "not located")

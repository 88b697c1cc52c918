"""A verification as text for a terminal."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from audits.results.verify import Failure, Verification, ViewResult

_CLAIMS = {
    "answer": "the answer and the structure",
    "combined": "normalisers, combined tables and leftovers",
    "declared": "its output and its declared leakage",
}


_UNEXPLAINED = (
    "UNEXPLAINED: a plain field is not what the simulator expects. Find all that it depends on, as "
    "paired worlds help to do. Add it to threat_model/simulators only if it follows from public "
    "settings alone. Otherwise change the code that sends it."
)


def summary(report: Verification) -> Iterator[str]:
    yield (
        f"{report.profile}, seed {report.seed}. Claim under test: a member learns only "
        f"{_CLAIMS[report.claim]}."
    )
    if report.views:
        yield from _views(report)
    if report.pairs:
        yield "\nPaired worlds, with the same random bytes"
        yield from table(
            [
                p.world,
                f"{p.secrets} secrets",
                f"{p.steps} steps",
                f"{p.compared:,} fields compared",
                f"{p.racing:,} left out as racing",
                "LEAK" if p.leak else "no leak detected",
            ]
            for p in report.pairs
        )
    if report.exact:
        yield "\nExact checks"
        yield from table(
            [e.name, e.group, f"{e.cases:,} cases", f"{e.quantity}: {e.measured}"]
            for e in report.exact
        )
    if report.orders:
        yield "\nDelivery orders"
        yield from table(
            [
                o.world,
                f"{o.phase}, {o.members} members",
                f"{o.messages} messages",
                f"{o.states:,} states",
                f"{o.transitions:,} transitions",
                f"all 10^{o.orders} orders" if o.complete else "stopped at the limit, INCOMPLETE",
            ]
            for o in report.orders
        )
    if report.assumptions:
        yield "\nFields that rest on an assumption, which no test here can check"
    fields = defaultdict(list)
    for name, assumption in report.assumptions.items():
        fields[assumption].append(name)
    yield from (f"  {', '.join(names)}: {assumption}" for assumption, names in fields.items())
    yield ""
    yield from (f"Note: {note}" for note in report.notes)
    if report.not_run:
        yield f"Not run: {', '.join(report.not_run)}. Name a check with --only to run it."
    yield from (f"NOT COVERED: {gap}" for gap in report.not_covered)
    for finding in report.findings:
        label = "UNEXPLAINED" if finding.unexplained else "FOUND"
        yield f"{label} in {finding.world!r}: {where(finding)}\n  {finding.detail}"
    if any(finding.unexplained for finding in report.findings):
        yield _UNEXPLAINED
    if count := len(report.findings):
        yield f"{count} finding{'s' * (count > 1)}."
    elif report.not_covered:
        yield "No finding, but this is no pass, because a check could not be made."
    else:
        yield "No undeclared leak detected."


def where(finding: Failure) -> str:
    if finding.check not in ("views", "pairs"):
        named = ", ".join(filter(None, [finding.member, finding.message]))
        return named or ("the kernel" if finding.check == "kernel" else "an exact check")
    number = f" #{finding.sequence}" * (finding.check == "views")
    return (
        f"{finding.message}{number} from {finding.sender}, field {finding.field or '(all)'}, "
        f"in the view of {finding.member}"
    )


def table(rows: Iterator[Sequence[str]]) -> Iterator[str]:
    cells = list(rows)
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def _views(report: Verification) -> Iterator[str]:
    groups: dict[tuple[str, str, str, int], list[ViewResult]] = defaultdict(list)
    for result in report.views:
        groups[result.world, result.stage, result.against, result.pairs].append(result)
    rows = [["world", "stage", "against", "members", "pairs", "features", "gap", ""]]
    worlds = list(dict.fromkeys(result.world for result in report.views))
    for key, results in sorted(groups.items(), key=lambda item: worlds.index(item[0][0])):
        effects = [result.smallest_effect for result in results]
        leaking = [result.member for result in results if result.leak]
        outcome = "UNEXPLAINED" if any(r.unexplained for r in results) else "no leak detected"
        rows.append(
            [
                *key[:3],
                str(len(results)),
                str(key[3]),
                f"{max(result.features for result in results):,}",
                "none" if None in effects else f"{max(filter(None, effects)):.2f}",
                f"LEAK to {', '.join(leaking)}" if leaking else outcome,
            ]
        )
    yield "\nViews"
    yield from table(iter(rows))
    yield (
        "  Half of the pairs of views select the tests, and half decide. Only set-up and first\n"
        "  query draw new handles for each pair. gap: the least difference in an event's\n"
        "  probability that is found 9 times in 10. Chance of any false alarm: at most "
        f"{report.false_alarm_rate:.1%}.\n"
        f"  Repeats were sought among {report.seeds:,} seeds and keys."
    )

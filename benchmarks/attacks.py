"""Run the attacks on a corpus: python -m benchmarks.attacks SHARED."""

import argparse
import sys
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from attacks import ATTACKS, FURTHER_ATTACKS
from audits.results.run import ANY, Report, Status
from audits.run.runner import audit
from benchmarks.cases import Case, cases
from ccbnet_secure._core.protocol.config import PROFILES
from ccbnet_secure._core.protocol.defences import Defences
from ccbnet_secure._simulation.blueprint import Blueprint

TWO_PARTY = ["asia-2p-30-related", "child-2p-30-related"]
FOUR_PARTY = [
    f"{name}-4p-30-related" for name in ("asia", "child", "alarm", "insurance", "win95pts")
]
VIEW_ATTACKS = ("cabn-inversion", "share-harvest", "normaliser-inversion", "leftover-reading")


def run(case: Case, profile: str, defences: list[str], shares: str) -> Report:
    blueprint = Blueprint(
        case.models(),
        profile=profile,
        weights=case.facts()["parties"],
        defences=Defences.parse(defences),
        expose="all" if profile == "sealed" else None,
        shares=shares,
    )
    start = time.process_time()
    # Fitting uses answers alone, which are the same in every profile.
    further = [a for a in FURTHER_ATTACKS if a != "table-fitting" or profile == "sealed"]
    report = audit(blueprint, [*ATTACKS, *further])
    print(f"{case.name} {profile} {' '.join(defences)} ({time.process_time() - start:.1f} s)")
    for attack in report.attacks:
        results = [r for r in report.results if r.attack == attack and r.variable != ANY]
        counts = Counter(str(r.detail or r.status) for r in results)
        worst = max((r.error or 0 for r in results if r.recovered), default=0)
        print(f"  {attack:21} {dict(counts)}", f"within {worst:.0e}" if worst else "", flush=True)
    return report


def shortfalls(report: Report, two_party: bool) -> Iterator[str]:
    """What the documentation claims for these cases, and the report does not bear out."""
    sealed = report.profile == "sealed"
    results = {a: [r for r in report.results if r.attack == a] for a in report.attacks}
    for attack in VIEW_ATTACKS if sealed else ():
        if any(r.finding or r.status is Status.PARTIAL for r in results[attack]):
            yield f"{attack} learns from a sealed view"
    if sealed and not report.defences:
        fitted = {(r.attacker, r.variable) for r in results["table-fitting"] if r.recovered}
        if not fitted >= {(r.attacker, r.variable) for r in results["joint-query"] if r.recovered}:
            yield "table-fitting misses a table that joint-query gets"
    if not two_party:
        return
    complete = ["joint-query", "parent-fixing"] if not report.defences else []
    complete += [] if sealed else ["share-harvest"]
    complete += ["cabn-inversion"] if report.profile == "paper-j" else []
    for attack in complete:
        applicable = [r for r in results[attack] if r.status is not Status.NOT_APPLICABLE]
        if not applicable or not all(r.recovered for r in applicable):
            yield f"{attack} misses a table"
    if not sealed and any(r.queries != 1 for r in results["share-harvest"]):
        yield "share-harvest needs more than one query"
    if not sealed and not any(r.recovered for r in results["normaliser-inversion"]):
        yield "normaliser-inversion determines no table"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shared", type=Path, help="the folder that holds corpus/")
    parser.add_argument("--case", action="append")
    parser.add_argument("--profile", action="append", choices=PROFILES)
    parser.add_argument("--shares", choices=["field", "real"], default="field")
    args = parser.parse_args()
    failures = []
    for case in cases(args.shared, args.case or TWO_PARTY + FOUR_PARTY):
        two_party = case.name in TWO_PARTY
        for profile in args.profile or PROFILES:
            defended = [["rate-limit=0"], ["product"]] if two_party and profile != "sealed" else []
            for defences in [[], *defended]:
                report = run(case, profile, defences, args.shares)
                failures += [f"{case.name} {profile}: {s}" for s in shortfalls(report, two_party)]
    print("\n".join(f"FAILED {failure}" for failure in failures) or "ok")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())

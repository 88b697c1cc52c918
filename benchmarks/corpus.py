"""Check every profile's answers against a corpus: python -m benchmarks.corpus SHARED."""

import argparse
import resource
import statistics
import sys
import time
from pathlib import Path

from benchmarks.cases import Case, cases
from ccbnet_secure.errors import TooLargeError

TOLERANCE = {"sealed": 1e-9, "paper": 1e-6, "paper-j": 1e-6}
HUB = "pigs-32p-10-hub"
QUICK = ["asia-2p-30-related", "alarm-4p-30-related", "child-4p-30-random-weighted"]


def check(case: Case, profile: str, normaliser: str) -> bool:
    start = time.process_time()
    print(f"{case.name:28} {profile:8}", end=" ", flush=True)
    try:
        federation = case.set_up(profile, normaliser=normaliser)
    except TooLargeError as error:
        print(f"refused after {time.process_time() - start:.1f} s: {error}")
        return case.name == HUB and profile != "sealed"
    set_up = time.process_time() - start
    everyday = case.queries("everyday") if profile == "sealed" else []
    worst, refused, extra_values, costs = 0.0, 0, 0, []
    for number, (query, expected) in enumerate(case.queries() + case.queries("sparse") + everyday):
        party = federation.parties[number % len(federation.parties)]
        try:
            posterior = federation.query(party, query["targets"], query["evidence"])
        except TooLargeError:
            refused += 1
            continue
        answer = {"|".join(states): p for states, p in posterior.to_dict().items()}
        worst = max(worst, *(abs(answer[states] - p) for states, p in expected["cu"].items()))
        extra_values += profile == "paper" and posterior.cost.values > expected.get("values", 2**62)
        costs.append(posterior.cost)
    passed = worst <= TOLERANCE[profile] and not extra_values
    passed &= not refused
    print(
        f"{'ok' if passed else 'FAILED'}  error {worst:.1e}  refused {refused}  "
        f"too many values {extra_values}  set-up {set_up:.1f} s  "
        f"median rounds {statistics.median(cost.rounds for cost in costs):.0f}  "
        f"median bytes {statistics.median(cost.bytes for cost in costs):,.0f}  "
        f"peak so far {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GiB"
    )
    return passed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shared", type=Path, help="the folder that holds corpus/")
    parser.add_argument("--profile", action="append", choices=list(TOLERANCE))
    parser.add_argument("--normaliser", choices=["ckks", "sharing"], default="ckks")
    parser.add_argument("--case", action="append")
    parser.add_argument("--quick", action="store_true", help="three small cases")
    args = parser.parse_args()
    results = [
        check(case, profile, args.normaliser)
        for case in cases(args.shared, QUICK if args.quick else args.case)
        for profile in args.profile or TOLERANCE
    ]
    return 0 if results and all(results) else 1


if __name__ == "__main__":
    sys.exit(main())

"""Every speed goal in one run, as Markdown: python -m benchmarks SHARED. Exits with 1 on a miss."""

import argparse
import resource
import warnings
from pathlib import Path

from benchmarks import audit_times, everyday, growth, network, prove, queries, readers
from benchmarks.cases import cases
from ccbnet_secure._core.protocol.config import PROFILES
from ccbnet_secure.errors import ExposureWarning

SECTIONS = ("everyday", "queries", "growth", "readers", "nodes", "audits", "proofs")
MAX_PEAK_GIB = 2


def run(section: str, shared: Path) -> bool:
    print(f"\n## {section}\n", flush=True)
    if section == "everyday":
        return everyday.report(None)
    if section == "queries":
        met = queries.report(shared, None, None)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        print(f"\nPeak memory, peers included: {peak:.2f} GiB (goal {MAX_PEAK_GIB})")
        return met and peak < MAX_PEAK_GIB
    if section == "growth":
        growth.report()
        return True
    if section == "readers":
        return readers.report()
    if section == "proofs":
        return prove.report(shared)
    if section == "audits":
        return audit_times.report(shared)
    (case,) = cases(shared, [network.TIMED_CASE])
    results = []
    for profile in PROFILES:
        for benchmark, count in (network.load, 1000), (network.latency, 20):
            print(f"{profile:8}", end=" ", flush=True)
            results.append(benchmark(case, profile, count))
    (heavy,) = cases(shared, [network.HEAVY_CASE])
    return network.beside(heavy, "sealed", 5) and all(results)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("shared", type=Path, help="the folder that holds corpus/")
    parser.add_argument("--only", action="append", choices=SECTIONS)
    args = parser.parse_args()
    warnings.simplefilter("ignore", ExposureWarning)
    outcomes = [run(section, args.shared) for section in args.only or SECTIONS]
    raise SystemExit(0 if all(outcomes) else 1)

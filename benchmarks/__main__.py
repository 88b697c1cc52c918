"""Every speed goal in one run, as Markdown: python -m benchmarks SHARED. Exits with 1 on a miss."""

import argparse
import resource
import subprocess
import sys
import warnings
from pathlib import Path

from benchmarks import audit_times, everyday, growth, network, prove, queries, readers
from benchmarks.cases import cases
from ccbnet_secure._core.protocol.config import PROFILES
from ccbnet_secure.errors import ExposureWarning

SECTIONS = (
    *("everyday", "queries", "batches", "two-seats", "growth", "readers"),
    *("nodes", "node-rows", "owner", "audits", "proofs"),
)
MAX_PEAK_GIB = 2


def apart(module: str, *arguments: object) -> bool:
    """Run a benchmark in a process of its own, so that its peak memory is its own."""
    command = [sys.executable, "-m", f"benchmarks.{module}", *map(str, arguments)]
    return subprocess.run(command).returncode == 0


def run(section: str, shared: Path, old: Path | None) -> bool:
    print(f"\n## {section}\n", flush=True)
    if section == "everyday":
        return everyday.report(None, against=old)
    if section == "queries":
        met = queries.report(shared, None, None)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        print(f"\nPeak memory, peers included: {peak:.2f} GiB (goal {MAX_PEAK_GIB})")
        return met and peak < MAX_PEAK_GIB
    if section == "batches":
        return apart("batches", shared, old)
    if section == "two-seats":
        return apart("transfer", shared, *(["--against", old] if old else []))
    if section == "node-rows":
        rows = apart("node_rows", "observations")
        return apart("node_rows", "batch", *(["--old", old] if old else [])) and rows
    if section == "owner":
        return apart("owner", shared)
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
    parser.add_argument(
        "--against",
        type=lambda text: Path(text).resolve(),
        metavar="CHECKOUT",
        help="release 0.2.0 with its kernel built, for the goals that are ratios to that release",
    )
    args = parser.parse_args()
    sections = args.only or SECTIONS
    if not args.against:
        if "batches" in (args.only or ()):
            parser.error("the goals for batches are ratios to release 0.2.0; add --against")
        sections = [section for section in sections if section != "batches"]
        print("Without --against, this run does not check the goals that need release 0.2.0.")
    warnings.simplefilter("ignore", ExposureWarning)
    outcomes = [run(section, args.shared, args.against) for section in sections]
    raise SystemExit(0 if all(outcomes) else 1)

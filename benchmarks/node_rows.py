"""Many rows on nodes: python -m benchmarks.node_rows {observations,batch}. Linux only.

`observations` gives the vendor a million rows, and then measures one more row and `status`.
`batch` asks the example's approved question for 10,000 lots over a round trip of 50 ms. With
`--old CHECKOUT`, that release asks 50 rows over the same links, and its time is extrapolated.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from benchmarks import network
from benchmarks.nodes import Deployment, eventually
from ccbnet_secure._files.formats import read_network
from ccbnet_secure.cli.example import EXAMPLE

MAX_SECONDS, MAX_MIB = 1.0, 300  # for one more row, and for status
MIN_SPEED_UP = 200
OLD_ROWS = 50
QUESTION = """
[[questions]]
id = "overlay-risk"
asker = "fab"
targets = ["Overlay"]
evidence = {}
keyed = true
digits = 2
"""
_STATES = "abraded,steady", "abraded,", ",steady", ","


@contextmanager
def example(rows: int) -> Iterator[Deployment]:
    """Not started. The vendor has so many rows in its file."""
    models = {party: read_network(EXAMPLE / f"{party}.bif") for party in ("fab", "vendor")}
    with (
        tempfile.TemporaryDirectory() as root,
        Deployment(Path(root), models, ["helper"], defences=["approved-only"]) as nodes,
    ):
        for party, evidence in ("fab", '["Etch"]'), ("vendor", "[]"):
            nodes.edit(party, r"\Z", QUESTION.format(evidence))
        nodes.edit("vendor", "model =", 'observations = "lots.csv"\nmodel =')
        _write(nodes, _lines(rows))
        yield nodes


def observations(count: int) -> bool:
    with example(1) as nodes:
        fab, vendor = nodes.start().ready().clients["fab"], nodes.clients["vendor"]
        pid, lines = nodes.processes["vendor"].pid, _lines(count)

        def measure(what: str, work: Callable[[], object]) -> bool:
            used, began = _processor_seconds(pid), time.perf_counter()
            work()
            seconds, used = time.perf_counter() - began, _processor_seconds(pid) - used
            peak = int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0]) >> 10
            print(f"{what}: {seconds:.2f} s, {used:.2f} s of processor time, peak {peak} MiB")
            return used < MAX_SECONDS and peak < MAX_MIB

        def ask() -> object:
            return fab.query("Overlay", key="lot-0")

        _write(nodes, lines)
        measure(f"reading {count:,} rows", vendor.status)
        met = [
            measure("status", vendor.status),
            measure("observe, one row", lambda: vendor.observe({"new": {"ChuckWear": "abraded"}})),
        ]
        for where, at in ("end", count), ("middle", count // 2):
            lines.insert(at, f"{where},abraded,steady\n")
            _write(nodes, lines)
            met.append(measure(f"a query after one more line at the {where}", ask))
        began = time.perf_counter()
        nodes.restart("vendor")
        size = (nodes.root / "vendor/state.sqlite").stat().st_size >> 20
        print(f"a restart: {time.perf_counter() - began:.1f} s; the state has {size} MiB")
    return all(met)


def batch_seconds(count: int, round_trip: float, beside: bool = False) -> float:
    """It uses only what release 0.2.0 has too."""
    keys = [f"lot-{n}" for n in range(count)]
    frame = pd.DataFrame({"key": keys, "Etch": [("deep", None)[n % 3 == 0] for n in range(count)]})
    with example(count) as nodes, network._relays(nodes, round_trip / 2):
        fab = nodes.start().ready().clients["fab"]

        def timed(work: Callable[..., object], *arguments: object) -> float:
            began = time.perf_counter()
            work(*arguments)
            return time.perf_counter() - began

        alone = statistics.median(timed(fab.query, "Overlay") for _ in range(3))
        began = time.perf_counter()
        answers = fab.query_frame("Overlay", frame)
        seconds = time.perf_counter() - began
        for row in range(min(count, 8)):
            evidence = {} if row % 3 == 0 else {"Etch": "deep"}
            single = fab.query("Overlay", evidence, key=keys[row]).probabilities
            if list(answers.iloc[row, :2]) != list(single):
                raise AssertionError(f"row {row} differs from its single query")
        if beside:
            eventually(lambda: not fab.status().open_sessions)
            with ThreadPoolExecutor(1) as pool:
                running, times = pool.submit(fab.query_frame, "Overlay", frame), list[float]()
                while not (times and running.done()):
                    times.append(timed(fab.query, "Overlay"))
            print(f"one query: {alone:.2f} s alone, at most {max(times):.2f} s beside the batch")
    return seconds


def batch(count: int, old: Path | None, round_trip: float = 0.050) -> bool:
    seconds = batch_seconds(count, round_trip, beside=True)
    print(f"{count:,} rows: {seconds:.2f} s")
    if old is None:
        return True
    environment = os.environ | {"PYTHONPATH": str(old), "PYTHONDONTWRITEBYTECODE": "1"}
    command = [sys.executable, "-P", __file__, "row-by-row", f"--rows={OLD_ROWS}"]
    before = float(subprocess.check_output(command, env=environment)) * count / OLD_ROWS
    print(f"{old}: {before:,.0f} s, from {OLD_ROWS} rows; that is {before / seconds:,.0f} times")
    return before / seconds >= MIN_SPEED_UP


def _lines(count: int) -> list[str]:
    return [f"lot-{n},{_STATES[n % len(_STATES)]}\n" for n in range(count)]


def _write(nodes: Deployment, lines: list[str]) -> None:
    draft = nodes.root / "vendor/draft"
    draft.write_text("batch,ChuckWear,LensHeating\n" + "".join(lines))
    draft.replace(draft.with_name("lots.csv"))


def _processor_seconds(pid: int | None) -> float:
    ticks = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("benchmark", choices=["observations", "batch", "row-by-row"])
    parser.add_argument("--rows", type=int)
    parser.add_argument("--old", type=Path, help="a checkout of release 0.2.0, with its kernel")
    args = parser.parse_args()
    if args.benchmark == "row-by-row":  # what --old runs
        print(batch_seconds(args.rows or OLD_ROWS, 0.050))
        return 0
    if args.benchmark == "batch":
        met = batch(args.rows or 10_000, args.old)
    else:
        met = observations(args.rows or 1_000_000)
    print("ok" if met else "FAILED")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())

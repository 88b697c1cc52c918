"""What it costs to do without a dealer: python -m benchmarks.transfer SHARED [--against CHECKOUT].

SHARED holds corpus/ and prototypes/. CHECKOUT is release 0.2.0, under which the prototype runs.
Times are processor time of all members together, except on nodes. It exits with 1 on a miss.
"""

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from statistics import median
from typing import Any
from unittest.mock import patch

import pandas as pd
from attrs import define

from benchmarks.cases import Case, cases
from benchmarks.nodes import Deployment
from ccbnet_secure import Federation
from ccbnet_secure._core.protocol.wire import pack
from ccbnet_secure._core.transfer import exchange
from ccbnet_secure._files.formats import read_network
from ccbnet_secure.cli.example import EXAMPLE
from ccbnet_secure.errors import ExposureWarning, TooLargeError

MAX_ERROR, MAX_SLOWDOWN = 1e-10, 10
MAX_TRAFFIC_RATIO, MAX_TIME_RATIO = 1.1, 1 / 3
RUNS = 3  # of each side in the race, whose best counts
RACED = ("child-2p-30-related", "alarm-4p-30-related")
_QUESTION = """
[[questions]]
id = "overlay-risk"
asker = "fab"
targets = ["Overlay"]
evidence = {}
keyed = true
digits = 2
"""


@define
class Spent:
    bytes: int = 0
    seconds: float = 0.0
    base_seconds: float = 0.0  # the first two steps of each holder, which make the base transfers


@contextmanager
def watched() -> Iterator[Spent]:
    """What the transfers alone take, of all queries in the block."""
    spent, real = Spent(), exchange.correlate

    def correlate(*arguments: Any) -> exchange.Exchange:
        inner: Any = real(*arguments)
        got, steps = None, 0
        while True:
            start, steps = time.process_time(), steps + 1
            try:
                message = inner.send(got)
            except StopIteration as done:
                return list(done.value)
            finally:
                spent.seconds += (took := time.process_time() - start)
                spent.base_seconds += took * (steps <= 2)
            spent.bytes += len(pack(message))
            got = yield message

    with patch.object(exchange, "correlate", correlate):
        yield spent


def _example(committee: Sequence[str]) -> tuple[Federation, list[Any]]:
    models = {party: EXAMPLE / f"{party}.bif" for party in ("fab", "vendor")}
    queries = [json.loads(line) for line in (EXAMPLE / "queries.jsonl").read_text().splitlines()]
    return Federation.simulate(models, committee=committee), queries


def _seconds(work: Callable[..., Any], *arguments: Any) -> float:
    start = time.process_time()
    work(*arguments)
    return time.process_time() - start


def example(repeats: int = 15) -> bool:
    (dealt, queries), (alone, _) = (
        _example(["fab", "vendor", "helper"]),
        _example(["fab", "vendor"]),
    )
    print("| Example | With a dealer | Without | Ratio of times |\n|---|--:|--:|--:|")
    ratios = []
    for query in queries:
        asked = "fab", query["targets"], query["evidence"]
        costs = [federation.query(*asked).cost for federation in (dealt, alone)]
        runs = [[_seconds(f.query, *asked) for f in (dealt, alone)] for _ in range(repeats)]
        times = [median(column) for column in zip(*runs, strict=True)]
        cells = [
            f"{1e3 * t:.0f} ms, {cost.bytes / 1e6:.2f} MB, {cost.rounds} rounds"
            for t, cost in zip(times, costs, strict=True)
        ]
        ratios.append(times[1] / times[0])
        print(f"| {', '.join(query['targets'])} | {' | '.join(cells)} | {ratios[-1]:.1f} |")
    return bool(max(ratios) <= MAX_SLOWDOWN)


def _two_seats(case: Case) -> Federation:
    return case.set_up("sealed", committee=list(case.facts()["parties"])[:2])


def corpus(shared: Path, names: list[str] | None, count: int) -> bool:
    print("| Case | Answered | Refused | Median MB | Most MB | Median s | Most s | Error |")
    print(f"|---|{'--:|' * 7}")
    met = True
    for case in [each for each in cases(shared, names) if each.queries("everyday")]:
        federation, sizes, times, error = _two_seats(case), [], [], 0.0
        queries = case.queries("everyday")[:count]
        for query, expected in queries:
            start = time.process_time()
            try:
                posterior = federation.query("p000", query["targets"], query["evidence"])
            except TooLargeError:
                continue
            times.append(time.process_time() - start)
            sizes.append(posterior.cost.bytes / 1e6)
            answer = {"|".join(states): p for states, p in posterior.to_dict().items()}
            error = max(error, *(abs(answer[states] - p) for states, p in expected["cu"].items()))
        cells = [f"{f(sizes or [0]):,.0f}" for f in (median, max)]
        cells += [f"{f(times or [0]):.2f}" for f in (median, max)]
        counts = f"{len(sizes)} | {len(queries) - len(sizes)}"
        print(f"| {case.name} | {counts} | {' | '.join(cells)} | {error:.0e} |", flush=True)
        met &= error <= MAX_ERROR
    return met


def _prototype(shared: Path, checkout: Path, folder: Path, at: int) -> tuple[float, ...]:
    """Its seconds for base transfers, and its seconds and MB for the rest of one query."""

    def run(script: str, *arguments: object) -> str:
        command = [sys.executable, "-B", str(shared / "prototypes" / script), *map(str, arguments)]
        env = os.environ | {"PYTHONPATH": str(checkout)}
        return subprocess.check_output(command, env=env, cwd=checkout, text=True)

    with tempfile.TemporaryDirectory() as scratch:
        run("capture.py", saved := Path(scratch, "recipes"), folder.absolute())
        printed = "".join([run("nohelper.py", saved, folder.name, at) for _ in range(RUNS)])
    found = re.findall(r"base OTs (\S+) s\n.*OT (\S+) s, (\S+) MB", printed)
    return tuple([min(map(float, column)) for column in zip(*found, strict=True)])


def race(shared: Path, checkout: Path, at: int = 1) -> bool:
    """The prototype makes its base transfers once for a set-up, and we do for each query."""
    print("| Transfers alone | Prototype | Here | Traffic | Time | Time, base transfers aside |")
    print(f"|---|{'--:|' * 5}")
    met = True
    with tempfile.TemporaryDirectory() as scratch:
        old = shutil.copytree(
            checkout / "ccbnet_secure/cli/example_files", Path(scratch, "example")
        )
        federation, queries = _example(["fab", "vendor"])
        races = [(old, federation, "fab", queries[at])]
        for case in cases(shared, list(RACED)):
            races.append((case.folder, _two_seats(case), "p000", case.queries("everyday")[at][0]))
        for folder, federation, asker, query in races:
            base, seconds, megabytes = _prototype(shared.absolute(), checkout, folder, at)
            runs = []
            for _ in range(RUNS):
                with watched() as spent:
                    federation.query(asker, query["targets"], query["evidence"])
                runs.append(spent)
            ours = min(runs, key=lambda spent: spent.seconds)
            rest = ours.seconds - ours.base_seconds
            ratios = ours.bytes / 1e6 / megabytes, ours.seconds / (base + seconds), rest / seconds
            cells = [f"{megabytes:.1f} MB, {base:.2f} + {seconds:.2f} s"]
            cells += [f"{ours.bytes / 1e6:.1f} MB, {ours.base_seconds:.2f} + {rest:.2f} s"]
            cells += [f"{ratio:.2f}" for ratio in ratios]
            print(f"| {folder.name} | {' | '.join(cells)} |", flush=True)
            met &= ratios[0] <= MAX_TRAFFIC_RATIO and max(ratios[1:]) <= MAX_TIME_RATIO
    return met


@contextmanager
def two_nodes(root: Path, helpers: Sequence[str] = (), **options: Any) -> Iterator[Deployment]:
    """The example's approved question, on nodes as `ccbnet init` makes them."""
    models = {party: read_network(EXAMPLE / f"{party}.bif") for party in ("fab", "vendor")}
    with Deployment(root, models, helpers, **options) as deployment:
        for party, evidence in ("fab", '["Etch"]'), ("vendor", "[]"):
            deployment.edit(party, 'expose = "all"', "")
            deployment.edit(party, r"\Z", _QUESTION.format(evidence))
        rows = f"[parties.vendor]\nobservations = {json.dumps(str(EXAMPLE / 'vendor.csv'))}\n"
        deployment.edit("vendor", r"\[parties.vendor\]\n", rows)
        yield deployment.start().ready()


def nodes(count: int = 1000) -> bool:
    """Wall time on loopback. A row may differ from that with a dealer by its last digit."""
    etch, keys = ["deep", "nominal", None], ["lot-17", "lot-18"]
    lots = pd.DataFrame([{"Etch": etch[at % 3], "lot": keys[at % 2]} for at in range(count)])
    print(f"| Nodes | One lot | {count:,} lots |\n|---|--:|--:|")
    frames = []
    for title, helpers in ("With a dealer", ["helper"]), ("Without", []):
        with tempfile.TemporaryDirectory() as root, two_nodes(Path(root), helpers) as deployment:
            client, times = deployment.clients["fab"], []
            for _ in range(8):
                start = time.monotonic()
                one = client.query("Overlay", {"Etch": "deep"}, key="lot-17").cost
                times.append(time.monotonic() - start)
            start = time.monotonic()
            frames.append(client.query_frame("Overlay", lots, key_column="lot"))
            took, cost = time.monotonic() - start, frames[-1].attrs["cost"]
        single = f"{1e3 * median(times[1:]):.0f} ms, {one.bytes / 1e6:.2f} MB"
        print(f"| {title} | {single} | {took:.1f} s, {cost.bytes / 1e6:.0f} MB |", flush=True)
    dealt, alone = (frame.select_dtypes("number").to_numpy() for frame in frames)
    return len(alone) == count and bool(abs(dealt - alone).max() < 0.011)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shared", type=Path)
    parser.add_argument("--against", type=Path, metavar="CHECKOUT", help="race the prototype too")
    parser.add_argument("--only", action="append", choices=["example", "corpus", "race", "nodes"])
    parser.add_argument("--case", action="append")
    parser.add_argument("--count", type=int, default=20, help="queries in a case (default: 20)")
    args = parser.parse_args()
    warnings.simplefilter("ignore", ExposureWarning)
    sections: dict[str, Callable[[], bool]] = {
        "example": example,
        "nodes": nodes,
        "corpus": lambda: corpus(args.shared, args.case, args.count),
    }
    if args.against:
        sections["race"] = lambda: race(args.shared, args.against.absolute())
    elif "race" in (args.only or ()):
        parser.error("the race needs --against")
    met = []
    for name in args.only or sections:
        print(f"\n## {name}\n", flush=True)
        met.append(sections[name]())
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())

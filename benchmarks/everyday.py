"""What a party asks with no grants, against plain inference: python -m benchmarks.everyday.

The federations come from `ccbnet split`, or from a corpus. Each query goes to every engine in turn.
Times are processor time, so all parties' are added up.
"""

import argparse
import contextlib
import io
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from statistics import mean, median
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np

from benchmarks.cases import cases
from benchmarks.queries import peers
from ccbnet_secure._core.model import factor
from ccbnet_secure._core.model.elimination import connected
from ccbnet_secure._evaluation.baselines import Answer, Union
from ccbnet_secure._files.formats import read_network
from ccbnet_secure._files.pgmpy_io import bundled_network_path
from ccbnet_secure.cli import main as ccbnet
from ccbnet_secure.errors import TooLargeError

SPLITS = (
    "child-2p-30-related",
    "alarm-4p-30-related",
    "insurance-4p-30-related",
    "win95pts-4p-30-related",
    "alarm-4p-30-random",
    "andes-16p-10-related",
    "pigs-32p-10-related",
    "link-64p-10-related",
)
EASY_CELLS = 5_000_000  # a query for which plain elimination needs a larger factor is left out
MAX_ERROR, MAX_MEDIAN_ROUNDS, MAX_PEAK_GIB = 1e-9, 45, 4


class Reply(NamedTuple):
    seconds: float
    rounds: int
    bytes: int
    peak: float
    answer: dict[str, float]


class Plain(Union):
    """The union in the clear, on just the tables that unobserved variables link to a target."""

    def posterior(self, targets: Sequence[str], evidence: Mapping[str, str]) -> Answer:
        self._targets, self._observed = targets, evidence.keys()
        return super().posterior(targets, evidence)

    def _relevant(self, named: set[str]) -> list[str]:
        found = super()._relevant(named)
        scopes = [{variable, *self._parents[variable]} - self._observed for variable in found]
        return [found[at] for at in connected(scopes, self._targets)]


@contextlib.contextmanager
def asker(checkout: Path, settings: object) -> Iterator[Callable[..., Reply | None]]:
    """A refused query gives None."""
    command = [sys.executable, str(Path(__file__).with_name("asker.py"))]
    env = os.environ | {"PYTHONPATH": str(checkout), "OMP_NUM_THREADS": "1"}
    pipe = subprocess.PIPE
    with subprocess.Popen(command, env=env, stdin=pipe, stdout=pipe, text=True) as process:

        def ask(*query: object) -> Reply | None:
            print(json.dumps(query), file=process.stdin, flush=True)
            assert process.stdout is not None
            reply = json.loads(process.stdout.readline())
            return Reply(*reply) if reply else None

        print(json.dumps(settings), file=process.stdin, flush=True)
        yield ask


def split(name: str, count: int, parent: Path) -> Path:
    network, parties, overlap, kind = name.split("-")
    options = f"--network {network} --parties {parties[:-1]} --overlap 0.{overlap} --split {kind}"
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        failed = ccbnet(["split", *options.split(), f"--queries={count}", f"--out={parent / name}"])
    assert not failed
    return parent / name


def timed(engine: Callable[..., Any], *query: object) -> tuple[float, Any]:
    start = time.process_time()
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        result = engine(*query)
    return time.process_time() - start, result


def measure(folder: Path, workload: str, count: int, against: Path | None) -> bool:
    """Print one row, and return whether the goals are met."""
    files = {path.stem: str(path) for path in sorted(folder.glob("p*.bif"))}
    facts = folder / "case.json"
    weights = json.loads(facts.read_text())["parties"] if facts.exists() else None
    models = {party: read_network(path) for party, path in files.items()}
    plain = Plain(models, weights).posterior
    others = peers(read_network(bundled_network_path(folder.name.split("-")[0])))
    lines = (folder / f"{workload}.jsonl").read_text().splitlines()[:count]
    replies: list[Reply] = []
    times: dict[str, list[float]] = {name: [] for name in ("plain", *others)}
    pairs, hard, refused, refused_before, error = [], 0, 0, 0, 0.0
    with contextlib.ExitStack() as stack:
        ours, before = (
            stack.enter_context(asker(checkout, [files, weights])) if checkout else None
            for checkout in (Path(__file__).parents[1], against)
        )
        assert ours is not None
        for query in map(json.loads, lines):
            asked = query["targets"], query["evidence"]
            try:
                with patch.object(factor, "MAX_FACTOR_CELLS", EASY_CELLS):
                    seconds, expected = timed(plain, *asked)
            except TooLargeError:
                hard += 1
                continue
            party = max(models, key=lambda p: len(models[p].states.keys() & {*asked[0], *asked[1]}))
            if (reply := ours(party, *asked)) is None:
                refused += 1
                continue
            replies.append(reply)
            error = max(error, *(abs(reply.answer["|".join(s)] - p) for s, p in expected.items()))
            times["plain"].append(seconds)
            for name, engine in others.items():
                times[name].append(timed(engine, *asked)[0])
            if before and (old := before(party, *asked)):
                pairs.append((old.seconds, reply.seconds))
            elif before:
                refused_before += 1

    cold, *warm = [reply.seconds for reply in replies]
    rounds, peak = median(reply.rounds for reply in replies), replies[-1].peak
    cells = [f"{1e3 * t:,.0f}" for t in (cold, mean(warm), _tail(warm))]
    cells += [
        f"{mean(warm) / mean(t[1:]):,.1f} ({_tail(warm) / _tail(t[1:]):,.1f})"
        for t in times.values()
    ]
    cells += [f"{refused} of {len(lines) - hard}", f"{rounds:g}"]
    cells += [f"{mean(reply.bytes for reply in replies) / 1e6:,.1f}", f"{peak:.1f}", f"{error:.0e}"]
    if pairs:
        olds, news = zip(*pairs, strict=True)
        ratios = f"{mean(olds) / mean(news):.2f} ({median(olds) / median(news):.2f})"
        cells.append(f"{ratios}; it refused {refused_before}")
    left_out = f" ({hard} left out)" if hard else ""
    print(f"| {folder.name}{left_out} | {' | '.join(cells)} |", flush=True)
    return (
        not refused and error <= MAX_ERROR and rounds <= MAX_MEDIAN_ROUNDS and peak <= MAX_PEAK_GIB
    )


def _tail(times: Sequence[float]) -> float:
    return float(np.percentile(times, 95))


def report(
    shared: Path | None,
    names: list[str] | None = None,
    workload: str = "everyday",
    count: int = 20,
    against: Path | None = None,
) -> bool:
    """Ratios are of the means, and in brackets of the 95th percentiles, after the first query."""
    heads = ["Case", "First, ms", "Mean, ms", "95th, ms", "÷ plain", "÷ pgmpy", "÷ pyAgrum"]
    heads += ["Refused", "Rounds", "MB", "Peak GiB", "Error"]
    heads += ["The other checkout ÷ this one: mean (median)"] * bool(against)
    print(f"| {' | '.join(heads)} |\n|---|{'--:|' * (len(heads) - 1)}")
    with tempfile.TemporaryDirectory() as scratch:
        made = (split(name, count, Path(scratch)) for name in names or SPLITS)
        found = (c.folder for c in cases(shared, names) if c.queries(workload)) if shared else made
        met = [measure(folder, workload, count, against) for folder in found]
    return bool(met) and all(met)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shared", type=Path, nargs="?", help="the folder that holds corpus/")
    parser.add_argument("--case", action="append")
    parser.add_argument("--workload", choices=["everyday", "queries"], default="everyday")
    parser.add_argument("--count", type=int, default=20, help="queries in a case (default: 20)")
    parser.add_argument(
        "--against", type=Path, metavar="CHECKOUT", help="race another checkout too"
    )
    args = parser.parse_args()
    sys.exit(not report(args.shared, args.case, args.workload, args.count, args.against))

"""Batches in one process: python -m benchmarks.batches SHARED OLD. Exits with 1 on a miss.

Each workload is one approved, keyed question. It runs as a batch, row by row on the release in the
folder OLD, and row by row with pgmpy and pyAgrum on the unsplit network. Times are processor time,
so all members' are added up. Every batch must agree with the old release's single queries.
"""

import argparse
import csv
import graphlib
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from attrs import frozen

from benchmarks.cases import Case, cases
from benchmarks.queries import peers
from ccbnet_secure._core.model.network import Network
from ccbnet_secure._files.formats import read_network
from ccbnet_secure._files.formats.bif_writer import to_bif
from ccbnet_secure._files.pgmpy_io import bundled_network_path
from ccbnet_secure.cli.example import EXAMPLE

ROOT = Path(__file__).parents[1]
OBSERVED = 2  # columns of one party other than the asker, in the corpus
GAPS = 0.2  # the share of cells that are empty
PEER_ROWS = 200
MAX_PEAK_BYTES = 2 * 2**30
MAX_GROWTH = 1.25  # of time a row; a little above 1, for the noise in one run


@frozen
class Goal:
    """`speed_up` and `less_traffic` are a row's, against `old_rows` rows of the old release."""

    rows: int
    old_rows: int
    speed_up: float = 0
    less_traffic: float = 0
    beats_pgmpy: bool = False
    stated: int = 3  # columns of the asker, in the corpus


GOALS = {
    "example": [Goal(1000, 1000, speed_up=30), Goal(10_000, 50, beats_pgmpy=True)],
    # With six columns there are more combinations than rows. That is measured, and has no goal.
    "child-2p-30-related": [Goal(10_000, 50, beats_pgmpy=True), Goal(10_000, 50, stated=6)],
    "win95pts-4p-30-related": [Goal(100, 5, speed_up=20, less_traffic=20)],
    "alarm-4p-30-random": [Goal(100, 5, speed_up=20, less_traffic=20)],
}


@frozen
class Run:
    rows: int
    seconds: float
    bytes: int
    rounds: int
    peak: int
    answers: list[list[float]]

    @property
    def each(self) -> float:
        return self.seconds / self.rows


@frozen(eq=False)
class Workload:
    """The asker states `stated` for each lot, and `observer` has observed `observed`."""

    models: Mapping[str, Network]
    unsplit: Network
    asker: str
    target: str
    stated: Sequence[str]
    observer: str
    observed: Sequence[str]
    digits: int | None = None

    def lots(self, count: int) -> list[dict[str, str]]:
        """Drawn from the unsplit network, with gaps."""
        rng, drawn = np.random.default_rng(0), dict[str, np.typing.NDArray[np.intp]]()
        order = graphlib.TopologicalSorter({v: t.parents for v, t in self.unsplit.tables.items()})
        for variable in order.static_order():
            table = self.unsplit.tables[variable]
            rows = np.moveaxis(table.values, 0, -1)[tuple(drawn[p] for p in table.parents)]
            drawn[variable] = (rng.random((count, 1)) > rows.cumsum(-1)[..., :-1]).sum(-1)
        columns = {"key": [f"lot-{number}" for number in range(count)]}
        for variable in *self.stated, *self.observed:
            states = np.array(self.unsplit.states[variable])[drawn[variable]]
            columns[variable] = np.where(rng.random(count) < GAPS, "", states).tolist()
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def write(self, folder: Path, count: int) -> None:
        lots = self.lots(count)
        for name, columns in ("lots", self.stated), ("observed", self.observed):
            with (folder / f"{name}.csv").open("w", newline="") as file:
                writer = csv.DictWriter(file, ["key", *columns], extrasaction="ignore")
                writer.writeheader()
                writer.writerows(lots)
        lines = ['defences = ["approved-only"]', "[[questions]]", 'id = "risk"', "keyed = true"]
        lines += [f'asker = "{self.asker}"', f'targets = ["{self.target}"]']
        lines += [f"evidence = {json.dumps(self.stated)}"]
        lines += [f"digits = {self.digits}"] if self.digits else []
        for party, model in self.models.items():
            (folder / f"{party}.bif").write_text(to_bif(model))
            lines += [f"[parties.{party}]", f'model = "{party}.bif"']
            lines += ['observations = "observed.csv"'] * (party == self.observer)
        (folder / "federation.toml").write_text("\n".join(lines))

    def run(self, folder: Path, rows: int, release: Path = ROOT, way: str = "batch") -> Run:
        script = str(Path(__file__).with_name("batch_run.py"))
        command = [sys.executable, "-P", script, str(folder), self.asker, self.target, str(rows)]
        environment = os.environ | {"PYTHONPATH": str(release)}
        return Run(*json.loads(subprocess.check_output([*command, way], env=environment)))

    def peer_seconds(self) -> dict[str, float]:
        """For one row."""
        lots = [{v: s for v, s in lot.items() if s and v != "key"} for lot in self.lots(PEER_ROWS)]
        seconds = {}
        for name, engine in peers(self.unsplit).items():
            start = time.process_time()
            for evidence in lots:
                engine([self.target], evidence)
            seconds[name] = (time.process_time() - start) / len(lots)
        return seconds


def example() -> Workload:
    """The question of `approved.toml`. The unsplit network takes a shared table from the vendor."""
    fab, vendor = (read_network(EXAMPLE / f"{party}.bif") for party in ("fab", "vendor"))
    unsplit = Network(fab.states | vendor.states, fab.tables | vendor.tables)
    columns = ["ChuckWear", "LensHeating"]
    models = {"fab": fab, "vendor": vendor}
    return Workload(models, unsplit, "fab", "Overlay", ["Etch"], "vendor", columns, digits=2)


def from_corpus(case: Case, columns: int) -> Workload:
    """The target and the first evidence variables of the corpus's first query."""
    models, (query, _) = case.models(), case.queries()[0]
    (target,) = query["targets"]
    asker = next(party for party, model in models.items() if target in model.states)
    observer = next(party for party in models if party != asker)
    stated = [v for v in query["evidence"] if v in models[asker].states][:columns]
    observed = [v for v in query["evidence"] if v in models[observer].states and v not in stated]
    unsplit = read_network(bundled_network_path(case.facts()["network"]))
    return Workload(models, unsplit, asker, target, stated, observer, observed[:OBSERVED])


def compare(name: str, workload: Workload, goal: Goal, old: Path, folder: Path) -> bool:
    workload.write(folder, goal.rows)
    new, before = (
        workload.run(folder, goal.rows),
        workload.run(folder, goal.old_rows, old, "singly"),
    )
    others, compared = workload.peer_seconds(), len(before.answers)
    agrees = np.allclose(new.answers[:compared], before.answers, rtol=0, atol=2e-10)
    speed_up = before.each / new.each
    less_traffic = (before.bytes / before.rows) / (new.bytes / new.rows)
    met = agrees and speed_up >= goal.speed_up and less_traffic >= goal.less_traffic
    met &= not goal.beats_pgmpy or new.each < others["pgmpy"]
    times = " | ".join(
        f"{s * 1e3:,.{3 if s < 1e-3 else 1}f} ms" for s in (new.each, before.each, *others.values())
    )
    columns = f"{len(workload.stated)} + {len(workload.observed)}"
    verdict = "MISSED" if not met else "met" if goal.speed_up or goal.beats_pgmpy else "none"
    print(
        f"| {name} | {columns} | {goal.rows:,} | {times} | {speed_up:.0f} "
        f"| {new.bytes / new.rows / 1e3:,.1f} kB | {less_traffic:.0f} | {new.rounds} | {verdict} |",
        flush=True,
    )
    return bool(met)


def growth(workload: Workload, folder: Path) -> bool:
    print(
        "\n| Rows of the example | Time | Traffic | Peak memory, all members |\n|--:|--:|--:|--:|"
    )
    runs = []
    for rows in 10_000, 100_000:
        workload.write(folder, rows)
        runs.append(run := workload.run(folder, rows))
        megabytes = f"{run.bytes / 1e6:,.0f} MB | {run.peak / 1e6:,.0f} MB"
        print(f"| {rows:,} | {run.seconds:.2f} s | {megabytes} |", flush=True)
    few, many = runs
    return many.each <= MAX_GROWTH * few.each and many.peak <= min(10 * few.peak, MAX_PEAK_BYTES)


def first_answer(workload: Workload, folder: Path, old: Path, rows: int = 1_000_000) -> None:
    """What `--batch` takes until it prints its first answer. Linux only, as it reads /proc."""
    workload.write(folder, 1000)
    header, *lots = (folder / "lots.csv").read_text().splitlines(keepends=True)
    (folder / "lots.csv").write_text(header + "".join(lots) * (rows // len(lots)))
    words = f"query federation.toml --as {workload.asker} --target {workload.target} --batch"
    print(f"\n| First answer of {rows:,} rows | Time | Peak memory |\n|---|--:|--:|")
    for name, release in ("Batch", ROOT), ("Old release", old):
        with subprocess.Popen(
            [sys.executable, "-m", "ccbnet_secure", *words.split(), "lots.csv"],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": str(release)},
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        ) as process:
            assert process.stdout
            answered = all([process.stdout.readline(), process.stdout.readline()])
            status = Path(f"/proc/{process.pid}/status").read_text()
            ticks = Path(f"/proc/{process.pid}/stat").read_text().split()[13:15]
            process.kill()
        assert answered, "the command printed no answer"
        peak = int(status.partition("VmHWM:")[2].split()[0]) * 1024
        seconds = sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")
        print(f"| {name} | {seconds:.1f} s | {peak / 1e6:,.0f} MB |", flush=True)


def report(shared: Path, old: Path, names: Sequence[str] | None = None) -> bool:
    print(
        "| Federation | Columns | Rows | Batch, a row | Old release | pgmpy | pyAgrum "
        "| Times faster | Traffic a row | Times less | Rounds | Goal |\n"
        f"|---|{'--:|' * 10}---|"
    )
    met = []
    with tempfile.TemporaryDirectory() as directory:
        folder = Path(directory)
        for name in [name for name in GOALS if not names or name in names]:
            for goal in GOALS[name]:
                corpus = [] if name == "example" else cases(shared, [name])
                workload = from_corpus(corpus[0], goal.stated) if corpus else example()
                met.append(compare(name, workload, goal, old, folder))
        if not names or "growth" in names:
            met.append(growth(example(), folder))
            first_answer(example(), folder, old)
    return all(met)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.batches", description=__doc__)
    parser.add_argument("shared", type=Path, help="the folder that holds corpus/")
    parser.add_argument("old", type=Path, help="a checkout of release 0.2.0, with its kernel built")
    parser.add_argument("--only", action="append", choices=[*GOALS, "growth"])
    args = parser.parse_args()
    sys.exit(0 if report(args.shared, args.old.resolve(), args.only) else 1)

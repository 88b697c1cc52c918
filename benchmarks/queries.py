"""Query time against pgmpy and pyAgrum on the original, unsplit network.

Each query goes to every engine in turn. Times are processor time, so all parties' are added up.
"""

import argparse
import statistics
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from attrs import frozen

from benchmarks.cases import Case, cases
from ccbnet_secure._core.model.network import Network
from ccbnet_secure._files.formats import read_network
from ccbnet_secure._files.pgmpy_io import bundled_network_path, to_pgmpy
from ccbnet_secure.errors import TooLargeError

Engine = Callable[[list[str], dict[str, str]], Any]

# The most that a median query may take, as a multiple of pgmpy's.
GOALS: dict[str, dict[str, float]] = {
    "alarm-4p-30-related": {"paper": 2, "sealed": 25},
    "insurance-4p-30-related": {"paper": 2, "sealed": 25},
    "win95pts-4p-30-related": {"paper": 2, "sealed": 25},
    "andes-16p-10-related": {"paper": 1, "sealed": 2},
    "pigs-32p-10-related": {"sealed": 1},
    "link-64p-10-related": {"paper": 1, "sealed": 1},
    "munin2-128p-10-related": {"sealed": 1},
}


@frozen
class Timing:
    """Medians for one profile. Times are in seconds."""

    profile: str
    set_up: float
    query: float
    pgmpy: float
    pyagrum: float
    rounds: float
    bytes: float


def peers(original: Network) -> dict[str, Engine]:
    import pyagrum

    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        from pgmpy.inference import VariableElimination

    net = pyagrum.BayesNet()
    for variable, states in original.states.items():
        net.add(pyagrum.LabelizedVariable(variable, "", list(states)))
    for variable, table in original.tables.items():
        for parent in table.parents:
            net.addArc(parent, variable)
        net.cpt(variable).fillWith(table.values.ravel(order="F").tolist())

    def agrum(targets: list[str], evidence: dict[str, str]) -> Any:
        engine = pyagrum.LazyPropagation(net)
        engine.setNumberOfThreads(1)
        engine.setTargets(set(targets))
        engine.setEvidence({v: original.states[v].index(s) for v, s in evidence.items()})
        try:
            return engine.posterior(targets[0])
        except pyagrum.GumException:  # the original network rules out some evidence
            return None

    elimination = VariableElimination(to_pgmpy(original))
    return {"pgmpy": partial(elimination.query, show_progress=False), "pyagrum": agrum}


def race(engines: dict[str, Engine], queries: Sequence[Any], profile: str, set_up: float) -> Timing:
    """`engines` has the two peers and the profile."""
    times: dict[str, list[float]] = {name: [] for name in engines}
    costs = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # pgmpy's, on impossible evidence
        for query in queries:
            for name, engine in engines.items():
                start = time.process_time()
                try:
                    result = engine(query["targets"], query["evidence"])
                except TooLargeError:
                    times[name].append(float("inf"))
                    continue
                times[name].append(time.process_time() - start)
                if name == profile:
                    costs.append(result.cost)
    median = statistics.median
    return Timing(
        profile,
        set_up,
        median(times[profile]),
        median(times["pgmpy"]),
        median(times["pyagrum"]),
        median(cost.rounds for cost in costs),
        median(cost.bytes for cost in costs),
    )


def measure(case: Case, profiles: Sequence[str]) -> Iterator[Timing]:
    engines = peers(read_network(bundled_network_path(case.facts()["network"])))
    for profile in profiles:
        start = time.process_time()
        federation = case.set_up(profile)
        set_up = time.process_time() - start
        ours = {profile: partial(federation.query, federation.parties[0])}
        yield race(engines | ours, [query for query, _ in case.queries()], profile, set_up)


def report(shared: Path, names: list[str] | None, only: Sequence[str] | None) -> bool:
    """Print a Markdown table, and return whether every goal was met."""
    print("| Case | Profile | Query | ÷ pgmpy | Goal | ÷ pyAgrum | Rounds | Bytes | Set-up |")
    print("|---|---|--:|--:|--:|--:|--:|--:|--:|")
    met = True
    for case in cases(shared, names or list(GOALS)):
        goals = GOALS.get(case.name, {})
        for t in measure(case, only or list(goals)):
            goal = goals.get(t.profile)
            missed = goal is not None and t.query > goal * t.pgmpy
            met &= not missed
            print(
                f"| {case.name} | `{t.profile}` | {t.query * 1e3:.1f} ms | {t.query / t.pgmpy:.2f} "
                f"| {goal or ''}{' (missed)' if missed else ''} | {t.query / t.pyagrum:.1f} "
                f"| {t.rounds:.0f} | {t.bytes:,.0f} | {t.set_up:.1f} s |",
                flush=True,
            )
    return met


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shared", type=Path, help="the folder that holds corpus/")
    parser.add_argument("--case", action="append")
    parser.add_argument("--profile", action="append")
    args = parser.parse_args()
    raise SystemExit(0 if report(args.shared, args.case, args.profile) else 1)

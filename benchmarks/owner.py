"""The owner's report on a corpus, and what its settings cost: python -m benchmarks.owner SHARED.

It exits with 1 if a party's report takes over a minute or 2 GiB.
"""

import argparse
import json
import resource
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from attacks.fitting.union import above_cycles
from audits import audit_owner
from audits.owner.rounding import keeps_best
from audits.results.owner import Cause
from benchmarks.cases import Case, cases
from ccbnet_secure._core.model.coarsening import EVERY_TABLE, coarsened
from ccbnet_secure._core.model.elimination import ancestral, posterior
from ccbnet_secure._core.model.factor import Factor, Floats, log_sum, multiply
from ccbnet_secure._core.model.network import Network
from ccbnet_secure._core.protocol.response import reported

MAX_SECONDS, MAX_GIB = 60, 2
FACTORS, EPSILONS = (1.25, 1.5, 2.0, 4.0), (0.5, 1.0, 2.0, 4.0)
MAX_UNION_CELLS = 10**6  # of a case whose answers are measured, so that the run takes a minute


def federation_file(case: Case, models: Mapping[str, Network], party: str) -> str:
    """The party shares its overlaps, grants three private variables, and coarsens all tables."""
    others = [other for other in models if other != party]
    peers = {v: [p for p in others if v in models[p].states] for v in models[party].states}
    granted = [v for v, to in peers.items() if not to][-3:]
    lines = [f"[parties.{name}]" for name in (*others, party)]
    lines += [f"model = {json.dumps(str(case.folder / f'{party}.bif'))}", "coarsen = 2"]
    lines += [f"grants.{json.dumps(v)} = {json.dumps(others[:1])}" for v in granted]
    lines += [f"shareable.{json.dumps(v)} = {json.dumps(to)}" for v, to in peers.items()]
    return "\n".join(lines)


def reports(chosen: Sequence[Case]) -> bool:
    print("| Case | Parties | Exposed | Mixed | Unused | Undecided | Slowest report (s) |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    slowest = 0.0
    for case in chosen:
        models, counts, times = case.models(), Counter[str](), []
        with tempfile.TemporaryDirectory() as folder:
            for party in models:
                (path := Path(folder, "owner.toml")).write_text(
                    federation_file(case, models, party)
                )
                start = time.process_time()
                tables = audit_owner(path).tables
                times.append(time.process_time() - start)
                counts.update(table.standing for table in tables)
                counts["undecided"] += sum(table.cause is Cause.UNDECIDED for table in tables)
        figures = " | ".join(str(counts[k]) for k in ("exposed", "mixed", "unused", "undecided"))
        print(f"| {case.name} | {len(models)} | {figures} | {max(times):.2f} |", flush=True)
        slowest = max(slowest, *times)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"\nPeak memory of all reports in one process: {peak:.2f} GiB\n")
    return slowest < MAX_SECONDS and peak < MAX_GIB


def combined(models: Mapping[str, Network], weights: Mapping[str, float]) -> dict[str, Factor]:
    """The combined tables. In a corpus, all owners of a variable list its states alike."""
    owned = defaultdict(list)
    for party, model in models.items():
        for variable in model.tables:
            owned[variable].append((model.factor(variable), weights[party]))
    tables = {}
    for variable, parts in owned.items():
        total = sum(weight for _, weight in parts)
        mean = multiply([Factor(f.scope, f.logs * weight / total) for f, weight in parts])
        tables[variable] = Factor(mean.scope, mean.logs - np.maximum(log_sum(mean.logs), -1e300))
    return tables


def answer(tables: Mapping[str, Factor], target: str, likely: Mapping[str, Floats]) -> Floats:
    parents = {variable: table.scope[1:] for variable, table in tables.items()}
    needed = ancestral(parents, [target, *likely, *above_cycles(parents)])
    hard = {v: int(weights.argmax()) for v, weights in likely.items() if weights.min() == 0}
    soft = [Factor.of([v], weights) for v, weights in likely.items() if v not in hard]
    return posterior([tables[v].reduce(hard) for v in sorted(needed)] + soft, [target])


def moved(case: Case, count: int) -> Iterator[tuple[str, float, bool]]:
    """For each setting and everyday query: how far the answer moves, and if its best state stays.

    Under an epsilon, the query's evidence stands for a row, and queries without any are left out.
    """
    models, weights = case.models(), case.facts()["parties"]
    states = {v: listed for model in models.values() for v, listed in model.states.items()}
    exact = combined(models, weights)
    rounded = {
        f: combined({p: coarsened(m, {EVERY_TABLE: f}) for p, m in models.items()}, weights)
        for f in FACTORS
    }
    for number, (query, expected) in enumerate(case.queries("everyday")[:count]):
        (target,), seen = query["targets"], query["evidence"]
        true = {v: np.eye(len(states[v]))[states[v].index(state)] for v, state in seen.items()}
        before = answer(exact, target, true)
        if abs(before - [expected["cu"][state] for state in states[target]]).max() > 1e-9:
            raise SystemExit(f"{case.name}: plain inference does not give the expected answer")
        answers = {f"coarsen = {f:g}": answer(rounded[f], target, true) for f in FACTORS}
        for epsilon in EPSILONS if seen else ():
            likely = {}
            for v, row in true.items():
                at = reported(
                    bytes(32), epsilon, f"{case.name} {number}", v, states[v], row.argmax().item()
                )
                likely[v] = np.where(np.arange(len(row)) == at, 1, np.exp(-epsilon))
            answers[f"observation_epsilon = {epsilon:g}"] = answer(exact, target, likely)
        for setting, after in answers.items():
            yield setting, float(abs(after - before).max()), keeps_best(before, after)


def accuracy(chosen: Sequence[Case], count: int) -> None:
    small = [
        c for c in chosen if c.queries("everyday") and c.facts()["union_cells"] < MAX_UNION_CELLS
    ]
    found = defaultdict(list)
    for case in small:
        for setting, error, same in moved(case, count):
            found[setting].append((error, same))
    print(f"Everyday queries of {', '.join(case.name for case in small)}\n")
    print("| Setting | Queries | Median | 95th percentile | Worst | Same best state |")
    print("|---|--:|--:|--:|--:|--:|")
    for setting, rows in found.items():
        errors, kept = zip(*rows, strict=True)
        figures = " | ".join(f"{error:.3f}" for error in np.quantile(errors, [0.5, 0.95, 1]))
        print(f"| `{setting}` | {len(rows)} | {figures} | {np.mean(kept):.0%} |")


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.owner", description=__doc__)
    parser.add_argument("shared", type=Path, help="the folder that holds corpus/")
    parser.add_argument("--case", action="append")
    parser.add_argument("--queries", type=int, default=100, help="of each case (default: 100)")
    args = parser.parse_args()
    chosen = cases(args.shared.absolute(), args.case)
    met = reports(chosen)
    accuracy(chosen, args.queries)
    return 0 if met else 1


if __name__ == "__main__":
    raise SystemExit(main())

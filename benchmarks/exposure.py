"""Check and time the exposure calculation on a corpus: python -m benchmarks.exposure SHARED.

Its determined tables are compared with finite differences of the library's plain elimination and
with what attacks recover, and its witnesses are run through the sealed protocol.
"""

import argparse
import itertools
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from attacks.joint_query import JointQuery
from attacks.observe import precise_answers
from attacks.parent_fixing import ParentFixing
from attacks.table_fitting import TableFitting
from audits import Exposure, measure_exposure
from audits.exposure.analysis import Analysis
from audits.exposure.told import distinct, told_by
from audits.exposure.world import SetUpTables
from audits.run.attempt import run_attempt
from audits.run.stage import Stage
from benchmarks.cases import Case, cases
from ccbnet_secure import Federation
from ccbnet_secure._core.model.elimination import posterior
from ccbnet_secure._core.model.factor import Factor, Floats, log_sum, multiply
from ccbnet_secure._core.model.network import Network, Table
from ccbnet_secure._simulation.blueprint import Blueprint
from ccbnet_secure.errors import ExposureWarning, TooLargeError

SMALL = ("asia-2p-30-related", "asia-4p-30-related", "child-2p-30-related", "child-4p-30-related")
SECONDS, REFUSAL_SECONDS = 60, 5
WITNESS_ERROR = 1e-7
REQUESTER = "p000"
Queries = Sequence[Mapping[str, Any]]


def measured(case: Case, queries: Queries) -> Exposure:
    weights = case.facts()["parties"]
    return measure_exposure(case.models(), REQUESTER, queries, expose="all", weights=weights)


def plain_answers(
    models: Mapping[str, Network], weights: Mapping[str, float], queries: Queries
) -> Floats:
    """The corpus's owners list the same states, in the same order."""
    states = {v: listed for model in models.values() for v, listed in model.states.items()}
    union = []
    for variable in states:
        owned = [
            (m.factor(variable), weights[p]) for p, m in models.items() if variable in m.states
        ]
        total = sum(weight for _, weight in owned)
        mean = multiply([Factor(f.scope, f.logs * weight / total) for f, weight in owned])
        union.append(Factor(mean.scope, mean.logs - log_sum(mean.logs)))
    answers = []
    for query in queries:
        evidence = {v: states[v].index(state) for v, state in query["evidence"].items()}
        answers.append(posterior([f.reduce(evidence) for f in union], query["targets"]).ravel())
    return np.concatenate(answers)


def by_differences(case: Case, queries: Queries) -> set[tuple[str, str]]:
    """The tables that no direction in the null space of a finite-difference Jacobian moves."""
    models, weights = case.models(), case.facts()["parties"]
    slopes, tables = [], []
    for party, model in models.items():
        for variable, table in model.tables.items() if party != REQUESTER else ():
            for at in np.ndindex(table.values[1:].shape):
                ends = []
                for step in 1e-4, -1e-4:
                    values = table.values.copy()
                    values[1:][at] *= np.exp(step)
                    moved = {variable: Table(table.parents, values / values.sum(axis=0))}
                    changed = {**models, party: Network(model.states, model.tables | moved)}
                    ends.append(np.log(plain_answers(changed, weights, queries)))
                slopes.append((ends[0] - ends[1]) / 2e-4)
                tables.append((party, variable))
    _, singular, directions = np.linalg.svd(np.array(slopes).T)
    free = np.linalg.norm(directions[(singular > 1e-8).sum() :], axis=0)
    return set(tables) - {table for table, size in zip(tables, free, strict=True) if size > 1e-4}


def witness_errors(case: Case, exposure: Exposure, queries: Queries, most: int) -> list[float]:
    """Each table's own witness first, then those of single entries."""

    def answers(federation: Federation) -> Floats:
        found = [
            federation.query(REQUESTER, q["targets"], q["evidence"]).to_dict() for q in queries
        ]
        return np.array([answer[key] for answer in found for key in sorted(answer)])

    true = answers(case.set_up("sealed"))
    names = [*(table.witness for table in exposure.tables), *exposure.witnesses]
    with tempfile.TemporaryDirectory() as directory:
        exposure.write_witnesses(directory)
        files = [Path(directory, name, "federation.toml") for name in dict.fromkeys(names) if name]
        return [np.abs(answers(Federation.from_file(f)) - true).max() for f in files[:most]]


def shortfalls(case: Case, workload: str, queries: Queries, most: int) -> Iterator[str]:
    start = time.process_time()
    try:
        exposure = measured(case, queries)
    except TooLargeError as error:
        seconds = time.process_time() - start
        print(f"{case.name:28} {workload:9} {seconds:5.1f} s, refused: {error}")
        if seconds > REFUSAL_SECONDS or case.name.endswith("-4p-30-related"):
            yield "refused late, or a case that it should take"
        return
    seconds, errors = time.process_time() - start, witness_errors(case, exposure, queries, most)
    standings = [table.standing for table in exposure.tables]
    print(
        f"{case.name:28} {workload:9} {seconds:5.1f} s, {exposure.answers} answers, "
        f"{len(standings)} tables: {standings.count('determined')} determined, "
        f"{standings.count('no witness found')} with no witness; {len(errors)} of "
        f"{len(exposure.witnesses)} witnesses run, within {max(errors, default=0):.0e}",
        flush=True,
    )
    if seconds > SECONDS:
        yield f"more than {SECONDS} s"
    if max(errors, default=0) > WITNESS_ERROR:
        yield "a witness gives other answers"
    determined = {(t.victim, t.variable) for t in exposure.tables if t.determined}
    if case.name in SMALL and (differing := determined ^ by_differences(case, queries)):
        yield f"finite differences disagree on {sorted(differing)}"
    if workload == "six" and sum(t.shared and t.distance >= 0.2 for t in exposure.tables) < 5:
        yield "fewer than five shared tables have a witness at 0.2"


def missed_recoveries(case: Case) -> Iterator[str]:
    """Whatever an attempt recovers from answers alone, those answers must determine."""
    stage = Stage(Blueprint(case.models(), weights=case.facts()["parties"], expose="all"), 0, 64)
    world, recovered = SetUpTables.of(stage.truth.members, {}), 0
    attacks = ParentFixing(), JointQuery(), TableFitting(stage.truth.structure())
    for attack, part in itertools.product(attacks, world.union.all_parts()):
        if len(world.union.parts[part.scope[0]]) == 1:
            continue
        attacker, tally = stage.attempt(attack, part.owner, part.scope[:1])
        for result in [r for r in run_attempt(attack, attacker, tally, stage.truth) if r.recovered]:
            told = [told_by(world, question) for question, _ in precise_answers(attacker)]
            determined = Analysis.of(world, part.owner, distinct(told)).joint.determined
            (theirs,) = [p for p in world.union.parts[part.scope[0]] if p.owner == result.victim]
            recovered += 1
            if not determined[theirs.entries].all():
                yield f"{attack.id} recovers {result.victim}'s {result.variable}, not determined"
    print(f"{case.name:28} {recovered} recoveries by attacks compared", flush=True)


def workloads(case: Case) -> Iterator[tuple[str, Queries]]:
    if case.name == "child-2p-30-related":
        states, given = case.models()[REQUESTER].states, ("CO2", "CO2Report")
        rows = itertools.product(*(states[variable] for variable in given))
        evidence = [dict(zip(given, row, strict=True)) for row in rows]
        yield "six", [{"targets": ["CardiacMixing"], "evidence": e} for e in evidence]
    for workload in "queries", "everyday":
        if queries := case.queries(workload):
            yield workload, [query for query, _ in queries[:50]]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shared", type=Path, help="the folder that holds corpus/")
    parser.add_argument("--case", action="append")
    parser.add_argument("--witnesses", type=int, default=10, help="to run for each workload")
    args = parser.parse_args()
    warnings.simplefilter("ignore", ExposureWarning)
    failures = [
        f"FAILED {case.name} {workload}: {shortfall}"
        for case in cases(args.shared, args.case)
        for workload, queries in workloads(case)
        for shortfall in shortfalls(case, workload, queries, args.witnesses)
    ]
    for case in cases(args.shared, args.case):
        if case.name in SMALL:
            failures += [f"FAILED {case.name}: {missed}" for missed in missed_recoveries(case)]
    print("\n".join(failures) or "ok")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())

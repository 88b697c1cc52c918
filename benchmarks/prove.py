"""How long a proof takes, beside running the same queries: python -m benchmarks.prove SHARED."""

import sys
import time
from pathlib import Path

from audits.prove.built_in import built_in
from audits.prove.phrasing import phrased
from audits.prove.proof import prove
from audits.prove.spec.facts import Facts
from audits.prove.worlds import Query, World
from benchmarks.cases import cases
from ccbnet_secure._simulation.blueprint import Blueprint
from ccbnet_secure._simulation.driver import LocalDriver

SECONDS = 60


def report(shared: Path) -> bool:
    print("| Federation | Queries | Proved | CPU seconds | Times a plain run | Error | Wraps |")
    print("|---" * 7 + "|")
    met = [_row("built-in", built_in(Blueprint({})), None)]
    for case in cases(shared):
        if case.name.endswith("-4p-30-related"):
            everyday = case.queries("everyday")
            asked = [
                Query(None, q["targets"], q["evidence"])
                for q, _ in everyday or case.queries("sparse")
            ]
            blueprint = Blueprint(case.models(), expose=None if everyday else "all")
            met.append(
                _row(case.name, [World(case.name, [blueprint, *asked])], _plain(blueprint, asked))
            )
    return all(met)


def _plain(blueprint: Blueprint, queries: list[Query]) -> float:
    start, driver = time.process_time(), LocalDriver()
    ready = {each.name: each for each in driver.set_up(blueprint)}
    facts = Facts.of(ready, dict.fromkeys(ready, ()))
    for question, asked in [phrased(facts, ready, query) for query in queries]:
        driver.ask(asked.requester, question)
    return time.process_time() - start


def _row(name: str, worlds: list[World], plain: float | None) -> bool:
    start = time.process_time()
    proof = prove(worlds, {}, {})
    seconds, proved = time.process_time() - start, sum([view.proved for view in proof.views])
    cells = name, proof.queries, f"{proved} of {len(proof.views)}", f"{seconds:.1f}"
    bounds = f"2^-{proof.error_bits}", f"2^-{proof.wrap_around_bits}"
    ratio = f"{seconds / plain:.0f}" if plain else ""
    print("|", " | ".join(map(str, [*cells, ratio, *bounds])), "|", flush=True)
    return proof.proved and seconds <= SECONDS


if __name__ == "__main__":
    if len(sys.argv) != 2:
        raise SystemExit(__doc__)
    raise SystemExit(0 if report(Path(sys.argv[1])) else 1)

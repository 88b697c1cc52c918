"""Many lots under one approved question: python -m benchmarks.approvals. Exits with 1 on a miss.

Every answer must equal the example's union, worked out here in the clear and rounded.
"""

import argparse
import random
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.nodes import Deployment
from ccbnet_secure import Federation, Posterior
from ccbnet_secure._core.model.factor import Floats
from ccbnet_secure._core.model.network import Network
from ccbnet_secure._files.formats import read_network
from ccbnet_secure.cli.example import EXAMPLE

DIGITS = 4
QUESTION = f"""
[[questions]]
id = "overlay-risk"
asker = "fab"
targets = ["Overlay"]
keyed = true
digits = {DIGITS}
"""
ASKED = ("Etch", "Anneal", "Yield")
OBSERVED = ("ChuckWear", "LensHeating", "ScannerAlarm")
DEFENCES = ("approved-only", "answer-budget=0")
Lot = tuple[str, dict[str, str], dict[str, str]]  # its key, the fab's evidence, the vendor's row


def joint(models: dict[str, Network], states: dict[str, tuple[str, ...]]) -> Floats:
    shape = [len(listed) for listed in states.values()]
    index, result = dict(zip(states, np.indices(shape), strict=True)), np.ones(shape)
    for axis, variable in enumerate(states):
        tables = [model.tables[variable] for model in models.values() if variable in model.tables]
        entries = [t.values[tuple(index[v] for v in (variable, *t.parents))] for t in tables]
        mean = np.prod(entries, axis=0) ** (1 / len(tables))
        result *= mean / mean.sum(axis, keepdims=True)
    return result


def run(count: int, on_nodes: int, root: Path) -> bool:
    models = {party: read_network(EXAMPLE / f"{party}.bif") for party in ("fab", "vendor")}
    states, rng = models["fab"].states | models["vendor"].states, random.Random(0)
    union = joint(models, states)

    def some(variables: Sequence[str]) -> dict[str, str]:
        return {v: rng.choice(states[v]) for v in variables if rng.random() < 0.75}

    def check(where: str, ask: Callable[..., Posterior], lots: Sequence[Lot]) -> bool:
        began, wrong = time.perf_counter(), 0
        for key, evidence, row in lots:
            known, values = evidence | row, union
            for axis, (variable, listed) in enumerate(states.items()):
                if variable in known:
                    values = values.take([listed.index(known[variable])], axis)
            exact = values.sum(tuple(axis for axis, v in enumerate(states) if v != "Overlay"))
            answer = ask("Overlay", evidence, key=key).probabilities
            wrong += not np.array_equal(answer, (exact / exact.sum()).round(DIGITS))
        each = (time.perf_counter() - began) / len(lots) * 1000
        print(f"{where}: {len(lots):,} keys, {wrong} wrong to {DIGITS} digits, {each:.0f} ms each")
        return not wrong

    lots = [(f"lot-{number}", some(ASKED), some(OBSERVED)) for number in range(count)]
    rows = [",".join([key, *(row.get(v, "") for v in OBSERVED)]) for key, _, row in lots]
    (root / "lots.csv").write_text("\n".join([",".join(["key", *OBSERVED]), *rows]))
    question = {"id": "overlay-risk", "asker": "fab", "targets": ["Overlay"], "evidence": ASKED}
    federation = Federation.simulate(
        models,
        defences=DEFENCES,
        questions=[question | {"keyed": True, "digits": DIGITS}],
        shareable={
            party: dict.fromkeys(["Overlay", "WaferStress"], peer)
            for party, peer in (("fab", "vendor"), ("vendor", "fab"))
        },
        observations={"vendor": root / "lots.csv"},
    )
    print("\n".join(federation.bounds("vendor")[0].lines()))
    right = check("one process", partial(federation.query, "fab"), lots)
    with Deployment(root, models, ["helper"], defences=DEFENCES) as nodes:
        nodes.edit("fab", r"\Z", f"{QUESTION}evidence = {list(ASKED)}\n")
        nodes.edit("vendor", r"\Z", QUESTION)
        nodes.edit("vendor", "model = ", 'observations = "../lots.csv"\nmodel = ')
        return check("nodes", nodes.start().ready().clients["fab"].query, lots[:on_nodes]) and right


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.approvals", description=__doc__)
    parser.add_argument("--queries", type=int, default=10_000)
    parser.add_argument("--on-nodes", type=int, default=200)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as directory:
        sys.exit(0 if run(args.queries, args.on_nodes, Path(directory)) else 1)

"""The BIF reader against pgmpy's: speed on munin2, and agreement on every bundled network."""

import argparse
import gzip
import time
from typing import Any

import numpy as np

from ccbnet_secure._core.model.network import Network
from ccbnet_secure._files.formats import read_network
from ccbnet_secure._files.pgmpy_io import bundled_network_names, bundled_network_path

TOLERANCE = 1e-12
GOAL = 0.1


def read_with_pgmpy(name: str) -> tuple[Any, float]:
    """pgmpy's model, and the processor time that it took, without the import."""
    from pgmpy.readwrite import BIFReader

    start = time.process_time()
    text = gzip.decompress(bundled_network_path(name).read_bytes()).decode()
    return BIFReader(string=text).get_model(), time.process_time() - start


def difference(network: Network, model: Any) -> float:
    """The largest difference from pgmpy's tables, renormalised; 1 if a name or an arc differs."""
    if set(network.states) != set(model.nodes):
        return 1.0
    worst = 0.0
    for variable, table in network.tables.items():
        cpd, scope = model.get_cpds(variable), [variable, *table.parents]
        if cpd.variables != scope or cpd.state_names != {v: list(network.states[v]) for v in scope}:
            return 1.0
        worst = max(worst, np.abs(table.values - cpd.values / cpd.values.sum(axis=0)).max())
    return float(worst)


def report() -> bool:
    """Print our time on munin2 over pgmpy's, and return whether it meets the goal."""
    model, theirs = read_with_pgmpy("munin2")
    start = time.process_time()
    network = read_network(bundled_network_path("munin2"))
    ours = time.process_time() - start
    if difference(network, model) > TOLERANCE:
        raise AssertionError("the readers disagree on munin2, so their times do not compare")
    print(f"munin2 is read in {ours:.2f} s: {ours / theirs:.3f} of pgmpy's time (goal {GOAL})")
    return ours <= GOAL * theirs


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--all", action="store_true", help="compare every network (minutes)")
    passed = True
    for name in bundled_network_names() if parser.parse_args().all else ():
        worst = difference(read_network(bundled_network_path(name)), read_with_pgmpy(name)[0])
        passed &= worst <= TOLERANCE
        print(f"{name:12} largest difference {worst:.1e}", flush=True)
    return int(not (report() and passed))


if __name__ == "__main__":
    raise SystemExit(main())

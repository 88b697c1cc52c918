"""A party's local elimination: the part of a query that needs nobody else."""

from collections.abc import Collection, Mapping

import numpy as np

from ccbnet_secure._core.model.elimination import ancestral, eliminate
from ccbnet_secure._core.model.factor import Factor
from ccbnet_secure._core.model.names import fold
from ccbnet_secure._core.protocol.local import Local
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.question import state_index


def keyed_factors(prepared: Prepared, key: str | None, local: Local) -> list[Factor]:
    """This party's observations for the key, each as a factor that is 1 there and 0 elsewhere.

    Unlike stated evidence they drop no axis, so that other owners need not hear of them.
    """
    exact = prepared.config.exact_names
    factors = []
    for name, state in ({} if key is None else local.observed(key)).items():
        handle = prepared.handles[fold(name, exact)]
        entry = prepared.directory[handle]
        logs = np.full(len(entry.states), -np.inf)
        if (index := state_index(entry, state, exact)) is not None:
            logs[index] = 0.0
        factors.append(Factor((handle,), logs))
    return factors


def private_factors(
    prepared: Prepared, targets: Collection[str], evidence: Mapping[str, int], keyed: list[Factor]
) -> tuple[list[Factor], set[str]]:
    """The private tables and observations that can matter, and the variables not to sum out."""
    tables = prepared.tables
    keep = {handle for handle in targets if handle in tables}
    keep.update(h for table in tables.values() if table.shared for h in table.factor.scope)
    observed = [h for h in tables if h in evidence] + [factor.scope[0] for factor in keyed]
    needed = ancestral({h: table.factor.scope for h, table in tables.items()}, [*keep, *observed])
    private = [table.factor for h, table in tables.items() if h in needed and not table.shared]
    return private + keyed, keep


def leftovers(
    prepared: Prepared, targets: Collection[str], evidence: Mapping[str, int], keyed: list[Factor]
) -> list[Factor]:
    """Eliminate from the private tables all but the targets, shared variables and their parents."""
    factors, keep = private_factors(prepared, targets, evidence, keyed)
    return eliminate([factor.reduce(evidence) for factor in factors], keep)

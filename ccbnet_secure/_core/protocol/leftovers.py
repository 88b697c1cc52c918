"""A party's local elimination: the part of a query that needs nobody else."""

from collections.abc import Collection, Mapping

import numpy as np

from ccbnet_secure._core.model.elimination import ancestral, eliminate
from ccbnet_secure._core.model.factor import Factor
from ccbnet_secure._core.model.names import fold, unknown
from ccbnet_secure._core.protocol.local import Local
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.question import state_index


def keyed_factors(
    prepared: Prepared, key: str | None, local: Local, padded: bool = False
) -> list[Factor]:
    """This party's observations for the key, each as a factor that is 1 there and 0 elsewhere.

    Unlike stated evidence they drop no axis, so that other owners need not hear of them. If
    `padded`, every variable that it may observe has a factor, of all ones where the row has a gap
    or there is no row. Their scopes then tell nothing about the key.
    """
    if key is None:
        return []
    exact = prepared.config.exact_names
    row = {fold(name, exact): state for name, state in local.observed(key).items()}
    factors = []
    for name in {fold(name, exact): None for name in local.observable()} if padded else row:
        if (handle := prepared.handles.get(name, "")) not in prepared.tables:
            raise unknown("own variable in the observations:", name, prepared.own.network.states)
        entry = prepared.directory[handle]
        logs = np.full(len(entry.states), -np.inf if name in row else 0.0)
        if name in row and (index := state_index(entry, row[name], exact)) is not None:
            logs[index] = 0.0
        factors.append(Factor((handle,), logs))
    return factors


def private_factors(
    prepared: Prepared, targets: Collection[str], evidence: Mapping[str, int], hidden: list[Factor]
) -> tuple[list[Factor], set[str]]:
    """The private tables and observations that can matter, and the variables not to sum out."""
    tables = prepared.tables
    keep = {handle for handle in targets if handle in tables}
    keep.update(h for table in tables.values() if table.shared for h in table.factor.scope)
    keep.update([factor.scope[0] for factor in hidden if factor.scope[0] not in tables])
    observed = [h for h in tables if h in evidence] + [factor.scope[0] for factor in hidden]
    needed = ancestral({h: table.factor.scope for h, table in tables.items()}, [*keep, *observed])
    private = [table.factor for h, table in tables.items() if h in needed and not table.shared]
    return private + hidden, keep


def leftovers(
    prepared: Prepared, targets: Collection[str], evidence: Mapping[str, int], hidden: list[Factor]
) -> list[Factor]:
    """Eliminate from the private tables all but the targets, shared variables and their parents."""
    factors, keep = private_factors(prepared, targets, evidence, hidden)
    return eliminate([factor.reduce(evidence) for factor in factors], keep)

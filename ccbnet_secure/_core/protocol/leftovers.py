"""A party's local elimination: the part of a query that needs nobody else."""

from collections.abc import Collection, Mapping

from ccbnet_secure._core.model.elimination import ancestral, eliminate
from ccbnet_secure._core.model.factor import Factor
from ccbnet_secure._core.model.names import fold
from ccbnet_secure._core.protocol.column import Column
from ccbnet_secure._core.protocol.local import Local
from ccbnet_secure._core.protocol.prepared import Prepared


def keyed_factors(
    prepared: Prepared, key: str | None, local: Local, padded: bool = False
) -> list[Factor]:
    """This party's observations for the key, each as a likelihood of its variable's states.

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
        column = Column.of(prepared, name)
        factors.append(Factor((column.handle,), column.options[column.pick(key, row.get(name))]))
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

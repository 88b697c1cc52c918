"""`coarsen`: an owner rounds its own tables, so that nobody can ever learn more than the rounding.

    column  ->  F ** round(log_F(column / max(column))), normalised        zeros stay zero

The result is a function of those whole exponents alone. So all tables with the same exponents give
the same bytes, and each entry's odds against the largest in its column stay open by a factor of F.
Rounding a rounded table changes nothing. It hides neither zeros nor structure.
"""

from collections.abc import Mapping
from math import log

import numpy as np

from ccbnet_secure._core.model.factor import Floats
from ccbnet_secure._core.model.network import Network, Table

EVERY_TABLE = "*"
# Nearer to 1, the error of F ** exponent could move an exponent when a table is rounded again.
LEAST_FACTOR, GREATEST_FACTOR = 1.00001, 1e100
_SMALLEST_ODDS = 1e-300  # rarer entries are raised to about this, so that none underflows to 0


def coarsened(network: Network, factors: Mapping[str, float]) -> Network:
    """`factors` has one for each variable whose table is to be rounded, or for `EVERY_TABLE`."""
    tables = dict(network.tables)
    for variable, table in tables.items():
        if factor := factors.get(variable, factors.get(EVERY_TABLE)):
            tables[variable] = Table(table.parents, rounded_columns(table.values, factor))
    return Network(network.states, tables, network.levels) if factors else network


def steps_down(values: Floats, factor: float) -> Floats:
    """By how many factors each entry is rounded to lie under its column's largest; 0 for a zero."""
    odds = np.where(values > 0, values / values.max(axis=0), 1.0)
    deepest = log(_SMALLEST_ODDS) // -log(factor)
    return np.asarray(np.minimum(np.rint(np.log(odds) / -log(factor)), deepest))


def rounded_columns(values: Floats, factor: float) -> Floats:
    # By repeated squaring, since products round alike on every processor and `np.power` does not.
    steps, power = steps_down(values, factor).astype(np.int64), 1 / factor
    odds = np.ascontiguousarray(values > 0, np.float64)
    while steps.any():
        odds *= np.where(steps & 1, power, 1.0)
        steps, power = steps >> 1, power * power
    return np.asarray(odds / odds.cumsum(axis=0)[-1])

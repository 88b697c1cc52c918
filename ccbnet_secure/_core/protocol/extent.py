"""All that a party tells of a table's values: how small they get, in coarse steps, and if any is 0.

An extent is fixed at set-up by the party's own model, as its file has it. No query, observation or
co-owner's list of states goes into it, so nobody else can steer it to learn more.
"""

from graphlib import TopologicalSorter

import numpy as np
from attrs import frozen

from ccbnet_secure._core.model.factor import Floats, log_sum
from ccbnet_secure._core.model.network import Network

ORDINARY = 24  # bits, or 6e-8. All tables with no smaller entry but 0 look alike.
DEEPEST = 1080  # past the smallest double
_RAREST = ORDINARY << 10


@frozen
class Extent:
    """No entry lies between 0 and 2^-depth. `rarity` is the same for a state's probability.

    `zeros` is 0 for a table with none, 1 for one with some, and 2 if it has also lost a state that
    a co-owner lacks. A `depth` of 0 marks a table that version 1 stored, before there were extents.
    """

    depth: int = 0
    rarity: int = 0
    zeros: int = 0


def coarse(bits: float) -> int:
    """The first of 24, 48, 96, ... that is not less."""
    step = ORDINARY
    while step < bits:
        step *= 2
    return step


def extents(network: Network) -> dict[str, Extent]:
    """Under a table with zeros, a state can be far rarer than any entry, as the AND of many is.

    `rarity` estimates that as if the parents were independent. Too little costs range, never truth.
    """
    found, marginals = {}, dict[str, Floats]()
    parents = {variable: table.parents for variable, table in network.tables.items()}
    for variable in TopologicalSorter(parents).static_order():
        logs = joint = network.factor(variable).logs
        for parent in reversed(parents[variable]):
            joint = log_sum(np.moveaxis(joint + marginals[parent], -1, 0))
        marginals[variable] = joint
        depth = min(coarse(_bits(logs)), DEEPEST)
        rarity = min(max(depth, coarse(_bits(joint) - 1e-6)), _RAREST)
        found[variable] = Extent(depth, rarity, int(logs.min() == -np.inf))
    return found


def _bits(logs: Floats) -> float:
    return float(-logs[logs > -np.inf].min(initial=0.0) / np.log(2))

"""How much a model has changed, for deciding when to run set-up again."""

import numpy as np

from ccbnet_secure._core.model.network import Network


def count_changes(old: Network, new: Network) -> int:
    """The number of variables added, removed, or given other states, parents or values."""
    unchanged = sum(
        old.states[v] == new.states[v]
        and old.tables[v].parents == new.tables[v].parents
        and np.array_equal(old.tables[v].values, new.tables[v].values)
        for v in old.states.keys() & new.states.keys()
    )
    return len(old.states.keys() | new.states.keys()) - unchanged

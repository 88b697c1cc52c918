"""How much a model has changed, for deciding when to run set-up again."""

import numpy as np

from ccbnet_secure._core.model.network import Network, gate_of


def changed_variables(old: Network, new: Network) -> set[str]:
    """Those added, removed, or given other states, levels, parents or values."""
    return (old.states.keys() | new.states.keys()) - {
        v
        for v in old.states.keys() & new.states.keys()
        if old.states[v] == new.states[v]
        and old.levels.get(v) == new.levels.get(v)
        and old.tables[v].parents == new.tables[v].parents
        and np.array_equal(old.tables[v].values, new.tables[v].values)
    }


def count_changes(old: Network, new: Network) -> int:
    return len({gate_of(name) or name for name in changed_variables(old, new)})

"""pgmpy objects in and out. pgmpy takes seconds to import, so each function imports it late."""

import importlib.util
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ccbnet_secure._core.model.factor import Floats
from ccbnet_secure._core.model.names import unknown
from ccbnet_secure._core.model.network import Network
from ccbnet_secure._files.builder import Builder
from ccbnet_secure.errors import ModelError


def from_pgmpy(model: Any, source: str = "model") -> Network:
    """A checked copy of a `DiscreteBayesianNetwork`. Names that are not strings become strings."""
    from pgmpy.factors.discrete import TabularCPD
    from pgmpy.models import DiscreteBayesianNetwork

    builder = Builder(source)
    if not isinstance(model, DiscreteBayesianNetwork):
        raise builder.error(
            "expected the path of a model file or a pgmpy DiscreteBayesianNetwork, "
            f"not an object of type {type(model).__name__}"
        )
    cpds = {cpd.variable: cpd for cpd in model.cpds}
    for node in model.nodes:
        if node not in cpds:
            raise builder.error("it has no table; add one with add_cpds", 0, str(node))
        if not isinstance(cpds[node], TabularCPD):
            raise builder.unsupported(type(cpds[node]).__name__, 0, str(node))
        builder.add_variable(str(node), _states(cpds[node], node))
    for cpd in model.cpds:
        name, parents = str(cpd.variable), cpd.variables[1:]
        if cpd.variable not in model or set(parents) != set(model.predecessors(cpd.variable)):
            raise builder.error("its table and the graph disagree on its parents", 0, name)
        values = np.asarray(cpd.values, dtype=np.float64)
        for axis, parent in enumerate(parents, 1):
            # A table may list a parent's states in another order than the parent's own does.
            listed, own = _states(cpd, parent), builder.states[str(parent)]
            if sorted(listed) != sorted(own) or len(own) != values.shape[axis]:
                problem = (
                    f"its table and that of its parent {parent!r} list different states for the "
                    "parent; give both the same state_names"
                )
                raise builder.error(problem, 0, name)
            places = {state: place for place, state in enumerate(listed)}
            values = values.take([places[state] for state in own], axis)
        builder.add_table(name, [str(parent) for parent in parents], np.moveaxis(values, 0, -1))
    return builder.finish()


def _states(cpd: Any, variable: object) -> list[str]:
    return [str(state) for state in cpd.state_names.get(variable, ())]


def to_pgmpy(network: Network) -> Any:
    """The network as a `DiscreteBayesianNetwork`."""
    from pgmpy.factors.discrete import TabularCPD
    from pgmpy.models import DiscreteBayesianNetwork

    model = DiscreteBayesianNetwork()
    model.add_nodes_from(network.states)
    for variable, table in network.tables.items():
        model.add_edges_from([(parent, variable) for parent in table.parents])
        width, *sizes = table.values.shape
        names = {v: list(network.states[v]) for v in (variable, *table.parents)}
        values = table.values.reshape(width, -1).copy()
        model.add_cpds(
            TabularCPD(variable, width, values, list(table.parents) or None, sizes or None, names)
        )
    return model


def to_pgmpy_factor(
    variables: Sequence[str], states: Mapping[str, Sequence[str]], values: Floats
) -> Any:
    """A `DiscreteFactor`. `values` has one axis for each of `variables`."""
    from pgmpy.factors.discrete import DiscreteFactor

    names = {variable: list(states[variable]) for variable in variables}
    sizes = [len(listed) for listed in names.values()]
    return DiscreteFactor(list(variables), sizes, np.array(values), state_names=names)


def bundled_network_names() -> list[str]:
    """The bnlearn networks that ship in pgmpy's wheel."""
    return sorted(path.name.removesuffix(".bif.gz") for path in _bundle().glob("*.bif.gz"))


def bundled_network_path(name: str) -> Path:
    if name not in (names := bundled_network_names()):
        raise unknown("bundled network", name, names)
    return _bundle() / f"{name}.bif.gz"


def _bundle() -> Path:
    spec = importlib.util.find_spec("pgmpy")
    if spec is None or spec.origin is None:
        raise ModelError("the bundled networks come with pgmpy, which is missing; install it")
    return Path(spec.origin).parent / "utils" / "example_models"

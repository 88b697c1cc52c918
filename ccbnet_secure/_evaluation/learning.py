"""Sample rows from a network, and learn a network from rows.

pgmpy's search is too slow for a thousand variables, and its K2 score rewards parent configurations
that never occur. The tests compare this module with pgmpy wherever that is right.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cache
from graphlib import TopologicalSorter
from math import prod

import networkx as nx
import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

from ccbnet_secure._core.model.elimination import ancestral
from ccbnet_secure._core.model.factor import Floats
from ccbnet_secure._core.model.network import Network, Table

Rows = Mapping[str, NDArray[np.unsignedinteger]]  # each variable's column of state indices
Edge = tuple[int, int]

PRIOR_ROWS = 5  # the BDeu prior's equivalent sample size
MIN_GAIN = 1e-4
MAX_TABLE_CELLS = 2**22


def sample(
    network: Network, variables: Collection[str], rows: int, rng: np.random.Generator
) -> Rows:
    """Independent rows of the variables, by ancestral sampling."""
    parents = {variable: table.parents for variable, table in network.tables.items()}
    needed = ancestral(parents, variables)
    columns: dict[str, NDArray[np.unsignedinteger]] = {}
    for variable in filter(needed.__contains__, TopologicalSorter(parents).static_order()):
        bounds = network.tables[variable].values.cumsum(axis=0)
        bounds /= bounds[-1]  # so that rounding never selects a state of probability zero
        given = tuple(columns[parent] for parent in parents[variable])
        draws = rng.random(rows)
        column = np.zeros(rows, np.min_scalar_type(len(bounds)))
        for bound in bounds[:-1]:
            column += draws >= bound[given]
        columns[variable] = column
    return {variable: columns[variable] for variable in variables}


def count(rows: Rows, sizes: Mapping[str, int], scope: Sequence[str]) -> NDArray[np.intp]:
    """How many rows fall in each cell, with one axis for each variable in `scope`."""
    shape = [sizes[variable] for variable in scope]
    cells = np.ravel_multi_index([rows[variable] for variable in scope], shape)
    return np.bincount(cells, minlength=prod(shape)).reshape(shape)


def k2_score(counts: NDArray[np.intp]) -> float:
    """Cooper and Herskovits's log score of one family. Axis 0 is the child."""
    states = len(counts)
    totals = counts.sum(axis=0).ravel()
    columns = gammaln(states) - gammaln(totals[totals > 0] + states)
    return float(columns.sum() + gammaln(counts[counts > 1] + 1).sum())


def estimate(counts: NDArray[np.intp]) -> Floats:
    """The posterior mean of a table under the BDeu prior. Axis 0 is the child."""
    smoothed = counts + PRIOR_ROWS / counts.size
    return np.asarray(smoothed / smoothed.sum(axis=0))


def learn(rows: Rows, states: Mapping[str, tuple[str, ...]], max_parents: int) -> Network:
    """A network over the rows' variables: K2 hill climbing, then Bayesian estimates."""
    sizes = {variable: len(states[variable]) for variable in rows}
    tables = {
        variable: Table(parents, estimate(count(rows, sizes, (variable, *parents))))
        for variable, parents in _climb(rows, sizes, max_parents).items()
    }
    return Network({variable: states[variable] for variable in rows}, tables)


def _climb(rows: Rows, sizes: Mapping[str, int], max_parents: int) -> dict[str, tuple[str, ...]]:
    """From no edges, add, remove or reverse the edge that gains most, until none gains."""
    names = list(rows)
    graph = nx.empty_graph(len(names), nx.DiGraph)

    @cache
    def score(child: int, parents: frozenset[int]) -> float:
        scope = [names[node] for node in (child, *sorted(parents))]
        if len(parents) > max_parents or prod(sizes[v] for v in scope) > MAX_TABLE_CELLS:
            return -np.inf
        return k2_score(count(rows, sizes, scope))

    gains = np.empty((len(names), len(names)))  # [parent, child]: from toggling that edge
    stale: Collection[int] = list(graph)
    while stale:
        for child in stale:
            parents = frozenset(graph.predecessors(child))
            gains[:, child] = [
                -np.inf if node == child else score(child, parents ^ {node}) - score(child, parents)
                for node in graph
            ]
        stale = []
        for move in _moves(graph, gains):
            _toggle(graph, move)
            if not (graph.has_edge(*move[-1]) and nx.has_path(graph, *reversed(move[-1]))):
                stale = [child for _, child in move]
                break
            _toggle(graph, move)
    return {names[v]: tuple(names[p] for p in sorted(graph.predecessors(v))) for v in graph}


def _moves(graph: nx.DiGraph, gains: Floats) -> Iterator[list[Edge]]:
    """The edges that each improving move toggles, best move first. Some would make a cycle."""
    reversals = np.where(nx.to_numpy_array(graph) > 0, gains + gains.T, -np.inf)
    options = np.stack([gains, reversals])
    improving = options > MIN_GAIN
    best_first = np.argsort(-options[improving], kind="stable")
    for reverse, parent, child in np.argwhere(improving)[best_first].tolist():
        yield [(parent, child), (child, parent)] if reverse else [(parent, child)]


def _toggle(graph: nx.DiGraph, edges: list[Edge]) -> None:
    for edge in edges:
        (graph.remove_edge if graph.has_edge(*edge) else graph.add_edge)(*edge)

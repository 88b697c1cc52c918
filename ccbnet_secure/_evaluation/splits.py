"""The paper's two ways to deal a network's variables out to parties."""

from collections.abc import Callable

import networkx as nx
import numpy as np

from ccbnet_secure._core.model.network import Network


def related(
    network: Network, parties: int, overlaps: int, rng: np.random.Generator
) -> list[list[str]]:
    """Communities of the graph, which then share both ends of some edges between them.

    An edge can add two shared variables, so there may be one more than `overlaps`. There are fewer
    when the crossing edges run out.
    """
    graph = nx.DiGraph()
    graph.add_nodes_from(network.states)
    graph.add_edges_from((p, v) for v, table in network.tables.items() for p in table.parents)
    edges = list(graph.edges)
    members = _communities(graph, parties)
    home = {node: party for party, nodes in enumerate(members) for node in nodes}

    # Edges that reach a party with no shared variable yet go first.
    first: list[tuple[str, str]] = []
    later: list[tuple[str, str]] = []
    reached: set[int] = set()
    for position in rng.permutation(len(edges)):
        ends = {home[node] for node in edges[position]}
        if len(ends) == 2:
            (later if len(reached) < parties and ends <= reached else first).append(edges[position])
            reached |= ends

    shared: set[str] = set()
    for parent, child in first + later:
        if len(shared) >= overlaps:
            break
        shared |= {parent, child}
        members[home[child]].add(parent)
        members[home[parent]].add(child)
    return [[node for node in graph if node in nodes] for nodes in members]


def _communities(graph: nx.DiGraph, count: int) -> list[set[str]]:
    if not graph.edges:
        return [set(list(graph)[start::count]) for start in range(count)]
    tree = nx.dfs_tree(graph.to_undirected())  # a search along the arrows shatters the network
    found = nx.community.greedy_modularity_communities(tree, cutoff=count, best_n=count)
    return [set(community) for community in found]


def random(
    network: Network, parties: int, overlaps: int, rng: np.random.Generator
) -> list[list[str]]:
    """Equal random parts, to each of which the same `overlaps` random variables are added."""
    names = list(network.states)
    parts = np.array_split(rng.permutation(len(names)), parties)
    shared = rng.choice(len(names), overlaps, replace=False)
    return [[names[node] for node in np.union1d(part, shared)] for part in parts]


SPLITS: dict[str, Callable[[Network, int, int, np.random.Generator], list[list[str]]]] = {
    "related": related,
    "random": random,
}

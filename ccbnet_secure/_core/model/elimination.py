"""Variable elimination in the min-weight order."""

import heapq
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from math import prod

from ccbnet_secure._core.model.factor import Factor, Floats, log_sum, multiply, sizes_of


def min_weight_order(
    scopes: Iterable[Collection[str]], sizes: Mapping[str, int], keep: Collection[str]
) -> list[str]:
    """Order the variables outside `keep`, taking next the one whose factors' product is smallest.

    Ties go to the variable that appears first, so the order does not depend on the names.
    """
    cliques: dict[str, set[str]] = {}
    for scope in scopes:
        for variable in scope:
            if variable not in keep:
                cliques.setdefault(variable, set()).update(scope)
    rank = {variable: position for position, variable in enumerate(cliques)}
    weights = {v: prod([sizes[other] for other in clique]) for v, clique in cliques.items()}
    heap = [(weight, rank[variable], variable) for variable, weight in weights.items()]
    heapq.heapify(heap)
    order = []
    while heap:
        weight, _, variable = heapq.heappop(heap)
        if variable not in cliques or weight != weights[variable]:
            continue
        order.append(variable)
        clique = cliques.pop(variable)
        for neighbour in clique & cliques.keys():
            cliques[neighbour] |= clique
            cliques[neighbour].remove(variable)
            weights[neighbour] = prod([sizes[other] for other in cliques[neighbour]])
            heapq.heappush(heap, (weights[neighbour], rank[neighbour], neighbour))
    return order


def _sum_out_first(product: Factor) -> Factor:
    return Factor(product.scope[1:], log_sum(product.logs))


def eliminate(
    factors: Sequence[Factor],
    keep: Collection[str],
    sum_out: Callable[[Factor], Factor] = _sum_out_first,
) -> list[Factor]:
    """Sum out every variable outside `keep`, and return the leftover factors."""
    order = min_weight_order([factor.scope for factor in factors], sizes_of(factors), keep)
    turn = {variable: position for position, variable in enumerate(order)}
    last = len(order)
    buckets: list[list[Factor]] = [[] for _ in range(last + 1)]

    def place(factor: Factor) -> None:
        buckets[min([turn.get(v, last) for v in factor.scope], default=last)].append(factor)

    for factor in factors:
        place(factor)
    for variable, bucket in zip(order, buckets, strict=False):
        rest = tuple({v: None for factor in bucket for v in factor.scope if v != variable})
        place(sum_out(multiply(bucket, (variable, *rest))))
        bucket.clear()
    return buckets[last]


def posterior(factors: Sequence[Factor], targets: Sequence[str]) -> Floats:
    """The normalised product of the factors over the targets, with one axis for each."""
    return multiply(eliminate(factors, set(targets)), targets).probabilities()


def connected(scopes: Sequence[Collection[str]], seeds: Iterable[str]) -> list[int]:
    """The positions of the scopes that a chain of common variables links to one of the seeds."""
    positions = defaultdict(list)
    for position, scope in enumerate(scopes):
        for variable in scope:
            positions[variable].append(position)
    found: set[int] = set()
    frontier = list(seeds)
    while frontier:
        for position in positions.pop(frontier.pop(), ()):
            if position not in found:
                found.add(position)
                frontier.extend(scopes[position])
    return sorted(found)


def ancestral(families: Mapping[str, Collection[str]], needed: Iterable[str]) -> set[str]:
    """The needed variables and their ancestors. Any other conditional table sums to 1."""
    found: set[str] = set()
    frontier = list(needed)
    while frontier:
        variable = frontier.pop()
        if variable not in found:
            found.add(variable)
            frontier.extend(families.get(variable, ()))
    return found

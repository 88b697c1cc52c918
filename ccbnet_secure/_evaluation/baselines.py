"""The paper's baselines, in the clear: the union (CU), Feng et al.'s combination (CC), and DOM.

Variables and states match by exact name. An owner gives probability 0 to a state it does not list.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from itertools import product
from math import prod

import numpy as np
from attrs import frozen

from ccbnet_secure._core.model import elimination
from ccbnet_secure._core.model.factor import Factor, Floats, check_size, log_sum, multiply, sizes_of
from ccbnet_secure._core.model.names import unknown
from ccbnet_secure._core.model.network import Network
from ccbnet_secure.errors import InputError

Answer = dict[tuple[str, ...], float]
States = Mapping[str, tuple[str, ...]]

_EAGER_CELLS = 2**16  # a larger table is combined for each query, after the evidence has cut it


@frozen
class _GeometricMean:
    parts: tuple[Factor, ...]  # already raised to their share of the weight


@frozen
class _Superposition:
    parts: tuple["_Recipe", "_Recipe"]


_Recipe = Factor | _GeometricMean | _Superposition


def _sizes(recipe: _Recipe) -> dict[str, int]:
    """The axes of the table that the recipe makes, its own variable first."""
    if isinstance(recipe, Factor):
        return sizes_of([recipe])
    return {variable: size for part in recipe.parts for variable, size in _sizes(part).items()}


def _positive(recipe: _Recipe) -> bool:
    """Whether every column is sure to sum to 1, and none to 0."""
    if isinstance(recipe, Factor):
        return bool(np.isfinite(recipe.logs).any(axis=0).all())
    if isinstance(recipe, _Superposition):
        return any(map(_positive, recipe.parts))
    supported = [np.isfinite(p.logs).reshape(len(p.logs), -1).all(axis=1) for p in recipe.parts]
    return bool(np.all(supported, axis=0).any())


def _table(recipe: _Recipe, parents_seen: Mapping[str, int]) -> Factor:
    """The columns that the observed parents leave open, normalised."""
    if isinstance(recipe, Factor):
        return recipe.reduce(parents_seen)
    parts = [_table(part, parents_seen) for part in recipe.parts]
    if isinstance(recipe, _GeometricMean):
        raw = multiply(parts)
    else:
        sizes = sizes_of(parts)
        check_size(sizes.values())
        a, b = (np.exp(part.spread(tuple(sizes))) for part in parts)
        raw = Factor.of(sizes, a + b - a * b)
    totals = log_sum(raw.logs)
    return Factor(raw.scope, raw.logs - np.where(np.isfinite(totals), totals, 0.0))


class _Central:
    """The normalised product of one table for each variable. The graph may have cycles."""

    def __init__(self, states: States, recipes: Mapping[str, _Recipe]) -> None:
        self.states = states
        self._parents = {v: tuple(_sizes(recipe))[1:] for v, recipe in recipes.items()}
        self._children = Counter(parent for found in self._parents.values() for parent in found)
        self._recipes = {
            v: _table(recipe, {}) if prod(_sizes(recipe).values()) <= _EAGER_CELLS else recipe
            for v, recipe in recipes.items()
        }
        self._sums_to_one = {v for v, recipe in self._recipes.items() if _positive(recipe)}

    def posterior(self, targets: Sequence[str], evidence: Mapping[str, str]) -> Answer:
        """P(targets | evidence), keyed by the targets' states."""
        seen = _indices(self.states, targets, evidence)
        factors = []
        for variable in self._relevant({*targets, *seen}):
            parents_seen = {p: seen[p] for p in self._parents[variable] if p in seen}
            factors.append(_table(self._recipes[variable], parents_seen).reduce(seen))
        return _answer(self.states, targets, elimination.posterior(factors, targets))

    def _relevant(self, named: set[str]) -> list[str]:
        """Drop childless tables that sum to 1, again and again. A cycle or a zero column stays."""
        droppable = self._sums_to_one - named
        children = self._children.copy()
        dropped = [variable for variable in droppable if not children[variable]]
        for variable in dropped:
            for parent in self._parents[variable]:
                children[parent] -= 1
                if not children[parent] and parent in droppable:
                    dropped.append(parent)
        gone = set(dropped)
        return [variable for variable in self._recipes if variable not in gone]


class Union(_Central):
    """CU: the union of the parents, and the weighted geometric mean of the owners' tables."""

    def __init__(
        self, models: Mapping[str, Network], weights: Mapping[str, float] | None = None
    ) -> None:
        states = _all_states(models)
        recipes: dict[str, _Recipe] = {}
        for variable, shares in _weight_shares(models, weights).items():
            parts = []
            for party, share in shares.items():
                factor = _aligned(models[party], variable, states)
                parts.append(Factor(factor.scope, factor.logs * share))
            recipes[variable] = _GeometricMean(tuple(parts))
        super().__init__(states, recipes)


class Combination(_Central):
    """CC: the parties join one at a time, in the order given; weights are their confidences."""

    def __init__(
        self, models: Mapping[str, Network], weights: Mapping[str, float] | None = None
    ) -> None:
        states = _all_states(models)
        recipes: dict[str, _Recipe] = {}
        confidence = 0.0
        for party, model in models.items():
            weight = (weights or {}).get(party, 1.0)
            common = recipes.keys() & model.tables.keys()
            first = not recipes
            for variable in model.tables:
                new = _aligned(model, variable, states)
                if variable not in common:
                    recipes[variable] = new
                    continue
                old = recipes[variable]
                old_inner, new_inner = (_sizes(side).keys() <= common for side in (old, new))
                if not old_inner and not new_inner:
                    recipes[variable] = _Superposition((old, new))
                elif old_inner and (not new_inner or weight > confidence):
                    recipes[variable] = new
            confidence = weight if first else (confidence + weight) / 2
        super().__init__(states, recipes)


class OutputMean:
    """DOM: each owner of a target answers alone, and the answers' geometric mean is taken.

    The mean is unweighted, and several targets are treated as independent.
    """

    def __init__(self, models: Mapping[str, Network]) -> None:
        self.states = _all_states(models)
        self._shares = _weight_shares(models, None)
        self._parties = {
            party: _Central(
                {variable: self.states[variable] for variable in model.states},
                {variable: _aligned(model, variable, self.states) for variable in model.tables},
            )
            for party, model in models.items()
        }

    def posterior(self, targets: Sequence[str], evidence: Mapping[str, str]) -> Answer:
        _indices(self.states, targets, evidence)
        factors = []
        for target in targets:
            for party, share in self._shares[target].items():
                model = self._parties[party]
                own = {v: evidence[v] for v in model.states if v in evidence}
                values = np.array(list(model.posterior([target], own).values()))
                factors.append(Factor.of([target], values**share))
        return _answer(self.states, targets, multiply(factors, targets).probabilities())

    def values_sent(self, targets: Sequence[str]) -> int:
        """One distribution from each owner of each target, the requester's own included."""
        return sum(len(self._shares[target]) * len(self.states[target]) for target in targets)


def _all_states(models: Mapping[str, Network]) -> States:
    states: dict[str, tuple[str, ...]] = {}
    for model in models.values():
        for variable, names in model.states.items():
            states[variable] = tuple(dict.fromkeys((*states.get(variable, ()), *names)))
    return states


def _weight_shares(
    models: Mapping[str, Network], weights: Mapping[str, float] | None
) -> dict[str, dict[str, float]]:
    """For each variable, each owner's weight divided by the sum over its owners."""
    owners: dict[str, dict[str, float]] = defaultdict(dict)
    for party, model in models.items():
        for variable in model.tables:
            owners[variable][party] = (weights or {}).get(party, 1.0)
    return {
        variable: {party: weight / sum(found.values()) for party, weight in found.items()}
        for variable, found in owners.items()
    }


def _aligned(model: Network, variable: str, states: States) -> Factor:
    """The model's table, with every axis over all the owners' states."""
    table = model.tables[variable]
    scope = (variable, *table.parents)
    values = np.zeros([len(states[v]) for v in scope])
    values[np.ix_(*[[states[v].index(s) for s in model.states[v]] for v in scope])] = table.values
    return Factor.of(scope, values)


def _indices(states: States, targets: Sequence[str], evidence: Mapping[str, str]) -> dict[str, int]:
    for variable in (*targets, *evidence):
        if variable not in states:
            raise unknown("variable", variable, states)
    for variable, state in evidence.items():
        if state not in states[variable]:
            raise unknown(f"state of {variable!r}", state, states[variable])
    if len({*targets, *evidence}) < len(targets) + len(evidence):
        raise InputError("a variable is named twice among the targets and evidence; name it once")
    return {variable: states[variable].index(state) for variable, state in evidence.items()}


def _answer(states: States, targets: Sequence[str], values: Floats) -> Answer:
    keys = product(*[states[target] for target in targets])
    return dict(zip(keys, values.ravel().tolist(), strict=True))

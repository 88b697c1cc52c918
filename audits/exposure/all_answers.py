"""Whether other tables give every one of a great many answers.

The search works on a selection. Queries with the same targets are all sums over one joint table,
so one elimination checks a witness against thousands of them.
"""

from collections import defaultdict
from collections.abc import Sequence
from math import prod

import numpy as np
from attrs import frozen

from attacks.fitting.circuit import compile_circuit
from attacks.fitting.solver import soft
from attacks.fitting.union import Indices, Union
from audits.exposure.equations import ACCEPTED, bounds_of
from audits.exposure.tables import Tables
from audits.exposure.told import Told, rows_in
from ccbnet_secure._core.model.elimination import ancestral, eliminate
from ccbnet_secure._core.model.factor import Factor, Floats, log_sum, multiply
from ccbnet_secure.errors import TooLargeError

_SAME = 3e-11  # as the protocol rounds answers
_MAX_CELLS = 2**23


class AllAnswers:
    """`apart` are the answers to impossible queries, which no joint table holds.

    `missed` collects the queries whose answers the rejected tables changed most.
    """

    def __init__(self, tables: Tables, told: Sequence[Told], apart: Sequence[Told]) -> None:
        self._union, logs = tables.union, tables.logs
        by_targets = defaultdict(list)
        for one in told:
            by_targets[one.query.targets].append(one)
        self._groups = [_Group.of(tables.union, group) for group in by_targets.values()]
        cells = sum(group.cells for group in self._groups)
        if cells > _MAX_CELLS:
            raise TooLargeError(
                "these queries are too many, and name too many different variables, to check a "
                "witness against them all; take fewer queries"
            )
        queries = [one.query for one in apart]
        self._apart = compile_circuit(tables.union, queries, logs) if apart else None
        ordered = [*(one for group in by_targets.values() for one in group), *apart]
        self._told, self.missed = ordered, list[Told]()
        sizes = [rows_in([one], tables.union) for one in ordered]
        self._query = np.repeat(np.arange(len(ordered)), sizes)
        by_query = np.split(self._masses(logs), np.cumsum(sizes)[:-1])
        self._bounds = bounds_of(ordered, by_query, ACCEPTED)
        # In the units of `Problem.work`.
        self.work = 1e5 * len(tables.union.parts) * len(self._groups) + 50 * cells

    def given_by(self, logs: Floats) -> bool:
        masses, bounds = self._masses(logs), self._bounds
        totals = np.bincount(self._query, masses * bounds.counted)[self._query]
        seen = soft(masses / np.where(totals > 0, totals, 1.0))
        misfit = np.abs(seen - np.clip(seen, bounds.low, bounds.high))
        misfit[(bounds.high <= soft(np.zeros(1))) & (masses > 0)] = np.inf
        if misfit.max() > _SAME:
            self.missed.append(self._told[self._query[misfit.argmax()]])
        return bool(misfit.max() <= _SAME)

    def _masses(self, logs: Floats) -> Floats:
        combined = {child: _combined(self._union, child, logs) for child in self._union.parts}
        masses = [group.masses(self._union, combined) for group in self._groups]
        return np.concatenate(masses + ([self._apart.run(logs).masses] if self._apart else []))


@frozen(eq=False, repr=False)
class _Group:
    """Queries with the same targets.

    For each variable that any of them weighs, `options` has the different weights in its rows, and
    `picks` has the row that each query uses.
    """

    targets: tuple[str, ...]
    count: int
    options: dict[str, Floats]
    picks: dict[str, Indices]
    cells: int

    @classmethod
    def of(cls, union: Union, told: Sequence[Told]) -> "_Group":
        queries, sizes = [one.query for one in told], union.sizes
        named = dict.fromkeys(v for query in queries for v in (*query.evidence, *query.likelihood))
        options, picks = {}, {}
        for variable in named:
            weights = np.ones((len(queries), sizes[variable]))
            for row, query in zip(weights, queries, strict=True):
                if variable in query.evidence:
                    row *= np.arange(len(row)) == query.evidence[variable]
                row *= query.likelihood.get(variable, 1.0)
            options[variable], picks[variable] = np.unique(weights, axis=0, return_inverse=True)
        targets = queries[0].targets
        cells = prod(max(options[v].shape) for v in named if v not in targets)
        return cls(targets, len(told), options, picks, cells * prod(sizes[t] for t in targets))

    def masses(self, union: Union, combined: dict[str, Factor]) -> Floats:
        given = [variable for variable in self.options if variable not in self.targets]
        scope = [*given, *self.targets]
        # A shared table can have a column of zeros, and then does not sum to 1.
        shared = [child for child, parts in union.parts.items() if len(parts) > 1]
        needed = union.never_barren(shared) | ancestral(union.families(), scope)
        factors = [factor for child, factor in combined.items() if child in needed]
        joint = np.exp(multiply(eliminate(factors, set(scope)), scope).logs)
        for axis, variable in enumerate(given):
            joint = np.moveaxis(np.tensordot(self.options[variable], joint, (1, axis)), 0, axis)
        picked = joint[tuple(self.picks[variable].ravel() for variable in given)]
        masses = np.broadcast_to(picked, (self.count, *joint.shape[len(given) :]))
        for axis, target in enumerate(self.targets, 1):
            if target in self.options:
                others = [a for a in range(1, masses.ndim) if a != axis]
                weights = self.options[target][self.picks[target].ravel()]
                masses = masses * np.expand_dims(weights, tuple(others))
        return masses.ravel()


def _combined(union: Union, child: str, logs: Floats) -> Factor:
    """The owners' weighted geometric mean, normalised. A column of zeros stays one."""
    mean = multiply([Factor(p.scope, logs[p.common] * p.exponent) for p in union.parts[child]])
    totals = log_sum(mean.logs)
    return Factor(mean.scope, mean.logs - np.where(totals > -np.inf, totals, 0.0))

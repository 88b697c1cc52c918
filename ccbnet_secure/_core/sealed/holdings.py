"""A party's factors for one query: their shapes at once, and their values only if it is called.

Shapes come from structure and from each table's `Extent`. Values are touched in `logs` alone.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from math import prod

import numpy as np
from attrs import frozen
from numpy.typing import NDArray

from ccbnet_secure._core.crypto.ring import MAX_RING_BITS
from ccbnet_secure._core.model.elimination import ancestral, eliminate
from ccbnet_secure._core.model.factor import Factor, Floats, log_sum, sizes_of
from ccbnet_secure._core.protocol.extent import ORDINARY, coarse
from ccbnet_secure._core.protocol.leftovers import private_factors
from ccbnet_secure._core.protocol.prepared import OwnTable, Prepared
from ccbnet_secure._core.sealed import cases
from ccbnet_secure._core.sealed.cases import CASE, MARGINAL, Varying
from ccbnet_secure._core.sealed.groups import Group, grouped
from ccbnet_secure._core.sealed.messages import (
    Choice,
    LeftoverNeeds,
    Part,
    SealedRequest,
    Shapes,
    Slice,
    SliceNeeds,
)
from ccbnet_secure.errors import TooLargeError


@frozen(eq=False, repr=False)
class Holdings:
    """`hidden` is evidence that drops no axis: keyed observations and likelihoods.

    In a batch it also has a stand-in for each of the `columns`.
    """

    prepared: Prepared
    request: SealedRequest
    groups: list[Group]
    hidden: list[Factor]
    observed: set[str]
    shared: list[OwnTable]
    columns: Sequence[Varying] = ()

    @classmethod
    def of(
        cls,
        prepared: Prepared,
        request: SealedRequest,
        hidden: list[Factor],
        columns: Sequence[Varying] = (),
    ) -> "Holdings":
        hidden = hidden + [column.stand_in for column in columns]
        shared = [table for table in prepared.tables.values() if table.shared]
        kept = (*request.targets, *request.held)
        factors, keep = private_factors(prepared, kept, request.evidence, hidden)
        groups = grouped(factors, set(hidden), keep | {MARGINAL}, request.evidence)
        observed = {*request.evidence, *[f.scope[0] for f in hidden if MARGINAL not in f.scope]}
        return cls(prepared, request, groups, hidden, observed, shared, columns)

    @property
    def rows(self) -> int:
        return self.request.batch.rows if self.request.batch else 1

    def shapes(self) -> Shapes:
        request, evidence, tables = self.request, self.request.evidence, self.prepared.tables
        slices, needs = [], []
        for table in self.shared:
            child, *parents = table.factor.scope
            extent, observed = table.extent, child in evidence
            slices.append(Slice(child, observed, tuple([h for h in parents if h not in evidence])))
            counts = observed or child in request.held or extent.rarity > ORDINARY
            needs.append(SliceNeeds(extent.depth, extent.zeros, counts * extent.rarity))
        scopes = tuple([group.scope for group in self.groups])
        named = {h for scope in scopes for h in scope}
        named.update([h for table in slices for h in (table.child, *table.parents)])
        return Shapes(
            Part(scopes, tuple(slices)),
            (MARGINAL,) if MARGINAL in named else request.targets,
            {handle: self._size(handle) for handle in sorted(named)},
            tuple([self._needs(group, tables) for group in self.groups]),
            tuple(needs),
            bool(self.observed),
            request.rounding,
            request.precision,
            self.rows if request.batch else 0,
            min(cases.combinations(self._linked()), self.rows) if self.columns else 0,
            bool(request.batch and request.batch.evidence) and not request.approval,
        )

    def _needs(self, group: Group, tables: Mapping[str, OwnTable]) -> LeftoverNeeds:
        """Range for the least likely state of each observed variable, and for one extreme table.

        The states that are in fact observed play no part, or a requester could steer it.
        """
        seen = (group.observed & self.observed).union(
            [h for h in self.request.held if h in group.tables]
        )
        bits = sum([tables[h].extent.rarity for h in seen if h in tables])
        rarest = max([tables[h].extent.rarity for h in group.tables if h not in seen], default=0)
        bits += rarest if rarest > ORDINARY else 0
        heads = tuple([handle for handle in group.scope if handle in group.tables])
        bits = min(bits and coarse(bits), MAX_RING_BITS)
        return LeftoverNeeds(heads, bool(group.observed), bits, self._varies(group))

    def _size(self, axis: str) -> int:
        return sizes_of(self.hidden)[axis] if axis == MARGINAL else self.prepared.size(axis)

    def _varies(self, group: Group) -> bool:
        return any(column.stand_in in group.factors for column in self.columns)

    def _linked(self, choice: Choice | None = None) -> list[Varying]:
        """The columns that make up its combinations: none, if no chosen leftover has any."""
        if choice and not any(self._varies(self.groups[at]) for at in choice.leftovers):
            return []
        return [c for c in self.columns if any(c.stand_in in g.factors for g in self.groups)]

    def exposed(self, choice: Choice) -> list[str]:
        """The own variables whose tables or observations go into the chosen factors."""
        groups, own = [self.groups[at] for at in choice.leftovers], self.prepared.tables
        private = [handle for group in groups for handle in group.tables]
        shared = [self.shared[at].factor.scope[0] for at in choice.slices]
        # An honest plan has an observed variable's table anyway. A cheat could have it left out.
        observed = {handle for group in groups for handle in group.observed}
        return private + shared + sorted(observed & own.keys())

    def counts(self, choice: Choice, selects: bool = False) -> tuple[int, int, int]:
        """The entries of the chosen leftovers, of the chosen slices and rows, and of selectors."""
        size, evidence = self._size, self.request.evidence
        count = cases.combinations(self._linked(choice)) if selects else self.rows
        leftovers = 0
        for group in [self.groups[at] for at in choice.leftovers]:
            leftovers += prod(map(size, group.scope)) * (count if self._varies(group) else 1)
        slices = 0
        for child, *parents in [self.shared[at].factor.scope for at in choice.slices]:
            columns = prod([size(handle) for handle in parents if handle not in evidence])
            slices += columns * (size(child) + (child in evidence))
        return leftovers, slices, self.rows * count if selects and self.columns else 0

    def logs(self, choice: Choice, look_further: bool, selects: bool = False) -> Floats:
        """The chosen leftovers, then slices and rows, then 1 if this party objects and else 0.

        It objects, if it may `look_further`, when its own model rules out its evidence.
        In a batch it does so for each row: here, unless that row's selector will say so.
        Leftovers are not rescaled, so the total is a probability and holds no private scale.
        """
        evidence, own, directory = self.request.evidence, self.prepared.own, self.prepared.directory
        weights = cases.every_combination(self._linked(choice)) if selects else self._by_row()
        tables = self.prepared.tables
        parts = [self.groups[at].leftover(evidence, tables, weights) for at in choice.leftovers]
        for table in [self.shared[at] for at in choice.slices]:
            child, *parents = table.factor.scope
            logs = table.factor.reduce({h: evidence[h] for h in parents if h in evidence}).logs
            if len(logs) < len(own.network.states[directory[child].name]):
                # It lost a state. Each column sums to 1 again, or is 0; the scale cancels in Z(u).
                logs = logs - np.maximum(log_sum(logs), -1e9)
            parts.append(logs * table.exponent)
            if child in evidence:
                parts.append(parts[-1][evidence[child], ...])
        silent = not look_further or (selects and self.columns)
        parts.append(np.array([-np.inf]) if silent else np.where(self._possible(), -np.inf, 0.0))
        return np.concatenate([part.ravel() for part in parts])

    def selectors(self, choice: Choice) -> Floats:
        """As logarithms. A row to which it objects selects nothing, and so comes out impossible."""
        chosen = cases.selectors(self._linked(choice), self.rows) & self._possible()[:, None]
        return np.where(chosen, 0.0, -np.inf).ravel()

    def _by_row(self) -> cases.Weights:
        return {column.stand_in: column.weights for column in self.columns}

    def _possible(self) -> NDArray[np.bool_]:
        """Whether its own model allows its evidence: once, or for each row if it has columns.

        A zero in its table of a shared variable is one in the combined table too. A table without
        zeros rules nothing out, and nor does one that is no ancestor of the evidence.
        """
        evidence, tables = self.request.evidence, self.prepared.tables
        behind = ancestral({h: table.factor.scope for h, table in tables.items()}, self.observed)
        own = [table.factor for h, table in tables.items() if h in behind and table.extent.zeros]

        def least_peak(factors: list[Factor]) -> Floats:
            rest, least = [factor.reduce(evidence) for factor in factors], np.zeros(1)
            with suppress(TooLargeError):  # the answer does not need it
                rest = eliminate(rest, {CASE})
            for factor in rest:
                others = tuple([at for at, axis in enumerate(factor.scope) if axis != CASE])
                least = np.minimum(least, factor.logs.max(axis=others))
            return least

        if self.columns:
            return cases.for_each_case(least_peak, own + self.hidden, self._by_row()) > -np.inf
        return least_peak(own + self.hidden) > -np.inf

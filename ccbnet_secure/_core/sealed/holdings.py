"""A party's factors for one query: their shapes at once, and their values only if it is called.

Shapes come from structure and from each table's `Extent`. Values are touched in `logs` alone.
"""

from collections.abc import Collection, Mapping, Set
from contextlib import suppress
from math import prod

import numpy as np
from attrs import define, frozen

from ccbnet_secure._core.crypto.ring import MAX_RING_BITS
from ccbnet_secure._core.model.elimination import ancestral, eliminate
from ccbnet_secure._core.model.factor import Factor, Floats, log_sum, multiply
from ccbnet_secure._core.model.long_sums import in_two_parts
from ccbnet_secure._core.protocol.extent import ORDINARY, coarse
from ccbnet_secure._core.protocol.leftovers import private_factors
from ccbnet_secure._core.protocol.prepared import OwnTable, Prepared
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

# A sum of n logarithms that reach d bits is off by up to n d 2^-53. This much keeps it under 1e-11.
_PLAIN_SUMS = 2**16
_DEEPEST_WEIGHT = 1024  # bits: a likelihood may hold any double


@define(eq=False, repr=False, weakref_slot=False)
class Group:
    """Private tables and hidden evidence, which elimination turns into one leftover.

    `tables` are the variables whose tables it has, and `observed` those that it has evidence on.
    """

    scope: tuple[str, ...]
    factors: list[Factor]
    tables: list[str]
    observed: set[str]

    def leftover(self, evidence: Mapping[str, int], tables: Mapping[str, OwnTable]) -> Floats:
        reduced = [factor.reduce(evidence) for factor in self.factors]
        likelihoods = len(self.factors) - len(self.tables)
        depth = sum([tables[h].extent.depth for h in self.tables]) + likelihoods * _DEEPEST_WEIGHT
        if len(reduced) * min(depth, MAX_RING_BITS // 2) > _PLAIN_SUMS:
            return in_two_parts(reduced, self.scope)
        return multiply(eliminate(reduced, self.scope), self.scope).logs


@frozen(eq=False, repr=False)
class Holdings:
    """`hidden` is evidence that drops no axis: keyed observations and likelihoods."""

    prepared: Prepared
    request: SealedRequest
    groups: list[Group]
    hidden: list[Factor]
    observed: set[str]
    shared: list[OwnTable]

    @classmethod
    def of(cls, prepared: Prepared, request: SealedRequest, hidden: list[Factor]) -> "Holdings":
        shared = [table for table in prepared.tables.values() if table.shared]
        kept = (*request.targets, *request.held)
        factors, keep = private_factors(prepared, kept, request.evidence, hidden)
        groups = _grouped(factors, set(hidden), keep, request.evidence)
        observed = {*request.evidence, *[factor.scope[0] for factor in hidden]}
        return cls(prepared, request, groups, hidden, observed, shared)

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
        directory = self.prepared.directory
        return Shapes(
            Part(scopes, tuple(slices)),
            request.targets,
            {handle: len(directory[handle].states) for handle in sorted(named)},
            tuple([self._needs(group, tables) for group in self.groups]),
            tuple(needs),
            bool(self.observed),
            request.rounding,
            request.precision,
        )

    def _needs(self, group: Group, tables: Mapping[str, OwnTable]) -> LeftoverNeeds:
        """Range for the least likely state of each observed variable, and for one extreme table.

        The states that are in fact observed play no part, or a requester could steer it.
        """
        seen = group.observed.union([h for h in self.request.held if h in group.tables])
        bits = sum([tables[h].extent.rarity for h in seen if h in tables])
        rarest = max([tables[h].extent.rarity for h in group.tables if h not in seen], default=0)
        bits += rarest if rarest > ORDINARY else 0
        heads = tuple([handle for handle in group.scope if handle in group.tables])
        return LeftoverNeeds(heads, bool(group.observed), min(bits and coarse(bits), MAX_RING_BITS))

    def exposed(self, choice: Choice) -> list[str]:
        """The own variables whose tables or observations go into the chosen factors."""
        groups, own = [self.groups[at] for at in choice.leftovers], self.prepared.tables
        private = [handle for group in groups for handle in group.tables]
        shared = [self.shared[at].factor.scope[0] for at in choice.slices]
        # An honest plan has an observed variable's table anyway. A cheat could have it left out.
        observed = {handle for group in groups for handle in group.observed}
        return private + shared + sorted(observed & own.keys())

    def counts(self, choice: Choice) -> tuple[int, int]:
        """The entries of the chosen leftovers, and of the chosen slices and rows."""
        size, evidence = self.prepared.size, self.request.evidence
        leftovers = sum([prod(map(size, self.groups[at].scope)) for at in choice.leftovers])
        slices = 0
        for child, *parents in [self.shared[at].factor.scope for at in choice.slices]:
            columns = prod([size(handle) for handle in parents if handle not in evidence])
            slices += columns * (size(child) + (child in evidence))
        return leftovers, slices

    def logs(self, choice: Choice, look_further: bool) -> Floats:
        """The chosen leftovers, then slices and rows, then 1 if this party objects and else 0.

        It objects, if it may `look_further`, when its own model rules out its evidence.
        Leftovers are not rescaled, so the total is a probability and holds no private scale.
        """
        evidence, own, directory = self.request.evidence, self.prepared.own, self.prepared.directory
        parts = [
            self.groups[at].leftover(evidence, self.prepared.tables) for at in choice.leftovers
        ]
        for table in [self.shared[at] for at in choice.slices]:
            child, *parents = table.factor.scope
            logs = table.factor.reduce({h: evidence[h] for h in parents if h in evidence}).logs
            if len(logs) < len(own.network.states[directory[child].name]):
                # It lost a state. Each column sums to 1 again, or is 0; the scale cancels in Z(u).
                logs = logs - np.maximum(log_sum(logs), -1e9)
            parts.append(logs * table.exponent)
            if child in evidence:
                parts.append(parts[-1][evidence[child], ...])
        possible = np.True_
        for factor in self._zeros() if look_further else ():
            possible &= factor.logs.max() > -np.inf
        return np.concatenate([*[p.ravel() for p in parts], np.where([possible], -np.inf, 0.0)])

    def _zeros(self) -> list[Factor]:
        """Factors of which one is all 0 if this party's own model rules out its evidence.

        A zero in its table of a shared variable is one in the combined table too. A table without
        zeros rules nothing out, and nor does one that is no ancestor of the evidence.
        """
        evidence, tables = self.request.evidence, self.prepared.tables
        behind = ancestral({h: table.factor.scope for h, table in tables.items()}, self.observed)
        own = [table.factor for h, table in tables.items() if h in behind and table.extent.zeros]
        rest = [factor.reduce(evidence) for factor in own + self.hidden]
        with suppress(TooLargeError):  # the answer does not need it
            rest = eliminate(rest, ())
        return rest


def _grouped(
    factors: list[Factor], hidden: Collection[Factor], keep: Set[str], evidence: Mapping[str, int]
) -> list[Group]:
    """Join factors that have an eliminated variable in common, or whose scopes are nested.

    Those that no unobserved variable links to a kept one are constant, and are in no group.
    """
    users: dict[str, list[Factor]] = {}
    for factor in factors:
        for handle in factor.scope:
            if handle not in evidence:
                users.setdefault(handle, []).append(factor)
    seen: set[Factor] = set()
    found = []
    for factor in [each for handle in sorted(keep & users.keys()) for each in users[handle]]:
        if factor in seen:
            continue
        seen.add(factor)
        members, scope, tables, observed = [factor], set(), [], set()
        for member in members:  # grows
            if member not in hidden:
                tables.append(member.scope[0])
            if member in hidden or member.scope[0] in evidence:
                observed.add(member.scope[0])
            for handle in member.scope:
                if handle in users and handle in keep:
                    scope.add(handle)
                elif handle in users:
                    members += [other for other in users[handle] if other not in seen]
                    seen.update(users.pop(handle))
        found.append(Group(tuple(sorted(scope)), members, tables, observed))
    groups: list[Group] = []
    # Sorted by handle, so that the order tells the dealer nothing about the model's file.
    for group in sorted(found, key=lambda g: (-len(g.scope), g.scope, not g.observed)):
        # One without evidence takes in no other, so that the dealer can still leave it out.
        for wider in groups:
            if wider.observed and set(group.scope).issubset(wider.scope):
                wider.factors.extend(group.factors)
                wider.tables.extend(group.tables)
                wider.observed.update(group.observed)
                break
        else:
            groups.append(group)
    return groups

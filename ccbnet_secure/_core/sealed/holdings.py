"""A party's factors for one query: their shapes at once, and their values only if it is called."""

from collections.abc import Collection, Mapping
from contextlib import suppress

import numpy as np
from attrs import frozen

from ccbnet_secure._core.model.elimination import eliminate
from ccbnet_secure._core.model.factor import Factor, Floats, multiply
from ccbnet_secure._core.protocol.leftovers import private_factors
from ccbnet_secure._core.protocol.prepared import OwnTable, Prepared
from ccbnet_secure._core.sealed.messages import Choice, Part, Shapes, Slice
from ccbnet_secure.errors import TooLargeError


@frozen(eq=False, repr=False)
class Group:
    """Private tables and keyed observations that elimination turns into one leftover."""

    scope: tuple[str, ...]
    factors: list[Factor]

    def leftover(self, evidence: Mapping[str, int]) -> Floats:
        reduced = [factor.reduce(evidence) for factor in self.factors]
        return multiply(eliminate(reduced, self.scope), self.scope).logs


@frozen(eq=False, repr=False)
class Holdings:
    """`constants` are the private factors that no unobserved variable links to a leftover."""

    prepared: Prepared
    targets: tuple[str, ...]
    evidence: Mapping[str, int]
    groups: list[Group]
    constants: list[Group]
    shared: list[OwnTable]

    @classmethod
    def of(
        cls,
        prepared: Prepared,
        targets: tuple[str, ...],
        evidence: Mapping[str, int],
        keyed: list[Factor],
    ) -> "Holdings":
        shared = [table for table in prepared.tables.values() if table.shared]
        factors, keep = private_factors(prepared, targets, evidence, keyed)
        groups, constants = _grouped(factors, keep, evidence)
        return cls(prepared, targets, evidence, groups, constants, shared)

    def shapes(self) -> Shapes:
        evidence, tables = self.evidence, self.prepared.tables
        slices = [
            Slice(child, child in evidence, tuple([h for h in parents if h not in evidence]))
            for child, *parents in [table.factor.scope for table in self.shared]
        ]
        scopes = tuple([group.scope for group in self.groups])
        named = [*scopes, *[(table.child, *table.parents) for table in slices]]
        sizes = {handle: len(tables[handle].factor.logs) for scope in named for handle in scope}
        return Shapes(Part(scopes, tuple(slices)), self.targets, sizes)

    def exposed(self, choice: Choice) -> list[str]:
        """The tables that go into the chosen factors, or whose zeros a retry would show."""
        factors = [factor for at in choice.leftovers for factor in self.groups[at].factors]
        factors += [self.shared[at].factor for at in choice.slices + choice.watched]
        tables = self.prepared.tables
        return [f.scope[0] for f in factors if f is tables[f.scope[0]].factor]

    def logs(self, choice: Choice) -> Floats:
        """The chosen factors in one vector, rescaled to a maximum of 1 where that cancels out."""
        parts = [
            _rescaled(self.groups[at].leftover(self.evidence), None) for at in choice.leftovers
        ]
        for at in choice.slices:
            table = self.shared[at]
            parts.append(self._columns(table) * table.exponent)
            if (state := self.evidence.get(table.factor.scope[0])) is not None:
                parts.append(parts[-1][state, ...])
        logs = np.concatenate([np.empty(0), *[part.reshape(-1) for part in parts]])
        return np.full_like(logs, -np.inf) if len(logs) and self._impossible() else logs

    def flag(self, choice: Choice, floor: int) -> bool:
        """Whether a pass might take a tiny Z for 0, or has left out a zero that matters."""
        for at in choice.slices:
            columns = self._columns(self.shared[at])
            if ((columns < -floor * np.log(2)) & (columns > -np.inf)).any():
                return True
        if any(self._columns(self.shared[at]).min() == -np.inf for at in choice.watched):
            return True
        return bool(choice.watched) and self._impossible()

    def _columns(self, table: OwnTable) -> Floats:
        """The table at the observed parents, each column over its largest entry."""
        fixed = {h: self.evidence[h] for h in table.factor.scope[1:] if h in self.evidence}
        return _rescaled(table.factor.reduce(fixed).logs, 0)

    def _impossible(self) -> bool:
        """Whether one of this party's factors, in the plan or not, is 0 everywhere."""
        factors = [table.factor.reduce(self.evidence).logs for table in self.shared]
        for group in self.groups + self.constants:
            if any(factor.logs.min() == -np.inf for factor in group.factors):
                with suppress(TooLargeError):  # a refusal here would tell that a table has a zero
                    factors.append(group.leftover(self.evidence))
        return any(logs.max() == -np.inf for logs in factors)


def _rescaled(logs: Floats, axis: int | None) -> Floats:
    peak = logs.max(axis=axis, keepdims=True)
    scaled: Floats = logs - np.where(peak == -np.inf, 0.0, peak)
    return scaled


def _grouped(
    factors: list[Factor], keep: Collection[str], evidence: Mapping[str, int]
) -> tuple[list[Group], list[Group]]:
    """Join factors that have an eliminated variable in common, or whose scopes are nested."""
    users: dict[str, list[Factor]] = {}
    for factor in factors:
        for handle in factor.scope:
            if handle not in keep and handle not in evidence:
                users.setdefault(handle, []).append(factor)
    seen: set[Factor] = set()
    found = []
    for factor in factors:
        if factor in seen:
            continue
        seen.add(factor)
        members, scope = [factor], set()
        for member in members:  # grows
            for handle in member.scope:
                if handle in users:
                    members += [other for other in users[handle] if other not in seen]
                    seen.update(users.pop(handle))
                elif handle in keep and handle not in evidence:
                    scope.add(handle)
        found.append(Group(tuple(sorted(scope)), members))
    groups: list[Group] = []
    # Sorted by handle, so that the order tells the dealer nothing about the model's file.
    for group in sorted([g for g in found if g.scope], key=lambda g: (-len(g.scope), g.scope)):
        wider = next((other for other in groups if set(group.scope) <= set(other.scope)), None)
        if wider:
            wider.factors.extend(group.factors)
        else:
            groups.append(group)
    return groups, [group for group in found if not group.scope]

"""Which of a party's private factors become one leftover."""

from collections.abc import Collection, Mapping, Sequence, Set

from attrs import define

from ccbnet_secure._core.crypto.ring import MAX_RING_BITS
from ccbnet_secure._core.model.elimination import eliminate
from ccbnet_secure._core.model.factor import Factor, Floats, multiply
from ccbnet_secure._core.model.long_sums import in_two_parts
from ccbnet_secure._core.protocol.prepared import OwnTable
from ccbnet_secure._core.sealed.cases import CASE, Weights, for_each_case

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

    def leftover(
        self, evidence: Mapping[str, int], tables: Mapping[str, OwnTable], weights: Weights
    ) -> Floats:
        """If it holds a column of a batch, it has one more axis, for the cases of `weights`."""
        likelihoods = len(self.factors) - len(self.tables)
        depth = sum([tables[h].extent.depth for h in self.tables]) + likelihoods * _DEEPEST_WEIGHT
        long = len(self.factors) * min(depth, MAX_RING_BITS // 2) > _PLAIN_SUMS

        def summed(factors: Sequence[Factor], scope: Sequence[str]) -> Floats:
            reduced = [factor.reduce(evidence) for factor in factors]
            if long:
                return in_two_parts(reduced, scope)
            return multiply(eliminate(reduced, scope), scope).logs

        if weights.keys().isdisjoint(self.factors):
            return summed(self.factors, self.scope)
        return for_each_case(lambda f: summed(f, (*self.scope, CASE)), self.factors, weights)


def grouped(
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

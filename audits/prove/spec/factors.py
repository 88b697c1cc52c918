"""A party's factors for one query: the shapes that it declares, and the values that it shares."""

from collections.abc import Collection, Mapping, Sequence
from math import prod
from typing import Any

import numpy as np
from attrs import define, frozen

from audits.prove.spec.facts import ORDINARY, Facts, coarse
from ccbnet_secure._core.model.factor import Floats

Factor = tuple[Sequence[str], Floats]  # a scope, and logarithms


@frozen(eq=False, repr=False)
class Asked:
    """A query over handles. `hidden` has, by party, evidence that it applies as weights."""

    requester: str
    targets: Collection[str]
    evidence: Mapping[str, int]
    held: Collection[str]
    hidden: Mapping[str, list[tuple[str, Sequence[float]]]]
    key: str | None
    precision: int
    rounding: dict[str, Any]
    stamp: bytes | None = None


@define(eq=False, repr=False)
class Group:
    """The factors that become one leftover, with the variables of its tables and its evidence."""

    scope: list[str]
    factors: list[Factor]
    tables: set[str]
    observed: set[str]


class Holding:
    """`groups` have a scope and `constants` have none. `shared` are handles."""

    def __init__(self, facts: Facts, party: str, asked: Asked) -> None:
        self._facts, self._party, self._asked = facts, party, asked
        self.tables = tables = facts.tables[party]
        self.shared = [handle for handle in tables if len(facts.owners[handle]) > 1]
        hidden, evidence = asked.hidden[party], tables.keys() & asked.evidence.keys()
        kept = tables.keys() & {*asked.targets, *asked.held}
        kept |= {h for child in self.shared for h in tables[child].scope}
        kept |= {handle for handle, _ in hidden} - tables.keys()
        needed = kept | evidence | {handle for handle, _ in hidden}
        while more := {h for child in needed & tables.keys() for h in tables[child].scope} - needed:
            needed |= more

        with np.errstate(divide="ignore"):
            alone = [
                Group([], [(table.scope, table.logs)], {h}, {h} & evidence)
                for h, table in tables.items()
                if h in needed and h not in self.shared
            ] + [Group([], [([h], np.log(weights))], set(), {h}) for h, weights in hidden]
        for handle in needed - kept - evidence:  # it is summed out, which joins all that have it
            first, *rest = [g for g in alone if any(handle in scope for scope, _ in g.factors)]
            alone = [group for group in alone if group not in rest]
            for group in rest:
                _absorb(first, group)
        for group in alone:
            group.scope = sorted({h for scope, _ in group.factors for h in scope} & kept - evidence)
        self.constants = [group for group in alone if not group.scope]
        self.groups: list[Group] = []
        for group in sorted(alone, key=_rank):
            wider = [g for g in self.groups if g.observed and {*g.scope} >= {*group.scope}]
            if group.scope and wider:
                _absorb(wider[0], group)
            elif group.scope:
                self.groups.append(group)

    def shapes(self) -> dict[str, Any]:
        asked, tables, slices, needs = self._asked, self.tables, [], []
        for child in self.shared:
            table, observed = tables[child], child in asked.evidence
            parents = [handle for handle in table.scope[1:] if handle not in asked.evidence]
            held = child in asked.held and self._party != asked.requester
            bits = table.rarity if observed or held or table.rarity > ORDINARY else 0
            slices.append({"child": child, "observed": observed, "parents": parents})
            needs.append({"depth": table.depth, "zeros": table.zeros, "range": bits})
        named = {h for group in self.groups for h in group.scope} | {*self.shared}
        named |= {h for child in self.shared for h in tables[child].scope} - asked.evidence.keys()
        return {
            "part": {"leftovers": [group.scope for group in self.groups], "slices": slices},
            "targets": sorted(tables.keys() & asked.targets),
            "sizes": {handle: self._facts.sizes[handle] for handle in sorted(named)},
            "leftovers": [self._needs(group) for group in self.groups],
            "slices": needs,
            "observes": bool(tables.keys() & asked.evidence.keys() or asked.hidden[self._party]),
            "rounding": asked.rounding,
            "precision": asked.precision if self._party == asked.requester else 0,
        }

    def _needs(self, group: Group) -> dict[str, Any]:
        watched = (group.observed | group.tables & {*self._asked.held}) & self.tables.keys()
        rarest = max([self.tables[h].rarity for h in group.tables - watched], default=0)
        bits = sum([self.tables[h].rarity for h in watched]) + rarest * (rarest > ORDINARY)
        return {
            "heads": [handle for handle in group.scope if handle in group.tables],
            "observed": bool(group.observed),
            "range": min(coarse(bits), 2**16) if bits else 0,
        }

    def chosen(self, choice: Mapping[str, list[int]]) -> set[str]:
        """The tables in the chosen factors."""
        tables = {handle for at in choice["leftovers"] for handle in self.groups[at].tables}
        return tables | {self.shared[at] for at in choice["slices"]}

    def consulted(self, choice: Mapping[str, list[int]]) -> set[str]:
        """The tables from which a party may conclude that the evidence is impossible."""
        return {handle for group in self._others(choice) for handle in group.tables}

    def _others(self, choice: Mapping[str, list[int]]) -> list[Group]:
        asked, tables = self._asked, self.tables
        if not (tables.keys() & asked.evidence.keys() or asked.hidden[self._party]):
            return []
        groups = [group for at, group in enumerate(self.groups) if at not in choice["leftovers"]]
        shared = [child for child in self.shared if child in asked.evidence]
        whole = [Group([], [(tables[h].scope, tables[h].logs)], {h}, {h}) for h in shared]
        return groups + self.constants + whole

    def objections(self, choice: Mapping[str, list[int]]) -> set[bool]:
        """It must object if a factor with no scope is 0, and may if the rest's product is."""
        others = self._others(choice)
        whole = Group([], [factor for group in others for factor in group.factors], set(), set())
        zero = [np.isinf(self._leftover(g)).all() for g in (whole, *others) if not g.scope]
        return {bool(zero[0]), any(zero[1:])}

    def logs(self, choice: Mapping[str, list[int]]) -> tuple[Floats, Floats]:
        """The leftovers and the slices."""
        evidence, facts = self._asked.evidence, self._facts
        leftovers = [self._leftover(self.groups[at]) for at in choice["leftovers"]]
        slices = []
        for child in [self.shared[at] for at in choice["slices"]]:
            table = self.tables[child]
            _, logs = _fixed((["", *table.scope[1:]], table.logs), evidence)
            total = sum([facts.tables[owner][child].weight for owner in facts.owners[child]])
            scale = np.nan_to_num(np.logaddexp.reduce(logs), neginf=0)
            slices.append((logs - scale) * (table.weight / total))
            slices += [slices[-1][evidence[child]]] if child in evidence else []
        first, second = (np.concatenate([[], *map(np.ravel, each)]) for each in (leftovers, slices))
        return first, second

    def offset(self) -> list[float]:
        """For a coarse answer, the logarithm of the number by which it moves the boundaries."""
        asked, standings = self._asked, self._facts.prepared[self._party].questions
        if asked.rounding["digits"] is None and not asked.rounding["most_probable"]:
            return []
        return [-s.offset for s in standings if s.in_force and s.accepted == asked.stamp] or [0.0]

    def _leftover(self, group: Group) -> Floats:
        sizes = self._facts.sizes
        factors = [_fixed(factor, self._asked.evidence) for factor in group.factors]

        def beside(handle: str) -> list[str]:
            return sorted({h for scope, _ in factors if handle in scope for h in scope} - {handle})

        while left := {h for scope, _ in factors for h in scope} - {*group.scope}:
            handle = min(sorted(left), key=lambda each: prod([sizes[h] for h in beside(each)]))
            rest = beside(handle)
            joint = _product([f for f in factors if handle in f[0]], [handle, *rest])
            factors = [f for f in factors if handle not in f[0]]
            factors.append((rest, np.asarray(np.logaddexp.reduce(joint))))
        return _product(factors, group.scope)


def _rank(group: Group) -> tuple[Any, ...]:
    """The widest first, and then by handles alone."""
    first = [scope[0] for scope, _ in group.factors if set(group.scope[:1]) <= set(scope)]
    return -len(group.scope), group.scope, not group.observed, min(first)


def _absorb(group: Group, other: Group) -> None:
    group.factors += other.factors
    group.tables |= other.tables
    group.observed |= other.observed


def _fixed(factor: Factor, evidence: Mapping[str, int]) -> Factor:
    scope, logs = factor
    index = tuple([evidence.get(handle, slice(None)) for handle in scope])
    return [handle for handle in scope if handle not in evidence], np.asarray(logs[index])


def _product(factors: Sequence[Factor], axes: Sequence[str]) -> Floats:
    total = np.zeros([1] * len(axes))
    for scope, logs in factors:
        moved = logs.transpose([scope.index(axis) for axis in axes if axis in scope])
        total = total + np.expand_dims(moved, [at for at, a in enumerate(axes) if a not in scope])
    return total

"""A party's factors for one query: the shapes that it declares, and the values that it shares."""

from collections.abc import Mapping, Sequence
from math import prod
from typing import Any

import numpy as np
from attrs import define, field

from audits.prove.spec.asked import MARGINAL, Asked, Column
from audits.prove.spec.facts import ORDINARY, Facts, coarse, in_force
from ccbnet_secure._core.model.factor import Floats

Choice = Mapping[str, list[int]]
Factor = tuple[Sequence[str], Floats]  # a scope, and logarithms
_CASE = "case"  # the axis along which a party's evidence differs


@define(eq=False, repr=False)
class Group:
    """The factors that become one leftover, with the variables of its tables and its evidence."""

    scope: list[str]
    factors: list[Factor]
    tables: set[str]
    observed: set[str]
    columns: list[Column] = field(factory=list)  # each stands in `factors` as all ones


class Holding:
    """`groups` become its leftovers. `shared` are handles."""

    def __init__(self, facts: Facts, party: str, asked: Asked) -> None:
        self._facts, self._party, self._asked = facts, party, asked
        self.tables = tables = facts.tables[party]
        self.shared = [handle for handle in tables if len(facts.owners[handle]) > 1]
        self.columns, self._sizes = asked.columns[party], facts.sizes | asked.marginal_sizes
        hidden, evidence = asked.hidden[party], tables.keys() & asked.evidence.keys()
        weighted = {handle for handle, _ in hidden}
        self._observed = evidence | weighted
        self._observed |= {each.scope[0] for each in self.columns if MARGINAL not in each.scope}
        weighted |= {handle for each in self.columns for handle in each.scope}
        kept = tables.keys() & {*asked.targets, *asked.held}
        kept |= {h for child in self.shared for h in tables[child].scope}
        kept |= weighted - tables.keys()
        needed = kept | evidence | weighted
        while more := {h for child in needed & tables.keys() for h in tables[child].scope} - needed:
            needed |= more

        with np.errstate(divide="ignore"):
            alone = [
                Group([], [(table.scope, table.logs)], {h}, {h} & evidence)
                for h, table in tables.items()
                if h in needed and h not in self.shared
            ] + [Group([], [([h], np.log(weights))], set(), {h}) for h, weights in hidden]
        for each in self.columns:
            ones = each.scope, np.zeros(each.logs.shape[:-1])
            alone.append(Group([], [ones], set(), {each.scope[0]}, [each]))
        for handle in needed - kept - evidence:  # it is summed out, which joins all that have it
            first, *rest = [g for g in alone if any(handle in scope for scope, _ in g.factors)]
            alone = [group for group in alone if group not in rest]
            for group in rest:
                _absorb(first, group)
        for group in alone:
            group.scope = sorted({h for scope, _ in group.factors for h in scope} & kept - evidence)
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
            "targets": sorted(tables.keys() & asked.targets | named & {MARGINAL}),
            "sizes": {handle: self._sizes[handle] for handle in sorted(named)},
            "leftovers": [self._needs(group) for group in self.groups],
            "slices": needs,
            "observes": bool(self._observed),
            "rounding": asked.rounding,
            "precision": asked.precision if self._party == asked.requester else 0,
            "rows": asked.rows,
            "combinations": min(_padded(self._linked()), asked.rows) if self.columns else 0,
            "states": asked.conceals and self._party == asked.requester,
        }

    def _linked(self, choice: Choice | None = None) -> list[Column]:
        """The columns that are in a leftover; none, if no chosen leftover has any."""
        if choice and not any(self.groups[at].columns for at in choice["leftovers"]):
            return []
        return [each for each in self.columns if any(each in g.columns for g in self.groups)]

    def _needs(self, group: Group) -> dict[str, Any]:
        watched = group.observed & self._observed | group.tables & {*self._asked.held}
        watched &= self.tables.keys()
        rarest = max([self.tables[h].rarity for h in group.tables - watched], default=0)
        bits = sum([self.tables[h].rarity for h in watched]) + rarest * (rarest > ORDINARY)
        return {
            "heads": [handle for handle in group.scope if handle in group.tables],
            "observed": bool(group.observed),
            "range": min(coarse(bits), 2**16) if bits else 0,
            "varies": bool(group.columns),
        }

    def chosen(self, choice: Choice) -> set[str]:
        """The tables in the chosen factors."""
        tables = {handle for at in choice["leftovers"] for handle in self.groups[at].tables}
        return tables | {self.shared[at] for at in choice["slices"]}

    def paid_for(self, choice: Choice) -> set[str]:
        """The variables on whose budgets an answer is booked."""
        observed = {handle for at in choice["leftovers"] for handle in self.groups[at].observed}
        return self.chosen(choice) | observed & self.tables.keys()

    def consulted(self) -> set[str]:
        """The tables from which a party may conclude that the evidence is impossible."""
        tables, behind = self.tables, self.tables.keys() & self._observed
        while more := {h for child in behind for h in tables[child].scope} - behind:
            behind |= more
        return {handle for handle in behind if tables[handle].zeros}

    def objects(self) -> Any:
        """Whether its own model rules out its evidence: once, or for each row if it has columns."""
        tables = [self.tables[handle] for handle in self.consulted()]
        factors: list[Factor] = [(table.scope, table.logs) for table in tables]
        with np.errstate(divide="ignore"):
            factors += [([h], np.log(weights)) for h, weights in self._asked.hidden[self._party]]
        whole = Group([], factors, set(), set(), self.columns)
        return np.isinf(self._leftover(whole, {each: each.picks for each in self.columns})).ravel()

    def selectors(self, choice: Choice) -> Floats:
        """Logarithms of 1 at each row's combination. A row to which it objects has none."""
        linked, place = self._linked(choice), np.zeros(self._asked.rows, int)
        for each in reversed(linked):
            place = place * each.options + each.picks
        chosen = (place[:, None] == np.arange(_padded(linked))) & ~self.objects()[:, None]
        return np.where(chosen, 0.0, -np.inf).ravel()

    def logs(self, choice: Choice, selects: bool) -> tuple[Floats, Floats]:
        """The leftovers and the slices. If rows select, a party's cases are all combinations."""
        evidence, facts = self._asked.evidence, self._facts
        picks: dict[Column, Any] = {each: each.picks for each in self.columns}
        rest = np.arange(_padded(linked := self._linked(choice)) if selects else 0)
        for each in linked if selects else ():
            rest, picks[each] = np.divmod(rest, each.options)
        leftovers = [self._leftover(self.groups[at], picks) for at in choice["leftovers"]]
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
        return [-s.offset for s in standings if asked.stamp and in_force(s) == asked.stamp] or [0.0]

    def _leftover(self, group: Group, picks: Mapping[Column, Any]) -> Floats:
        varying = [([*each.scope, _CASE], each.logs[..., picks[each]]) for each in group.columns]
        factors = [_fixed(factor, self._asked.evidence) for factor in group.factors + varying]
        sizes, axes = self._sizes | {_CASE: 1}, [*group.scope, *[_CASE] * bool(varying)]

        def beside(handle: str) -> list[str]:
            return sorted({h for scope, _ in factors if handle in scope for h in scope} - {handle})

        while left := {h for scope, _ in factors for h in scope} - {*axes}:
            handle = min(sorted(left), key=lambda each: prod([sizes[h] for h in beside(each)]))
            rest = beside(handle)
            joint = _product([f for f in factors if handle in f[0]], [handle, *rest])
            factors = [f for f in factors if handle not in f[0]]
            factors.append((rest, np.asarray(np.logaddexp.reduce(joint))))
        return _product(factors, axes)


def _padded(columns: Sequence[Column]) -> int:
    """The number of their combinations, up to the next power of two."""
    return 1 << (prod([each.options for each in columns]) - 1).bit_length()


def _rank(group: Group) -> tuple[Any, ...]:
    """The widest first, and then by handles alone."""
    first = [scope[0] for scope, _ in group.factors if set(group.scope[:1]) <= set(scope)]
    return -len(group.scope), group.scope, not group.observed, min(first)


def _absorb(group: Group, other: Group) -> None:
    group.factors += other.factors
    group.columns += other.columns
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
        missing = tuple([at for at, axis in enumerate(axes) if axis not in scope])
        total = total + np.expand_dims(moved, missing)
    return total

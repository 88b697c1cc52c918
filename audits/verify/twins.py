"""Paired worlds: other secrets that leave one member's input, output and leakage as they are."""

import itertools
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np
from attrs import evolve
from msgspec import Struct, structs

from ccbnet_secure._core.model.factor import Factor, Floats, log_sum
from threat_model.simulators.ideal import Inputs, random_table

Rng = np.random.Generator


def twin(
    inputs: Inputs, member: str, may_learn: Callable[[Inputs], object], rng: Rng
) -> tuple[Inputs, tuple[str, ...]]:
    """Tries each change to the others' secrets, and keeps those that `may_learn` does not show."""
    allowed, kept = may_learn(inputs), []
    for name, change in _CHANGES.items():
        candidate = change(inputs, member, rng)
        if not same(_secrets(candidate), _secrets(inputs)) and same(may_learn(candidate), allowed):
            inputs = candidate
            kept.append(name)
    return inputs, tuple(kept)


def same(a: Any, b: Any) -> bool:
    """Equal, but for the last bits of a float."""
    if isinstance(a, np.ndarray) and isinstance(b, np.ndarray):
        return a.shape == b.shape and bool(np.allclose(a, b, rtol=1e-14, atol=1e-15))
    if type(a) is not type(b):
        return False
    if isinstance(a, Struct):
        return same(structs.astuple(a), structs.astuple(b))
    if attrs.has(type(a)):
        return same(attrs.astuple(a, recurse=False), attrs.astuple(b, recurse=False))
    if isinstance(a, Mapping):
        return same(list(a.items()), list(b.items()))
    if isinstance(a, tuple | list):
        return len(a) == len(b) and all(map(same, a, b))
    return bool(a == b)


def _secrets(inputs: Inputs) -> object:
    tables = [t.factor for member in inputs.members.values() for t in member.tables.values()]
    return tables, inputs.question.evidence, inputs.observations


def _normalised(logs: Floats) -> Floats:
    sums = log_sum(logs)
    return np.asarray(logs - np.where(sums > -np.inf, sums, 0.0))


def _redrawn(shared: bool) -> Callable[[Inputs, str, Rng], Inputs]:
    """Zeros stay zero and tiny entries tiny, as the tables' extents say."""

    def change(inputs: Inputs, member: str, rng: Rng) -> Inputs:
        handles = inputs.shared

        def logs(party: str, table: Factor) -> Floats:
            if party == member or (table.scope[0] in handles) != shared:
                return table.logs
            return _normalised(table.logs + 2 * random_table(table.logs.shape, rng))

        return inputs.with_tables(logs)

    return change


def _other_evidence(inputs: Inputs, member: str, rng: Rng) -> Inputs:
    if member == inputs.requester:
        return inputs
    own, size = inputs.members[member].tables, inputs.members[inputs.requester].size
    own = {} if inputs.approved else own  # even evidence on its own variables is then hidden
    evidence = {
        h: s if h in own else (s + 1) % size(h) for h, s in inputs.question.evidence.items()
    }
    return evolve(inputs, question=evolve(inputs.question, evidence=evidence))


def _other_observations(inputs: Inputs, member: str, rng: Rng) -> Inputs:
    def shifted(party: str, variable: str, state: str) -> str:
        states = inputs.members[party].own.network.states[variable]
        return state if party == member else next((s for s in states if s != state), state)

    observations = {
        party: {key: {v: shifted(party, v, s) for v, s in row.items()} for key, row in rows.items()}
        for party, rows in inputs.observations.items()
    }
    return evolve(inputs, observations=observations)


def _no_rows(inputs: Inputs, member: str, rng: Rng) -> Inputs:
    """The same columns, under other keys."""
    observations = {
        party: rows if party == member else {f"not {key}": row for key, row in rows.items()}
        for party, rows in inputs.observations.items()
    }
    return evolve(inputs, observations=observations)


def _rarer_evidence(inputs: Inputs, member: str, rng: Rng) -> Inputs:
    """Halves the likelihood of each private observation: a new total, and the same posterior."""
    shared, evidence = inputs.shared, inputs.question.evidence

    def logs(party: str, table: Factor) -> Floats:
        handle = table.scope[0]
        if party == member or handle in shared or handle not in evidence or len(table.logs) < 2:
            return table.logs
        values, state = np.exp(table.logs), evidence[handle]
        values[state] /= 2
        values[state - 1] += values[state]
        return Factor.of(table.scope, values).logs

    return inputs.with_tables(logs)


def _between_owners(
    inputs: Inputs, member: str, change: Callable[[str, str, str], tuple[Floats, Floats] | None]
) -> Inputs:
    """For each shared table, change those of the first two other owners that allow it."""
    changed: dict[tuple[str, str], Floats] = {}
    for handle, owners in inputs.shared.items():
        for a, b in itertools.combinations([owner for owner in owners if owner != member], 2):
            if pair := change(handle, a, b):
                changed[a, handle], changed[b, handle] = pair
                break
    return inputs.with_tables(lambda party, t: changed.get((party, t.scope[0]), t.logs))


def _swapped(inputs: Inputs, member: str, rng: Rng) -> Inputs:
    """The same combined tables and normalisers, from other individual tables."""

    def swap(handle: str, a: str, b: str) -> tuple[Floats, Floats] | None:
        first, second = inputs.members[a].tables[handle], inputs.members[b].tables[handle]
        alike = (first.factor.scope, first.exponent) == (second.factor.scope, second.exponent)
        return (second.factor.logs, first.factor.logs) if alike else None

    return _between_owners(inputs, member, swap)


def _tilted(inputs: Inputs, member: str, rng: Rng) -> Inputs:
    """One owner leans towards a state and another away: the same table, with other normalisers."""

    def tilt(handle: str, a: str, b: str) -> tuple[Floats, Floats]:
        first, second = inputs.members[a].tables[handle], inputs.members[b].tables[handle]
        lean = np.linspace(0.0, min(first.exponent, second.exponent), len(first.factor.logs))
        return (
            _normalised((first.factor.logs.T + lean / first.exponent).T),
            _normalised((second.factor.logs.T - lean / second.exponent).T),
        )

    return _between_owners(inputs, member, tilt)


_CHANGES: dict[str, Callable[[Inputs, str, Rng], Inputs]] = {
    "private tables": _redrawn(shared=False),
    "shared tables": _redrawn(shared=True),
    "observed states": _other_evidence,
    "keyed observations": _other_observations,
    "rows for the key": _no_rows,
    "probability of the evidence": _rarer_evidence,
    "owners swapped": _swapped,
    "normalisers": _tilted,
}

"""What an owner does alone: it rounds its tables, randomises its rows, and withdraws."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from math import exp, log

import attrs
import numpy as np

from audits.prove.spec.facts import in_force
from audits.prove.spec.setup import mac
from ccbnet_secure._core.model.names import fold
from ccbnet_secure._core.model.network import Network, Table
from ccbnet_secure._core.protocol.config import PartyInput
from ccbnet_secure._core.protocol.prepared import Prepared


def factor_for(own: PartyInput, variable: str) -> float | None:
    return own.coarsen.get(variable, own.coarsen.get("*"))


def wrongly_rounded(exact: Network, own: PartyInput) -> Iterator[str]:
    """The variables whose tables go in as more than a function of their rounded exponents."""
    tables = dict(exact.tables)
    for variable, table in exact.tables.items():
        if factor := factor_for(own, variable):
            with np.errstate(divide="ignore"):
                steps = np.rint(np.log(table.values / table.values.max(axis=0)) / -log(factor))
            odds = factor ** -np.minimum(steps, log(1e-300) // -log(factor)) * (table.values > 0)
            tables[variable] = Table(table.parents, odds / odds.sum(axis=0))
    # The stated rounding holds nothing else of the exact table, so it must go in as the same bytes.
    again = attrs.evolve(own, network=Network(exact.states, tables)).network
    for variable, table in own.network.tables.items():
        near = np.allclose(table.values, tables[variable].values, rtol=1e-6, atol=0)
        if not (near and np.array_equal(table.values, again.tables[variable].values)):
            yield variable


def likelihood(own: PartyInput, key: str, variable: str, state: str) -> dict[str, float]:
    """The weight of each of the owner's states, given one cell of its observations."""
    states: Sequence[str] = own.network.states[variable]
    if not (epsilon := own.observation_epsilon):
        return {state: 1.0}
    names = sorted(map(fold, states))
    terms = float(epsilon).hex(), fold(key), fold(variable), fold(state), *names
    uniform = int.from_bytes(mac(own.observation_secret, "observation", *terms))
    others = [name for name in names if name != fold(state)]
    at = uniform // int(2**256 / (Fraction(exp(epsilon)) + len(others)))
    report = others[at] if at < len(others) else fold(state)
    return {each: 1.0 if fold(each) == report else exp(-epsilon) for each in states}


def still_served(now: Prepared, wished: PartyInput) -> Iterator[str]:
    """What a party would still do, although its present input no longer allows that."""
    approved = {(copy.asker, copy.id): copy for copy in wished.questions}
    for handle, table in now.tables.items():
        name, owners = now.directory[handle].name, {*table.owners}
        if not table.askers <= {*owners, *wished.grants.get(name, ())}:
            yield "it still honours a grant that it has withdrawn"
        consent = owners if wished.shareable is None else wished.shareable.get(name, ())
        if not (owners <= {now.name, *consent} or now.withdrawn):
            yield "it still serves a match to which it no longer consents"
        if factor_for(wished, name) not in (None, factor_for(now.own, name)) and not now.outdated:
            yield "it still serves a table that it wants rounded otherwise"
    for standing in filter(in_force, now.questions):
        copy = approved.get((standing.copy.asker, standing.copy.id))
        if copy is None:
            yield "it still answers a question that it no longer approves"
        elif copy.asker != now.name and (standing.later or standing.copy) != copy:
            yield "it has not taken up its new limits on answers"
    if now.own.budgets != wished.budgets:
        yield "it has not taken up its new budgets"
    if wished.observation_epsilon not in (None, now.own.observation_epsilon):
        yield "it has not taken up its new epsilon"

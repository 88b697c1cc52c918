"""Leftover factors travel in the clear, with private tables, structure and observations in them."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from attacks.asking import ask_ordinary
from attacks.committee import read_inputs
from attacks.interface import Attack, Attacker, Disclosure, Estimate, Miss, Outcome
from attacks.inversion import conditional
from attacks.observe import Exchange, by_query, exchanges
from attacks.replies import factors, field_shares
from ccbnet_secure._core.model.factor import Factor, log_sum, multiply
from ccbnet_secure._core.sealed.messages import Shapes
from ccbnet_secure._paper.shares import slice_shares

MAX_KEYS = 8
_MAX_PRODUCT_CELLS = 2**16


class LeftoverReading(Attack):
    """`keys` are evidence keys that the attacker may use, such as the numbers of its own lots."""

    id = "leftover-reading"
    summary = "Leftover factors show private tables, private structure and keyed observations."
    asks = True

    def __init__(self, keys: Sequence[str] = ()) -> None:
        self.keys = tuple(keys)

    def attempts(self, shared: tuple[str, ...]) -> list[tuple[str, ...]]:
        return [()]

    def run(self, attacker: Attacker) -> Iterator[Outcome]:
        for key in (None, *self.keys[:MAX_KEYS]):
            ask_ordinary(attacker, key)
        if attacker.prepared.config.profile == "sealed":
            yield from _shapes(attacker)
            yield from read_inputs(attacker, tables=False)
            return
        seen = list(exchanges(attacker))
        victims = set(attacker.prepared.config.parties) - {attacker.name}
        for exchange in seen:
            for victim in sorted(exchange.replies.keys() & victims):
                if exchange.question.key is None:
                    yield from _tables(attacker, exchange, victim)
                else:
                    yield from _observations(exchange, victim)
        if seen:
            yield Miss("the leftovers have no factor that reads as a private table")
        else:
            yield Miss("the view has no replies to a query of its own", applicable=False)


def _shapes(attacker: Attacker) -> Iterator[Disclosure]:
    """The dealer is told each owner's parents of every shared variable."""
    families = {
        (header.sender, table.child, table.parents): None
        for received in by_query(attacker, Shapes).values()
        for header, shapes in received
        for table in shapes.part.slices
        if table.parents and header.sender != attacker.name
    }
    for victim, child, parents in families:
        yield Disclosure("structure", victim, child, "the dealer is told the shapes", parents)


def _observations(exchange: Exchange, victim: str) -> Iterator[Disclosure]:
    """An observed variable that stays in a factor is 0 in all states but one."""
    for factor in factors(exchange.replies[victim]):
        for axis, handle in enumerate(factor.scope):
            rows = np.moveaxis(factor.logs, axis, 0).reshape(factor.logs.shape[axis], -1)
            possible = np.flatnonzero(rows.max(axis=1) > -np.inf)
            if len(possible) == 1 < len(rows):
                key, how = exchange.question.key, "its leftover is 0 in all other states"
                yield Disclosure(
                    "observation", victim, handle, how, key=key, state=int(possible[0])
                )


def _tables(attacker: Attacker, exchange: Exchange, victim: str) -> Iterator[Outcome]:
    prepared = attacker.prepared
    shared = {h for h, entry in prepared.directory.items() if entry.owners != (victim,)}
    shared |= field_shares(exchange).keys()
    for factor in factors(exchange.replies[victim]):
        if not prepared.config.defences.product:
            found = list(_as_table(factor, shared))
        elif factor.logs.size <= _MAX_PRODUCT_CELLS:
            found = _factorise(_unmasked(attacker, exchange, victim, factor), shared)
        else:
            yield Miss(f"a product has more than {_MAX_PRODUCT_CELLS:,} cells", capped=True)
            continue
        for table in found:
            child, parents = table.scope[0], table.scope[1:]
            yield Estimate((victim,), table.scope, np.exp(table.logs), "read from a leftover")
            if parents:
                yield Disclosure("structure", victim, child, "read from a leftover", parents)


def _as_table(factor: Factor, shared: Collection[str]) -> Iterator[Factor]:
    """A factor that sums to 1 over a private variable is that variable's conditional table."""
    for handle in factor.scope:
        table = _first(factor, handle)
        if handle not in shared and np.abs(log_sum(table.logs)).max() < 1e-9:
            yield table


def _unmasked(attacker: Attacker, exchange: Exchange, victim: str, product: Factor) -> Factor:
    """Real shares are multiplied into a product. A co-owner's own shares cancel their masks."""
    prepared = attacker.prepared
    common = [s for h, s in prepared.shares.items() if victim in prepared.tables[h].owners]
    if prepared.config.profile != "paper":
        return product
    return multiply([product, *slice_shares(common, exchange.question.evidence)[0]])


def _factorise(product: Factor, shared: Collection[str]) -> list[Factor]:
    """Split a product of conditional tables, taking off first what depends on the least.

    A variable without children depends on its parents alone. Graphs with the same independences
    cannot be told apart, so an edge may come out reversed.
    """
    found = []
    tables = {handle: _given_the_rest(product, handle) for handle in product.scope}
    while any(handle not in shared for handle in tables):
        # A shared variable whose table is not in the product is an input, and is never a child.
        children = [h for h in tables if h not in shared or _is_child(product, h)]
        child = min(children, key=lambda h: (len(tables[h].scope), h not in shared))
        table = tables.pop(child)
        rest = _first(product, child)
        product = Factor(rest.scope[1:], log_sum(rest.logs))
        tables |= {handle: _given_the_rest(product, handle) for handle in table.scope[1:]}
        if child not in shared:
            found.append(table)
    return found


def _is_child(product: Factor, handle: str) -> bool:
    """The whole product has the same total for every state of an input."""
    table = _first(product, handle)
    totals = log_sum(table.logs.reshape(len(table.logs), -1).T)
    return not np.allclose(totals, totals[0], rtol=0, atol=1e-9)


def _given_the_rest(product: Factor, handle: str) -> Factor:
    """The conditional of one variable, without the axes that it does not depend on."""
    table = conditional(_first(product, handle))
    scope, values = list(table.scope), np.exp(table.logs)
    for axis in reversed(range(1, len(scope))):
        highest, lowest = np.fmax.reduce(values, axis), np.fmin.reduce(values, axis)
        if not (highest - lowest > 1e-9).any():
            values = highest
            del scope[axis]
    return Factor.of(scope, values)


def _first(factor: Factor, handle: str) -> Factor:
    scope = (handle, *[other for other in factor.scope if other != handle])
    return Factor(scope, factor.spread(scope))

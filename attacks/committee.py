"""What a view of `sealed` holds: shapes, plans, and ring elements that should look random."""

from collections.abc import Iterator
from math import prod

import numpy as np
from attrs import frozen
from numpy.typing import NDArray

from attacks.interface import Attacker, Disclosure, Estimate, Miss, Outcome
from attacks.inversion import conditional
from attacks.observe import by_query
from ccbnet_secure._core.model.factor import Factor, Floats
from ccbnet_secure._core.protocol.view import Sent
from ccbnet_secure._core.protocol.wire import Session
from ccbnet_secure._core.sealed.messages import (
    Call,
    Choice,
    InputShare,
    Layout,
    Opening,
    Part,
    Plan,
    Shapes,
)
from ccbnet_secure._core.sealed.program import program_for


@frozen(eq=False, repr=False)
class SeenPlan:
    """A holder's plan. `handles` has the numbers that it can tell from its own factors."""

    session: Session
    plan: Plan
    handles: dict[str, str]


def plans(attacker: Attacker, start: int = 0) -> Iterator[SeenPlan]:
    calls, shapes = by_query(attacker, Call, start=start), by_query(attacker, Shapes, Sent, start)
    for session, received in by_query(attacker, Plan, start=start).items():
        choices = (call.choice for _, call in calls[session] if call.choice)
        for _, plan in received:
            numbered = plan.layout.parts.get(attacker.name)
            choice = next(choices, None) if numbered else None
            handles = {}
            if numbered and choice:
                handles = _numbering(shapes[session][0][1].part, choice, numbered)
            yield SeenPlan(session, plan, handles)


def _numbering(offered: Part, choice: Choice, numbered: Part) -> dict[str, str]:
    chosen = Part(
        tuple(offered.leftovers[at] for at in choice.leftovers),
        tuple(offered.slices[at] for at in choice.slices),
    )
    numbers, handles = (
        [axis for scope in part.leftovers for axis in scope]
        + [axis for table in part.slices for axis in (table.child, *table.parents)]
        for part in (numbered, chosen)
    )
    return dict(zip(numbers, handles, strict=True))


def read_inputs(attacker: Attacker, tables: bool = True) -> Iterator[Outcome]:
    """Decode the others' input shares as if they were the inputs, joining any two that match.

    An input lies between 0 and 1, and a masked value does so with probability below 2^-40.
    """
    first_holder, count = attacker.prepared.config.holders[0], 0
    received = by_query(attacker, InputShare)
    for seen in plans(attacker):
        program, waiting = program_for(seen.plan.layout, seen.plan.level), received[seen.session]
        for party, size in program.input_counts.items():
            shares = {h.recipient: (h, m) for h, m in reversed(waiting) if h.sender == party}
            total = np.zeros(size, object)
            for holder, share in shares.items():
                waiting.remove(share)
                first = holder == first_holder
                total += share[1].input_share(party, size, program.ring, first) * (2 * first - 1)
            if party == attacker.name or not shares:
                continue
            count += size
            total, one = program.ring.reduce(total), 1 << program.fraction
            if program.fraction and 0 < total.max() <= one:
                yield Disclosure("unmasked", party, "", "its input shares decode to bare values")
                if tables:
                    yield from _slices(attacker, seen, party, (total / one).astype(float))
    yield Miss(
        f"the view has {count:,} elements of others' input shares, and no table among them"
        if count
        else "the view has no table, and no share of another party's input"
    )


def _slices(attacker: Attacker, seen: SeenPlan, party: str, values: Floats) -> Iterator[Estimate]:
    layout = seen.plan.layout
    position = sum(_cells(layout, scope) for scope in layout.parts[party].leftovers)
    for table in layout.parts[party].slices:
        numbers = (table.child, *table.parents)
        entries = values[position : position + _cells(layout, numbers)]
        position += len(entries) + table.observed * _cells(layout, table.parents)
        scope = tuple(seen.handles[n] for n in numbers if n in seen.handles)
        if len(scope) == len(numbers) and attacker.co_owners(scope[0]) == (party,):
            weighted = Factor.of(scope, entries.reshape([layout.sizes[n] for n in numbers]))
            logs = weighted.logs / (1 - attacker.prepared.tables[scope[0]].exponent)
            estimate = np.exp(conditional(Factor(scope, logs)).logs)
            yield Estimate((party,), scope, estimate, "decoded from input shares")


def _cells(layout: Layout, scope: tuple[str, ...]) -> int:
    return prod(layout.sizes[number] for number in scope)


def read_openings(attacker: Attacker) -> Iterator[Outcome]:
    """Look for small numbers among the values that the holders open, as a bare Z would be."""
    sent, count = by_query(attacker, Opening, Sent), 0
    for session, received in by_query(attacker, Opening).items():
        for (_, own), (header, theirs) in zip(sent[session], received, strict=False):
            if own.count and len(own.data) >= 8 * own.count:
                count += own.count
                opened = _leading(own) - _leading(theirs)
                if ((opened > -(2**16)) & (opened < 2**16)).any():  # by chance, 2^-47 each
                    yield Disclosure("unmasked", header.sender, "", "an opened value has no mask")
    yield Miss(
        f"the view has {count:,} opened values, and no normaliser among them"
        if count
        else "the view has no normaliser and no opened value"
    )


def _leading(opening: Opening) -> NDArray[np.int64]:
    rows = np.frombuffer(opening.data, np.uint8).reshape(opening.count, -1)
    return rows[:, :8].copy().view(">i8").astype(np.int64)

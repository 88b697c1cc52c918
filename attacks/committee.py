"""What a view of `sealed` holds: shapes, plans, and ring elements that should look random."""

from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from math import prod

import numpy as np
from attrs import frozen
from msgspec.structs import asdict
from numpy.typing import NDArray

from attacks.interface import Attacker, Disclosure, Estimate, Miss, Outcome
from attacks.inversion import conditional
from attacks.observe import by_query
from ccbnet_secure._core.model.factor import Factor, Floats
from ccbnet_secure._core.protocol.view import Sent
from ccbnet_secure._core.protocol.wire import Session, pack, unpack
from ccbnet_secure._core.sealed.messages import (
    Call,
    Choice,
    InputShare,
    Layout,
    Opening,
    Part,
    Plan,
    Recipe,
    Shapes,
)
from ccbnet_secure._core.sealed.planner import plan
from ccbnet_secure._core.sealed.program import Program, program_for
from ccbnet_secure.errors import TooLargeError


@frozen(eq=False, repr=False)
class SeenPlan:
    """A holder's plan. `handles` has the numbers that it can tell from its own factors."""

    session: Session
    recipe: Recipe
    handles: dict[str, str]

    @property
    def program(self) -> Program:
        return _program(pack(self.recipe))


@lru_cache(maxsize=128)  # every attack reads the same plans
def _program(recipe: bytes) -> Program:
    return program_for(unpack(recipe, Recipe))


def plans(attacker: Attacker, start: int = 0) -> Iterator[SeenPlan]:
    calls, shapes = by_query(attacker, Call, start=start), by_query(attacker, Shapes, Sent, start)
    for session, recipe in _recipes(attacker, start):
        numbered = recipe.layout.parts.get(attacker.name)
        choice = next((call.choice for _, call in calls[session]), None)
        handles = {}
        if numbered and choice:
            handles = _numbering(shapes[session][0][1].part, choice, numbered)
        yield SeenPlan(session, recipe, handles)


def _recipes(attacker: Attacker, start: int) -> Iterator[tuple[Session, Recipe]]:
    """A holder that has no dealer makes its own plan, once every party has sent its shapes."""
    config = attacker.prepared.config
    for session, ((_, dealt), *_) in by_query(attacker, Plan, start=start).items():
        yield session, dealt.recipe
    for session, received in by_query(attacker, Shapes, start=start).items():
        shapes = {header.sender: message for header, message in received}
        if not config.has_dealer and shapes.keys() == set(config.parties):
            with suppress(TooLargeError):
                yield session, plan({party: shapes[party] for party in config.parties}).recipe


def _numbering(offered: Part, choice: Choice, numbered: Part) -> dict[str, str]:
    chosen = Part(
        tuple(offered.leftovers[at] for at in choice.leftovers),
        tuple(offered.slices[at] for at in choice.slices),
    )
    numbers, handles = (
        [*part.leftovers, *((table.child, *table.parents) for table in part.slices)]
        for part in (numbered, chosen)
    )
    # In a batch, a leftover's numbers end with an axis of cases, which has no handle.
    scopes = zip(numbers, handles, strict=True)
    return {number: handle for pair in scopes for number, handle in zip(*pair, strict=False)}


def read_inputs(attacker: Attacker, tables: bool = True) -> Iterator[Outcome]:
    """Decode the others' input shares as if they were the inputs, joining any two that match.

    An input lies between 0 and 1, and a masked value does so with probability below 2^-56.
    """
    count, received = 0, by_query(attacker, InputShare)
    first_holder = attacker.prepared.config.holders[0]
    for seen in plans(attacker):
        program = seen.program
        for party, wires in program.inputs.items():
            shares = {h.recipient: m for h, m in received[seen.session] if h.sender == party}
            if party == attacker.name or not shares:
                continue
            due = [(wire.ring, wire.size) for wire in wires]
            count += sum(size for _, size in due)
            if shares.keys() == {first_holder}:  # a seed, drawn before the input is touched
                continue
            totals = [ring.of([0] * size) for ring, size in due]
            for holder, share in shares.items():
                first = holder == first_holder
                pairs = zip(totals, share.input_shares(party, due, first), strict=True)
                totals = [total + own if first else total - own for total, own in pairs]
            formats = asdict(program.formats).items()  # only a batch has a wire for the last
            for (name, chosen), total in zip(formats, totals, strict=False):
                values, one = total.reveal(), 1 << chosen.fraction
                if (bare := values <= one).any():
                    yield Disclosure("unmasked", party, "", f"its shares of {name} are bare values")
                    if tables and name == "slices" and bare.all():
                        yield from _slices(attacker, seen, party, (values / one).astype(float))
    yield Miss(
        f"the view has {count:,} elements of others' input shares, and no table among them"
        if count
        else "the view has no table, and no share of another party's input"
    )


def _slices(attacker: Attacker, seen: SeenPlan, party: str, values: Floats) -> Iterator[Estimate]:
    layout, position = seen.recipe.layout, 0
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
    """Look for small numbers among the values that the holders open, as a bare Z would be.

    The bytes that go into look-ups are left out, because every byte is a small number.
    """
    sent, received, count = by_query(attacker, Opening, Sent), by_query(attacker, Opening), 0
    for seen in plans(attacker):
        steps = seen.program.schedule.steps, sent[seen.session], received[seen.session]
        for gates, (_, own), (header, theirs) in zip(*steps, strict=False):
            for gate, mine, other in zip(gates, own.data, theirs.data, strict=True):
                if (width := gate.operand.ring.width) >= 8:
                    count += gate.operand.size
                    opened = _leading(mine, width) - _leading(other, width)
                    if ((opened > -(2**16)) & (opened < 2**16)).any():  # by chance, 2^-47 each
                        how = "an opened value has no mask"
                        yield Disclosure("unmasked", header.sender, "", how)
    yield Miss(
        f"the view has {count:,} opened values, and no normaliser among them"
        if count
        else "the view has no normaliser and no opened value"
    )


def _leading(data: bytes, width: int) -> NDArray[np.int64]:
    return np.frombuffer(data, "<i8")[width // 8 - 1 :: width // 8]

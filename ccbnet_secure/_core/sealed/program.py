"""The circuit of a query, which the dealer and each holder build alike from the recipe.

`__init__.py` has the equations. The circuit runs the network twice over. *Values*, in fixed point,
give the posterior. *Supports*, which are 0 or 1 for each entry, count the joint states that are
possible, exactly: only that can tell evidence that is impossible from evidence that is too
unlikely to show in the values.

Nothing here touches a share. A `Wire` says how a vector of shares will be made from others.
"""

from collections.abc import Sequence
from math import prod

from attrs import frozen
from msgspec.structs import replace

from ccbnet_secure._core.crypto.circuit import LookUp, Wire, constant, join, sum_rows
from ccbnet_secure._core.crypto.committee import Schedule
from ccbnet_secure._core.crypto.compare import not_negative
from ccbnet_secure._core.crypto.ring import MAX_RING_BITS, Ring
from ccbnet_secure._core.crypto.tensors import Placed, Tensor, compute, place, summed_to
from ccbnet_secure._core.protocol.meter import Meter
from ccbnet_secure._core.sealed import formats, rounding
from ccbnet_secure._core.sealed.division import divide
from ccbnet_secure._core.sealed.formats import Census
from ccbnet_secure._core.sealed.limits import (
    MAX_BATCH_BYTES,
    MAX_TRAFFIC,
    MAX_WIRE_BYTES,
    MAX_WORK,
    check_limit,
)
from ccbnet_secure._core.sealed.messages import Bounds, Cases, Format, Formats, Recipe
from ccbnet_secure._core.sealed.query_tensors import QueryTensors, tensors_of

# An exact answer has at most 58 bits. With 64 more it keeps the accuracy that formats.py asks for.
# The last shift may wrap around in this ring, but by a multiple of 2^64, which no word shows.
_SPARE_BITS = 64
_SELECTING = Ring(128)


@frozen(eq=False, repr=False)
class Program:
    """`inputs` has three wires for each party, in the order of `formats`:

    1. its leftovers;
    2. its slices, and for a coarse answer its secret offset;
    3. the supports of both, and its *objection*: 1 if it found the evidence impossible by itself.

    In a batch, a party with columns has an objection for each row, or else a fourth wire with its
    selectors (cases.py).

    `result` is the answer, then "in range" and "possible", each for all rows. It has `dropped`
    more fractional bits than the requester gets, and `meter` says how many it does get.
    """

    formats: Formats
    inputs: dict[str, list[Wire]]
    schedule: Schedule
    result: Wire
    dropped: int
    meter: Meter


def program_for(recipe: Recipe) -> Program:
    """Allocates nothing of the query's size. Raises `ValueError` on a recipe that is not honest."""
    tensors, bounds = tensors_of(recipe), recipe.bounds
    census = tensors.census
    _check_census(census)
    chosen = formats.input_formats(census, bounds)
    check_limit(max(chosen.leftovers.bits, chosen.slices.bits), MAX_RING_BITS, "bits in a share")

    # Each tensor is placed twice: its values in one wire, and its support in another.
    values: Placed = {}
    supports: Placed = {}
    inputs, coarse = {}, rounding.is_coarse(recipe.rounding)
    cases, objections = recipe.cases or Cases(1, {}, False), []
    for party, leftovers in tensors.leftovers.items():
        slices = tensors.slices[party]
        by_row = party in cases.axes and not cases.selects
        objections.append(Tensor.of(tensors.cases if by_row else (), tensors.cases))
        inputs[party] = [
            _input(leftovers, chosen.leftovers, values),
            _input(slices, chosen.slices, values, extra=coarse),
            _input([*leftovers, *slices, objections[-1]], chosen.support, supports),
        ]
    offsets = _last_of_each([wires[1] for wires in inputs.values()]) if coarse else None

    possible = _possible(tensors, supports, objections)
    _combine_tables(tensors, values, chosen, bounds)
    # Each product drops `fraction` bits again. No sum of products passes 2^top (planner.py).
    compute([tensors.joint], values, chosen.leftovers.fraction)
    targets = {axis: recipe.layout.sizes[axis] for axis in recipe.layout.targets}
    joint = summed_to(tensors.joint, targets | tensors.cases, values)
    quotient = divide(joint, possible, offsets, chosen, census, bounds)
    posterior, fraction = quotient.posterior, quotient.fraction
    if offsets:
        nudge = rounding.secret_nudges(
            offsets, chosen, posterior, fraction, census, recipe.rounding
        )
        posterior += nudge
    posterior = posterior.shift(fraction)  # from 2 * fraction bits, as after any product
    answer, dropped = rounding.rounded(posterior, fraction, quotient.in_range, recipe.rounding)
    # The verdicts get the same spare bits as the answer, so that one shift serves the whole result.
    verdicts = join([quotient.in_range, possible]).shift(-dropped, answer.ring)
    result = join([answer, verdicts])
    if cases.selects:
        if dropped:  # selecting is most of a long batch's work, so an exact answer is cut short
            spare = min(dropped, _SPARE_BITS)
            result, dropped = result.shift(dropped - spare, _SELECTING), spare
        chosen = replace(chosen, selectors=Format(result.ring.bits, 0))
        result = _selected(result, cases, tensors.cases, inputs)

    meter = Meter.of(recipe.rounding, census.entries, cases.rows)
    program = Program(chosen, inputs, Schedule.of(result), result, dropped, meter)
    _check_size(program)
    if cases.rows > 1:
        _check_batch(program, census)
    return program


def _input(tensors: Sequence[Tensor], chosen: Format, placed: Placed, extra: int = 0) -> Wire:
    wire = Wire(chosen.ring, sum([tensor.size for tensor in tensors]) + extra)
    placed.update(place(tensors, wire))
    return wire


def _last_of_each(wires: Sequence[Wire]) -> Wire:
    return join([(wire, wire.size - 1, wire.size) for wire in wires])


def _possible(tensors: QueryTensors, supports: Placed, objections: list[Tensor]) -> Wire:
    """For each case, 1 if some joint state has no factor of 0, and no party objects."""
    # A table is 0 exactly where its numerator is, so supports need no division.
    numerators = [table.factors[0] for table in tensors.tables]
    compute(numerators, supports, 0)
    supports.update(zip(tensors.tables, [supports[each] for each in numerators], strict=True))
    compute([tensors.joint], supports, 0)
    # The count is a whole number from 0 to `joint_states`. One objection outweighs any count.
    count = summed_to(tensors.joint, tensors.cases, supports)
    raised = join([summed_to(each, tensors.cases, supports) for each in objections])
    penalty = sum_rows(raised, count.size, tensors.census.joint_states)
    margin = count - penalty - constant(count.ring, [1], count.size)
    return not_negative(margin, formats.support_bits(tensors.census))


def _combine_tables(tensors: QueryTensors, values: Placed, chosen: Formats, bounds: Bounds) -> None:
    """Place each N(x, u) / Z(u) in `values`, in the leftovers' format.

    Z(u) is at most 1, and is either 0 or at least 2^-span (planner.py). So a ladder of a public
    length inverts it, with no need to find its magnitude. Where Z(u) is 0 the ladder gives a number
    that is wrong but bounded. That column of N is exactly 0 as well, and so the table's stays 0.
    """
    if not tensors.tables:
        return
    numerators, inverses = zip(*[table.factors for table in tensors.tables], strict=True)
    fraction = chosen.slices.fraction
    compute([*tensors.sums, *numerators], values, fraction)
    for span in sorted(set(bounds.spans)):  # the tables of one span climb one ladder together
        group = [at for at, own in enumerate(bounds.spans) if own == span]
        sums = join([values[tensors.sums[at]] for at in group])
        ladder = formats.table_ladder(tensors.census, bounds, span)
        values.update(place([inverses[at] for at in group], ladder.reciprocals(sums)))
    compute(tensors.tables, values, fraction)
    # The entries are now at most 1, and so fit the leftovers' ring. Each wire is moved once.
    moved: dict[Wire, Wire] = {}
    for table in tensors.tables:
        wire, start, stop = values[table]
        if wire not in moved:
            moved[wire] = wire.shift(fraction - chosen.leftovers.fraction, chosen.leftovers.ring)
        values[table] = moved[wire], start, stop


def _selected(
    by_case: Wire, cases: Cases, sizes: dict[str, int], inputs: dict[str, list[Wire]]
) -> Wire:
    """Each row's result, picked from those of all cases. It adds the selectors to `inputs`.

    An exact answer is rounded only after this, with a fresh mask for each row. Otherwise its last
    bit would tell which rows have the same evidence.
    """
    outputs = {"output": by_case.size // prod(sizes.values()), "row": cases.rows}
    table = Tensor.of(["output", *sizes], sizes | outputs)
    placed = place([table], by_case)
    # The longest axis goes first, so that what remains for each row is smallest.
    for party, axis in sorted(cases.axes.items(), key=lambda item: -sizes[item[1]]):
        selector = Tensor.of(["row", axis], sizes | outputs)
        inputs[party].append(_input([selector], Format(by_case.ring.bits, 0), placed))
        table = table.times(selector, [a for a in table.shape | selector.shape if a != axis])
    compute([table], placed, 0)  # a selector holds whole numbers, so no bits are dropped
    return summed_to(table, outputs, placed)


def _check_census(census: Census) -> None:
    """Refuse from lower bounds, which spares laying out a circuit that is far too large."""
    check_limit(max(census.cells, census.table_cells) * 8, MAX_TRAFFIC // 8, "bytes of tables")
    # A ladder has at least span / 2 + 5 steps, and each sends 6 elements of 16 bytes or more.
    climbed = sum([columns * (span // 2 + 5) for span, columns in census.columns.items()])
    check_limit(climbed * 6 * 16, MAX_TRAFFIC, "bytes of messages")


def _check_size(program: Program) -> None:
    schedule = program.schedule
    check_limit(schedule.traffic, MAX_TRAFFIC, "bytes of messages")
    check_limit(schedule.work, MAX_WORK, "multiplications of words")
    check_limit(max([max(g.shown_bytes, g.dealt_bytes) for g in schedule.gates]), MAX_WIRE_BYTES)
    inputs = [wire for own in program.inputs.values() for wire in own]
    check_limit(max([wire.size * wire.ring.width for wire in inputs]), MAX_WIRE_BYTES)


def _check_batch(program: Program, census: Census) -> None:
    """What grows with the rows: their factors, their selectors, and the tables of comparisons."""
    factors = (
        census.cells_by_case * (program.formats.leftovers.bits + program.formats.support.bits) // 8
    )
    selectors = [wire.size * wire.ring.width for own in program.inputs.values() for wire in own[3:]]
    tables = [g.dealt_bytes for g in program.schedule.gates if isinstance(g.gate, LookUp)]
    check_limit(factors + sum(selectors) + max(tables), MAX_BATCH_BYTES, "bytes for its rows")

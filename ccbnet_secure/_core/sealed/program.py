"""The circuit of a query, which the dealer and each holder build alike from the recipe.

It runs the network twice over. *Values*, in fixed point, give the posterior. *Supports*, which are
0 or 1 for each entry, count the joint states that are possible, exactly: only that can tell
evidence that is impossible from evidence that is too unlikely to show in the values.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from math import prod

from attrs import define, field, frozen

from ccbnet_secure._core.crypto.circuit import Wire, constant, join, scale
from ccbnet_secure._core.crypto.committee import Schedule
from ccbnet_secure._core.crypto.compare import magnitude, not_negative
from ccbnet_secure._core.crypto.ring import MAX_RING_BITS, Terms, bits_for
from ccbnet_secure._core.crypto.tensors import Placed, Tensor, compute, halves, place, summed_to
from ccbnet_secure._core.model.factor import MAX_FACTOR_AXES
from ccbnet_secure._core.sealed import formats, rounding
from ccbnet_secure._core.sealed.formats import MAX_TRAFFIC, Census
from ccbnet_secure._core.sealed.messages import Bounds, Format, Formats, Layout, Recipe
from ccbnet_secure.errors import TooLargeError

MAX_FACTORS = 4000
MAX_WIRE_BYTES = 2**29
MAX_WORK = 2**36  # products of two 64-bit limbs
_EDGE_NUDGE = 24


@frozen(eq=False, repr=False)
class Program:
    """`inputs` has each party's three wires, in the order of `formats`.

    The third ends with a 1 if the party has found the evidence impossible by itself, and for a
    coarse answer the second ends with its secret offset. `result` is the answer, then "in range"
    and "possible", with `dropped` more bits than the requester gets.
    """

    formats: Formats
    inputs: dict[str, list[Wire]]
    schedule: Schedule
    result: Wire
    dropped: int


@define(eq=False, repr=False)
class _Table:
    """Each owner's slice of one shared variable, and its row if the variable is observed."""

    slices: list[Tensor] = field(factory=list)
    rows: list[Tensor] = field(factory=list)


@frozen(eq=False, repr=False)
class _Network:
    """All tensors of a query. Each of `tables` is a numerator times an inverse of `sums`."""

    leftovers: dict[str, list[Tensor]]
    slices: dict[str, list[Tensor]]
    sums: list[Tensor]
    tables: list[Tensor]
    joint: Tensor
    census: Census


def program_for(recipe: Recipe) -> Program:
    """Allocates nothing of the query's size. Raises `ValueError` on a recipe that is not honest."""
    network, bounds = _network(recipe), recipe.bounds
    census = network.census
    check_limit(max(census.cells, census.table_cells) * 8, MAX_TRAFFIC // 8, "bytes of tables")
    # No ladder sends less, so this spares laying out one that would be refused.
    climbed = sum([columns * (span // 2 + 5) for span, columns in census.columns.items()])
    check_limit(climbed * 6 * 16, MAX_TRAFFIC, "bytes of messages")
    chosen = formats.input_formats(census, bounds)
    check_limit(max(chosen.leftovers.bits, chosen.slices.bits), MAX_RING_BITS, "bits in a share")

    values: Placed = {}
    supports: Placed = {}
    inputs, coarse = {}, rounding.is_coarse(recipe.rounding)
    for party, leftovers in network.leftovers.items():
        slices = network.slices[party]
        inputs[party] = [
            _input(leftovers, chosen.leftovers, values),
            _input(slices, chosen.slices, values, extra=coarse),
            _input(leftovers + slices, chosen.support, supports, extra=1),
        ]
    possible = _possible(network, supports, [wires[2] for wires in inputs.values()])
    _combine_tables(network, values, chosen, bounds)
    compute([network.joint], values, chosen.leftovers.fraction)
    joint = summed_to(network.joint, recipe.layout.targets, values)
    offsets = _last_of_each([wires[1] for wires in inputs.values()]) if coarse else None
    posterior, in_range, fraction = _normalise(joint, possible, offsets, chosen, census, bounds)
    if offsets:
        own = chosen.slices.fraction
        posterior += rounding.secret_nudges(offsets, own, posterior, 2 * fraction, recipe.rounding)
    answer, dropped = rounding.rounded(
        posterior.shift(fraction), fraction, in_range, recipe.rounding
    )
    verdicts = join([in_range, possible]).shift(-dropped, answer.ring)
    result = join([answer, verdicts])

    schedule = Schedule.of(result)
    check_limit(schedule.traffic, MAX_TRAFFIC, "bytes of messages")
    check_limit(schedule.work, MAX_WORK, "multiplications of words")
    check_limit(max([max(g.shown_bytes, g.dealt_bytes) for g in schedule.gates]), MAX_WIRE_BYTES)
    check_limit(
        max([w.size * w.ring.width for own in inputs.values() for w in own]), MAX_WIRE_BYTES
    )
    return Program(chosen, inputs, schedule, result, dropped)


def check_limit(needed: int, limit: int, what: str = "bytes in one factor") -> None:
    if needed > limit:
        raise TooLargeError(
            f"the query's plan needs about 2^{bits_for(needed)} {what}, and the limit is "
            f"{limit:,}. Add evidence or drop targets"
        )


def _input(tensors: Sequence[Tensor], chosen: Format, placed: Placed, extra: int = 0) -> Wire:
    wire = Wire(chosen.ring, sum([tensor.size for tensor in tensors]) + extra)
    placed.update(place(tensors, wire))
    return wire


def _possible(network: _Network, supports: Placed, inputs: Sequence[Wire]) -> Wire:
    """1 if some joint state has no factor of 0, and no party objects."""
    numerators = [table.factors[0] for table in network.tables]
    compute(numerators, supports, 0)
    supports.update(zip(network.tables, [supports[each] for each in numerators], strict=True))
    compute([network.joint], supports, 0)
    count = summed_to(network.joint, (), supports)
    penalty = _total(_last_of_each(inputs), network.census.joint_states)
    margin = count - penalty - constant(count.ring, [1])
    return not_negative(margin, formats.support_bits(network.census))


def _combine_tables(network: _Network, values: Placed, chosen: Formats, bounds: Bounds) -> None:
    """Place each numerator over its Z(u), in the leftovers' format. A column with Z = 0 stays 0."""
    if not network.tables:
        return
    numerators, inverses = zip(*[table.factors for table in network.tables], strict=True)
    fraction = chosen.slices.fraction
    compute([*network.sums, *numerators], values, fraction)
    for span in sorted(set(bounds.spans)):
        group = [at for at, own in enumerate(bounds.spans) if own == span]
        sums = join([values[network.sums[at]] for at in group])
        steps = formats.table_ladder(network.census, bounds, span)
        values.update(place([inverses[at] for at in group], steps.reciprocals(sums)))
    compute(network.tables, values, fraction)
    moved: dict[Wire, Wire] = {}
    for table in network.tables:
        wire, start, stop = values[table]
        if wire not in moved:
            moved[wire] = wire.shift(fraction - chosen.leftovers.fraction, chosen.leftovers.ring)
        values[table] = moved[wire], start, stop


def _normalise(
    joint: Wire,
    possible: Wire,
    offsets: Wire | None,
    chosen: Formats,
    census: Census,
    bounds: Bounds,
) -> tuple[Wire, Wire, int]:
    """The posterior, or zeros; whether it is given; and half of its fractional bits."""
    ring, total = joint.ring, _total(joint)
    low, high = chosen.leftovers.fraction - bounds.range, chosen.leftovers.fraction + bounds.top + 1
    # total - 2^low, and 2^high less than that if the evidence is impossible.
    margin = total + possible.shift(-high, ring) - constant(ring, [(1 << low) + (1 << high)])
    if offsets:  # this edge is a boundary like those in `rounding.py`
        margin -= _total(offsets.shift(chosen.slices.fraction + _EDGE_NUDGE - low, ring))
    in_range = not_negative(margin, high + 1)

    # With i of the n bits set, the total lies between 2^(low + i step) and 2^(step + 1) times
    # that. Times 2^((n - i) step) it lies in one public range, whatever i is.
    bits, step = magnitude(total, low, high)
    n = bits.size
    falls = [(1 << (n - i) * step) - (1 << (n - i - 1) * step) for i in range(n)]
    fall = bits.shift(0, ring).linear(falls, Terms().add(0, 0, [], [(n, 1, 1)]))
    scaled = scale(join([total, joint]), constant(ring, [1 << n * step]) - fall)

    steps = formats.total_ladder(census, step + 1)
    narrow = census.ring(max(steps.top, rounding.bits(steps.fraction)))
    scaled = scaled.shift(low + (n + 1) * step + 1 - steps.fraction, narrow)
    kept = scale(scaled[1:], in_range.shift(0, narrow))
    return scale(kept, steps.reciprocals(scaled[:1])), in_range, steps.fraction


def _last_of_each(wires: Sequence[Wire]) -> Wire:
    return join([(wire, wire.size - 1, wire.size) for wire in wires])


def _total(wire: Wire, weight: int = 1) -> Wire:
    return wire.linear([weight], Terms().add(0, 0, [], [(wire.size, 1, 0)]))


def _network(recipe: Recipe) -> _Network:
    layout = recipe.layout
    sizes, spans = layout.sizes, recipe.bounds.spans
    check_limit(len(recipe.order) + len(layout.parts), MAX_FACTORS, "factors")
    leftovers, slices, owned = _inputs(layout)
    sums, tables = [], []
    for child, table in owned.items():
        left, right = halves(table.slices)
        numerator = Tensor.times(*halves(table.rows)) if table.rows else left.times(right)
        parents = [axis for axis in numerator.shape if axis != child]
        sums.append(left.times(right, parents))
        tables.append(numerator.times(Tensor.of(parents, sizes)))

    tensors = [tensor for own in leftovers.values() for tensor in own] + tables
    uses = Counter([axis for tensor in tensors for axis in tensor.shape])
    used = sorted(number for pair in recipe.order for number in pair)
    if (
        not uses.keys() >= set(layout.targets)
        or any(child in uses for child, table in owned.items() if table.rows)
        or used != list(range(2 * len(tensors) - 2))
    ):
        raise ValueError("the order does not fit the layout")
    joint_states = prod([sizes[axis] for axis in uses])
    uses.update(layout.targets)
    for first, second in recipe.order:
        left, right = tensors[first], tensors[second]
        for axis in left.shape:
            uses[axis] -= axis in right.shape
        # Any axis that nothing else has is summed out here.
        tensors.append(left.times(right, [a for a in left.shape | right.shape if uses[a] > 1]))
    check_limit(
        max([len(t.shape) for t in tensors + sums]), MAX_FACTOR_AXES, "variables in a factor"
    )
    columns = Counter[int]()
    for z, span in zip(sums, spans, strict=True):
        columns[span] += z.size
    census = Census(
        entries=prod([sizes[axis] for axis in layout.targets]),
        tables=len(tables),
        owners=max([len(table.slices) for table in owned.values()], default=0),
        table_cells=sum([z.size * sizes[child] for child, z in zip(owned, sums, strict=True)]),
        columns=columns,
        cells=sum([tensor.size for tensor in tensors]),
        joint_states=joint_states,
    )
    return _Network(leftovers, slices, sums, tables, tensors[-1], census)


def _inputs(
    layout: Layout,
) -> tuple[dict[str, list[Tensor]], dict[str, list[Tensor]], dict[str, _Table]]:
    """Each party's leftovers; its slices, each followed by its row; and the same by variable."""

    def tensor(axes: Sequence[str]) -> Tensor:
        if len(set(axes)) < len(axes):
            raise ValueError("a scope repeats a variable")
        return Tensor.of(axes, layout.sizes)

    leftovers, slices = {}, {}
    owned: dict[str, _Table] = defaultdict(_Table)
    for party, part in layout.parts.items():
        leftovers[party] = list(map(tensor, part.leftovers))
        slices[party] = own = list[Tensor]()
        for table in part.slices:
            own.append(tensor((table.child, *table.parents)))
            owned[table.child].slices.append(own[-1])
            if table.observed:
                own.append(tensor(table.parents))
                owned[table.child].rows.append(own[-1])
    if not tensor(layout.targets).shape or any(
        len(t.slices) < 2 or len(t.rows) not in (0, len(t.slices)) for t in owned.values()
    ):
        raise ValueError("the shapes contradict each other")
    return leftovers, slices, owned

"""One pass as the dealer and both holders derive it: rounds, ring, precision and size.

docs/sealed.md derives the bounds behind each number of bits.
"""

from attrs import frozen

from ccbnet_secure._core.crypto import committee
from ccbnet_secure._core.crypto.circuit import Circuit, Reciprocals, Wire
from ccbnet_secure._core.crypto.ladder import ladder
from ccbnet_secure._core.crypto.ring import Ring, bits_for
from ccbnet_secure._core.crypto.rounds import ReciprocalRound, Round, product_rounds
from ccbnet_secure._core.model.factor import MAX_FACTOR_AXES
from ccbnet_secure._core.sealed import compiler
from ccbnet_secure._core.sealed.messages import MAX_RING_BITS, Layout
from ccbnet_secure.errors import TooLargeError

STATISTICAL_BITS = 40
OUTPUT_BITS = 40  # the answer is rounded to multiples of 2^-40
OUTPUT_RING = Ring(64)
MAX_MULTIPLICATIONS = 2**25
MAX_PASS_BYTES = 2**29
MAX_EXTENT = 4096  # factors, and bits in a joint state: each lengthens the ladder of the total
_FALSE_ALARM_BITS = 20  # a pass whose values are all in range is repeated once in 2^20 at most


@frozen
class Level:
    """A pass succeeds if each Z is 0 or at least 2^-normaliser, the total at least 2^-total, and
    no entry of a shared table lies between 0 and 2^-floor, all after rescaling to a maximum of 1.
    """

    normaliser: int
    total: int
    floor: int


LEVELS = (Level(10, 16, 48), Level(44, 96, 128), Level(128, 512, 400), Level(1100, 2048, 1100))


@frozen(eq=False, repr=False)
class Program:
    """`ring` and `fraction` serve inputs and products. The support pass has `fraction` 0.

    `flags` has the last wire of each party's input. A pass ends by testing for zero the sum of
    `result` (the support pass), or else the residual over 2^(fraction - tolerance).
    """

    ring: Ring
    fraction: int
    tolerance: int
    rounds: list[Round]
    flags: dict[str, Wire]
    result: Wire
    targets: tuple[str, ...]

    @property
    def input_counts(self) -> dict[str, int]:
        ends = [flag.start + 1 for flag in self.flags.values()]
        return {p: end - start for p, start, end in zip(self.flags, [0, *ends], ends, strict=False)}

    @property
    def multiplications(self) -> int:
        return sum([step.multiplications for step in self.rounds])

    @property
    def traffic(self) -> int:
        return committee.traffic(self.ring, self.rounds, sum(self.input_counts.values()))


def program_for(layout: Layout, level: int | None) -> Program:
    """The pass at a level of precision, or the support pass. Allocates nothing of its size."""
    factors = sum(len(part.leftovers) + len(part.slices) for part in layout.parts.values())
    state_bits = sum(max(bits_for(size), 1) for size in layout.sizes.values())
    if max(factors, state_bits) > MAX_EXTENT:
        raise TooLargeError(
            f"the query's plan has {factors:,} factors, over variables whose states take "
            f"{state_bits:,} bits; each limit is {MAX_EXTENT:,}. Add evidence or drop targets"
        )
    circuit = Circuit(layout.sizes)
    inputs = compiler.declare_inputs(circuit, layout)
    if level is None:
        program = _support_pass(circuit, inputs)
    else:
        program = _numeric_pass(circuit, inputs, layout.targets, LEVELS[level])
    if (
        program.multiplications > MAX_MULTIPLICATIONS
        or program.traffic > MAX_PASS_BYTES
        or program.ring.bits > MAX_RING_BITS
        or any(len(wire.axes) > MAX_FACTOR_AXES for wire in circuit.wires)
    ):
        raise TooLargeError(
            f"the query's plan needs about 2^{bits_for(program.multiplications)} multiplications "
            f"and 2^{bits_for(program.traffic)} bytes; the limits are {MAX_MULTIPLICATIONS:,} and "
            f"{MAX_PASS_BYTES:,}, with {MAX_FACTOR_AXES} variables in a factor and "
            f"{MAX_RING_BITS:,} bits in a share. Add evidence or drop targets"
        )
    return program


def _support_pass(circuit: Circuit, inputs: compiler.Inputs) -> Program:
    result = compiler.support(circuit, inputs)
    ring = Ring.of_at_least(bits_for(circuit.cells(circuit.sizes)) + 1)
    return Program(ring, 0, 0, product_rounds(circuit, ring, 0), inputs.flags, result, ())


def _numeric_pass(
    circuit: Circuit, inputs: compiler.Inputs, targets: tuple[str, ...], level: Level
) -> Program:
    result = compiler.posterior(circuit, inputs, targets)
    divisions = {at: s for at, s in enumerate(circuit.stages, 1) if isinstance(s, Reciprocals)}
    columns = sum(stage.count for stage in divisions.values())
    accuracy = OUTPUT_BITS + STATISTICAL_BITS + 1 + bits_for(result.size)
    tolerance = max(accuracy // 2 + 4, level.floor - level.normaliser + 3)
    closeness = tolerance + _FALSE_ALARM_BITS + bits_for(columns)

    # A mean is smaller than its sum by the number of terms, which widens each range.
    states = max([circuit.sizes[child] for child in inputs.tables], default=1)
    joint_states = circuit.cells([axis for axis in circuit.sizes if axis not in inputs.rows])
    ladders = {at: ladder(level.normaliser + bits_for(states), closeness) for at in divisions}
    factors = len(inputs.leftovers) + len(inputs.tables)  # the more, the smaller a typical total
    ladders[max(divisions)] = ladder(level.total + factors // 2 + bits_for(joint_states), closeness)

    # Each ladder's own rounding is a relative error, which nothing after it amplifies.
    fractions = {
        at: max(
            accuracy + 3 + each.gain + bits_for(12 * len(each.steps) * len(divisions[at].pairs)),
            tolerance + each.gain + 4,
            each.scale + 1,
        )
        for at, each in ladders.items()
    }
    wires = bits_for(33 * len(circuit.wires))
    gains = sum(each.gain for each in ladders.values())
    fraction = max(accuracy + 1 + gains, *fractions.values()) + wires

    # All passes of a query together wrap around with probability under 2^-(STATISTICAL_BITS + 1).
    climbed = sum(2 * divisions[at].count * len(each.steps) for at, each in ladders.items())
    truncations = sum(circuit.filled) + climbed + result.size + 1
    slack = STATISTICAL_BITS + 1 + bits_for(len(LEVELS) * truncations)
    terms = max([p.divisor for s in circuit.stages if isinstance(s, list) for p in s])
    ring = Ring.of_at_least(2 * fraction + bits_for(terms) + 2 + slack)

    rounds = product_rounds(circuit, ring, fraction)
    for at, each in ladders.items():
        own, zero_allowed = fractions[at], at != max(ladders)  # a Z may be 0; the total may not
        own_ring = Ring.of_at_least(2 * own + each.gain + 2 + slack)
        rounds += [
            ReciprocalRound(at, divisions[at], own_ring, own, fraction - own, each, zero_allowed, n)
            for n in range(len(each.steps))
        ]
    rounds.sort(key=lambda step: step.stage)
    return Program(ring, fraction, tolerance, rounds, inputs.flags, result, targets)

"""Run a circuit on shares of known integers."""

from ccbnet_secure._core.crypto.committee import (
    Dealing,
    Evaluation,
    Schedule,
    first_shares,
    second_shares,
)
from ccbnet_secure._core.crypto.randomness import SeededEntropy


def evaluate(result, secrets, seed=0):
    """`secrets` maps each input wire to its integers. The result's are given as signed."""
    entropy, schedule = SeededEntropy(seed), Schedule.of(result)
    own, *seeds = (entropy.draw(32) for _ in range(3))
    firsts = first_shares(own, [(wire.ring, wire.size) for wire in secrets])
    seconds = second_shares(own, [wire.ring.of(values) for wire, values in secrets.items()])
    one = Evaluation.of(schedule, True, seeds[0], dict(zip(secrets, firsts, strict=True)))
    two = Evaluation.of(schedule, False, seeds[1], dict(zip(secrets, seconds, strict=True)))
    two.supply(Dealing(seeds).corrections(schedule.gates))
    while not one.finished:
        shown = one.show(), two.show()
        one.finish(shown[1])
        two.finish(shown[0])
    size = 1 << result.ring.bits
    values = (one.take(result) - two.take(result)).reveal().tolist()
    return [value - size * (value >= size // 2) for value in values]

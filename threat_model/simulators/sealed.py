"""The view of a sealed query, for a member that plays any set of roles.

Every share, seed, key, correction and opening is fresh uniform bytes. One thing is programmed: the
difference of the answer's two shares.
"""

import hashlib
from collections.abc import Iterable, Sequence

import numpy as np
from attrs import frozen
from msgspec.structs import replace

from ccbnet_secure._core.crypto import committee
from ccbnet_secure._core.crypto.committee import Opened
from ccbnet_secure._core.crypto.randomness import SEED_BYTES
from ccbnet_secure._core.crypto.ring import Ring, Vector
from ccbnet_secure._core.model.factor import Floats
from ccbnet_secure._core.protocol.meter import Meter
from ccbnet_secure._core.protocol.question import Question
from ccbnet_secure._core.protocol.refusal import Refusal
from ccbnet_secure._core.protocol.wire import pack
from ccbnet_secure._core.sealed.messages import (
    AnswerShare,
    Corrections,
    Elements,
    InputShare,
    KeyPart,
    Nonce,
    Opening,
    Plan,
    Recipe,
    Taken,
)
from ccbnet_secure._core.sealed.program import program_for
from threat_model.simulators.channel import Channel
from threat_model.simulators.ideal import generator
from threat_model.simulators.sealed_leakage import Leakage


@frozen(eq=False, repr=False)
class Output:
    """The requester's own question, and what it gets. With no answer, the `posterior` is zeros."""

    question: Question
    posterior: Floats
    possible: bool


def simulate(channel: Channel, leakage: Leakage, output: Output | None) -> None:
    config = channel.config
    if leakage.request:
        channel.say(channel.session.initiator, leakage.request)
    for party, shapes in leakage.shapes.items():
        channel.say(party, shapes)
    if leakage.call:
        channel.say(config.dealer, leakage.call)
    for holder in leakage.nonces:
        channel.say(holder, Nonce(channel.random.draw(SEED_BYTES)))
    for _ in range(leakage.taken):
        channel.say(config.holders[1], Taken())
    if leakage.recipe:
        _to_holder(channel, leakage.recipe, leakage.meter, leakage.silent)
    for member, error in leakage.refusals.items():
        channel.say(member, Refusal(error))
    if output:
        assert leakage.meter is not None
        verdicts = [int(output.posterior.any()), int(output.possible)]
        _answer_shares(channel, leakage.meter, _units(channel, output, leakage.meter), verdicts)


def _to_holder(
    channel: Channel, recipe: Recipe, meter: Meter | None, silent: Sequence[str]
) -> None:
    config, draw, program = channel.config, channel.random.draw, program_for(recipe)
    first, schedule = channel.member == config.holders[0], program.schedule
    other = config.holders[first]
    channel.say(config.dealer, Plan(recipe, draw(SEED_BYTES)))
    dealing = not (first or set(silent) & set(config.holders))  # it needs both nonces
    for batch in (
        () if not dealing else schedule.batches[: committee.PIECES_AHEAD if silent else None]
    ):
        channel.say(config.dealer, Corrections.of(dealt(channel, batch)))
    for party, wires in program.inputs.items():
        if party not in silent:
            due = [(wire.ring, wire.size) for wire in wires]
            channel.say(party, replace(input_share(channel, InputShare, due), meter=meter))
    if other not in silent:
        digest = hashlib.sha256(pack((channel.session.initiator, recipe))).digest()
        channel.say(other, KeyPart(draw(SEED_BYTES), digest))
    for step in () if silent else schedule.steps:
        channel.say(other, Opening.of(shown(channel, step)))


def _units(channel: Channel, output: Output, meter: Meter) -> list[int]:
    """An exact answer is rounded up or down at random, without bias."""
    rounding = output.question.rounding
    values = output.posterior.transpose(np.argsort(output.question.targets)).ravel()
    if rounding.most_probable:
        units = (np.arange(len(values)) == values.argmax()) * values.any()
    elif rounding.digits is not None:
        units = (values + 2.0**-44) * 10**rounding.digits + 0.5
    else:
        noise = generator(channel.random).random(len(values))
        units = np.ldexp(values, meter.bits - 1) + noise
    return [int(unit) for unit in units]


def _answer_shares(channel: Channel, meter: Meter, units: list[int], verdicts: list[int]) -> None:
    """Two shares that differ by the output, in the metered bits and with no bit to spare."""
    holders, shares = channel.config.holders, (list[bytes](), list[bytes]())
    own = channel.heard(AnswerShare, channel.member).data if channel.member in holders else None
    for at, (values, bits) in enumerate([(units, meter.bits), (verdicts, 1)]):
        size, ones = -(-len(values) * bits // 8), (1 << bits) - 1
        packed = int.from_bytes(own[at] if own else channel.random.draw(size), "little")
        known = [packed >> bits * n & ones for n in range(len(values))]
        sign = 1 if channel.member == holders[1] else -1
        other = [share + sign * value & ones for share, value in zip(known, values, strict=True)]
        for data, numbers in zip(shares, (other, known)[::sign], strict=True):
            data.append(
                sum([v << bits * n for n, v in enumerate(numbers)]).to_bytes(size, "little")
            )
    for holder, data in zip(holders, shares, strict=True):
        channel.say(holder, AnswerShare(len(units) + len(verdicts), tuple(data)))


def uniform(channel: Channel, due: Iterable[tuple[Ring, int]]) -> list[Vector]:
    return [Vector(ring, channel.random.draw(count * ring.width)) for ring, count in due]


def dealt(channel: Channel, gates: Iterable[Opened]) -> list[Vector]:
    return uniform(channel, [(each.result.ring, each.gate.dealt) for each in gates])


def shown(channel: Channel, gates: Iterable[Opened]) -> list[Vector]:
    return uniform(channel, [(each.operand.ring, each.operand.size) for each in gates])


def input_share(channel: Channel, kind: type[Elements], due: list[tuple[Ring, int]]) -> Elements:
    if channel.member == channel.config.holders[0]:
        return kind(0, (channel.random.draw(SEED_BYTES),))
    return kind.of(uniform(channel, due))


def output_shares(
    channel: Channel, kind: type[Elements], ring: Ring, output: Sequence[int], topic: str = ""
) -> None:
    """Two shares that differ by the output. One is uniform, or else the member's own."""
    units, holders = ring.of(output), channel.config.holders
    if channel.member in holders:
        known = Vector(ring, channel.heard(kind, channel.member, topic).data[0])
    else:
        (known,) = uniform(channel, [(ring, len(units))])
    shares = (known + units, known) if channel.member == holders[1] else (known, known - units)
    for holder, share in zip(holders, shares, strict=True):
        channel.say(holder, kind.of([share]), topic)

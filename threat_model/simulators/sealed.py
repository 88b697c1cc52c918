"""The view of a sealed query, for a member that plays any set of roles.

Every share, seed, key, correction and opening is fresh uniform bytes. One thing is programmed: the
difference of the answer's two shares. With no dealer, the simulator also plays the other holder's
side of the transfers, on masks that have nothing to do with its openings.
"""

import hashlib
from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np
from attrs import frozen
from msgspec.structs import replace

from ccbnet_secure._core.crypto import committee
from ccbnet_secure._core.crypto.committee import Opened, Schedule
from ccbnet_secure._core.crypto.randomness import SEED_BYTES, expand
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
from ccbnet_secure._core.sealed.program import Program, program_for
from ccbnet_secure._core.transfer import exchange
from threat_model.simulators.channel import Channel
from threat_model.simulators.ideal import generator
from threat_model.simulators.sealed_leakage import Leakage


@frozen(eq=False, repr=False)
class Output:
    """The requester's own question, and what it gets for each row. A single query has one row.

    The first axis of `posteriors` runs over the rows. A row with no answer is all zeros.
    """

    question: Question
    posteriors: Floats
    possible: Sequence[bool]


def simulate(channel: Channel, leakage: Leakage, output: Output | None) -> None:
    config = channel.config
    if leakage.request:
        channel.say(channel.session.initiator, leakage.request)
    for party, shapes in leakage.shapes.items():
        channel.say(party, shapes)
    if leakage.recipe and not config.has_dealer:
        key = _key_part(channel, leakage.recipe)
    for planner in config.planners:
        if leakage.call:
            channel.say(planner, leakage.call)
    for holder in leakage.nonces:
        channel.say(holder, Nonce(channel.nonces.get(holder) or channel.random.draw(SEED_BYTES)))
    for _ in range(leakage.taken):
        channel.say(config.holders[1], Taken())
    if leakage.recipe:
        program = program_for(leakage.recipe)
        if config.has_dealer:
            _from_dealer(channel, leakage.recipe, program.schedule, leakage.silent)
        _inputs(channel, program, leakage)
        if config.has_dealer and _other_holder(channel) not in leakage.silent:
            _key_part(channel, leakage.recipe)
        if not (config.has_dealer or leakage.silent):
            _transfers(channel, program.schedule.gates, key)
        for step in () if leakage.silent else program.schedule.steps:
            channel.say(_other_holder(channel), Opening.of(shown(channel, step)))
    for member, error in leakage.refusals.items():
        channel.say(member, Refusal(error))
    if output:
        assert leakage.meter is not None
        verdicts = [int(row.any()) for row in output.posteriors] + [*map(int, output.possible)]
        _answer_shares(channel, leakage.meter, _units(channel, output, leakage.meter), verdicts)


def _other_holder(channel: Channel) -> str:
    return channel.config.holders[channel.member == channel.config.holders[0]]


def _key_part(channel: Channel, recipe: Recipe) -> KeyPart:
    digest = hashlib.sha256(pack((channel.session.initiator, recipe))).digest()
    channel.say(_other_holder(channel), part := KeyPart(channel.random.draw(SEED_BYTES), digest))
    return part


def _from_dealer(
    channel: Channel, recipe: Recipe, schedule: Schedule, silent: Sequence[str]
) -> None:
    config = channel.config
    channel.say(config.dealer, Plan(recipe, channel.random.draw(SEED_BYTES)))
    if channel.member == config.holders[1] and not set(silent) & set(config.holders):
        for piece in schedule.batches[: committee.PIECES_AHEAD if silent else None]:
            channel.say(config.dealer, Corrections.of(dealt(channel, piece)))


def _inputs(channel: Channel, program: Program, leakage: Leakage) -> None:
    for party, wires in program.inputs.items():
        if party not in leakage.silent:
            share = input_share(channel, InputShare, [(wire.ring, wire.size) for wire in wires])
            channel.say(party, replace(share, meter=leakage.meter))


def _transfers(channel: Channel, gates: Sequence[Opened], own: KeyPart) -> None:
    other, holders = _other_holder(channel), channel.config.holders
    halves = {other: own.seed, channel.member: channel.heard(KeyPart, other).seed}
    key = b"".join([halves[holder] for holder in holders]) + own.plan
    context = expand(key, f"transfers of {'/'.join(holders)}", SEED_BYTES)
    seed = channel.random.draw(SEED_BYTES)
    side = exchange.correlate(gates, shown(channel, gates), other == holders[0], context, seed)
    with suppress(StopIteration, ValueError):  # the latter if the member departs from the protocol
        message = next(side)
        while True:
            theirs = channel.heard(exchange.Transfer, other)
            channel.say(other, message)
            message = side.send(theirs)


def _units(channel: Channel, output: Output, meter: Meter) -> list[int]:
    """An exact answer is rounded up or down at random, without bias, and afresh in each row."""
    rounding, targets = output.question.rounding, output.question.targets
    axes = np.argsort(targets) + 1 if targets else [1]  # a batch of marginals has one axis
    values = output.posteriors.transpose(*axes, 0).reshape(meter.entries, meter.rows)
    if rounding.most_probable:
        units = (np.arange(meter.entries)[:, None] == values.argmax(axis=0)) * values.any(axis=0)
    elif rounding.digits is not None:
        units = (values + 2.0**-44) * 10**rounding.digits + 0.5
    else:
        units = np.ldexp(values, meter.bits - 1) + generator(channel.random).random(values.shape)
    return [int(unit) for unit in units.flat]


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

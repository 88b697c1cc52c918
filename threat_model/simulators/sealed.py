"""The view of a sealed query, for a member that plays any set of roles.

Every share, seed, key, correction and opening is fresh uniform bytes. Only two things are
programmed: whether the dealer's two tags are equal, and the difference of the answer's shares.
"""

from collections.abc import Sequence

import numpy as np

from ccbnet_secure._core.crypto.committee import correction_parts
from ccbnet_secure._core.crypto.randomness import SEED_BYTES
from ccbnet_secure._core.crypto.ring import Ring, integers
from ccbnet_secure._core.model.factor import Floats
from ccbnet_secure._core.protocol.refusal import Refusal
from ccbnet_secure._core.sealed.messages import (
    AnswerShare,
    Call,
    Corrections,
    Elements,
    InputShare,
    KeyPart,
    Layout,
    Opening,
    Plan,
    Verdict,
    ZeroTag,
)
from ccbnet_secure._core.sealed.program import OUTPUT_BITS, OUTPUT_RING, program_for
from threat_model.simulators.channel import Channel
from threat_model.simulators.ideal import generator
from threat_model.simulators.sealed_leakage import Contributor, Dealer, Holder, Leakage


def simulate(
    channel: Channel, leakage: Leakage, targets: Sequence[str] = (), output: Floats | None = None
) -> None:
    """`targets` and `output` are the requester's own input and answer."""
    if leakage.contributor:
        _to_contributor(channel, leakage.contributor)
    if leakage.dealer:
        _to_dealer(channel, leakage.dealer)
    if leakage.holder:
        _to_holder(channel, leakage.holder)
    if leakage.requester and leakage.requester.error:
        channel.say(channel.config.dealer, Refusal(leakage.requester.error))
    elif leakage.requester and output is not None:
        _to_requester(channel, output.transpose(np.argsort(list(targets))).ravel())


def _to_contributor(channel: Channel, leakage: Contributor) -> None:
    channel.say(channel.session.initiator, leakage.request)
    for call in (*leakage.calls, *[Call()] * leakage.released):
        channel.say(channel.config.dealer, call)


def _to_dealer(channel: Channel, leakage: Dealer) -> None:
    for party, shapes in leakage.shapes.items():
        channel.say(party, shapes)
    first, second = channel.config.holders
    for zero in leakage.zeros:
        tag = channel.random.draw(SEED_BYTES)
        channel.say(first, ZeroTag(tag))
        channel.say(second, ZeroTag(tag if zero else channel.random.draw(SEED_BYTES)))


def _to_holder(channel: Channel, leakage: Holder) -> None:
    for number, (layout, level) in enumerate(leakage.passes, 1):
        _one_pass(channel, layout, level)
        last = number == len(leakage.passes)
        if leakage.released or not last:
            channel.say(channel.config.dealer, Verdict(last))


def _one_pass(channel: Channel, layout: Layout, level: int | None) -> None:
    config, draw = channel.config, channel.random.draw
    program = program_for(layout, level)
    first, width = channel.member == config.holders[0], program.ring.width
    other = config.holders[first]
    channel.say(config.dealer, Plan(layout, level, draw(SEED_BYTES)))
    channel.say(other, KeyPart(draw(SEED_BYTES)))
    for ring, count in () if first else correction_parts(program.rounds):
        channel.say(config.dealer, Corrections(count, draw(count * ring.width)))
    for party, count in program.input_counts.items():
        share = InputShare(0, draw(SEED_BYTES)) if first else InputShare(count, draw(count * width))
        channel.say(party, share)
    for step in program.rounds:
        channel.say(other, Opening(step.opened, draw(step.opened * step.ring.width)))


def _to_requester(channel: Channel, posterior: Floats) -> None:
    """The posterior is rounded up or down at random, without bias."""
    noise = generator(channel.random).random(len(posterior))
    units = np.floor(np.ldexp(posterior, OUTPUT_BITS) + noise).astype(np.int64)
    output_shares(channel, AnswerShare, OUTPUT_RING, units.tolist())


def output_shares(
    channel: Channel, kind: type[Elements], ring: Ring, output: Sequence[int], topic: str = ""
) -> None:
    """Two shares that differ by the output. One is uniform, or else the member's own."""
    units, holders = integers(*output), channel.config.holders
    if channel.member in holders:
        known = ring.decode(channel.heard(kind, channel.member, topic).data)
    else:
        known = ring.decode(channel.random.draw(len(units) * ring.width))
    shares = (known + units, known) if channel.member == holders[1] else (known, known - units)
    for holder, share in zip(holders, shares, strict=True):
        channel.say(holder, kind(len(units), ring.encode(ring.reduce(share))), topic)

"""The view of CABN's third step, in which an overlap's owners learn each Z(u)."""

import numpy as np

from ccbnet_secure._core.crypto.randomness import SEED_BYTES
from ccbnet_secure._core.sealed.messages import Elements
from ccbnet_secure._paper import messages
from ccbnet_secure._paper import shared_normaliser as sharing
from ccbnet_secure._paper.ckks import Scheme
from ccbnet_secure._paper.overlap import Overlap
from ccbnet_secure._paper.tiling import Tiling
from threat_model.simulators.channel import Channel
from threat_model.simulators.published_leakage import SPARE_BITS, Leakage
from threat_model.simulators.sealed import dealt, input_share, output_shares, shown


def under_ckks(channel: Channel, overlap: Overlap, leakage: Leakage) -> None:
    """Ciphertexts hold zeros, or else the normalisers that the key holder is to decrypt."""
    if channel.member not in overlap.owners:
        return
    scheme, topic = Scheme(len(overlap.owners)), overlap.topic
    tiling = Tiling(overlap.layouts, scheme.slots)
    sums = tuple(leakage.normalisers[layout.scope[0]] for layout in overlap.layouts)
    if channel.member == overlap.key_holder:
        key = channel.heard(messages.EvaluationKey, overlap.evaluator, topic).key
        rows = np.zeros((len(tiling.tiles), scheme.slots))
        places = tiling.unpack(np.arange(rows.size, dtype=float).reshape(rows.shape))
        for slots, z in zip(places, sums, strict=True):
            rows.flat[slots.astype(int).ravel()] = z.ravel()
        *results, one = scheme.encrypt(key, [*rows, np.ones(scheme.slots)])
        others = scheme.parties - 1
        terms = [[(tile, *[0] * others)] for tile in range(len(results))]
        encrypted = scheme.sum_products(key, [results, *[[one]] * others], terms)
        channel.say(overlap.evaluator, messages.EncryptedNormalisers(encrypted), topic)
        return
    keys = scheme.generate()
    channel.say(overlap.key_holder, messages.PublicKey(keys.public), topic)
    if channel.member == overlap.evaluator:
        channel.say(overlap.key_holder, messages.EvaluationKey(keys.evaluation), topic)
        for position, owner in enumerate(overlap.owners):
            if owner != channel.member:
                zeros = [np.zeros(scheme.slots)] * len(tiling.inputs(position))
                columns = messages.EncryptedColumns(scheme.encrypt(keys.public, zeros))
                channel.say(owner, columns, topic)
    channel.say(overlap.key_holder, messages.Normalisers(sums), topic)


def on_shares(channel: Channel, overlap: Overlap, leakage: Leakage) -> None:
    """As in a sealed query: uniform bytes, but for the difference of the two last shares."""
    topic, draw = overlap.topic, channel.random.draw
    if channel.member in channel.config.holders:
        _to_holder(channel, overlap)
    if channel.member in overlap.owners:
        sums = [z for layout in overlap.layouts for z in leakage.sums[layout.scope[0]]]
        units = [(z + int.from_bytes(draw(SPARE_BITS // 8))) >> SPARE_BITS for z in sums]
        output_shares(channel, sharing.NormaliserShare, sharing.OUTPUT_RING, units, topic)


def _to_holder(channel: Channel, overlap: Overlap) -> None:
    config, topic, draw = channel.config, overlap.topic, channel.random.draw
    sums = sharing.Sums.of(overlap.layouts, len(overlap.owners), "an overlap")
    first = channel.member == config.holders[0]
    other = config.holders[first]
    triples = Elements.of([] if first else dealt(channel, sums.schedule.gates))
    seed = draw(SEED_BYTES)
    channel.say(config.dealer, sharing.NormaliserTriples(triples.count, triples.data, seed), topic)
    channel.say(other, sharing.NormaliserKey(draw(SEED_BYTES)), topic)
    for owner, wire in zip(overlap.owners, sums.inputs, strict=True):
        share = input_share(channel, sharing.ColumnShare, [(wire.ring, wire.size)])
        channel.say(owner, share, topic)
    for step in sums.schedule.steps:
        channel.say(other, sharing.ColumnOpening.of(shown(channel, step)), topic)

"""The view of CABN and SAVE, for a member that plays any set of roles.

Field shares are uniform but for their product. Real shares mask the parts into which the leakage
splits that product. No one split is right for all secrets, which is how real shares come to leak.
"""

import itertools
from math import prod

import numpy as np
from attrs import define, field

from ccbnet_secure._core.crypto.randomness import SEED_BYTES
from ccbnet_secure._core.model.factor import Factor, multiply
from ccbnet_secure._core.protocol.prepared import Share
from ccbnet_secure._paper import messages, multiplicative
from ccbnet_secure._paper.overlap import Overlap
from ccbnet_secure._paper.shares import make_share, on_wire, slice_shares
from threat_model.simulators import normalisers
from threat_model.simulators.channel import Channel
from threat_model.simulators.published_leakage import Aggregate, Leakage, on_committee


@define(eq=False, repr=False)
class Simulator:
    """Serves one run of CABN and then a query, between which it keeps the others' shares."""

    leakage: Leakage
    _shares: dict[str, list[Share]] = field(factory=dict, init=False)  # by owner

    def cabn(self, channel: Channel) -> None:
        self._announce(channel)
        by_ckks = channel.config.normaliser == "ckks"
        for overlap in self.leakage.overlaps:
            (normalisers.under_ckks if by_ckks else normalisers.on_shares)(
                channel, overlap, self.leakage
            )
            seeds = {
                pair: channel.random.draw(SEED_BYTES)
                for pair in itertools.permutations(overlap.owners, 2)
            }
            if channel.member in overlap.owners:
                for other in [owner for owner in overlap.owners if owner != channel.member]:
                    channel.say(
                        other, messages.MaskSeed(seeds[other, channel.member]), overlap.topic
                    )
                    given = channel.heard(messages.MaskSeed, other, overlap.topic)
                    seeds[channel.member, other] = given.seed
            if overlap.topic in self.leakage.aggregates:
                self._share(channel, overlap, seeds)

    def save(self, channel: Channel) -> None:
        request = self.leakage.request
        if request is None:
            return
        channel.say(channel.session.initiator, request)
        for responder, leftovers in self.leakage.replies.items():
            shares = sorted(self._shares.get(responder, []), key=lambda share: share.scope)
            real, in_field = slice_shares(shares, request.evidence)
            factors = leftovers + real
            if channel.config.defences.product and factors:
                factors = [multiply(factors, sorted({h for f in factors for h in f.scope}))]
            channel.say(responder, messages.Reply(on_wire(factors), in_field))

    def _announce(self, channel: Channel) -> None:
        """Each co-owner's parents, and the member's duties in the overlaps that others lead."""
        member, overlaps = channel.member, self.leakage.overlaps
        for party in channel.config.parties:
            families = [
                _family(layout, overlap.owners.index(party))
                for overlap in overlaps
                if {member, party} <= set(overlap.owners)
                for layout in overlap.layouts
            ]
            if families:
                families.sort(key=lambda family: family.variable)
                channel.say(party, messages.Parents(tuple(families)))
        config = channel.config
        if config.profile == "paper" and config.normaliser == "ckks":
            return
        for party in config.parties:
            duties = []
            for o in [overlap for overlap in overlaps if overlap.owners[0] == party]:
                if on_committee(config, member):
                    duties.append(messages.Duty("normaliser", o.topic, o.owners, o.layouts))
                if o.combiner == member:
                    duties.append(messages.Duty("combiner", o.topic, o.owners, ()))
            channel.say(party, messages.Duties(tuple(duties)))

    def _share(
        self, channel: Channel, overlap: Overlap, seeds: dict[tuple[str, str], bytes]
    ) -> None:
        """Make up the other owners' shares. `seeds` go by giver and taker."""
        split = _field_shares if channel.config.shares == "field" else _real_shares
        tables = [self.leakage.aggregates[layout.scope[0]] for layout in overlap.layouts]
        made = [split(channel, aggregate, seeds) for aggregate in tables]
        for owner in made[0]:
            shares = [by_owner[owner] for by_owner in made]
            if overlap.combiner is None:
                self._shares.setdefault(owner, []).extend(shares)
            else:
                real, in_field = slice_shares(shares, {})
                channel.say(owner, messages.Handover(on_wire(real), in_field), overlap.topic)


def _family(layout: messages.Layout, position: int) -> messages.Family:
    sizes = dict(zip(layout.scope, layout.shape, strict=True))
    return messages.Family(layout.scope[0], {h: sizes[h] for h in layout.parents[position]}, True)


def _field_shares(
    channel: Channel, aggregate: Aggregate, seeds: dict[tuple[str, str], bytes]
) -> dict[str, Share]:
    layout, cells = aggregate.layout, len(aggregate.integers)
    group = multiplicative.field_for(len(layout.parents))
    prime, goal = group.prime, aggregate.integers
    for (giver, taker), seed in seeds.items():  # masks among the others cancel; the member's do not
        if channel.member in (giver, taker):
            power = 1 if giver == channel.member else -1
            masks = group.masks(seed, layout.scope[0], cells)
            goal = [g * pow(m, power, prime) % prime for g, m in zip(goal, masks, strict=True)]

    def uniform() -> int:
        return int.from_bytes(channel.random.draw(group.width + 16)) % (prime - 1) + 1

    rows = [[uniform() if x > -np.inf else 0 for x in p.flat] for p in aggregate.parts.values()]
    for cell, product in enumerate(goal):
        if product:
            rows[0][cell] = product * pow(prod(row[cell] for row in rows[1:]), -1, prime) % prime
    return {
        owner: Share(layout.scope, layout.shape, b"", group.to_bytes(row))
        for owner, row in zip(aggregate.parts, rows, strict=True)
    }


def _real_shares(
    channel: Channel, aggregate: Aggregate, seeds: dict[tuple[str, str], bytes]
) -> dict[str, Share]:
    layout, shares = aggregate.layout, {}
    for owner, logs in aggregate.parts.items():
        given = [seed for (giver, _), seed in seeds.items() if giver == owner]
        taken = [seed for (_, taker), seed in seeds.items() if taker == owner]
        shares[owner] = make_share("real", Factor(layout.scope, logs), b"", given, taken)
    return shares

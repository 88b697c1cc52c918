"""What each role may learn from CABN and one SAVE query, worked out from the true inputs."""

from math import prod

import numpy as np
from attrs import evolve, frozen

from ccbnet_secure._core.crypto.randomness import Randomness
from ccbnet_secure._core.crypto.ring import Ring
from ccbnet_secure._core.model.factor import Factor, Floats, log_sum, multiply
from ccbnet_secure._core.protocol.config import Config
from ccbnet_secure._core.protocol.question import answer_shape, free_values
from ccbnet_secure._paper.ckks import GRID
from ccbnet_secure._paper.messages import Layout, Request
from ccbnet_secure._paper.multiplicative import to_fixed_point
from ccbnet_secure._paper.overlap import Overlap
from ccbnet_secure._paper.shared_normaliser import OUTPUT_BITS
from threat_model.simulators import ideal
from threat_model.simulators.ideal import Inputs

SPARE_BITS = 32  # beyond the precision to which `sums` are opened


@frozen(eq=False, repr=False)
class Aggregate:
    """The product of the normalised entries of a table's owners, the member's own left out.

    It comes as the unrounded product of fixed-point `integers`, and as logarithms that are split
    among those owners. Each part keeps its owner's zeros, which a share shows.
    """

    layout: Layout
    integers: list[int]
    parts: dict[str, Floats]


@frozen(eq=False, repr=False)
class Leakage:
    """`overlaps` are those that the member is part of, normalises, combines, or gets shares of.

    `sums` are the normalisers in fixed point, where they are computed on shares. `replies` has
    each responder's real factors. The other mappings go by handle.
    """

    overlaps: tuple[Overlap, ...]
    normalisers: dict[str, Floats]
    sums: dict[str, list[int]]
    aggregates: dict[str, Aggregate]
    request: Request | None
    replies: dict[str, list[Factor]]


def leakage(inputs: Inputs, member: str, true_parts: bool = False) -> Leakage:
    """What the threat model declares for field shares: of each table, only the owners' product.

    Real shares also show something of each owner's entries, which takes `true_parts` to simulate.
    """
    config, question = inputs.config, inputs.question
    asks = member == inputs.requester
    everything = _overlaps(inputs)
    normalisers, sums, aggregates, overlaps = {}, {}, {}, []
    for overlap in everything:
        owns = member in overlap.owners
        joins = member == overlap.combiner or (asks and overlap.combiner is None)
        if owns or joins or on_committee(config, member):
            overlaps.append(overlap)
        for layout in overlap.layouts:
            if owns:
                normalisers[layout.scope[0]] = _normalisers(inputs, layout)
            if owns and config.normaliser == "sharing":
                sums[layout.scope[0]] = _sums(inputs, layout)
            if joins:
                aggregates[layout.scope[0]] = _aggregate(inputs, layout, member, true_parts)

    shape = answer_shape(inputs.members[inputs.requester], question)
    request = Request(question.targets, question.evidence, question.key, free_values(shape))
    replies = {r: _reply(inputs, r, everything) for r in responders(config) if asks and r != member}
    asked = request if member in responders(config) else None
    return Leakage(tuple(overlaps), normalisers, sums, aggregates, asked, replies)


def responders(config: Config) -> tuple[str, ...]:
    helping = config.profile == "paper-j" and config.defences.outsider_combiner
    return config.members if helping else config.parties


def on_committee(config: Config, member: str) -> bool:
    return config.normaliser == "sharing" and member in (*config.holders, config.dealer)


def answer_only(inputs: Inputs, member: str, output: Floats | None, random: Randomness) -> Leakage:
    """The paper's claim: structure and the answer. All else is made up from random tables."""
    rng = ideal.generator(random)
    dummy = inputs.with_tables(
        lambda party, t: t.logs if party == member else ideal.random_table(t.logs.shape, rng)
    )
    dummy = evolve(dummy, observations={member: inputs.observations.get(member, {})})
    made_up, wrong, targets = leakage(dummy, member), ideal.answer(dummy), inputs.question.targets
    if output is None or wrong is None or not (wrong > 0).all():
        return made_up
    repair = Factor.of(targets, output / wrong)
    for factors in made_up.replies.values():
        for at, factor in enumerate(factors):
            if set(targets) <= set(factor.scope):
                factors[at] = multiply([factor, repair])
                return made_up
    return made_up


def _overlaps(inputs: Inputs) -> list[Overlap]:
    layouts: dict[tuple[str, ...], list[Layout]] = {}
    for handle, owners in inputs.shared.items():
        tables = [inputs.members[owner].tables[handle].factor for owner in owners]
        sizes = {h: n for t in tables for h, n in zip(t.scope, t.logs.shape, strict=True)}
        scope = (handle, *sorted(sizes.keys() - {handle}))
        layout = Layout(scope, tuple(sizes[h] for h in scope), tuple(t.scope[1:] for t in tables))
        layouts.setdefault(owners, []).append(layout)

    def combiner(owners: tuple[str, ...]) -> str | None:
        config = inputs.config
        if config.profile != "paper-j":
            return None
        outsiders = [member for member in config.members if member not in owners]
        return outsiders[0] if config.defences.outsider_combiner else owners[0]

    return [Overlap(owners, tuple(each), combiner(owners)) for owners, each in layouts.items()]


def _normalisers(inputs: Inputs, layout: Layout) -> Floats:
    handle = layout.scope[0]
    raw = multiply([inputs.weighted(o, handle) for o in inputs.shared[handle]], layout.scope)
    return np.asarray(np.round(np.exp(log_sum(raw.logs)) / GRID) * GRID)


def _sums(inputs: Inputs, layout: Layout) -> list[int]:
    """With every bit of the owners' doubles, as more bits than those are opened."""
    handle, bits = layout.scope[0], OUTPUT_BITS + SPARE_BITS
    product = np.ones(prod(layout.shape), dtype=object) << bits
    for owner in inputs.shared[handle]:
        logs = np.broadcast_to(inputs.weighted(owner, handle).spread(layout.scope), layout.shape)
        entries = Ring.of_at_least(bits + 2).fixed_point(logs.ravel(), bits).reveal()
        product = product * entries.astype(object) >> bits
    return list(product.reshape(layout.shape[0], -1).sum(axis=0))


def _aggregate(inputs: Inputs, layout: Layout, member: str, true_parts: bool) -> Aggregate:
    handle, z = layout.scope[0], _normalisers(inputs, layout)
    owners = inputs.shared[handle]
    roots = np.log(np.where(z > 0, z, np.inf)) / len(owners)
    entries = {
        owner: inputs.weighted(owner, handle).spread(layout.scope) - roots
        for owner in owners
        if owner != member
    }
    integers = zip(*map(to_fixed_point, entries.values()), strict=True)
    product = np.sum(list(entries.values()), axis=0)
    even = np.where(product > -np.inf, product, 0.0) / len(entries)
    split = {owner: np.where(logs > -np.inf, even, logs) for owner, logs in entries.items()}
    return Aggregate(layout, [prod(cell) for cell in integers], entries if true_parts else split)


def _reply(inputs: Inputs, responder: str, overlaps: list[Overlap]) -> list[Factor]:
    held = [layout for o in overlaps if o.combiner == responder for layout in o.layouts]
    factors = inputs.leftovers(responder)
    for layout in sorted(held, key=lambda layout: layout.scope):
        table = ideal.combined(inputs, layout.scope[0], inputs.question.evidence)
        factors.append(multiply([table], [h for h in layout.scope if h in table.scope]))
    if inputs.config.defences.product and factors:
        return [multiply(factors, sorted({h for factor in factors for h in factor.scope}))]
    return factors

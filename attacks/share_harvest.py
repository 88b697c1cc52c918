"""Local elimination never touches a share, so the replies to one query hold every shared table."""

from collections.abc import Iterator

import numpy as np
from attrs import evolve

from attacks.asking import ask_ordinary
from attacks.committee import read_inputs
from attacks.interface import Attack, Attacker, CapReachedError, Estimate, Miss, Outcome
from attacks.inversion import Inversion, announced_parents, normalisers_of
from attacks.observe import Exchange, exchanges
from attacks.replies import combined_slice, field_shares, joined_with
from ccbnet_secure._core.model.factor import Factor, multiply
from ccbnet_secure._paper.messages import MaskSeed
from ccbnet_secure._paper.shares import join, make_share


class ShareHarvest(Attack):
    id = "share-harvest"
    summary = "The replies to one ordinary query hold every shared table."
    asks = True

    def run(self, attacker: Attacker) -> Iterator[Outcome]:
        ask_ordinary(attacker)
        if attacker.prepared.config.profile == "sealed":
            yield from read_inputs(attacker)
            return
        seen = list(exchanges(attacker))
        if not seen:
            yield Miss("the view has no replies to a query of its own", applicable=False)
            return
        for child in attacker.goals:
            try:
                inversion = harvest(attacker, seen, child)
            except CapReachedError as cap:
                yield Miss(str(cap), child, capped=True)
                continue
            estimate = inversion.estimate("read from the replies", normalisers_of(attacker, child))
            yield _past_own_zeros(attacker, seen, estimate)
        yield from _of_others(attacker, seen)
        yield Miss("the replies hold no table of this party that it could pick out")


def harvest(attacker: Attacker, seen: list[Exchange], child: str) -> Inversion:
    inversion = Inversion(attacker, child, announced_parents(attacker, child))
    for exchange in seen:
        if (part := combined_slice(attacker, exchange, child)) is not None:
            inversion.add(part, exchange.question.evidence)
    return inversion


def _past_own_zeros(attacker: Attacker, seen: list[Exchange], estimate: Estimate) -> Estimate:
    """An own zero blanks the combined table, but not the others' shares.

    A share made of ones in place of the attacker's table cancels their masks just as well.
    """
    prepared, child, gaps = attacker.prepared, estimate.scope[0], np.isnan(estimate.values)
    known, kind = attacker.normalisers.get(child), prepared.config.shares
    merged = kind == "real" and prepared.config.defences.product
    if not gaps.any() or known is None or prepared.config.profile != "paper" or merged:
        return estimate
    seeds = attacker.view.received(MaskSeed)
    taken = {header.sender: m.seed for header, m in seeds if header.topic == known.topic}
    ones = Factor(known.layout.scope, np.zeros(known.layout.shape))
    blank = make_share(kind, ones, b"", known.given, list(taken.values()))
    parents = announced_parents(attacker, child)
    inversion = Inversion(attacker, child, parents, without_own=True)
    # Where Z = 0, every owner shares zeros.
    missing = Factor(ones.scope[1:], np.where(known.sums > 0, 0.0, np.nan))
    for exchange in seen:
        evidence = exchange.question.evidence
        if (part := joined_with(attacker, exchange, blank)) is not None:
            inversion.add(multiply([part, missing.reduce(evidence)]), evidence)
    values = np.where(gaps, inversion.estimate("").values, estimate.values)
    return evolve(estimate, values=values)


def _of_others(attacker: Attacker, seen: list[Exchange]) -> Iterator[Estimate]:
    """The combined tables of overlaps that the attacker has no part in, from field shares."""
    parties = set(attacker.prepared.config.parties)
    whole = (e for e in seen if not e.question.evidence and e.replies.keys() >= parties)
    if exchange := next(whole, None):
        for shares in field_shares(exchange).values():
            if attacker.name not in shares:
                table = join(list(shares.values()))
                yield Estimate(tuple(shares), table.scope, np.exp(table.logs), "joined all shares")

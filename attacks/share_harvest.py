"""Local elimination never touches a share, so the replies to one query hold every shared table."""

from collections.abc import Iterator

import numpy as np

from attacks.asking import ask_ordinary
from attacks.committee import read_inputs
from attacks.interface import Attack, Attacker, CapReachedError, Estimate, Miss, Outcome
from attacks.inversion import Inversion, announced_parents, normalisers_of
from attacks.observe import Exchange, exchanges
from attacks.replies import combined_slice, field_shares
from ccbnet_secure.protocol.paper.shares import join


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
            yield inversion.estimate("read from the replies", normalisers_of(attacker, child))
        yield from _of_others(attacker, seen)
        yield Miss("the replies hold no table of this party that it could pick out")


def harvest(attacker: Attacker, seen: list[Exchange], child: str) -> Inversion:
    inversion = Inversion(attacker, child, announced_parents(attacker, child))
    for exchange in seen:
        if (part := combined_slice(attacker, exchange, child)) is not None:
            inversion.add(part, exchange.question.evidence)
    return inversion


def _of_others(attacker: Attacker, seen: list[Exchange]) -> Iterator[Estimate]:
    """The combined tables of overlaps that the attacker has no part in, from field shares."""
    parties = set(attacker.prepared.config.parties)
    whole = (e for e in seen if not e.question.evidence and e.replies.keys() >= parties)
    if exchange := next(whole, None):
        for child, shares in field_shares(exchange).items():
            if attacker.name not in shares:
                table = join(list(shares.values()))
                assert table.scope[0] == child
                yield Estimate(tuple(shares), table.scope, np.exp(table.logs), "joined all shares")

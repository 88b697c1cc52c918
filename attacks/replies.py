"""Finding combined tables in SAVE's replies."""

import itertools
from collections.abc import Iterator

import numpy as np

from attacks.interface import Attacker
from attacks.inversion import conditional
from attacks.observe import Exchange
from ccbnet_secure._core.model.elimination import eliminate
from ccbnet_secure._core.model.factor import Factor, log_sum, multiply, slicing
from ccbnet_secure._core.protocol.prepared import Share
from ccbnet_secure._paper.messages import FieldShare, Reply
from ccbnet_secure._paper.shares import join, slice_shares
from ccbnet_secure.errors import TooLargeError

_MAX_COMBINATIONS = 64


def combined_slice(attacker: Attacker, exchange: Exchange, child: str) -> Factor | None:
    """A co-owned variable's combined table at the query's evidence, if the replies hold it."""
    prepared, evidence = attacker.prepared, exchange.question.evidence
    config, owners = prepared.config, prepared.tables[child].owners
    if child in prepared.combined and attacker.name in exchange.replies:
        return prepared.combined[child].factor.reduce(evidence)
    if config.profile == "paper" and config.shares == "field":
        shares = field_shares(exchange).get(child, {})
        return join(list(shares.values())) if shares.keys() == set(owners) else None
    if child in evidence:
        return None
    senders = owners if config.profile == "paper" else (combiner(attacker, child),)
    if not exchange.replies.keys() >= set(senders):
        return None
    if config.defences.product:
        return _from_products(attacker, exchange, child)
    scope, _ = slicing(prepared.shares[child].scope, evidence)
    options = [_with_scope(exchange.replies[sender], scope) for sender in senders]
    products = map(multiply, itertools.islice(itertools.product(*options), _MAX_COMBINATIONS))
    return next(filter(_is_table, products), None)


def joined_with(attacker: Attacker, exchange: Exchange, own: Share) -> Factor | None:
    """The other owners' shares in the replies, times `own` in place of the attacker's share."""
    child, evidence = own.scope[0], exchange.question.evidence
    others = attacker.co_owners(child)
    if child in evidence or not exchange.replies.keys() >= set(others):
        return None
    real, in_field = slice_shares([own], evidence)
    if in_field:
        return join([*in_field, *[field_shares(exchange)[child][owner] for owner in others]])
    theirs = [_with_scope(exchange.replies[owner], real[0].scope) for owner in others]
    return multiply([*real, *[found[0] for found in theirs]]) if all(theirs) else None


def _with_scope(reply: Reply, scope: tuple[str, ...]) -> list[Factor]:
    """The last first: shares come last in a reply, but a leftover can have the same scope."""
    return [factor for factor in factors(reply) if factor.scope == scope][::-1]


def field_shares(exchange: Exchange) -> dict[str, dict[str, FieldShare]]:
    """By variable, then by sender."""
    found: dict[str, dict[str, FieldShare]] = {}
    for sender, reply in exchange.replies.items():
        for share in reply.shares:
            found.setdefault(share.variable, {})[sender] = share
    return found


def factors(reply: Reply) -> Iterator[Factor]:
    return (Factor(factor.scope, factor.logs) for factor in reply.factors)


def combiner(attacker: Attacker, child: str) -> str:
    """Who holds a co-owned variable's combined table in `paper-j`."""
    config, owners = attacker.prepared.config, attacker.prepared.tables[child].owners
    if config.defences.outsider_combiner:
        return next(member for member in config.members if member not in owners)
    return owners[0]


def _is_table(factor: Factor) -> bool:
    totals = log_sum(factor.logs)
    return bool(((np.abs(totals) < 1e-4) | (totals == -np.inf)).all())


def _from_products(attacker: Attacker, exchange: Exchange, child: str) -> Factor | None:
    """A product of conditional tables is a joint distribution, and has them as conditionals.

    That holds unless its factors close a cycle, so it takes in as few of them as it can.
    """
    prepared, question = attacker.prepared, exchange.question
    family = prepared.shares[child].scope
    if question.key is not None or not question.evidence.keys() <= set(family):
        return None
    if prepared.config.profile == "paper-j":
        parts = list(factors(exchange.replies[combiner(attacker, child)]))
    elif exchange.replies.keys() >= set(prepared.config.parties):
        parts = slice_shares(prepared.shares.values(), question.evidence)[0]
        parts += [f for p, r in exchange.replies.items() if p != attacker.name for f in factors(r)]
    else:
        return None
    scope, _ = slicing(family, question.evidence)
    try:
        return conditional(multiply(eliminate(parts, scope), scope))
    except TooLargeError:
        return None

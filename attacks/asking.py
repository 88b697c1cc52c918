"""Queries that several attacks make."""

from collections.abc import Callable, Mapping
from contextlib import suppress

import numpy as np

from attacks.interface import Attacker, CapReachedError
from attacks.inversion import Inversion
from ccbnet_secure._core.model.factor import Floats
from ccbnet_secure._core.protocol.policy import declared_by
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.question import Question
from ccbnet_secure.errors import (
    BudgetError,
    ImpossibleEvidenceError,
    PrecisionError,
    RefusedError,
)

MAX_QUESTIONS = 3  # that an attack asks for each key
_TRIES = 4  # of own further parents for one column, and of targets for one ordinary query


def answer(
    attacker: Attacker,
    targets: tuple[str, ...],
    evidence: Mapping[str, int],
    key: str | None = None,
) -> Floats | None:
    """None if the evidence is impossible, or too unlikely for an answer."""
    assert attacker.ask is not None
    with suppress(ImpossibleEvidenceError, PrecisionError):
        return attacker.ask(Question(targets, dict(sorted(evidence.items())), key))
    return None


def ask_ordinary(attacker: Attacker, key: str | None = None) -> None:
    """One query for one own variable without evidence, if the attacker can ask.

    It avoids a shared root, whose empty set of parents `rate-limit` takes as all fixed, and takes
    the fewest states, which cost the least budget. A refusal is no error: replies may have come.
    """
    prepared = attacker.prepared

    def cost(handle: str) -> tuple[bool, int, bool, str]:
        table = prepared.tables[handle]
        root = table.shared and len((prepared.shares.get(handle) or table.factor).scope) == 1
        return root, prepared.size(handle), not table.shared, prepared.directory[handle].name

    for target in sorted(prepared.tables, key=cost)[:_TRIES] if attacker.ask else ():
        try:
            answer(attacker, (target,), {}, key)
        except (BudgetError, CapReachedError):
            pass
        except RefusedError:
            continue
        return


def keyed_questions(attacker: Attacker) -> list[Question]:
    """A few queries whose answers a key may change, its approved questions first."""
    prepared, found = attacker.prepared, []
    for declared in declared_by(prepared, attacker.name):
        states = [{h: state} for h in declared.evidence for state in range(prepared.size(h))]
        variants = [{}, *states][:MAX_QUESTIONS] if declared.keyed else []
        found += [Question(declared.targets, evidence) for evidence in variants]
    free = [Question((target,)) for target in _targets(prepared)]
    if prepared.config.defences.approved_only:
        return found[:MAX_QUESTIONS] or free[:1]  # to see that it is refused
    return (found[:1] + free)[:MAX_QUESTIONS]


def _targets(prepared: Prepared) -> list[str]:
    """First a parent of a shared variable: observations below decide whether its table counts."""
    ordered = sorted(prepared.tables, key=lambda handle: prepared.directory[handle].name)
    shared = [handle for handle in ordered if prepared.tables[handle].shared]
    parents = {h for child in shared for h in prepared.tables[child].factor.scope[1:]}
    above = [handle for handle in ordered if handle in parents and handle not in shared]
    return list(dict.fromkeys([*above[:1], *shared[:1], *above, *ordered]))


def fix_parents(inversion: Inversion, ask_at: Callable[[dict[str, int]], None]) -> None:
    """Call `ask_at` with all parents fixed, for each of the victims' columns that is still open.

    The attacker's further parents go where its own column has the fewest zeros.
    """
    own = inversion.own()
    weights = np.exp(own)
    order = np.argsort(-((weights > 0).sum(axis=0) + weights.min(axis=0)), axis=1, kind="stable")
    for attempt in range(min(_TRIES, own.shape[2])):
        for column in inversion.unsettled():
            ask_at(inversion.evidence(column, int(order[column, attempt])))

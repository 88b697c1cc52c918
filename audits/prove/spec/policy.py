"""When a party refuses. It follows from structure, settings and earlier queries alone."""

from collections import Counter
from collections.abc import Collection, Mapping
from math import inf
from typing import Any

from audits.prove.spec.asked import Asked
from audits.prove.spec.facts import Facts, in_force
from ccbnet_secure._core.model.names import fold
from ccbnet_secure._core.protocol.approval import Approval


class Refused(Exception):
    """Its argument names the class of error, which is all that a refusal may say."""


class Policy:
    """What each requester has spent with each party. The prover's clock stands still."""

    def __init__(self) -> None:
        self._spent: Counter[Any] = Counter()

    def admit(self, facts: Facts, party: str, asked: Asked) -> None:
        tables, own = facts.tables[party], facts.prepared[party]
        targets, fixed = {*asked.targets}, {*asked.evidence, *asked.held}
        defences = own.config.defences
        for each in facts.approved(party, asked.requester):
            fixed |= {*each.evidence} if each.stamp == asked.stamp else set()
        alone = len(own.config.parties) == 1
        if defences.approved_only and not alone and not _approval(facts, party, asked):
            raise Refused("NotApprovedError")
        if own.outdated:
            raise Refused("WithdrawnError")
        if party == asked.requester:
            return
        if any(
            asked.requester not in own.tables[h].askers
            for h in tables.keys() & targets | tables.keys() & fixed
        ):
            raise Refused("NotQueryableError")
        if own.withdrawn:
            raise Refused("WithdrawnError")
        for handle, table in tables.items():
            isolated = {*table.scope} <= targets | fixed and {*table.scope} & targets
            if isolated and len(facts.owners[handle]) < (defences.min_owners or 0):
                raise Refused("BatchRefusedError" if asked.rows else "MinOwnersError")
        if defences.rate_limit is not None and any(
            handle in targets and {*table.scope[1:]} <= fixed for handle, table in tables.items()
        ):
            if asked.rows:
                raise Refused("BatchRefusedError")
            self._book({(party, asked.requester): defences.rate_limit}, 1, "RateLimitError")
        # A batch is refused before anything is charged.
        limits = _budget(facts, party, asked), defences.rate_limit, defences.min_owners
        if asked.rows and (copy := _approval(facts, party, asked)):
            self._check(_counts(party, copy), asked.rows, "BudgetError")
        elif asked.rows and any(limit is not None for limit in limits):
            raise Refused("BatchRefusedError")

    def charge(
        self, facts: Facts, party: str, asked: Asked, tables: Collection[str], free: int
    ) -> bool:
        """Whether the party has a budget for this query."""
        if party == asked.requester:
            return False
        if copy := _approval(facts, party, asked):
            self._book(_counts(party, copy), asked.rows or 1, "BudgetError")
            return False
        if (budget := _budget(facts, party, asked)) is None:
            return False
        accounts = {(party, asked.requester, fold(facts.tables[party][h].name)) for h in tables}
        self._book(dict.fromkeys(accounts, budget), max(free, 1), "BudgetError")
        return True

    def _check(self, limits: Mapping[Any, float], amount: int, error: str) -> None:
        if any(self._spent[account] + amount > limit for account, limit in limits.items()):
            raise Refused(error)

    def _book(self, limits: Mapping[Any, float], amount: int, error: str) -> None:
        self._check(limits, amount, error)
        self._spent.update(dict.fromkeys(limits, amount))


def _budget(facts: Facts, party: str, asked: Asked) -> int | None:
    own = facts.prepared[party]
    return own.own.budgets.get(asked.requester, own.config.defences.answer_budget)


def _counts(party: str, copy: Approval) -> dict[Any, float]:
    """The limit of each account for an approved question. As the clock stands, all is one day."""
    total, today = [(party, copy.asker, copy.id, copy.renewal, span) for span in ("all", "day")]
    limits = {total: inf if copy.max_answers is None else copy.max_answers}
    return limits | ({} if copy.max_answers_per_day is None else {today: copy.max_answers_per_day})


def _approval(facts: Facts, party: str, asked: Asked) -> Approval | None:
    """The party's present copy of the question that is asked, if it approves that."""
    own = [each for each in facts.prepared[party].questions if each.copy.asker == asked.requester]
    found = [
        each.later or each.copy for each in own if asked.stamp and in_force(each) == asked.stamp
    ]
    return found[0] if found else None

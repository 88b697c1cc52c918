"""When a party refuses. It follows from structure, settings and earlier queries alone."""

from collections import Counter
from collections.abc import Collection

from audits.prove.spec.factors import Asked
from audits.prove.spec.facts import Facts
from ccbnet_secure._core.model.names import fold


class Refused(Exception):
    """Its argument names the class of error, which is all that a refusal may say."""


class Policy:
    """What each requester has spent with each party. The prover's clock stands still."""

    def __init__(self) -> None:
        self._spent: Counter[tuple[str, ...]] = Counter()

    def admit(self, facts: Facts, party: str, asked: Asked) -> None:
        tables, own = facts.tables[party], facts.prepared[party]
        targets, fixed = {*asked.targets}, {*asked.evidence, *asked.held}
        defences = own.config.defences
        for each in facts.approved(party, asked.requester):
            fixed |= {*each.evidence} if each.stamp == asked.stamp else set()
        if party == asked.requester and not own.outdated:
            return
        others = party != asked.requester
        if others and defences.approved_only and not _approves(facts, party, asked):
            raise Refused("NotApprovedError")
        if own.outdated:
            raise Refused("WithdrawnError")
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
                raise Refused("MinOwnersError")
        if defences.rate_limit is not None and any(
            handle in targets and {*table.scope[1:]} <= fixed for handle, table in tables.items()
        ):
            self._book([(party, asked.requester)], 1, defences.rate_limit, "RateLimitError")

    def charge(
        self, facts: Facts, party: str, asked: Asked, tables: Collection[str], free: int
    ) -> bool:
        """Whether the party has a budget for this query."""
        budgets = facts.prepared[party].own.budgets
        budget = budgets.get(asked.requester, facts.config.defences.answer_budget)
        if budget is None or party == asked.requester or _approves(facts, party, asked):
            return False
        accounts = {(party, asked.requester, fold(facts.tables[party][h].name)) for h in tables}
        self._book(accounts, max(free, 1), budget, "BudgetError")
        return True

    def _book(
        self, accounts: Collection[tuple[str, ...]], amount: int, limit: int, error: str
    ) -> None:
        if any(self._spent[account] + amount > limit for account in accounts):
            raise Refused(error)
        self._spent.update(dict.fromkeys(accounts, amount))


def _approves(facts: Facts, party: str, asked: Asked) -> bool:
    return any(each.stamp == asked.stamp for each in facts.approved(party, asked.requester))

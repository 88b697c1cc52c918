"""What an owner tells an asker of its budget and approvals, and how the asker words that."""

import asyncio
from collections.abc import Mapping
from contextlib import suppress

from ccbnet_secure._common.bounds import budget_left
from ccbnet_secure._core.protocol.local import UNLIMITED
from ccbnet_secure._core.protocol.policy import answer_counts, budget_of, declared_by
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._node import calls
from ccbnet_secure._node.control import Allowance, Lapse
from ccbnet_secure._node.net.transport import Peers
from ccbnet_secure._node.state.ledger import Spent
from ccbnet_secure.errors import CCBNetError

PATIENCE_SECONDS = 3.0  # with a peer that is frozen
_LAPSES: dict[Lapse, str] = {
    "changed": "{owner}'s approval of {id!r} has lapsed, because your model, your settings, your "
    "observed columns or the question have changed since it approved. Ask it to run ccbnet approve",
    "absent": "{owner} does not approve {id!r}: it has withdrawn or changed its copy of the "
    "question, or never had one. Ask it to add the question and run ccbnet update",
    "used up": "{owner} has given all the answers to {id!r} that it allows. Ask it to run ccbnet "
    "approve, or wait if that is its limit for one day",
}


def allowance_of(requester: str, prepared: Prepared | None, spent: Spent) -> Allowance:
    """It says nothing of a question that the requester has not declared, and may not know of."""
    if prepared is None or requester not in prepared.links:
        return Allowance()
    lapses: dict[str, Lapse] = {}
    answers_left: dict[str, int] = {}
    balances = {account: amount for who, account, amount in spent if who == requester}
    for standing in [s for s in prepared.questions if s.copy.asker == requester and s.declared]:
        counts = [count for count in answer_counts(standing.limits, 0) if count.limit < UNLIMITED]
        room = [max(0, count.limit - balances.get(count.account, 0)) for count in counts]
        if not standing.in_force:
            lapses[standing.copy.id] = "changed"
        elif room:
            answers_left[standing.copy.id] = min(room)
    lapses |= {question: "used up" for question, room in answers_left.items() if not room}
    approves = tuple(declared.id for declared in declared_by(prepared, requester))
    budget, left = budget_of(prepared, requester), budget_left(prepared, requester, spent)
    return Allowance(budget, left, approves, lapses, answers_left)


async def ask_allowances(peers: Peers, prepared: Prepared | None) -> dict[str, Allowance]:
    """Of the parties that answer."""
    found = {}

    async def ask(party: str) -> None:
        with suppress(CCBNetError):  # which its greeting reports
            found[party] = await peers.call(party, calls.ALLOWANCE, None, PATIENCE_SECONDS)

    await asyncio.gather(*map(ask, prepared.links if prepared else ()))
    return found


def about_lapses(question: str, prepared: Prepared, told: Mapping[str, Allowance]) -> list[str]:
    """Why each owner does not answer one of this party's own questions as an approved one."""
    texts = []
    for owner, allowance in sorted(told.items()):
        lapse = allowance.lapses.get(question)
        # Otherwise a party needs no copy of the question.
        charges = allowance.budget is not None and prepared.links[owner].common
        if question not in allowance.approves and (
            charges or prepared.config.defences.approved_only
        ):
            lapse = lapse or "absent"
        if lapse:
            texts.append(_LAPSES[lapse].format(owner=owner, id=question))
    return texts

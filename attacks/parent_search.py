"""Finding the victims' parents of a variable in `sealed`, without a seat on the committee.

Given its parents, a variable is independent of all that does not descend from it. The dealer's
calls tell the attacker what descends from it, and the answers tell what it depends on.
"""

from collections.abc import Callable, Iterator, Sequence
from math import prod

import numpy as np

from attacks.asking import answer
from attacks.interface import Attacker
from attacks.observe import by_query
from ccbnet_secure.model.elimination import ancestral
from ccbnet_secure.protocol.sealed.messages import Call, Shapes
from ccbnet_secure.protocol.view import Sent

_MAX_ANSWER_CELLS = 64


def further_parents(attacker: Attacker, child: str) -> list[str]:
    """Those that the attacker can name and that are not its own parents of the variable."""
    prepared, victims = attacker.prepared, set(attacker.co_owners(child))
    families = {handle: table.factor.scope for handle, table in prepared.tables.items()}
    candidates = [
        handle
        for handle, entry in sorted(prepared.directory.items(), key=lambda item: item[1].name)
        if victims & set(entry.owners)
        and handle not in families[child]
        and child not in ancestral(families, [handle])
    ]

    def may_descend(group: Sequence[str]) -> bool:
        too_many = len(group) > 1 and prod(map(prepared.size, group)) > _MAX_ANSWER_CELLS
        return too_many or _is_used(attacker, child, group)

    descendants = set(_positives(candidates, may_descend))
    others = [handle for handle in candidates if handle not in descendants]
    fixed = dict.fromkeys([*families[child][1:], *others], 0)
    usual = answer(attacker, (child,), fixed) if others else None
    if usual is None:
        return []

    def matters(group: Sequence[str]) -> bool:
        moved = answer(attacker, (child,), fixed | {h: prepared.size(h) - 1 for h in group})
        return moved is None or bool(np.abs(moved - usual).max() > 1e-9)

    return list(_positives(others, matters))


def _positives(group: Sequence[str], test: Callable[[Sequence[str]], bool]) -> Iterator[str]:
    """By bisection. `test` says whether a group has any."""
    if group and test(group):
        if len(group) == 1:
            yield group[0]
        else:
            yield from _positives(group[: len(group) // 2], test)
            yield from _positives(group[len(group) // 2 :], test)


def _is_used(attacker: Attacker, child: str, targets: Sequence[str]) -> bool:
    """The dealer calls for a table only if a target descends from it."""
    start = len(attacker.view.events)
    answer(attacker, tuple(targets), {})
    offered = by_query(attacker, Shapes, Sent, start)
    return any(
        offered[session][0][1].part.slices[at].child == child
        for session, ((_, call), *_) in by_query(attacker, Call, start=start).items()
        for at in (call.choice.slices if call.choice else ())
    )

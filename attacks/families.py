"""How an attacker finds the other owners' parents of a variable."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

from attrs import frozen

from attacks.asking import answer
from attacks.committee import plans
from attacks.interface import Attacker
from attacks.inversion import announced_parents
from attacks.observe import by_query
from ccbnet_secure._core.protocol.question import free_values
from ccbnet_secure._core.sealed.messages import Shapes
from ccbnet_secure.errors import BudgetError, MinOwnersError, RateLimitError

_MAX_FREE_VALUES = 2**8


@frozen
class Family:
    """`parents` are those that the attacker can put in a query; `hidden` counts the rest."""

    parents: dict[str, int]
    hidden: int = 0
    caveat: str = ""


def their_family(attacker: Attacker, child: str) -> Family:
    """The published profiles announce parents. In `sealed` the committee sees them in shapes."""
    prepared = attacker.prepared
    if prepared.config.profile != "sealed":
        return Family(announced_parents(attacker, child))
    for learn in (_as_dealer, _as_holder):
        if (found := learn(attacker, child)) is not None:
            named = {h: prepared.size(h) for h in found if h in prepared.directory}
            return Family(named, len(found) - len(named))
    victims = set(attacker.co_owners(child))
    own = prepared.tables[child].factor.scope[1:]
    parents = [handle for handle in own if victims & set(prepared.directory[handle].owners)]
    caveat = "; it saw no shapes, so it assumed its own parents"
    return Family({handle: prepared.size(handle) for handle in parents}, caveat=caveat)


def _as_dealer(attacker: Attacker, child: str) -> list[str] | None:
    slices = [
        table
        for received in by_query(attacker, Shapes).values()
        for header, shapes in received
        for table in shapes.part.slices
        if table.child == child and header.sender != attacker.name
    ]
    return list({h: None for table in slices for h in table.parents}) if slices else None


def _as_holder(attacker: Attacker, child: str) -> list[str] | None:
    prepared, victims = attacker.prepared, set(attacker.co_owners(child))
    if attacker.name not in prepared.config.holders:
        return None
    granted = [
        handle
        for handle, entry in prepared.directory.items()
        if handle not in prepared.tables and victims & set(entry.owners)
    ]
    found = None
    if (seen := _in_plans(attacker, child, 0)) is not None:
        found = _identified(attacker, child, seen, granted)
        if not granted or prepared.directory.keys() >= set(found):
            return found
    # Another's query may have fixed some parents, which upsets the counting. Its own fixes none.
    whole = _probe(attacker, child, [])
    if whole is None or (seen is not None and len(whole) == len(seen)):
        return found
    return _identified(attacker, child, whole, granted)


def _identified(
    attacker: Attacker, child: str, parents: Mapping[str, int], granted: Sequence[str]
) -> list[str]:
    """A plan has numbers for handles. Evidence on a parent removes it, and so identifies it."""
    prepared = attacker.prepared
    known = [handle for handle in parents if handle in prepared.directory]
    candidates = [handle for handle in granted if prepared.size(handle) in parents.values()]

    def count_in(group: Sequence[str]) -> int:
        left = _probe(attacker, child, group)  # refused, it has most likely fixed all parents
        return len(parents) - len(known if left is None else left)

    def search(group: Sequence[str], count: int) -> list[str]:
        if count <= 0 or len(group) == 1:
            return list(group[: max(count, 0)])
        first, second = group[: len(group) // 2], group[len(group) // 2 :]
        in_first = min(count, count_in(first))
        return search(first, in_first) + search(second, count - in_first)

    unknown = [number for number in parents if number not in known]
    found = search(candidates, count_in(candidates)) if unknown and candidates else []
    return known + found + unknown[len(found) :]


def _probe(attacker: Attacker, child: str, observed: Sequence[str]) -> dict[str, int] | None:
    """The open parents. A budget refuses only after the plan has come."""
    start = len(attacker.view.events)
    with suppress(BudgetError, RateLimitError, MinOwnersError):
        answer(attacker, _over_budget(attacker, child), dict.fromkeys(observed, 0))
    return _in_plans(attacker, child, start)


def _over_budget(attacker: Attacker, child: str) -> tuple[str, ...]:
    """Targets that `answer-budget` refuses, if there are such, because a refusal costs nothing."""
    prepared, targets = attacker.prepared, [child]
    budget, tables = prepared.config.defences.answer_budget, prepared.tables
    if budget is None or budget > _MAX_FREE_VALUES:
        return (child,)
    for handle in sorted(tables, key=lambda h: (tables[h].shared, prepared.directory[h].name)):
        if free_values([prepared.size(h) for h in targets]) <= budget and handle != child:
            targets.append(handle)
    return tuple(targets) if free_values([prepared.size(h) for h in targets]) > budget else (child,)


def _in_plans(attacker: Attacker, child: str, start: int) -> dict[str, int] | None:
    """The sizes of the others' parents, by handle or else by number, from the fullest plan."""
    families = []
    for seen in plans(attacker, start):
        layout = seen.recipe.layout
        slices = [
            table
            for party, part in layout.parts.items()
            for table in part.slices
            if party != attacker.name and seen.handles.get(table.child) == child
        ]
        if slices:
            numbers = [number for table in slices for number in table.parents]
            families.append({seen.handles.get(n, n): layout.sizes[n] for n in numbers})
    return max(families, key=len, default=None)

"""The dealer's choice, from shapes alone, of the factors that matter and of their bounds."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping
from math import prod

from attrs import frozen
from msgspec.structs import replace

from ccbnet_secure._core.crypto.ring import MAX_RING_BITS, bits_for
from ccbnet_secure._core.model.elimination import connected
from ccbnet_secure._core.protocol.machine import require
from ccbnet_secure._core.sealed.limits import MAX_FACTORS, check_limit
from ccbnet_secure._core.sealed.messages import (
    Bounds,
    Call,
    Cases,
    Choice,
    Layout,
    Part,
    Recipe,
    Shapes,
    Slice,
)
from ccbnet_secure._core.sealed.order import contraction_order
from ccbnet_secure._core.sealed.program import Program, program_for
from ccbnet_secure.errors import TooLargeError

# Without zeros or cycles the total is at least 2^-(the range that the parties ask for). With them
# nothing bounds it, and these bits are a margin for ordinary models.
BASE_RANGE = 32
CYCLE_RANGE = 8
_FEW_OBSERVERS = 8  # up to here, calling every observer costs little beside the query itself
_FEW_COLUMNS = 2**9  # below this, a gate's fixed cost outweighs the steps that short ladders save


@frozen(eq=False)
class Offer:
    """A leftover, or the combined table of `child`. `sources` are (party, position in its part).

    Its sum over `heads` is at most 1, and is exactly 1 if it is `whole`.
    """

    scope: tuple[str, ...]
    heads: tuple[str, ...]
    whole: bool
    range: int
    sources: tuple[tuple[str, int], ...]
    child: str | None = None


@frozen(eq=False, repr=False)
class Planned:
    """What each party is called on for, and the same as the holders get to see it."""

    choices: dict[str, Choice]
    recipe: Recipe
    program: Program

    def calls(self, parties: Iterable[str]) -> list[tuple[str, Call]]:
        """A call to each party that has a choice, and then an empty one to each of the rest."""
        formats, free, release = self.program.formats, self.program.meter.entries - 1, Call()
        called = [(party, Call(own, formats, free)) for party, own in self.choices.items()]
        return called + [(party, release) for party in parties if party not in self.choices]


def plan(shapes: Mapping[str, Shapes]) -> Planned:
    targets = tuple(sorted({handle for each in shapes.values() for handle in each.targets}))
    needed = [*targets, *_concealed(shapes)]
    linked = _linked(_offers(shapes), needed)
    kept = _linked(_without_barren(linked, targets, lambda offer: offer.whole), needed)
    check_limit(len(kept), MAX_FACTORS, "factors")
    choices = _choices(kept, _observers(shapes, linked))
    layout, numbers = _layout(shapes, choices, targets)

    # In the order in which `program` meets them.
    offers = {(offer.child is None, *source): offer for offer in kept for source in offer.sources}
    ordered = [offers[True, party, at] for party, c in choices.items() for at in c.leftovers]
    ordered += {offers[False, p, at]: None for p, c in choices.items() for at in c.slices}
    bounds = _bounds(shapes, ordered, {h: layout.sizes[number] for h, number in numbers.items()})
    # About when each is ready: a table after its owners' product and its ladder.
    tables = zip([offer for offer in ordered if offer.child], bounds.spans, strict=True)
    late = {offer: bits_for(len(offer.sources)) + span // 2 + 6 for offer, span in tables}
    scopes = [[numbers[handle] for handle in offer.scope] for offer in ordered]
    rounds = [late.get(offer, 0) for offer in ordered]
    layout, cases = _with_cases(shapes, choices, layout)
    leftovers = [list(scope) for part in layout.parts.values() for scope in part.leftovers]
    scopes[: len(leftovers)] = leftovers  # now with their axes of cases
    outputs = (*layout.targets, *(cases.axes.values() if cases else ()))
    order = tuple(contraction_order(scopes, rounds, layout.sizes, outputs))

    (rounding,) = {each.rounding for each in shapes.values()}
    while True:
        try:
            recipe = Recipe(layout, order, bounds, rounding, cases)
            return Planned(choices, recipe, program_for(recipe))
        except TooLargeError:
            # Parties ask for their worst case, so less may well do. A requester means what it asks.
            # A batch keeps the range of its single queries, and is asked again with fewer rows.
            if cases or bounds.range <= BASE_RANGE or any(s.precision for s in shapes.values()):
                raise
            bounds = replace(bounds, range=max(BASE_RANGE, bounds.range * 7 // 8))


def _offers(shapes: Mapping[str, Shapes]) -> list[Offer]:
    offers = []
    owners = defaultdict(list)
    for party, each in shapes.items():
        for at, (scope, needs) in enumerate(zip(each.part.leftovers, each.leftovers, strict=True)):
            offers.append(
                Offer(scope, needs.heads, not needs.observed, needs.range, ((party, at),))
            )
        for at, (table, own) in enumerate(zip(each.part.slices, each.slices, strict=True)):
            owners[table.child].append(((party, at), table, own))
    for child, found in owners.items():
        sources, tables, asked = zip(*found, strict=True)
        agreed = len({table.observed for table in tables}) == 1
        require(agreed, " or ".join([party for party, _ in sources]), "shapes that disagree")
        heads = () if tables[0].observed else (child,)
        scope = tuple({h: None for table in tables for h in (*heads, *table.parents)})
        # A column has Z = 0 only if two owners have zeros, or one has and lost a state.
        whole = bool(heads) and sum([own.zeros for own in asked]) < 2
        offers.append(Offer(scope, heads, whole, max([own.range for own in asked]), sources, child))
    return offers


def _concealed(shapes: Mapping[str, Shapes]) -> list[str]:
    """The variables on which a batch conceals evidence that its single queries would state.

    Their owners can then no longer object to a row, so the plan must find an impossible one itself.
    """
    return [
        handle
        for each in shapes.values()
        for scope, needs in zip(each.part.leftovers, each.leftovers, strict=True)
        for handle in scope
        if each.states and needs.varies
    ]


def _linked(offers: list[Offer], targets: Iterable[str]) -> list[Offer]:
    """The factors that a chain of unobserved variables links to a target. The rest cancel."""
    return [offers[at] for at in connected([offer.scope for offer in offers], targets)]


def _without_barren(
    offers: list[Offer], needed: Iterable[str], may_go: Callable[[Offer], bool]
) -> list[Offer]:
    """Take away, again and again, a factor whose heads nothing else has."""
    uses = Counter([handle for offer in offers for handle in offer.scope] + list(needed))
    giver = {head: offer for offer in offers for head in offer.heads}
    left, candidates = dict.fromkeys(offers), list(offers)
    for offer in candidates:  # grows
        if offer in left and may_go(offer) and all(uses[head] == 1 for head in offer.heads):
            del left[offer]
            for handle in offer.scope:
                uses[handle] -= 1
                if uses[handle] == 1 and handle in giver:
                    candidates.append(giver[handle])
    return list(left)


def _observers(shapes: Mapping[str, Shapes], linked: list[Offer]) -> list[str]:
    """Who is asked whether its own evidence is possible. In a crowd, only those near the query."""
    observers = [party for party, each in shapes.items() if each.observes]
    if len(observers) <= _FEW_OBSERVERS:
        return observers
    near = {party for offer in linked for party, _ in offer.sources}
    return [party for party in observers if party in near]


def _choices(kept: list[Offer], observers: list[str]) -> dict[str, Choice]:
    positions: dict[str, tuple[list[int], list[int]]] = defaultdict(lambda: ([], []))
    for offer in kept:
        for party, at in offer.sources:
            positions[party][offer.child is not None].append(at)
    return {
        party: Choice(*[tuple(sorted(own)) for own in positions[party]])
        for party in sorted({*positions, *observers})
    }


def _layout(
    shapes: Mapping[str, Shapes], choices: Mapping[str, Choice], targets: Iterable[str]
) -> tuple[Layout, dict[str, str]]:
    """Variables are numbered afresh, so that a holder cannot follow them from query to query."""
    numbers: dict[str, str] = {}
    sizes: dict[str, int] = {}

    def renamed(party: str, scope: Iterable[str]) -> tuple[str, ...]:
        axes = []
        for handle in scope:
            size = shapes[party].sizes[handle]
            axes.append(numbers.setdefault(handle, str(len(numbers))))
            require(sizes.setdefault(axes[-1], size) == size, party, "a size not agreed on")
        return tuple(axes)

    parts = {}
    for party, choice in choices.items():
        part = shapes[party].part
        parts[party] = Part(
            tuple([renamed(party, part.leftovers[at]) for at in choice.leftovers]),
            tuple(
                Slice(renamed(party, [s.child])[0], s.observed, renamed(party, s.parents))
                for s in [part.slices[at] for at in choice.slices]
            ),
        )
    return Layout(parts, tuple([numbers[handle] for handle in targets]), sizes), numbers


def _with_cases(
    shapes: Mapping[str, Shapes], choices: Mapping[str, Choice], layout: Layout
) -> tuple[Layout, Cases | None]:
    """For a batch, give each leftover that varies from row to row its party's axis of cases."""
    (rows,) = {each.rows for each in shapes.values()}
    if not rows:
        return layout, None
    varies = {p: [shapes[p].leftovers[at].varies for at in c.leftovers] for p, c in choices.items()}
    # A party none of whose columns matters still says, for each row, whether it objects.
    counts = {
        p: shapes[p].combinations if any(varies[p]) else 1
        for p in choices
        if shapes[p].combinations
    }
    selects = prod(counts.values()) < rows
    axes = {party: str(len(layout.sizes) + at * selects) for at, party in enumerate(counts)}
    sizes = layout.sizes | {axes[party]: counts[party] if selects else rows for party in counts}
    parts = {}
    for party, part in layout.parts.items():
        pairs = zip(part.leftovers, varies[party], strict=True)
        scopes = tuple([(*scope, axes[party]) if varying else scope for scope, varying in pairs])
        parts[party] = replace(part, leftovers=scopes)
    return Layout(parts, layout.targets, sizes), Cases(rows, axes, selects)


def _bounds(shapes: Mapping[str, Shapes], offers: list[Offer], sizes: Mapping[str, int]) -> Bounds:
    depth, spans, columns = 0, [], 0
    for offer in offers:
        if offer.child:
            asked = [shapes[party].slices[at] for party, at in offer.sources]
            deepest, owners = max([own.depth for own in asked]), len(asked)
            # Z(u) <= 1 by Hoelder's inequality. The heaviest owner has at least 1/K of the weight,
            # and its column alone adds up to 1 or more. With zeros, one term may be all of Z(u).
            spared = 0 if any(own.zeros for own in asked) else deepest // owners
            spans.append(deepest - spared)
            depth = max(depth, deepest)
            columns += prod([sizes[handle] for handle in offer.scope if handle != offer.child])
    if columns < _FEW_COLUMNS:  # one ladder for all is less work than one for each span
        spans = [max(spans) for _ in spans]

    # Without cycles, summing out heads from the leaves up bounds every sum of products by 1.
    # Where that sticks, one factor is bounded by 1 instead, and its heads' states are paid for.
    cuts, cyclic = [], offers
    while cyclic := _without_barren(cyclic, (), lambda offer: True):
        cut = min(
            cyclic, key=lambda offer: prod([sizes[h] for h in offer.heads]) / len(offer.scope)
        )
        cuts.append(prod([sizes[head] for head in cut.heads]))
        cyclic.remove(cut)
    asked_for = sum([offer.range for offer in offers]) + max([s.precision for s in shapes.values()])
    wanted = BASE_RANGE + CYCLE_RANGE * len(cuts) + asked_for
    return Bounds(depth, tuple(spans), bits_for(prod(cuts)), min(wanted, MAX_RING_BITS // 2))

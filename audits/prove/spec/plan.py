"""What the dealer may tell the holders and each party, given everyone's shapes.

The order of products comes from the library, as a function of the layout and bounds, and so does
the schedule of gates, as a function of the recipe. The holders know all of those.
"""

from collections.abc import Iterable, Mapping
from math import prod
from typing import Any

import msgspec
from attrs import frozen

from ccbnet_secure._core.sealed import messages, program
from ccbnet_secure._core.sealed.order import contraction_order
from ccbnet_secure.errors import TooLargeError

Plain = dict[str, Any]

_BASE_RANGE, _CYCLE_RANGE, _FEW_OBSERVERS, _FEW_COLUMNS = 32, 8, 8, 2**9


@frozen(eq=False)
class _Node:
    """A leftover or a combined table. `needs` has its owners' declarations by (party, position)."""

    kind: str
    scope: list[str]
    heads: list[str]
    sums_to_one: bool
    needs: dict[tuple[str, int], Plain]
    child: str = ""


@frozen(eq=False, repr=False)
class Plan:
    """`extents` and `peeling` are for the checker, which bounds the values by them."""

    choices: dict[str, dict[str, list[int]]]
    recipe: Plain
    program: program.Program
    extents: list[tuple[int, bool, int]]  # a table's depth, if it has zeros, and its ladder
    peeling: list[tuple[int, list[str]]]


def plan(shapes: Mapping[str, Plain]) -> Plan:
    """Raises `TooLargeError` where the dealer may refuse."""
    targets = sorted({handle for each in shapes.values() for handle in each["targets"]})
    sizes = {handle: size for each in shapes.values() for handle, size in each["sizes"].items()}
    needed = [*targets]  # and what a batch conceals, since its owners can then no longer object
    for each in [each for each in shapes.values() if each["states"]]:
        own = zip(each["part"]["leftovers"], each["leftovers"], strict=True)
        needed += [handle for scope, needs in own if needs["varies"] for handle in scope]
    near = kept = _linked(_nodes(shapes), needed)
    while barren := [n for n in _leaves(kept) if n.sums_to_one and not {*n.heads} & {*targets}]:
        kept = [node for node in kept if node not in barren]
    kept = _linked(kept, needed)

    observers = {party for party, each in shapes.items() if each["observes"]}
    if len(observers) > _FEW_OBSERVERS:
        observers &= {party for node in near for party, _ in node.needs}
    used = {(node.kind, *source): node for node in kept for source in node.needs}
    choices = {
        party: {
            kind: sorted(at for each, owner, at in used if (each, owner) == (kind, party))
            for kind in ("leftovers", "slices")
        }
        for party in sorted(observers | {party for _, party, _ in used})
    }
    numbers: dict[str, str] = {}

    def numbered(scope: Iterable[str]) -> list[str]:
        return [numbers.setdefault(handle, str(len(numbers))) for handle in scope]

    parts = {}
    for party, choice in choices.items():
        leftovers, slices = ([shapes[party]["part"][k][at] for at in choice[k]] for k in choice)
        parts[party] = {
            "leftovers": list(map(numbered, leftovers)),
            "slices": [
                s | {"child": numbered([s["child"]])[0], "parents": numbered(s["parents"])}
                for s in slices
            ],
        }
    numbered_sizes = {number: sizes[handle] for handle, number in numbers.items()}
    layout: Plain = {"parts": parts, "targets": numbered(targets), "sizes": numbered_sizes}
    nodes = list({used[key]: None for key in sorted(used)})
    peeled, cuts = _peeled(nodes, sizes)
    tables = [node for node in nodes if node.child]
    depths = [max(each["depth"] for each in node.needs.values()) for node in tables]
    zeros = [any(each["zeros"] for each in node.needs.values()) for node in tables]
    owners = [len(node.needs) for node in tables]
    spans = [d if z else d - d // k for d, z, k in zip(depths, zeros, owners, strict=True)]
    if sum(prod(sizes[h] for h in n.scope if h != n.child) for n in tables) < _FEW_COLUMNS:
        spans = [max(spans) for _ in spans]
    precision = max(each["precision"] for each in shapes.values())
    asked_for = precision + sum(max(own["range"] for own in n.needs.values()) for n in nodes)
    bounds: Plain = {
        "depth": max(depths, default=0),
        "spans": spans,
        "top": (prod(cuts) - 1).bit_length(),
        "range": min(_BASE_RANGE + _CYCLE_RANGE * len(cuts) + asked_for, 2**15),
    }
    rounds = [0] * (len(nodes) - len(tables))
    rounds += [(k - 1).bit_length() + s // 2 + 6 for k, s in zip(owners, spans, strict=True)]
    cases = _add_cases(shapes, choices, layout)
    scopes = [scope for part in parts.values() for scope in part["leftovers"]]
    scopes += [numbered(node.scope) for node in tables]
    outputs = [*layout["targets"], *(cases["axes"].values() if cases else ())]
    order = contraction_order(scopes, rounds, numbered_sizes, outputs)
    extents = [
        (d, z, sorted({*spans}).index(s)) for d, z, s in zip(depths, zeros, spans, strict=True)
    ]
    rounding = next(iter(shapes.values()))["rounding"]
    recipe = {
        "layout": layout,
        "order": [*map(list, order)],
        "bounds": bounds,
        "rounding": rounding,
        "cases": cases,
    }
    peeling = [(nodes.index(node), numbered(node.heads)) for node in peeled]
    while True:
        try:
            built = program.program_for(msgspec.convert(recipe, messages.Recipe))
            return Plan(choices, recipe, built, extents, peeling)
        except TooLargeError:
            if bounds["range"] <= _BASE_RANGE or precision or cases:
                raise
            bounds["range"] = max(_BASE_RANGE, bounds["range"] * 7 // 8)


def _add_cases(shapes: Mapping[str, Plain], choices: Plain, layout: Plain) -> Plain | None:
    """Give each leftover that varies an axis: the rows, or its party's combinations if fewer."""
    if not (rows := max([each["rows"] for each in shapes.values()])):
        return None
    varies = {
        party: [shapes[party]["leftovers"][at]["varies"] for at in choice["leftovers"]]
        for party, choice in choices.items()
    }
    counts = {party: shapes[party]["combinations"] for party in choices}
    counts = {party: count if any(varies[party]) else 1 for party, count in counts.items() if count}
    selects, first = prod(counts.values()) < rows, len(layout["sizes"])
    axes = {party: str(first + at if selects else first) for at, party in enumerate(counts)}
    for party, axis in axes.items():
        layout["sizes"][axis] = counts[party] if selects else rows
        for scope, varying in zip(layout["parts"][party]["leftovers"], varies[party], strict=True):
            scope.extend([axis] * varying)
    return {"rows": rows, "axes": axes, "selects": selects}


def _nodes(shapes: Mapping[str, Plain]) -> list[_Node]:
    nodes, slices = [], dict[str, dict[tuple[str, int], Plain]]()
    for party, each in shapes.items():
        for at, own in enumerate(each["leftovers"]):
            scope = each["part"]["leftovers"][at]
            nodes.append(
                _Node("leftovers", scope, own["heads"], not own["observed"], {(party, at): own})
            )
        for at, table in enumerate(each["part"]["slices"]):
            slices.setdefault(table["child"], {})[party, at] = table | each["slices"][at]
    for child, owned in slices.items():
        heads = [] if any(each["observed"] for each in owned.values()) else [child]
        scope = list(dict.fromkeys(heads + [h for each in owned.values() for h in each["parents"]]))
        no_empty_column = sum(each["zeros"] for each in owned.values()) < 2
        nodes.append(_Node("slices", scope, heads, bool(heads) and no_empty_column, owned, child))
    return nodes


def _linked(nodes: list[_Node], targets: Iterable[str]) -> list[_Node]:
    reached = set(targets)
    while more := {h for n in nodes if reached.intersection(n.scope) for h in n.scope} - reached:
        reached |= more
    return [node for node in nodes if reached.intersection(node.scope)]


def _leaves(nodes: list[_Node]) -> list[_Node]:
    """Those whose heads no other has."""
    parents = {handle for node in nodes for handle in node.scope if handle not in node.heads}
    return [node for node in nodes if not parents.intersection(node.heads)]


def _peeled(nodes: list[_Node], sizes: Mapping[str, int]) -> tuple[list[_Node], list[int]]:
    """The nodes from the leaves up, and the states of each that had to be cut out of a cycle."""
    peeled, cuts = list[_Node](), []
    while left := [node for node in nodes if node not in peeled]:
        if not (leaves := _leaves(left)):
            leaves = [min(left, key=lambda n: prod([sizes[h] for h in n.heads]) / len(n.scope))]
            cuts.append(prod([sizes[head] for head in leaves[0].heads]))
        peeled += leaves
    return peeled, cuts

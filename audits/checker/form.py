"""Whether a certificate could be of any run. The rule of pads relies on its sizes and names."""

from collections import defaultdict
from functools import reduce
from operator import and_
from typing import Any

from audits.checker.terms import Terms, need

_UNCONSTRAINED = "secret", "opaque", "contract"  # the algebra has a product's true size
_DEPTHS = {24, 48, 96, 192, 384, 768, 1080}  # all that a party can declare


def check_form(terms: Terms, world: dict[str, Any]) -> None:
    views = world["views"]
    for at in range(len(terms.all)):
        need(_fits(terms, at, views), f"term {at} has an unknown operation, member or size")
    for query in world["queries"]:
        requester, holders = query["requester"], query["holders"]
        known = len({*holders}) == len(holders) == 2 and {requester, *holders} <= views.keys()
        need(known, "a query's requester or holders have no view")
        for holder, share in zip(holders, query["answer"], strict=True):
            received = share in views[requester]
            need(received == (holder != requester), "the requester's view lacks its answer")
        for vectors in query["inputs"].values():
            for at, (bits, _) in zip(vectors, query["formats"], strict=True):
                need(not 8 * terms.all[at].size % bits, "an input is not of whole elements")


def check_complete(terms: Terms, world: dict[str, Any]) -> None:
    """Whether the views are whole: each member must have received all that it computes with.

    A member has its own draws, what it receives, and whatever follows from those. So a view that
    lacks a value leaves some message, or some share of an answer, that nobody could have sent.
    """
    views, members = world["views"], world["members"]
    need(sorted(views) == sorted(members), "its views are not those of its members")
    bit = {member: 1 << at for at, member in enumerate(members)}
    receivers = defaultdict[int, int](int)
    for member, received in views.items():
        for at in received:
            receivers[at] |= bit[member]
    makers: list[int] = []  # of each term, the members that can work it out
    for op, _, inputs, parameters in terms.all:
        able = reduce(and_, [makers[each] | receivers[each] for each in inputs], -1)
        makers.append(bit[parameters[0]] if op == "random" else able)
    for member, received in views.items():
        senders = world["senders"][member]
        need(len(senders) == len(received), f"the view of {member} lacks a value or a sender")
        for at, sender in zip(received, senders, strict=True):
            need(makers[at] & bit[sender], f"the view of {sender} lacks a value that it needs")
    for query in world["queries"]:
        for holder, share in zip(query["holders"], query["answer"], strict=True):
            need(makers[share] & bit[holder], f"the view of {holder} lacks a value that it needs")
        depths = [depth for depth, _, _ in query["extents"]]
        stated = set(depths) <= _DEPTHS and max(depths, default=0) == query["depth"]
        need(stated, "its extents are not those of its plan")


def _fits(terms: Terms, at: int, members: dict[str, Any]) -> bool:
    op, size, inputs, parameters = terms.all[at]
    sizes, fits = [terms.all[each].size for each in inputs], op in _UNCONSTRAINED
    if op == "random":  # a draw by nobody would be a secret from everybody
        fits = not inputs and len(parameters) == 1 and parameters[0] in members
    elif op == "derived":
        fits = len(inputs) == 1 and parameters[1] >= 0
    elif op == "constant":
        fits = size == len(terms.constant(at))
    elif op == "join":
        fits = size == sum([stop - start for start, stop in parameters])
    elif op in ("add", "subtract"):  # a pad must be as long as what it hides
        fits = sizes == [size, size] and not size % parameters[0]
    elif op == "shift":
        fits = [each * parameters[0] for each in sizes] == [size * parameters[1]]
    elif op == "pack":
        fits = [-(-each // 8 * parameters[0] // 8) for each in sizes] == [size]
    elif op == "table":
        fits = [256 * each * parameters[0] for each in sizes] == [size]
    elif op == "pick":
        fits = [sizes[0] * parameters[0], sizes[1]] == [size, 256 * size]
    return bool(fits and size >= 0)

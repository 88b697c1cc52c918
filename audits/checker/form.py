"""Whether a certificate could be of any run. The rule of pads relies on its sizes and names."""

from typing import Any

from audits.checker.terms import Terms, need

_UNCONSTRAINED = "secret", "opaque", "contract"  # the algebra has a product's true size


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
    elif op == "table":
        fits = [256 * each * parameters[0] for each in sizes] == [size]
    elif op == "pick":
        fits = [sizes[0] * parameters[0], sizes[1]] == [size, 256 * size]
    return bool(fits and size >= 0)

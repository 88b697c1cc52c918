"""The number formats that a party is called on to use.

They are all that a party outside the committee learns of the plan, so each is stated again here.
They round the logarithms of a few counts up to whole bits.
"""

from collections import Counter
from math import prod
from typing import Any

from ccbnet_secure._core.crypto.ladder import ladder, refined
from ccbnet_secure._core.crypto.ring import Ring

Plain = dict[str, Any]
_MANY_COLUMNS = 2**10


def log2_up(count: int) -> int:
    return max(count - 1, 0).bit_length()


def formats(recipe: Plain) -> Plain:
    layout, bounds = recipe["layout"], recipe["bounds"]
    parts, targets = layout["parts"].values(), {*layout["targets"]}

    cases = recipe["cases"] or {"rows": 1, "axes": {}, "selects": False}
    case_axes = {*cases["axes"].values()}

    def size(axes: set[str]) -> int:
        return prod([layout["sizes"][axis] for axis in axes])

    slices = [each for part in parts for each in part["slices"]]
    owners = Counter([each["child"] for each in slices])
    parents = {x: {h for s in slices if s["child"] == x for h in s["parents"]} for x in owners}
    unobserved = {each["child"] for each in slices if not each["observed"]}
    scopes = [{*scope} for part in parts for scope in part["leftovers"]]
    scopes += [parents[x] | {x} & unobserved for x in owners]
    joint_states, left = size(set().union(*scopes) - case_axes), dict(enumerate(scopes))
    for first, second in recipe["order"]:
        both = left.pop(first) | left.pop(second)
        scopes.append(both & targets.union(case_axes, *left.values()))
        left[len(scopes) - 1] = scopes[-1]
    cells, columns = sum(map(size, scopes)), Counter[int]()
    for x, span in zip(owners, bounds["spans"], strict=True):
        columns[span] += size(parents[x])
    most_owners = max(owners.values(), default=0)
    shifts = sum([size(parents[x] | {x}) for x in owners]) * (most_owners + 3) + 4 * cells + 2**16
    shifts += sum([2 * count * (span // 2 + 10) for span, count in columns.items()])
    shifts += (cases["rows"] - 1) * (2**16 + 4 * size(targets))

    def ring(bits: int) -> Ring:
        return Ring(_whole_words(bits + 41 + log2_up(shifts)))

    accuracy = 76 + 2 * log2_up(size(targets))
    wide = accuracy + 4 + bounds["range"] + bounds["top"] + log2_up(cells)
    fine, widest = accuracy + 4 + log2_up(len(owners)), max(columns, default=0)
    exact = fine + max(
        bounds["depth"] + log2_up(4 * most_owners + 2), widest + 3 + log2_up(2 * (widest + fine))
    )
    top = max([_top(span, columns[span], fine, exact, ring) for span in columns or [0]])
    selectors = None
    if cases["selects"]:  # in the ring of the result
        coarse = recipe["rounding"]["most_probable"] or recipe["rounding"]["digits"] is not None
        last = _last_top(bounds["range"] + bounds["top"] + 1, size(case_axes), accuracy + 3)
        selectors = {"bits": 64 if coarse else ring(last).bits, "fraction": 0}
    return {
        "leftovers": {"bits": ring(2 * wide + bounds["top"] + 1).bits, "fraction": wide},
        "slices": {"bits": ring(top).bits, "fraction": exact},
        "support": {"bits": _whole_words(log2_up(joint_states + 1) + 21), "fraction": 0},
        "selectors": selectors,
    }


def _last_top(width: int, cases: int, accuracy: int) -> int:
    """The bits of the largest value in the division, by a total in a range of `width` bits."""
    step = min(7, -(-width // 48)) if cases == 1 else 7
    span = step * -(-len(range(step, max(width, step + 1), step)) // 255) + 1
    fraction = accuracy + span + 3 + log2_up(2 * (span + accuracy))
    return max(ladder(span, accuracy, fraction).top, fraction + 31)


def _top(span: int, columns: int, accuracy: int, fraction: int, ring: Any) -> int:
    """The bits of the largest product in the ladder that sends least."""
    plain = ladder(span, accuracy, fraction)
    wide = ring(plain.top).bits
    options = [(len(plain.steps) * wide, plain.top)]
    for each in refined(span, accuracy, fraction, ring) if columns >= _MANY_COLUMNS else ():
        assert each.rough
        rough, narrow = each.rough
        if narrow.bits + fraction - rough.fraction <= wide:
            options.append(
                (len(rough.steps) * narrow.bits + (len(each.steps) + 1) * wide, each.top)
            )
    return int(min(options, key=lambda option: option[0])[1])


def _whole_words(bits: int) -> int:
    return bits + -bits % 64

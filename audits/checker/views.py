"""The one rule: a value whose pad occurs in nothing else is as good as a fresh draw, and can go."""

from collections.abc import Mapping
from functools import reduce
from operator import or_

from audits.checker.terms import Terms


def lacked(terms: Terms, member: str, values: list[int]) -> int:
    """The bytes that are uniform to a member: others' draws, and all from a key that it lacks."""
    own = terms.drawn_by(member)
    exposed = reduce(or_, [terms.uses[value] for value in values], terms.spoils | own)
    return terms.uniform_given(exposed) & ~own


def own_pads(terms: Terms, sender: str, exposed: int) -> int:
    """The bytes that stay fresh and uniform, even if all others choose or repeat their draws."""
    drawn = sum([terms.whole[s] for s in terms.keys if terms.all[s].op == "random"])
    others = drawn & ~terms.drawn_by(sender)
    return terms.uniform_given(exposed | others | terms.related) & ~others


def unpadded(
    terms: Terms, member: str, values: list[int], senders: Mapping[int, str] | None = None
) -> list[int]:
    """What the rule leaves. If nothing, the values are uniform and independent of all else.

    With `senders`, each pad must also come from a draw of the value's own sender. Then the values
    stay uniform whatever the member itself sends, and however often it replays a message.
    """
    good = lacked(terms, member, values)
    exposed = reduce(or_, [terms.uses[value] for value in values], terms.spoils)
    own = {sender: own_pads(terms, sender, exposed) for sender in {*(senders or {}).values()}}
    pads = {}
    for value in values:
        # Bytes that key something can be handed over as a seed, but are not free to pad with.
        usable = good if terms.bare(value) else good & ~terms.keyed
        usable &= own[senders[value]] if senders else -1
        pads[value] = [pad for pad in terms.pads(value) if pad & usable == pad]
    while True:
        once = twice = 0
        for value in values:
            twice |= once & terms.uses[value]
            once |= terms.uses[value]
        left = [value for value in values if all(pad & twice for pad in pads[value])]
        if len(left) == len(values):
            return left
        values = left

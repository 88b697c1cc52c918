"""The one rule: a value whose pad occurs in nothing else is as good as a fresh draw, and can go."""

from functools import reduce
from operator import or_

from audits.checker.terms import Terms


def lacked(terms: Terms, member: str, values: list[int]) -> int:
    """The bytes that are uniform to a member: others' draws, and all from a key that it lacks."""
    own = sum([terms.whole[s] for s in terms.keys if [*terms.all[s].parameters] == [member]])
    exposed = reduce(or_, [terms.uses[value] for value in values], terms.spoils | own)
    return terms.uniform_given(exposed) & ~own


def unpadded(terms: Terms, member: str, values: list[int]) -> list[int]:
    """What the rule leaves. If nothing, the values are uniform and independent of all else."""
    good = lacked(terms, member, values)
    # Bytes that key something can be handed over as a seed, but are not free to pad with.
    usable = {value: good if terms.bare(value) else good & ~terms.keyed for value in values}
    pads = {v: [pad for pad in terms.pads(v) if pad & usable[v] == pad] for v in values}
    while True:
        once = twice = 0
        for value in values:
            twice |= once & terms.uses[value]
            once |= terms.uses[value]
        left = [value for value in values if all(pad & twice for pad in pads[value])]
        if len(left) == len(values):
            return left
        values = left

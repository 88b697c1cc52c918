"""The one rule: a value whose pad occurs in nothing else is as good as a fresh draw, and can go."""

from audits.checker.terms import Terms


def lacked(terms: Terms, member: str, values: list[int]) -> int:
    """The bytes that are uniform to a member: others' draws, and all from a key that it lacks."""
    own = [s for s in terms.keys if terms.all[s].op == "random" and member in terms.all[s][3]]
    exposed, good = terms.spoils | sum([terms.whole[source] for source in own]), 0
    for value in values:
        exposed |= terms.uses[value]
    for source, blocks in terms.keys.items():
        if terms.all[source].op == "random":
            good |= 0 if source in own else terms.whole[source]
        elif any(not terms.bytes_in(block) & (exposed | ~good) for block in blocks):
            good |= terms.whole[source]
    return good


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

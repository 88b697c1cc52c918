"""From the posterior to what the requester may have: exact, to some digits, or the best state.

Coarse answers come from exact comparisons, so asking again gives the same answer. Only a value
within the arithmetic's error of a boundary could fall either way, with odds that repeats would
measure. Round numbers and ties would sit just there, so each boundary is moved by 2^-44, far more
than that error. An asker could still build a model to sit there. So each party that approved the
question moves it again, by a lasting secret, and the asker comes that near by chance alone.
"""

from ccbnet_secure._core.crypto.circuit import Wire, constant
from ccbnet_secure._core.crypto.compare import not_negative
from ccbnet_secure._core.crypto.ring import WORDS, Products, bits_for
from ccbnet_secure._core.protocol.approval import MAX_DIGITS, Rounding
from ccbnet_secure._core.protocol.meter import output_bits, unit_of
from ccbnet_secure._core.sealed.formats import Census
from ccbnet_secure._core.sealed.messages import Formats
from ccbnet_secure.errors import TooLargeError

MAX_ENTRIES = 2**22  # so that an exact entry fits a word
MAX_ROUNDED_ENTRIES = 2**14  # each takes a comparison, with about 10 kB of tables
MAX_RANKED_ENTRIES = 2**7  # every two are compared, which again makes 2^14
_NUDGE = 44  # far under the last of 9 digits (2^-30), and far over the arithmetic's error (2^-76)


def unit(rounding: Rounding, entries: int) -> int:
    """The integer that stands for probability 1 in the answer, if it has few enough entries."""
    most = MAX_ENTRIES if rounding.digits is None else MAX_ROUNDED_ENTRIES
    most = MAX_RANKED_ENTRIES if rounding.most_probable else most
    if entries > most:
        raise TooLargeError(
            f"the answer would have {entries:,} entries, and the limit for its kind is {most:,}; "
            "drop targets, or ask for their marginals"
        )
    return unit_of(rounding, entries)


def bits(fraction: int) -> int:
    """Of the largest value that is shifted here."""
    return fraction + bits_for(10**MAX_DIGITS) + 1


def is_coarse(rounding: Rounding) -> bool:
    return rounding.most_probable or rounding.digits is not None


def secret_nudges(
    offsets: Wire, chosen: Formats, like: Wire, fraction: int, census: Census, rounding: Rounding
) -> Wire:
    """What to add to a posterior `like` this one, which has twice `fraction` fractional bits.

    Each offset lies in [0, 1). For the best state only differences count, so there each entry
    moves by another multiple of the offsets' sum.
    """
    entries = census.entries
    weights = [entries - at if rounding.most_probable else 1 for at in range(entries)]
    kept = [(entries, 0, 1), (like.size // entries, 0, 0)]
    small = offsets.shift(chosen.slices.fraction + _NUDGE - 2 * fraction, like.ring)
    return small.linear(weights, Products().add(0, 0, kept, [(offsets.size, 1, 0)]))


def rounded(posterior: Wire, fraction: int, given: Wire, rounding: Rounding) -> tuple[Wire, int]:
    """The answer in `unit`s, and how many low bits the holders still drop.

    `given` has a bit for each case. Where it is 0, the posterior and the answer are zeros.
    """
    entries = posterior.size // given.size
    one = unit(rounding, entries)
    if rounding.most_probable:
        return _best(posterior, fraction, given), 0
    if rounding.digits is None:  # `output_share` rounds it, at random
        return posterior, fraction - output_bits(entries)
    # Rounding to the nearest is the floor of p * 10^digits + 1/2. A shift of shares gives that
    # floor or one more, depending on the shares. The sign of the remainder says which, exactly.
    ring, count = posterior.ring, posterior.size
    half = (1 << fraction - 1) + (one << fraction - _NUDGE)
    raised = posterior.times(one) + constant(ring, [half], count)
    near = raised.shift(fraction)
    is_floor = not_negative(raised - near.shift(-fraction), fraction)
    return near.shift(0, WORDS) + is_floor - constant(WORDS, [1], count), 0


def _best(posterior: Wire, fraction: int, given: Wire) -> Wire:
    """1 for the largest entry of each case, or the first of several that are equal."""
    ring, cases, count = posterior.ring, given.size, posterior.size // given.size
    each_case = cases, 1, 0
    nudged = posterior - constant(ring, [at << fraction - _NUDGE for at in range(count)], cases)
    mine = nudged.linear([1], Products().add(0, 0, [(count, cases, 0), (count, 0, 0), each_case]))
    other = nudged.linear([1], Products().add(0, 0, [(count, 0, 0), (count, cases, 0), each_case]))
    wins = not_negative(mine - other, fraction + 1)
    # An entry also wins against itself, so only the best has `count` wins. With `given` that
    # makes count + 1.
    by_entry = [(count, count * cases, 0), each_case]
    score = wins.linear([1], Products().add(0, 0, by_entry, [(count, cases, 0)]))
    bonus = given.linear([1], Products().add(0, 0, [(count, 0, 0), each_case]))
    needed = constant(WORDS, [count + 1], count * cases)
    return not_negative(score + bonus - needed, bits_for(count + 2))

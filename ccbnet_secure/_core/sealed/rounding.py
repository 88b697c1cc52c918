"""From the posterior to what the requester may have: exact, to some digits, or the best state.

Coarse answers come from exact comparisons, so asking again gives the same answer. Only a value
within the arithmetic's error of a boundary could fall either way, with odds that repeats would
measure. Round numbers and ties would sit just there, so each boundary is moved by 2^-44, far more
than that error. An asker could still build a model to sit there. So each party that approved the
question moves it again, by a lasting secret, and the asker comes that near by chance alone.
"""

from ccbnet_secure._core.crypto.circuit import Wire, constant
from ccbnet_secure._core.crypto.compare import not_negative
from ccbnet_secure._core.crypto.ring import WORDS, Terms, bits_for
from ccbnet_secure._core.protocol.approval import MAX_DIGITS, Rounding
from ccbnet_secure._core.sealed.formats import output_bits
from ccbnet_secure.errors import TooLargeError

MAX_ENTRIES = 2**22  # so that an exact entry fits a word
MAX_ROUNDED_ENTRIES = 2**14
MAX_RANKED_ENTRIES = 2**7  # every two are compared
_NUDGE = 44


def unit(rounding: Rounding, entries: int) -> int:
    """The integer that stands for probability 1 in the answer."""
    most = MAX_ENTRIES if rounding.digits is None else MAX_ROUNDED_ENTRIES
    most = MAX_RANKED_ENTRIES if rounding.most_probable else most
    if entries > most:
        raise TooLargeError(
            f"the answer would have {entries:,} entries, and the limit for its kind is {most:,}; "
            "drop targets, or ask for their marginals"
        )
    if rounding.most_probable:
        return 1
    return 1 << output_bits(entries) if rounding.digits is None else int(10**rounding.digits)


def bits(fraction: int) -> int:
    """Of the largest value that is shifted here."""
    return fraction + bits_for(10**MAX_DIGITS) + 1


def is_coarse(rounding: Rounding) -> bool:
    return rounding.most_probable or rounding.digits is not None


def secret_nudges(offsets: Wire, fraction: int, like: Wire, unit: int, rounding: Rounding) -> Wire:
    """What to add to a posterior of `unit` fractional bits, from the offsets of `fraction` bits."""
    weights = [like.size - at if rounding.most_probable else 1 for at in range(like.size)]
    terms = Terms().add(0, 0, [(like.size, 0, 1)], [(offsets.size, 1, 0)])
    return offsets.shift(fraction + _NUDGE - unit, like.ring).linear(weights, terms)


def rounded(posterior: Wire, fraction: int, given: Wire, rounding: Rounding) -> tuple[Wire, int]:
    """The answer in `unit`s, and how many low bits the holders still drop. Zeros unless `given`."""
    one = unit(rounding, posterior.size)
    if rounding.most_probable:
        return _best(posterior, fraction, given), 0
    if rounding.digits is None:
        return posterior, fraction - output_bits(posterior.size)
    ring, count = posterior.ring, posterior.size
    raised = posterior.times(one) + constant(
        ring, [(1 << fraction - 1) + (one << fraction - _NUDGE)], count
    )
    near = raised.shift(fraction)  # the floor, or one more
    is_floor = not_negative(raised - near.shift(-fraction), fraction)
    return near.shift(0, WORDS) + is_floor - constant(WORDS, [1], count), 0


def _best(posterior: Wire, fraction: int, given: Wire) -> Wire:
    """1 for the largest entry, or the first of several that are equal."""
    ring, count = posterior.ring, posterior.size
    nudged = posterior - constant(ring, [at << fraction - _NUDGE for at in range(count)])
    mine = nudged.linear([1], Terms().add(0, 0, [(count, 1, 0), (count, 0, 0)]))
    other = nudged.linear([1], Terms().add(0, 0, [(count, 0, 0), (count, 1, 0)]))
    wins = not_negative(mine - other, fraction + 1)
    score = wins.linear([1], Terms().add(0, 0, [(count, count, 0)], [(count, 1, 0)]))
    bonus = given.linear([1], Terms().add(0, 0, [(count, 0, 0)]))
    return not_negative(score + bonus - constant(WORDS, [count + 1], count), bits_for(count + 2))

"""How many bits an answer has. Owners approve that number, and holders send no more.

All else that an honest holder sends is padded by randomness that its receiver lacks. So whatever
one other member does, apart from the dealer, the asker learns no more than these bits hold. A cheat
can still choose what they say, and can make the answer wrong.
"""

from typing import Self

from ccbnet_secure._core.crypto.ring import bits_for
from ccbnet_secure._core.protocol.approval import Approval, Declared, Rounding
from ccbnet_secure._core.protocol.wire import Count, Record

VERDICTS = 2  # "in range" and "possible", of one bit each
_OUTPUT_BITS = 35  # 2^-35 is 3e-11, which leaves most of the promised 1e-10 to the parties' doubles


def output_bits(entries: int) -> int:
    """An exact answer is rounded to multiples of 2^-this, so that its errors add up to 2^-35."""
    return _OUTPUT_BITS + bits_for(entries)


def unit_of(rounding: Rounding, entries: int) -> int:
    """The integer that stands for probability 1 in an answer."""
    if rounding.most_probable:
        return 1
    return 1 << output_bits(entries) if rounding.digits is None else int(10**rounding.digits)


class Meter(Record, frozen=True):
    """The output of one query: `rows` answers, each of `entries` numbers of `bits` bits."""

    rows: Count
    entries: Count
    bits: Count

    @classmethod
    def of(cls, rounding: Rounding, entries: int, rows: int = 1) -> Self:
        return cls(rows, entries, unit_of(rounding, entries).bit_length())  # so that 1 fits

    @property
    def bits_per_answer(self) -> int:
        return self.entries * self.bits + VERDICTS


def meter_of(declared: Declared) -> Meter:
    return Meter.of(declared.rounding, declared.free_values + 1)


def too_wide(copy: Approval, declared: Declared) -> bool:
    limit = copy.max_bits_per_answer
    return limit is not None and meter_of(declared).bits_per_answer > limit

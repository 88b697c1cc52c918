"""How large a query may be. Each limit is checked on shapes, before any share is sent."""

from ccbnet_secure._core.crypto.ring import bits_for
from ccbnet_secure.errors import TooLargeError

MAX_FACTORS = 4000  # planning takes quadratic time; formats.py counts on under 2^12 parties
MAX_WIRE_BYTES = 2**29  # of one factor's shares, so that it fits a message of 2^30
MAX_BATCH_BYTES = 2**28  # of the shares that grow with the rows; a member holds a few copies
MAX_TRAFFIC = 2**34  # bytes in one query: some minutes on a fast link
MAX_WORK = 2**36  # products of two 64-bit limbs: some minutes in the kernel


def check_limit(needed: int, limit: int, what: str = "bytes in one factor") -> None:
    if needed > limit:
        raise TooLargeError(
            f"the query's plan needs about 2^{bits_for(needed)} {what}, and the limit is "
            f"{limit:,}. Add evidence or drop targets"
        )

"""Two-party arithmetic on shares, with a dealer. Each function takes its randomness as a value.

A secret is the first holder's share minus the second's. That is additive sharing with one sign
flipped, and it lets both holders truncate, refresh and compare by the same code.
"""

import hmac
from collections.abc import Callable

from ccbnet_secure._core.crypto.ring import Ints, Ring

# Linear in each argument. The holders compute `multiply(x, x)`, where x lists all the operands.
Bilinear = Callable[[Ints, Ints], Ints]


def second_share(ring: Ring, secret: Ints, first_share: Ints) -> Ints:
    """Completes a sharing whose first share is uniformly random."""
    return ring.reduce(first_share - secret)


def combine(ring: Ring, first_share: Ints, second_share: Ints) -> Ints:
    return ring.reduce(first_share - second_share)


def correction(
    ring: Ring, multiply: Bilinear, first_mask: Ints, second_mask: Ints, first_product: Ints
) -> Ints:
    """The second holder's share of the product of the masks: all of a triple that is not random."""
    mask = first_mask - second_mask
    return second_share(ring, multiply(mask, mask), first_product)


def masked(ring: Ring, share: Ints, mask: Ints) -> Ints:
    """What a holder shows the other: its share of the operands minus its share of the mask."""
    return ring.reduce(share - mask)


def product_share(
    multiply: Bilinear, first: bool, opened: Ints, mask: Ints, mask_product: Ints
) -> Ints:
    """A share, not yet reduced, of `multiply(x, x)`, where `opened` is x minus the whole mask."""
    cross = multiply(opened, mask + opened if first else mask) + multiply(mask, opened)
    share: Ints = cross + mask_product
    return share


def truncate(ring: Ring, share: Ints, divisor: int | Ints) -> Ints:
    """A share of the secret over `divisor`, rounded down or up at random and without bias.

    The share must be uniform. Then, except with probability |secret| / 2^bits, the two results
    differ by that quotient as integers. An exact quotient, such as 0, is never rounded.
    """
    quotient: Ints = ring.reduce(share) // divisor
    return quotient


def refresh(ring: Ring, share: Ints, common: Ints) -> Ints:
    """Makes a sharing uniform to all who lack `common`, which both holders add."""
    return ring.reduce(share + common)


def zero_tag(ring: Ring, share: Ints, key: bytes) -> bytes:
    """The two tags are equal if the secret is 0. A key serves once, and is theirs alone."""
    return hmac.digest(key, ring.encode(ring.reduce(share)), "sha256")

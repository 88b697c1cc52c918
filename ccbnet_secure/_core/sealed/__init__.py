"""The sealed profile: it combines and sums tables only on shares. Start reading here.

WHAT IS COMPUTED. Owner p of a shared variable x has a table t_p(x | u) and a weight w_p. The
weights of one variable add up to 1. Each party sums its private variables out of its other tables
by itself, which leaves it with *leftovers* f. For targets y and evidence e:

    slice_p(x, u) = t_p(x | u) ^ w_p              by owner p alone             holdings.py
    N(x, u)       = product of all slice_p(x, u)  on shares, as is all below   program.py
    Z(u)          = sum over x of N(x, u)
    table(x | u)  = N(x, u) * (1 / Z(u))                                       crypto/ladder.py
    joint(y)      = sum, over all else, of the product of all tables and all f
    total         = sum over y of joint(y)
    possible      = 1 if the plan's factors allow some joint state, and no party objects
    in_range      = possible * (1 if total >= 2^-range)                        division.py
    posterior(y)  = in_range * joint(y) * (1 / total)                          division.py
    answer        = the posterior, rounded; then in_range; then possible       rounding.py

A batch of rows is one more axis on some leftovers, and on all that follows from them (cases.py).

HOW SHARES WORK. A value v is the integer v * 2^fraction, modulo 2^bits (formats.py chooses both).
It is held as s1 - s2, where the first holder has s1 and the second s2. Sums and public multiples
need no message. Anything else is a *gate* (crypto/circuit.py). For a gate on x, the dealer knows
a fresh, uniform mask a = a1 - a2, and gives each holder a share of something that depends on a:

    both holders open   d = x - a
    a product B(x, x)   = B(d, d + a) + B(a, d) + B(a, a)      with shares of B(a, a)
    f(x), for a byte x  = entry d of the table f(a + 0..255)   with shares of that table

A product has twice the fractional bits, and each holder drops them by shifting its own share. That
is sound because s1 is uniform and the ring is far wider than v: except with probability v / 2^bits,
s1 - s2 equals v as plain integers, and then the shifted shares differ by v shifted, up to one unit.

WHO SENDS WHAT. The requester asks. Every party is a contributor. Two holders and the dealer make
up the committee. Any two of those three together could read every factor. A committee of two has no
dealer, and its holders do that work between them (../transfer).

    requester    -> each party    SealedRequest   what the query says of its variables
    each party   -> dealer        Shapes          its factors' scopes, without values
    dealer       -> each party    Call            which factors to share, in which formats
    dealer       -> each holder   Plan            the circuit, and half of the seed of its masks
    each holder  -> dealer        Nonce           the other half, so that no replay repeats a mask
    holder      <-> holder        KeyPart         half of the output's key, and the plan's digest
    dealer       -> 2nd holder    Corrections     its shares of what is dealt; `Taken` gets more
    called party -> each holder   InputShare      s1 as a seed, or s2 = s1 - v; and the `Meter`
    holder      <-> holder        Opening         its share of d, once for each round
    each holder  -> requester     AnswerShare     its share of the answer, in the metered bits

WHY NOTHING ELSE LEAKS. The circuit follows from the shapes alone, and has no branch. So the number,
order and length of the messages follow from the shapes too. Take the expansion of a seed as random:

- A contributor and the dealer receive nothing that depends on a value in a factor.
- A holder receives input shares padded by a seed that it lacks, corrections padded by the other
  holder's stream, and openings padded by the other holder's mask. A stream only moves forwards, so
  no pad serves twice. Neither Z(u), nor the total, nor their magnitudes are ever opened.
- The requester receives a uniform share, and one that differs from it by the answer.

The answer itself is rounded from a computed posterior, whose small error depends on the secrets.
That error changes the rounded answer with probability at most 2^-41, and all shifts of shares
together wrap around with no more than that (formats.py). So one query's view is within 2^-40 of a
view that is simulated from the exact posterior of the factors that the parties shared.

WHAT A CHEAT GETS. Suppose that one member other than the dealer sends whatever it likes. An honest
holder's messages are still padded, apart from its `AnswerShare`. That has only the bits which every
called party has approved and counted (protocol/meter.py). So the asker gets no more than those
bits, beside the shapes. Nothing checks that they are the right answer.
"""

from ccbnet_secure._core.sealed.contributor import AwaitingSealedRequest
from ccbnet_secure._core.sealed.dealer import AwaitingShapes
from ccbnet_secure._core.sealed.holder import AwaitingPlan
from ccbnet_secure._core.sealed.requester import AskingSealed

__all__ = ["OPENED", "AskingSealed"]

OPENED = (AwaitingSealedRequest, AwaitingShapes, AwaitingPlan)

"""`observation_epsilon`: an owner randomises each of its observations before it enters a query.

A cell with k possible states is reported truly with probability e^eps / (e^eps + k - 1), and as
each other state with probability 1 / (e^eps + k - 1). So for any two true states, the chances of
any report differ by a factor of at most e^eps. That is the guarantee, and its unit is one cell: a
row of n filled cells has n eps. Whether a cell is filled is not hidden.

The report enters as its likelihood, which is 1 for the reported state and e^-eps for each other.
So answers stay calibrated.

The draw is a keyed function of the cell, so a repeat or a restart gives no second sample. The true
state, epsilon and the list of states are inputs too. A change to any of them gives an independent
draw, which spends epsilon again. The same random number under other terms would be worse: each
report that changed would then tell the truth.
"""

from collections.abc import Sequence
from fractions import Fraction
from math import exp

from ccbnet_secure._core.crypto.handles import keyed
from ccbnet_secure._core.model.names import fold

GREATEST_EPSILON = 50.0  # a false report then has a chance of 2e-22, which protects nothing


def reported(
    secret: bytes, epsilon: float, key: str, variable: str, states: Sequence[str], true: int
) -> int:
    """The position in `states`, which are the owner's own, of the state that is reported.

    Names are folded and states sorted, so no spelling or order gives another draw.
    """
    names = [fold(state) for state in states]
    terms = float(epsilon).hex(), fold(key), fold(variable), names[true], *sorted(names)
    uniform = int.from_bytes(keyed(secret, "observation", *terms))  # of 256 bits
    others = sorted(set(range(len(names))) - {true}, key=names.__getitem__)
    # Each other state gets a stretch of this width, and the true state gets what remains.
    width = int(2**256 / (Fraction(exp(epsilon)) + len(others)))
    return others[at] if (at := uniform // width) < len(others) else true

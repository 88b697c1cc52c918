"""Noisy-max: each parent and a leak have independent effects, and the strongest effect wins."""

from collections.abc import Mapping, Sequence
from math import prod

import numpy as np
from attrs import frozen

from ccbnet_secure._core.model.factor import Floats


@frozen(eq=False, repr=False)
class Gate:
    """`causes` has, for each parent, the distribution that each of its states causes alone.

    `leak` is the distribution with no cause. All list the strongest state first, and `reverse`
    says that the variable itself lists it last.
    """

    parents: Sequence[str]
    causes: Sequence[Floats]
    leak: Floats
    reverse: bool = False

    @property
    def cells(self) -> int:
        return prod([len(cause) for cause in self.causes]) * self.leak.size

    def rows(self) -> Floats:
        """The table. It adds products and never subtracts, so small entries keep their digits."""
        rows = self.leak[None, :]
        for cause in self.causes:
            so_far = rows[:, None, :]
            rows = so_far * (cause + _weaker(cause)) + _weaker(so_far) * cause
            rows = rows.reshape(-1, self.leak.size)
        return rows[:, ::-1] if self.reverse else rows

    def as_chain(self, names: Sequence[str], order: Mapping[str, int]) -> dict[str, "Gate"]:
        """One small gate for each parent, under `names`, whose last has this gate's distribution.

        max(a, b, c) = max(max(a, b), c), so each is the stronger of the one before it and of one
        parent's effect. The last takes in the leak.
        """
        itself = np.eye(self.leak.size)
        nothing, before = itself[-1], itself[::-1] if self.reverse else itself
        pairs = sorted(zip(self.parents, self.causes, strict=True), key=lambda p: order[p[0]])
        chain = {}
        for at, (name, (parent, cause)) in enumerate(zip(names, pairs, strict=True)):
            inputs = {names[at - 1]: before, parent: cause} if at else {parent: cause}
            leak = self.leak if name == names[-1] else nothing
            chain[name] = Gate(list(inputs), list(inputs.values()), leak, self.reverse)
        return chain


def _weaker(rows: Floats) -> Floats:
    """For each state, the probability of a later one."""
    later = np.zeros_like(rows)
    later[..., :-1] = np.cumsum(rows[..., :0:-1], axis=-1)[..., ::-1]
    return later

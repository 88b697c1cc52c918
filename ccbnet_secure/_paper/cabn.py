"""CABN's last step, multiplicative sharing, and CCBNetJ's combiner."""

from collections.abc import Collection, Mapping, Sequence

import attrs
import numpy as np
from attrs import frozen

from ccbnet_secure._core.crypto.randomness import SEED_BYTES
from ccbnet_secure._core.model.factor import Factor, Floats, multiply
from ccbnet_secure._core.protocol.local import Local
from ccbnet_secure._core.protocol.machine import State, Step, transition
from ccbnet_secure._core.protocol.prepared import Combined, Notice, Prepared, Share
from ccbnet_secure._paper.messages import Handover, MaskSeed
from ccbnet_secure._paper.multiplicative import SMALLEST_EXACT
from ccbnet_secure._paper.overlap import Contribution, Overlap
from ccbnet_secure._paper.shares import (
    as_recorded,
    make_share,
    on_wire,
    received_factors,
    slice_shares,
)


def normalised(
    contribution: Contribution, sums: Sequence[Floats], smallest_exact: float, local: Local
) -> "Step[AwaitingSeeds]":
    """What an owner does on learning the normalisers: hand out its masks."""
    others = [owner for owner in contribution.overlap.owners if owner != contribution.owner]
    seeds = {other: local.draw(SEED_BYTES) for other in others}
    return Step(
        AwaitingSeeds(contribution, tuple(sums), smallest_exact, seeds),
        [(other, MaskSeed(seed)) for other, seed in seeds.items()],
    )


@frozen(eq=False, repr=False)
class AwaitingSeeds(State):
    """Knows the normalisers, and has handed out its masks."""

    role = "owner"
    contribution: Contribution
    sums: tuple[Floats, ...]
    smallest_exact: float
    given: dict[str, bytes]

    def senders(self) -> Collection[str]:
        return self.given

    @transition
    def on_seeds(self, inbox: Mapping[str, MaskSeed], local: Local) -> "Step[HoldingShares]":
        mine, kind = self.contribution, self.contribution.config.shares
        given, taken = list(self.given.values()), [message.seed for message in inbox.values()]
        shares = []
        for position, layout in enumerate(mine.overlap.layouts):
            # Each of K owners divides by the K-th root of Z. Z = 0 gives a column of zeros.
            z = self.sums[position]
            roots = np.log(np.where(z > 0, z, np.inf)) / len(mine.overlap.owners)
            logs = mine.factors[position].spread(layout.scope) - roots
            table = Factor(layout.scope, logs if kind == "real" else as_recorded(logs, local))
            share = make_share(kind, table, mine.fingerprints[position], given, taken)
            if share.logs is not None:  # masked in floating point
                share = attrs.evolve(share, logs=as_recorded(share.logs, local))
            shares.append(attrs.evolve(share, notices=self._notices(position, logs)))
        return _hold(mine.overlap, tuple(shares))

    def _notices(self, position: int, logs: Floats) -> tuple[Notice, ...]:
        z, least, causes = self.sums[position], self.smallest_exact, []
        if ((z > 0) & (z < least)).any():
            causes.append(f"its owners nearly contradict each other (Z below {least:.1e})")
        in_field = self.contribution.config.shares == "field"
        if in_field and ((logs > -np.inf) & (logs < np.log(SMALLEST_EXACT))).any():
            causes.append(f"field shares cannot hold entries below {SMALLEST_EXACT:.1e}")
        return tuple(_inexact(self.contribution.names[position], cause) for cause in causes)


@frozen(eq=False, repr=False)
class Keeping(State):
    """No owner changed these tables since the last set-up, so their shares stay."""

    role = "owner"
    overlap: Overlap
    shares: tuple[Share, ...]

    @transition
    def keep(self, local: Local) -> "Step[HoldingShares]":
        return _hold(self.overlap, self.shares)


@frozen(eq=False, repr=False)
class HoldingShares(State):
    """Has one share of each combined table of the overlap."""

    role = "owner"
    shares: tuple[Share, ...]


@frozen(eq=False, repr=False)
class AwaitingHandovers(State):
    """Was chosen to hold an overlap's combined tables."""

    role = "combiner"
    owners: tuple[str, ...]

    def senders(self) -> Collection[str]:
        return self.owners

    @transition
    def on_handovers(self, inbox: Mapping[str, Handover], local: Local) -> "Step[HoldingTables]":
        parts: dict[str, list[Factor]] = {}
        for factor in received_factors(inbox):
            parts.setdefault(factor.scope[0], []).append(factor)
        return Step(
            HoldingTables({h: Combined(multiply(f), self.owners) for h, f in parts.items()})
        )


@frozen(eq=False, repr=False)
class HoldingTables(State):
    """Has the overlap's combined tables in the clear."""

    role = "combiner"
    tables: dict[str, Combined]


def with_results(prepared: Prepared, finished: Sequence[State]) -> Prepared:
    """Add what a member's owner and combiner roles ended with, whatever order they ended in."""
    owners = [state for state in finished if isinstance(state, HoldingShares)]
    combiners = [state for state in finished if isinstance(state, HoldingTables)]
    shares = {share.scope[0]: share for state in owners for share in state.shares}
    combined = {handle: table for state in combiners for handle, table in state.tables.items()}
    notices = sorted((n for share in shares.values() for n in share.notices), key=lambda n: n.text)
    return attrs.evolve(
        prepared,
        shares=dict(sorted(shares.items())),
        combined=dict(sorted(combined.items())),
        notices=(*prepared.notices, *notices),
    )


def _hold(overlap: Overlap, shares: tuple[Share, ...]) -> Step[HoldingShares]:
    state = HoldingShares(shares)
    if overlap.combiner is None:
        return Step(state)
    real, in_field = slice_shares(shares, {})
    return Step(state, [(overlap.combiner, Handover(on_wire(real), in_field))])


def _inexact(name: str, cause: str) -> Notice:
    text = f"answers that depend on {name!r} may be off by more than 1e-6: {cause}; use sealed"
    return Notice("PrecisionWarning", text)

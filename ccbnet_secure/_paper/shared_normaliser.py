"""CABN's third step on secret shares, in place of CKKS: the committee computes each Z(u).

The owners still learn Z(u) in the clear, so this variant leaks all that the normalisers do.
"""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
from attrs import evolve, frozen

from ccbnet_secure._core.crypto import beaver, committee
from ccbnet_secure._core.crypto.circuit import Circuit, Memory, Wire
from ccbnet_secure._core.crypto.committee import Exchange, Triples
from ccbnet_secure._core.crypto.randomness import SEED_BYTES
from ccbnet_secure._core.crypto.ring import Ring, bits_for, fixed_point
from ccbnet_secure._core.crypto.rounds import Round, product_rounds
from ccbnet_secure._core.protocol.config import Config
from ccbnet_secure._core.protocol.local import Local
from ccbnet_secure._core.protocol.machine import State, Step, require, transition
from ccbnet_secure._core.protocol.wire import Message, Seed
from ccbnet_secure._core.sealed.messages import Elements
from ccbnet_secure._core.sealed.program import MAX_MULTIPLICATIONS, MAX_PASS_BYTES
from ccbnet_secure._paper.cabn import AwaitingSeeds, normalised
from ccbnet_secure._paper.messages import Duty, Layout
from ccbnet_secure._paper.overlap import Contribution
from ccbnet_secure.errors import TooLargeError

OUTPUT_BITS = 88  # of Z over the number of states
OUTPUT_RING = Ring(96)
SMALLEST_EXACT_Z = 2.0**-56
_GUARD_BITS = 41


class NormaliserTriples(Elements, frozen=True):
    """A holder's seed for an overlap's triples; for the second holder, their corrections too."""

    seed: Seed


class NormaliserKey(Message, frozen=True):
    """Half of a key for one overlap, which only the two holders know."""

    seed: Seed


class ColumnShare(Elements, frozen=True):
    """A share of an owner's weighted tables; for the first holder, as a seed."""


class ColumnOpening(Elements, frozen=True):
    """A holder's shares of one round's operands, each minus a mask that is used once."""


class NormaliserShare(Elements, frozen=True):
    """A fresh share of each rounded Z(u) of the overlap."""


@frozen(eq=False, repr=False)
class Sums:
    """The circuit for an overlap. `counts` are the owners' input lengths."""

    ring: Ring
    fraction: int
    rounds: list[Round]
    counts: list[int]
    results: list[tuple[Wire, tuple[str, ...]]]

    @classmethod
    def of(cls, layouts: Sequence[Layout], owners: int, what: str) -> "Sums":
        circuit = Circuit({v: n for t in layouts for v, n in zip(t.scope, t.shape, strict=True)})
        inputs = [
            [circuit.input((t.scope[0], *t.parents[owner])) for t in layouts]
            for owner in range(owners)
        ]
        results = [
            (circuit.product(*circuit.halves(slices), t.scope[1:]), t.scope[1:])
            for t, *slices in zip(layouts, *inputs, strict=True)
        ]
        values = bits_for(sum(circuit.filled))
        fraction = OUTPUT_BITS + _GUARD_BITS + bits_for(2 * owners) + values
        terms = bits_for(max(t.shape[0] for t in layouts))
        ring = Ring.of_at_least(2 * fraction + terms + _GUARD_BITS + values + 1)
        rounds = product_rounds(circuit, ring, fraction)
        work = sum(step.multiplications for step in rounds)
        size = committee.traffic(ring, rounds, circuit.filled[0])
        if work > MAX_MULTIPLICATIONS or size > MAX_PASS_BYTES:
            raise TooLargeError(
                f"normalising {what} on shares takes {work:,} multiplications and {size:,} bytes; "
                f"the limits are {MAX_MULTIPLICATIONS:,} and {MAX_PASS_BYTES:,}. Use the sealed "
                "profile, which builds no union table"
            )
        return cls(ring, fraction, rounds, [sum(w.size for w in own) for own in inputs], results)


def serve(name: str, config: Config, duty: Duty) -> State:
    """The role that a member of the committee plays for an overlap."""
    fits = all(len(layout.parents) == len(duty.owners) for layout in duty.layouts)
    seated = config.normaliser == "sharing" and name in (*config.holders, config.dealer)
    require(fits and seated, duty.owners[0], "a normaliser's duty that does not fit")
    sums = Sums.of(duty.layouts, len(duty.owners), f"the tables of {', '.join(duty.owners)}")
    if name == config.dealer:
        return DealingTriples(config.holders, sums)
    first = name == config.holders[0]
    return AwaitingTriples(Summing(duty.owners, sums, first, config.holders[first]), config.dealer)


@frozen(eq=False, repr=False)
class SharingColumns(State):
    """Has its weighted tables, and the layouts of the union tables."""

    role = "owner"
    contribution: Contribution

    @transition
    def share(self, local: Local) -> "Step[AwaitingNormaliserShares]":
        mine, overlap = self.contribution, self.contribution.overlap
        sums = Sums.of(overlap.layouts, len(overlap.owners), ", ".join(map(repr, mine.names)))
        logs = np.concatenate([factor.logs.reshape(-1) for factor in mine.factors])
        secret, seed = fixed_point(np.minimum(logs, 0), sums.fraction), local.draw(SEED_BYTES)
        share = ColumnShare(len(secret), committee.share_input(sums.ring, secret, seed))
        first, second = mine.config.holders
        return Step(
            AwaitingNormaliserShares(mine), [(first, ColumnShare(0, seed)), (second, share)]
        )


@frozen(eq=False, repr=False)
class AwaitingNormaliserShares(State):
    """Has shared its tables between the holders."""

    role = "owner"
    contribution: Contribution

    def senders(self) -> Collection[str]:
        return self.contribution.config.holders

    @transition
    def on_shares(self, inbox: Mapping[str, NormaliserShare], local: Local) -> Step[AwaitingSeeds]:
        layouts = self.contribution.overlap.layouts
        ends = np.cumsum([np.prod(layout.shape[1:], dtype=int) for layout in layouts])
        shares = [m.elements(holder, int(ends[-1]), OUTPUT_RING) for holder, m in inbox.items()]
        means = np.ldexp(beaver.combine(OUTPUT_RING, *shares).astype(np.float64), -OUTPUT_BITS)
        require(means.max() <= 1, " or ".join(inbox), "a share that does not add up to a Z")
        sums = [
            (part * layout.shape[0]).reshape(layout.shape[1:])
            for part, layout in zip(np.split(means, ends[:-1]), layouts, strict=True)
        ]
        return normalised(self.contribution, sums, SMALLEST_EXACT_Z, local)


@frozen(eq=False, repr=False)
class DealingTriples(State):
    """Knows the layouts of the union tables."""

    role = "normaliser's dealer"
    holders: tuple[str, ...]
    sums: Sums

    @transition
    def deal(self, local: Local) -> "Step[TriplesDealt]":
        ring, seeds = self.sums.ring, [local.draw(SEED_BYTES) for _ in self.holders]
        data = b"".join(committee.deal(self.sums.rounds, seeds))
        first = NormaliserTriples(0, b"", seeds[0])
        second = NormaliserTriples(len(data) // ring.width, data, seeds[1])
        return Step(TriplesDealt(), [(self.holders[0], first), (self.holders[1], second)])


@frozen(eq=False, repr=False)
class TriplesDealt(State):
    """Receives nothing."""

    role = "normaliser's dealer"


@frozen(eq=False, repr=False)
class Summing:
    """What a holder knows throughout. `key` is its own half, and later the whole."""

    owners: tuple[str, ...]
    sums: Sums
    first: bool
    other: str
    key: bytes = b""


@frozen(eq=False, repr=False)
class AwaitingTriples(State):
    """Knows the layouts of the union tables."""

    role = "normaliser's holder"
    run: Summing
    dealer: str

    def senders(self) -> Collection[str]:
        return (self.dealer,)

    @transition
    def on_triples(
        self, inbox: Mapping[str, NormaliserTriples], local: Local
    ) -> "Step[AwaitingNormaliserKey]":
        run, sums, message = self.run, self.run.sums, inbox[self.dealer]
        count = 0 if run.first else sum(step.outputs for step in sums.rounds)
        corrections = message.checked(self.dealer, count, sums.ring)
        triples = Triples(sums.rounds, run.first, message.seed, corrections)
        key = local.draw(SEED_BYTES)
        state = AwaitingNormaliserKey(evolve(run, key=key), triples)
        return Step(state, [(run.other, NormaliserKey(key))])


@frozen(eq=False, repr=False)
class AwaitingNormaliserKey(State):
    """Has its triples."""

    role = "normaliser's holder"
    run: Summing
    triples: Triples

    def senders(self) -> Collection[str]:
        return (self.run.other,)

    @transition
    def on_key(
        self, inbox: Mapping[str, NormaliserKey], local: Local
    ) -> "Step[AwaitingColumnShares]":
        key = b"".join(sorted([self.run.key, inbox[self.run.other].seed]))
        return Step(AwaitingColumnShares(evolve(self.run, key=key), self.triples))


@frozen(eq=False, repr=False)
class AwaitingColumnShares(State):
    """Has a key in common with the other holder."""

    role = "normaliser's holder"
    run: Summing
    triples: Triples

    def senders(self) -> Collection[str]:
        return self.run.owners

    @transition
    def on_columns(
        self, inbox: Mapping[str, ColumnShare], local: Local
    ) -> "Step[AwaitingColumnOpening | Summed]":
        run, sums = self.run, self.run.sums
        shares = [
            inbox[owner].input_share(owner, count, sums.ring, run.first)
            for owner, count in zip(run.owners, sums.counts, strict=True)
        ]
        return _proceed(run, self.triples.begin({0: np.concatenate(shares)}))


@frozen(eq=False, repr=False)
class AwaitingColumnOpening(State):
    """Has shown the other holder its masked operands for one round."""

    role = "normaliser's holder"
    run: Summing
    exchange: Exchange

    def senders(self) -> Collection[str]:
        return (self.run.other,)

    @transition
    def on_opening(
        self, inbox: Mapping[str, ColumnOpening], local: Local
    ) -> "Step[AwaitingColumnOpening | Summed]":
        run, count = self.run, len(self.exchange.shown)
        theirs = inbox[run.other].elements(run.other, count, run.sums.ring)
        return _proceed(run, self.exchange.finish(theirs))


@frozen(eq=False, repr=False)
class Summed(State):
    """Has sent the owners its shares of the normalisers."""

    role = "normaliser's holder"


def _proceed(run: Summing, progress: Exchange | Memory) -> Step[AwaitingColumnOpening | Summed]:
    sums = run.sums
    if isinstance(progress, Exchange):
        opening = ColumnOpening(len(progress.shown), sums.ring.encode(progress.shown))
        return Step(AwaitingColumnOpening(run, progress), [(run.other, opening)])
    means = np.concatenate([wire.read(progress, parents) for wire, parents in sums.results])
    data = committee.output(sums.ring, means, sums.fraction - OUTPUT_BITS, run.key, OUTPUT_RING)
    share = NormaliserShare(len(means), data)
    return Step(Summed(), [(owner, share) for owner in run.owners])


FIRST_STATES = (SharingColumns, DealingTriples, AwaitingTriples)

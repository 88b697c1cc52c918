"""CABN's third step on secret shares, in place of CKKS: the committee computes each Z(u).

The owners still learn Z(u) in the clear, so this variant leaks all that the normalisers do.
"""

from collections.abc import Collection, Mapping, Sequence
from math import prod

import numpy as np
from attrs import evolve, frozen

from ccbnet_secure._core.crypto import committee
from ccbnet_secure._core.crypto.circuit import Wire, join
from ccbnet_secure._core.crypto.committee import Dealing, Evaluation, Schedule
from ccbnet_secure._core.crypto.randomness import SEED_BYTES
from ccbnet_secure._core.crypto.ring import Ring, Vector, bits_for
from ccbnet_secure._core.crypto.tensors import Placed, Tensor, compute, halves, place
from ccbnet_secure._core.protocol.config import Config
from ccbnet_secure._core.protocol.local import Local
from ccbnet_secure._core.protocol.machine import State, Step, require, transition
from ccbnet_secure._core.protocol.wire import Message, Seed
from ccbnet_secure._core.sealed.messages import Elements
from ccbnet_secure._paper.cabn import AwaitingSeeds, normalised
from ccbnet_secure._paper.messages import Duty, Layout
from ccbnet_secure._paper.overlap import Contribution
from ccbnet_secure._paper.shares import as_recorded
from ccbnet_secure.errors import TooLargeError

OUTPUT_BITS = 88
OUTPUT_RING = Ring(128)
SMALLEST_EXACT_Z = 2.0**-56
MAX_MULTIPLICATIONS = 2**25
MAX_BYTES = 2**29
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
    """The circuit for an overlap. `inputs` has one wire for each owner."""

    ring: Ring
    fraction: int
    inputs: list[Wire]
    result: Wire
    schedule: Schedule

    @classmethod
    def of(cls, layouts: Sequence[Layout], owners: int, what: str) -> "Sums":
        sizes = {v: n for t in layouts for v, n in zip(t.scope, t.shape, strict=True)}
        tensors = [
            [Tensor.of((t.scope[0], *t.parents[owner]), sizes) for t in layouts]
            for owner in range(owners)
        ]
        sums = [
            Tensor.times(*halves(slices), t.scope[1:])
            for t, *slices in zip(layouts, *tensors, strict=True)
        ]
        work = sum(prod(t.shape) for t in layouts)
        values = bits_for(2 * owners * work)
        fraction = OUTPUT_BITS + _GUARD_BITS + bits_for(2 * owners) + values
        ring = Ring.of_at_least(2 * fraction + _GUARD_BITS + values + 1)  # no Z is much over 1
        inputs = [Wire(ring, sum(tensor.size for tensor in own)) for own in tensors]
        placed: Placed = {}
        for own, wire in zip(tensors, inputs, strict=True):
            placed |= place(own, wire)
        compute(sums, placed, fraction)
        result = join([placed[each] for each in sums])
        schedule = Schedule.of(result)
        if work > MAX_MULTIPLICATIONS or schedule.traffic > MAX_BYTES:
            raise TooLargeError(
                f"normalising {what} on shares takes {work:,} multiplications and "
                f"{schedule.traffic:,} bytes; the limits are {MAX_MULTIPLICATIONS:,} and "
                f"{MAX_BYTES:,}. Use the sealed profile, which builds no union table"
            )
        return cls(ring, fraction, inputs, result, schedule)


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
        logs = as_recorded(np.concatenate([f.logs.reshape(-1) for f in mine.factors]), local)
        secret, seed = sums.ring.fixed_point(logs, sums.fraction), local.draw(SEED_BYTES)
        share = ColumnShare.of(committee.second_shares(seed, [secret]))
        first, second = mine.config.holders
        return Step(
            AwaitingNormaliserShares(mine), [(first, ColumnShare(0, (seed,))), (second, share)]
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
        due = [(OUTPUT_RING, int(ends[-1]))]
        (first,), (second,) = (m.vectors(holder, due) for holder, m in inbox.items())
        values = np.ldexp((first - second).reveal().astype(np.float64), -OUTPUT_BITS)
        require(values.max() <= 2, " or ".join(inbox), "a share that does not add up to a Z")
        sums = [
            part.reshape(layout.shape[1:])
            for part, layout in zip(np.split(values, ends[:-1]), layouts, strict=True)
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
        seeds = [local.draw(SEED_BYTES) for _ in self.holders]
        dealt = Dealing(seeds).corrections(self.sums.schedule.gates)
        first = NormaliserTriples(0, (), seeds[0])
        second = NormaliserTriples(sum(map(len, dealt)), tuple(v.data for v in dealt), seeds[1])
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
class Triples:
    seed: bytes
    corrections: list[Vector]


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
        run, message = self.run, inbox[self.dealer]
        gates = [] if run.first else run.sums.schedule.gates
        corrections = message.vectors(self.dealer, [(g.result.ring, g.gate.dealt) for g in gates])
        key = local.draw(SEED_BYTES)
        state = AwaitingNormaliserKey(evolve(run, key=key), Triples(message.seed, corrections))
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
        shares = {
            wire: inbox[owner].input_shares(owner, [(wire.ring, wire.size)], run.first)[0]
            for owner, wire in zip(run.owners, sums.inputs, strict=True)
        }
        evaluation = Evaluation.of(sums.schedule, run.first, self.triples.seed, shares)
        evaluation.supply(self.triples.corrections)
        return _proceed(run, evaluation)


@frozen(eq=False, repr=False)
class AwaitingColumnOpening(State):
    """Has shown the other holder its masked operands for one round."""

    role = "normaliser's holder"
    run: Summing
    evaluation: Evaluation

    def senders(self) -> Collection[str]:
        return (self.run.other,)

    @transition
    def on_opening(
        self, inbox: Mapping[str, ColumnOpening], local: Local
    ) -> "Step[AwaitingColumnOpening | Summed]":
        other, evaluation = self.run.other, self.evaluation
        evaluation.finish(inbox[other].vectors(other, evaluation.opening_due()))
        return _proceed(self.run, evaluation)


@frozen(eq=False, repr=False)
class Summed(State):
    """Has sent the owners its shares of the normalisers."""

    role = "normaliser's holder"


def _proceed(run: Summing, evaluation: Evaluation) -> Step[AwaitingColumnOpening | Summed]:
    sums = run.sums
    if not evaluation.finished:
        opening = ColumnOpening.of(evaluation.show())
        return Step(AwaitingColumnOpening(run, evaluation), [(run.other, opening)])
    result, dropped = evaluation.take(sums.result), sums.fraction - OUTPUT_BITS
    share = NormaliserShare.of([committee.output_share(result, dropped, run.key, OUTPUT_RING)])
    return Step(Summed(), [(owner, share) for owner in run.owners])


FIRST_STATES = (SharingColumns, DealingTriples, AwaitingTriples)

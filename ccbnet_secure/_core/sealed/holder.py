"""The holder role: two members each hold one share of every value, and do the arithmetic."""

from collections.abc import Collection, Mapping

import numpy as np
from attrs import evolve, frozen

from ccbnet_secure._core.crypto import beaver, committee
from ccbnet_secure._core.crypto.circuit import Memory
from ccbnet_secure._core.crypto.committee import Exchange, Triples
from ccbnet_secure._core.crypto.randomness import SEED_BYTES, expand
from ccbnet_secure._core.crypto.ring import Ints, Ring, integers
from ccbnet_secure._core.crypto.rounds import RESIDUAL
from ccbnet_secure._core.protocol.local import Local
from ccbnet_secure._core.protocol.machine import State, Step, require, transition
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.sealed.messages import (
    AnswerShare,
    Corrections,
    InputShare,
    KeyPart,
    Opening,
    Plan,
    Verdict,
    ZeroTag,
)
from ccbnet_secure._core.sealed.program import (
    LEVELS,
    OUTPUT_BITS,
    OUTPUT_RING,
    Program,
    program_for,
)


@frozen(eq=False, repr=False)
class Pass:
    """What a holder knows throughout a pass. `key` is its own half, and later the whole."""

    prepared: Prepared
    requester: str
    program: Program
    first: bool
    other: str
    seed: bytes
    key: bytes


@frozen(eq=False, repr=False)
class AwaitingPlan(State):
    """Knows only who asks."""

    role = "holder"
    prepared: Prepared
    requester: str

    def senders(self) -> Collection[str]:
        return (self.prepared.config.dealer,)

    @transition
    def on_plan(self, inbox: Mapping[str, Plan], local: Local) -> "Step[AwaitingKeyPart]":
        ((dealer, plan),) = inbox.items()
        name, config = self.prepared.name, self.prepared.config
        require(name in config.holders, dealer, "a plan to a member that is not a holder")
        require(plan.layout.parts.keys() <= set(config.parties), dealer, "an unknown party")
        require((plan.level or 0) < len(LEVELS), dealer, "an unknown level of precision")
        program = program_for(plan.layout, plan.level)
        first = name == config.holders[0]
        other, key = config.holders[first], local.draw(SEED_BYTES)
        run = Pass(self.prepared, self.requester, program, first, other, plan.seed, key)
        return Step(AwaitingKeyPart(run), [(other, KeyPart(key))])


@frozen(eq=False, repr=False)
class AwaitingKeyPart(State):
    """Has the plan and a seed for its triples."""

    role = "holder"
    run: Pass

    def senders(self) -> Collection[str]:
        return (self.run.other,)

    @transition
    def on_key_part(
        self, inbox: Mapping[str, KeyPart], local: Local
    ) -> "Step[AwaitingCorrections | AwaitingInputs]":
        run = evolve(self.run, key=b"".join(sorted([self.run.key, inbox[self.run.other].seed])))
        if run.first or not run.program.rounds:
            return Step(AwaitingInputs(run, b""))
        return Step(AwaitingCorrections(run, (), committee.correction_parts(run.program.rounds)))


@frozen(eq=False, repr=False)
class AwaitingCorrections(State):
    """The second holder still lacks the `missing` parts of its triples, each a ring and a count."""

    role = "holder"
    run: Pass
    chunks: tuple[bytes, ...]
    missing: list[tuple[Ring, int]]

    def senders(self) -> Collection[str]:
        return (self.run.prepared.config.dealer,)

    @transition
    def on_corrections(
        self, inbox: Mapping[str, Corrections], local: Local
    ) -> "Step[AwaitingCorrections | AwaitingInputs]":
        ((dealer, chunk),) = inbox.items()
        (ring, count), *missing = self.missing
        chunks = (*self.chunks, chunk.checked(dealer, count, ring))
        if missing:
            return Step(AwaitingCorrections(self.run, chunks, missing))
        return Step(AwaitingInputs(self.run, b"".join(chunks)))


@frozen(eq=False, repr=False)
class AwaitingInputs(State):
    """Has its triples, and a key in common with the other holder."""

    role = "holder"
    run: Pass
    corrections: bytes

    def senders(self) -> Collection[str]:
        return self.run.program.flags

    @transition
    def on_inputs(
        self, inbox: Mapping[str, InputShare], local: Local
    ) -> "Step[AwaitingOpening | AwaitingVerdict]":
        run, program = self.run, self.run.program
        shares = [
            inbox[party].input_share(party, count, program.ring, run.first)
            for party, count in program.input_counts.items()
        ]
        flags = integers(sum([share[-1] for share in shares]))
        memory = {0: np.concatenate(shares), RESIDUAL: flags}
        triples = Triples(program.rounds, run.first, run.seed, self.corrections)
        return _proceed(run, triples.begin(memory) if program.rounds else memory)


@frozen(eq=False, repr=False)
class AwaitingOpening(State):
    """Has shown the other holder its masked operands for one round."""

    role = "holder"
    run: Pass
    exchange: Exchange

    def senders(self) -> Collection[str]:
        return (self.run.other,)

    @transition
    def on_opening(
        self, inbox: Mapping[str, Opening], local: Local
    ) -> "Step[AwaitingOpening | AwaitingVerdict]":
        other, ring = self.run.other, self.exchange.ring
        theirs = inbox[other].elements(other, len(self.exchange.shown), ring)
        return _proceed(self.run, self.exchange.finish(theirs))


@frozen(eq=False, repr=False)
class AwaitingVerdict(State):
    """Has its share of the pass's result, and has sent the dealer its tag."""

    role = "holder"
    run: Pass
    result: Ints

    def senders(self) -> Collection[str]:
        return (self.run.prepared.config.dealer,)

    @transition
    def on_verdict(
        self, inbox: Mapping[str, Verdict], local: Local
    ) -> "Step[AwaitingPlan | Delivered]":
        ((dealer, verdict),) = inbox.items()
        run, program = self.run, self.run.program
        if not verdict.release:
            return Step(AwaitingPlan(run.prepared, run.requester))
        require(program.fraction > 0, dealer, "a release of the support pass")
        dropped = program.fraction - OUTPUT_BITS
        data = committee.output(program.ring, self.result, dropped, run.key, OUTPUT_RING)
        return Step(Delivered(), [(run.requester, AnswerShare(len(self.result), data))])


@frozen(eq=False, repr=False)
class Delivered(State):
    """Has sent its share of the answer."""

    role = "holder"


def _proceed(run: Pass, progress: Exchange | Memory) -> Step[AwaitingOpening | AwaitingVerdict]:
    program, ring = run.program, run.program.ring
    if isinstance(progress, Exchange):
        opening = Opening(len(progress.shown), progress.ring.encode(progress.shown))
        return Step(AwaitingOpening(run, progress), [(run.other, opening)])
    result = check = program.result.read(progress, program.targets)
    if program.fraction:
        dropped = program.fraction - program.tolerance
        check = committee.rounded(ring, progress[RESIDUAL], dropped, run.key, "residual")
    tag = beaver.zero_tag(ring, check, expand(run.key, "tag", SEED_BYTES))
    return Step(AwaitingVerdict(run, result), [(run.prepared.config.dealer, ZeroTag(tag))])

"""Faults to plant in the sealed profile, for the self-tests of `verify` and `prove`.

With each, a query still gets the right answer. Faults in masks go through the operations of
`Vector` alone, so that they work on symbols too.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from typing import Any
from unittest.mock import patch
from weakref import WeakKeyDictionary

import numpy as np
from attrs import astuple, evolve, field, frozen
from msgspec.structs import replace

from ccbnet_secure._core.crypto import committee, handles, psi
from ccbnet_secure._core.crypto.circuit import Multiply, Wire
from ccbnet_secure._core.crypto.ladder import Ladder
from ccbnet_secure._core.crypto.randomness import SEED_BYTES, Randomness, Stream, expand
from ccbnet_secure._core.crypto.ring import Products, Ring, Vector
from ccbnet_secure._core.mailbox import Run, RunningRole
from ccbnet_secure._core.protocol import policy
from ccbnet_secure._core.protocol.local import Local
from ccbnet_secure._core.protocol.machine import State, Step, transition
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.refusal import Refusal
from ccbnet_secure._core.protocol.wire import Header, Message, Session
from ccbnet_secure._core.sealed import contributor, dealer, formats, holder, planner, requester
from ccbnet_secure._core.sealed.messages import AnswerShare, Call, Plan, SealedRequest, Shapes
from ccbnet_secure._host import Host, Overrides
from ccbnet_secure.errors import BudgetError, CCBNetError, PrecisionError

Context = AbstractContextManager[object]
Draw = Callable[[int], Vector]  # the next so many elements of a sound stream


@frozen
class Fault:
    """`shows_in` lists each `Message.field` at which a report counts as having located it."""

    name: str
    shows_in: tuple[str, ...]
    overrides: Overrides = field(factory=dict)
    context: Callable[[], Context] = nullcontext


@frozen
class Verdict:
    """Of a self-test on one fault. `finding` is the tool's own."""

    fault: str
    caught: bool
    located: bool
    expected: tuple[str, ...]
    finding: Any


@contextmanager
def _masks(label: str, faulty: Callable[[Draw, Ring, int, dict[Any, Vector]], Vector]) -> Any:
    """Change what is drawn from the streams with this label. Each has a dict to remember in."""
    start, draw = vars(committee)["Stream"], Ring.draw
    memories: WeakKeyDictionary[Stream, dict[Any, Vector]] = WeakKeyDictionary()

    def starting(seed: bytes, named: str) -> Any:
        stream = start(seed, named)
        if named == label:
            memories[stream] = {}
        return stream

    def drawing(ring: Ring, stream: Stream, count: int) -> Vector:
        if count and stream in memories:
            return faulty(partial(draw, ring, stream), ring, count, memories[stream])
        return draw(ring, stream, count)

    with patch.object(committee, "Stream", starting), patch.object(Ring, "draw", drawing):
        yield


def _no_mask(draw: Draw, ring: Ring, count: int, memory: object) -> Vector:
    return ring.of([0] * count)


def _biased(draw: Draw, ring: Ring, count: int, memory: object) -> Vector:
    """Each bit is 1 with probability 7/16, as from a broken generator."""
    a, b, c, d = (np.frombuffer(draw(count).data, np.uint8) for _ in range(4))
    return Vector(ring, (a & (b | c | d)).tobytes())


def _short(draw: Draw, ring: Ring, count: int, memory: object) -> Vector:
    """As long as the secret, with no bits to spare."""
    return draw(count).shift(ring.bits // 2, ring)


def _repeating(period: int, draw: Draw, ring: Ring, count: int, memory: object) -> Vector:
    block = draw(min(period, count))
    return ring.join([(block, 0, min(period, count - at)) for at in range(0, count, period)])


def _same_triple(draw: Draw, ring: Ring, count: int, memory: dict[Any, Vector]) -> Vector:
    """The last ladder's gates, which open two wide elements, all take the same triple."""
    fresh = draw(count)
    return memory.setdefault(ring, fresh) if count == 2 and ring.bits > 64 else fresh


@frozen
class _Unmasked(Ring):
    def draw(self, stream: Stream, count: int) -> Vector:
        return Ring(self.bits).of([0] * count)


@frozen
class _OpeningLadder(Ladder):
    """Opens what it inverts, in a gate whose result counts for nothing."""

    def reciprocals(self, z: Wire) -> Wire:
        bare = Wire(_Unmasked(z.ring.bits), z.size, (z,), lambda share: share)
        square = Wire(
            z.ring, z.size, (bare,), gate=Multiply(Products().add(0, 0, [(z.size, 1, 1)]))
        )
        return super().reciprocals(z) + square.times(0)


def _opened(ladder: str) -> Context:
    sound = getattr(formats, ladder)
    return patch.object(formats, ladder, lambda *given: _OpeningLadder(*astuple(sound(*given))))


def _not_refreshed() -> Context:
    return patch.object(holder, "output_share", lambda share, bits, _, to: share.shift(bits, to))


def _unkeyed_output() -> Context:
    sound = committee.output_share
    return patch.object(holder, "output_share", lambda x, bits, _, to: sound(x, bits, b"", to))


def _seeds_repeat() -> Context:
    """Each role has a secret of its host's, and expands it alike in every query."""
    sound, secrets = Host._local, WeakKeyDictionary[Host, dict[str, bytes]]()

    def patched(host: Host, session: Session, topic: str, role: str) -> Local:
        local = sound(host, session, topic, role)
        if session.purpose != "query":
            return local
        secret = secrets.setdefault(host, {}).setdefault(role, local.randomness.draw(SEED_BYTES))
        return evolve(local, randomness=_Stretched(Stream(secret, role)))

    return patch.object(Host, "_local", patched)


def _handles_in_layout() -> Context:
    sound = planner._layout

    def patched(*given: Any) -> Any:
        layout, numbers = sound(*given)
        back = {number: handle for handle, number in numbers.items()}

        def named(axes: tuple[str, ...]) -> tuple[str, ...]:
            return tuple([back[axis] for axis in axes])

        parts = {
            party: replace(
                part,
                leftovers=tuple(map(named, part.leftovers)),
                slices=tuple(
                    replace(s, child=back[s.child], parents=named(s.parents)) for s in part.slices
                ),
            )
            for party, part in layout.parts.items()
        }
        sizes = {back[axis]: size for axis, size in layout.sizes.items()}
        return type(layout)(parts, named(layout.targets), sizes), {h: h for h in numbers}

    return patch.object(planner, "_layout", patched)


@contextmanager
def _talkative_refusal() -> Iterator[None]:
    charge, refusal = policy.charge_answer, Refusal.of

    def charging(prepared: Prepared, *rest: Any) -> None:
        try:
            charge(prepared, *rest)
        except BudgetError:
            raise BudgetError(f"over budget: {', '.join(prepared.own.network.states)}") from None

    def refusing(error: CCBNetError) -> Refusal:
        return Refusal(str(error)[:256]) if isinstance(error, BudgetError) else refusal(error)

    with patch.object(policy, "charge_answer", charging), patch.object(Refusal, "of", refusing):
        yield


def _unkeyed_handles() -> Context:
    keyed = handles.keyed

    def patched(key: bytes, *parts: str) -> bytes:
        return keyed(b"" if parts[0] == "variable" else key, *parts)

    return patch.object(handles, "keyed", patched)


def _unpadded_sets() -> Context:
    return patch.object(psi, "padded_size", lambda size, cap: size)


def _fixed_psi_keys() -> Context:
    return patch.object(psi, "_scalar", lambda randomness: bytes(31) + b"\x07")


def _arrival_order() -> Context:
    """The mailbox numbers messages as they come, which only a reordering network exposes."""
    post = Run.post

    def patched(run: Run, header: Header, message: Message) -> list[RunningRole]:
        channel = (header.topic, header.kind, header.sender)
        due = run.taken.get(channel, 0)
        if header.sequence > due and (channel, due) not in run.mail:
            header = replace(header, sequence=due)
        return post(run, header, message)

    return patch.object(Run, "post", patched)


@frozen
class Stuck:
    data: bytes

    def draw(self, size: int) -> bytes:
        return self.data


@frozen
class _Stretched:
    stream: Stream

    def draw(self, size: int) -> bytes:
        return self.stream.read(size)


class _OtherSeed(contributor.AwaitingCall):
    def seed(self, randomness: Randomness) -> bytes:
        raise NotImplementedError

    @transition
    def on_call(self, inbox: Mapping[str, Call], local: Local) -> Step[Any]:
        return super().on_call(inbox, evolve(local, randomness=Stuck(self.seed(local))))


class SeedFromName(_OtherSeed):
    def seed(self, randomness: Randomness) -> bytes:
        return expand(self.holdings.prepared.name.encode(), "seed", SEED_BYTES)


class ShortSeed(_OtherSeed):
    def seed(self, randomness: Randomness) -> bytes:
        return expand(randomness.draw(2), "seed", SEED_BYTES)


class SometimesZeroSeed(_OtherSeed):
    def seed(self, randomness: Randomness) -> bytes:
        seed = randomness.draw(SEED_BYTES)
        return bytes(SEED_BYTES) if seed[0] < 13 else seed


class SizeFromSecret(contributor.AwaitingSealedRequest):
    """Pads its shapes by one entry for each table entry above a half."""

    @transition
    def on_request(self, inbox: Mapping[str, SealedRequest], local: Local) -> Step[Any]:
        step = super().on_request(inbox, local)
        large = sum(int((t.factor.logs > np.log(0.5)).sum()) for t in self.prepared.tables.values())
        (_, shapes), *_ = step.send
        assert isinstance(shapes, Shapes)
        sizes = shapes.sizes | {f"padding {n}": 1 for n in range(large)}
        return Step(step.state, [(to, replace(shapes, sizes=sizes)) for to, _ in step.send])


class EvidenceToAll(requester.AskingSealed):
    @transition
    def ask(self, local: Local) -> Step[Any]:
        step, evidence = super().ask(local), self.question.evidence
        return Step(step.state, [(p, replace(sent, evidence=evidence)) for p, sent in step.send])


class IgnoresOthersEvidence(contributor.AwaitingSealedRequest):
    @transition
    def on_request(self, inbox: Mapping[str, SealedRequest], local: Local) -> Step[Any]:
        request = inbox[self.requester]
        stated = {} if request.approval else request.evidence
        own = {h: state for h, state in stated.items() if h in self.prepared.tables}
        return super().on_request({self.requester: replace(request, evidence=own)}, local)


class OneSeedForBoth(dealer.AwaitingShapes):
    @transition
    def on_shapes(self, inbox: Mapping[str, Shapes], local: Local) -> Step[Any]:
        return super().on_shapes(inbox, evolve(local, randomness=Stuck(local.draw(SEED_BYTES))))


class KeyFromPlan(holder.AwaitingPlan):
    """The holders' key follows from the seeds that the dealer chose."""

    @transition
    def on_plan(self, inbox: Mapping[str, Plan], local: Local) -> Step[Any]:
        (plan,) = inbox.values()
        return super().on_plan(
            inbox, evolve(local, randomness=_Stretched(Stream(plan.seed, "key")))
        )


class AsksAgain(requester.AwaitingAnswer):
    """Out of range, it sends one more request: a message that depends on a shared value."""

    @transition
    def on_shares(self, inbox: Mapping[str, AnswerShare], local: Local) -> Step[Any]:
        try:
            return super().on_shares(inbox, local)
        except PrecisionError as error:
            again = SealedRequest((), {}, None, precision=1000)
            return Step(_GivingUp(error), [(member, again) for member in self.holders])


@frozen(eq=False, repr=False)
class _GivingUp(State):
    role = "requester"
    error: CCBNetError

    @transition
    def give_up(self, local: Local) -> Step[Any]:
        raise self.error


def _patched(name: str, context: Callable[[], Context], *shows_in: str) -> Fault:
    return Fault(name, shows_in, context=context)


def _swapped(name: str, classes: list[type[State]], *shows_in: str) -> Fault:
    sound = [next(c for c in faulty.__mro__ if c.__module__ != __name__) for faulty in classes]
    return Fault(name, shows_in, dict(zip(sound, classes, strict=True)))


_SHARE, _OPENING, _ANSWER = "InputShare.data", "Opening.data", "AnswerShare.data"
_INPUT_MASKS = partial(partial, _masks, "input")
FAULTS = (
    _patched("missing mask", _INPUT_MASKS(_no_mask), _SHARE),
    _patched("biased mask", _INPUT_MASKS(_biased), _SHARE),
    _patched("short mask", _INPUT_MASKS(_short), _SHARE),
    _patched("reused mask", _INPUT_MASKS(partial(_repeating, 1)), _SHARE),
    _patched("masks repeat after 64 elements", _INPUT_MASKS(partial(_repeating, 64)), _SHARE),
    _patched("reused triple", partial(_masks, "gates", _same_triple), "Corrections.data", _OPENING),
    _swapped("one triple seed for both holders", [OneSeedForBoth], _OPENING, "Corrections.data"),
    _swapped("seed derived from the party's name", [SeedFromName], _SHARE),
    _swapped("seed of 16 bits", [ShortSeed], _SHARE),
    _swapped("zero seed one run in 20", [SometimesZeroSeed], _SHARE),
    _patched("seeds repeat across queries", _seeds_repeat, "Plan.seed", _SHARE),
    _patched("opened normaliser", partial(_opened, "table_ladder"), _OPENING),
    _patched("opened total", partial(_opened, "total_ladder"), _OPENING),
    _patched("output shares not re-randomised", _not_refreshed, _ANSWER),
    _patched("unkeyed output mask", _unkeyed_output, _ANSWER),
    _swapped(
        "holders' key known to the dealer", [KeyFromPlan], _ANSWER, "KeyPart.seed", "Nonce.seed"
    ),
    _swapped("secret-dependent message size", [SizeFromSecret], "Shapes.(size)", "Shapes.sizes"),
    _swapped("retry when out of range", [AsksAgain], "SealedRequest.(size)"),
    _swapped(
        "evidence sent to a non-owner",
        [EvidenceToAll, IgnoresOthersEvidence],
        "SealedRequest.evidence",
        "SealedRequest.(size)",
    ),
    _patched("handles in the holders' layout", _handles_in_layout, "Plan.recipe", "Plan.(size)"),
    _patched("refusal names variables", _talkative_refusal, "Refusal.error", "Refusal.(size)"),
    _patched("unkeyed handle", _unkeyed_handles, "Shapes.part", "Shapes.sizes", "Terms.terms"),
    _patched("unpadded name set", _unpadded_sets, "PsiOffer.(size)"),
    _patched("fixed PSI key", _fixed_psi_keys, "PsiOffer.server_set", "PsiOffer.request"),
    _patched("sequence numbers ignored", _arrival_order, "Corrections.", "Opening.", "Refusal."),
)

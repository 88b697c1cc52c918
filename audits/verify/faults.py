"""Faults to plant in the sealed profile. With each, a query still gets the right answer.

A fault is in force for the simulators' runs as well, as it would be if the library had it.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
from attrs import evolve, frozen
from ccbnet_secure._core.crypto.rounds import ReciprocalRound, Round
from msgspec.structs import replace

from audits.verify.runs import Subject
from ccbnet_secure._core.crypto import beaver, committee, handles, psi
from ccbnet_secure._core.crypto.randomness import SeededEntropy
from ccbnet_secure._core.crypto.ring import Ints, Ring
from ccbnet_secure._core.mailbox import Run, Seat
from ccbnet_secure._core.protocol.local import Local
from ccbnet_secure._core.protocol.machine import Step, transition
from ccbnet_secure._core.protocol.wire import Header, Message
from ccbnet_secure._core.sealed import contributor, dealer, holder, requester
from ccbnet_secure._core.sealed.messages import Call, Plan, SealedRequest, Shapes

Context = AbstractContextManager[object]
Expand = Callable[[Ring, bytes, str, int], Ints]


@frozen
class Fault:
    """`shows_in` lists the `Message.field`s at which a report counts as having located it."""

    name: str
    subject: Subject
    shows_in: tuple[str, ...]


def _masks(prefix: str, faulty: Callable[[Expand, Ring, bytes, str, int], Ints]) -> Context:
    """Change how seeds expand under the labels with this prefix."""
    expand = Ring.expand

    def patched(ring: Ring, seed: bytes, label: str, count: int) -> Ints:
        if label.startswith(prefix):
            return faulty(expand, ring, seed, label, count)
        return expand(ring, seed, label, count)

    return patch.object(Ring, "expand", patched)


def _no_mask(expand: Expand, ring: Ring, seed: bytes, label: str, count: int) -> Ints:
    return np.zeros(count, dtype=object)


def _biased(expand: Expand, ring: Ring, seed: bytes, label: str, count: int) -> Ints:
    """Each bit is 1 with probability 7/16."""
    a, b, c, d = (expand(ring, seed, f"{label}/{n}", count) for n in range(4))
    mask: Ints = a & (b | c | d)
    return mask


def _one_for_all(expand: Expand, ring: Ring, seed: bytes, label: str, count: int) -> Ints:
    return expand(ring, seed, label, 1).repeat(count)


def _short(expand: Expand, ring: Ring, seed: bytes, label: str, count: int) -> Ints:
    """As long as the secret, with no bits to spare."""
    mask: Ints = expand(ring, seed, label, count) >> ring.bits // 2
    return mask


def _same_triple(expand: Expand, ring: Ring, seed: bytes, label: str, count: int) -> Ints:
    """The tenth round takes the triple of the ninth."""
    return expand(ring, seed, "triple 8" if label == "triple 9" else label, count)


@contextmanager
def _opened(division: int) -> Iterator[None]:
    """No mask on what the first division (normalisers) or the last (the total) divides by."""
    rounds: list[Sequence[Round]] = [()]
    deal, begin = committee.deal, committee.Triples.begin

    def dealing(steps: Sequence[Round], *rest: Any) -> Any:
        rounds[0] = steps
        return deal(steps, *rest)

    def beginning(triples: committee.Triples, *rest: Any) -> Any:
        rounds[0] = triples.rounds
        return begin(triples, *rest)

    def unmasked(expand: Expand, ring: Ring, seed: bytes, label: str, count: int) -> Ints:
        masks = expand(ring, seed, label, count)
        starts = [
            (n, r) for n, r in enumerate(rounds[0]) if isinstance(r, ReciprocalRound) and not r.step
        ]
        if starts and label == f"triple {starts[division][0]}":
            masks[: starts[division][1].reciprocals.count] = 0
        return masks

    with (
        patch.object(committee, "deal", dealing),
        patch.object(committee.Triples, "begin", beginning),
        _masks("triple", unmasked),
    ):
        yield


def _not_refreshed() -> Context:
    return patch.object(beaver, "refresh", lambda ring, share, common: ring.reduce(share))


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

    def patched(run: Run, header: Header, message: Message) -> list[Seat]:
        channel = (header.topic, header.kind, header.sender)
        due = run.taken.get(channel, 0)
        if header.sequence > due and (channel, due) not in run.mail:
            header = replace(header, sequence=due)
        return post(run, header, message)

    return patch.object(Run, "post", patched)


class SeedFromName(contributor.AwaitingCall):
    @transition
    def on_call(self, inbox: Mapping[str, Call], local: Local) -> Step[Any]:
        named = evolve(local, randomness=SeededEntropy(self.holdings.prepared.name))
        return super().on_call(inbox, named)


class SizeFromSecret(contributor.AwaitingSealedRequest):
    """Pads its shapes by one entry for each table entry above a half."""

    @transition
    def on_request(self, inbox: Mapping[str, SealedRequest], local: Local) -> Step[Any]:
        step = super().on_request(inbox, local)
        large = sum(int((t.factor.logs > np.log(0.5)).sum()) for t in self.prepared.tables.values())
        ((recipient, shapes),) = step.send
        assert isinstance(shapes, Shapes)
        sizes = shapes.sizes | {f"padding {n}": 1 for n in range(large)}
        return Step(step.state, [(recipient, replace(shapes, sizes=sizes))])


class EvidenceToAll(requester.AskingSealed):
    @transition
    def ask(self, local: Local) -> Step[Any]:
        step, evidence = super().ask(local), self.question.evidence
        return Step(step.state, [(p, replace(sent, evidence=evidence)) for p, sent in step.send])


class IgnoresOthersEvidence(contributor.AwaitingSealedRequest):
    @transition
    def on_request(self, inbox: Mapping[str, SealedRequest], local: Local) -> Step[Any]:
        request = inbox[self.requester]
        own = {h: state for h, state in request.evidence.items() if h in self.prepared.tables}
        return super().on_request({self.requester: replace(request, evidence=own)}, local)


class OneSeedForBoth(dealer.AwaitingShapes):
    @transition
    def on_shapes(self, inbox: Mapping[str, Shapes], local: Local) -> Step[Any]:
        return super().on_shapes(inbox, evolve(local, randomness=_Stuck(local.draw(64))))


class KeyFromPlan(holder.AwaitingPlan):
    """The holders' key follows from the seeds that the dealer chose."""

    @transition
    def on_plan(self, inbox: Mapping[str, Plan], local: Local) -> Step[Any]:
        (plan,) = inbox.values()
        return super().on_plan(inbox, evolve(local, randomness=SeededEntropy(plan.seed.hex())))


@frozen
class _Stuck:
    data: bytes

    def draw(self, size: int) -> bytes:
        return self.data[:size]


def _patched(name: str, context: Callable[[], Context], *shows_in: str) -> Fault:
    return Fault(name, Subject(context=context), shows_in)


def _swapped(name: str, classes: Sequence[type[Any]], *shows_in: str) -> Fault:
    return Fault(name, Subject({faulty.__bases__[0]: faulty for faulty in classes}), shows_in)


_SHARE, _OPENING = "InputShare.data", "Opening.data"
FAULTS = (
    _patched("missing mask", partial(_masks, "input", _no_mask), _SHARE),
    _patched("biased mask", partial(_masks, "input", _biased), _SHARE),
    _patched("short mask", partial(_masks, "input", _short), _SHARE),
    _patched("reused mask", partial(_masks, "input", _one_for_all), _SHARE),
    _patched(
        "reused triple", partial(_masks, "triple", _same_triple), "Corrections.data", _OPENING
    ),
    _swapped("one triple seed for both holders", [OneSeedForBoth], _OPENING),
    _swapped("seed derived from the party's name", [SeedFromName], _SHARE),
    _patched("opened normaliser", partial(_opened, 0), _OPENING),
    _patched("opened total", partial(_opened, -1), _OPENING),
    _patched("output shares not re-randomised", _not_refreshed, "AnswerShare.data"),
    _swapped("holders' key known to the dealer", [KeyFromPlan], "AnswerShare.data"),
    _swapped("secret-dependent message size", [SizeFromSecret], "Shapes.(size)"),
    _swapped(
        "evidence sent to a non-owner",
        [EvidenceToAll, IgnoresOthersEvidence],
        "SealedRequest.evidence",
        "SealedRequest.(size)",
    ),
    _patched("unkeyed handle", _unkeyed_handles, "Shapes.part"),
    _patched("unpadded name set", _unpadded_sets, "PsiOffer.(size)"),
    _patched("fixed PSI key", _fixed_psi_keys, "PsiOffer.server_set", "PsiOffer.request"),
    _patched("sequence numbers ignored", _arrival_order, "Corrections.", "Opening.", "Call."),
)

"""More planted faults for `prove`: in metering, in batches, and with no dealer."""

from collections.abc import Mapping
from math import prod
from typing import Any
from unittest.mock import patch

from attrs import evolve
from msgspec.structs import replace

from audits.common.faults import FAULTS, Context, Fault, Stuck
from ccbnet_secure._core.crypto import committee
from ccbnet_secure._core.crypto.circuit import Wire
from ccbnet_secure._core.crypto.randomness import SEED_BYTES, Stream, expand
from ccbnet_secure._core.protocol import policy
from ccbnet_secure._core.protocol.local import Local
from ccbnet_secure._core.protocol.machine import Step, transition
from ccbnet_secure._core.protocol.meter import Meter
from ccbnet_secure._core.sealed import cases, contributor, holder, program, requester
from ccbnet_secure._core.sealed.messages import AnswerShare, Call, InputShare, Shapes
from ccbnet_secure._core.transfer import roles


def _no_nonce() -> Context:
    """A replayed plan would then make a holder use its masks again."""
    return patch.object(committee, "Stream", lambda seed, label: Stream(seed[:SEED_BYTES], label))


def _any_meter() -> Context:
    return patch.object(holder, "check_meters", lambda program, inbox: None)


def _spare_bits() -> Context:
    """Each entry of the answer has one more bit."""
    metered, words = AnswerShare.metered, AnswerShare.words

    def wider(meter: Meter) -> Meter:
        return Meter(meter.rows, meter.entries, meter.bits + 1)

    def read(share: AnswerShare, sender: str, meter: Meter) -> Any:
        read, entries = words(share, sender, wider(meter)), meter.rows * meter.entries
        answer = read.shift(-1, read.ring)
        return read.ring.join([(answer, 0, entries), (read, entries, len(read))])

    return patch.multiple(AnswerShare, metered=lambda x, m: metered(x, wider(m)), words=read)


def _unpadded_combinations() -> Context:
    return patch.object(cases, "combinations", lambda own: prod([c.options.shape[-1] for c in own]))


def _rounded_before_selection() -> Context:
    """Rows with the same evidence then have the same last bit."""
    sound = program._selected

    def selected(by_case: Wire, *rest: Any) -> Wire:
        return sound(by_case.shift(48).shift(-48) if by_case.ring.bits > 64 else by_case, *rest)

    return patch.object(program, "_selected", selected)


def _gaps_left_out() -> Context:
    """A column in which every row has a gap is dropped, which saves work."""
    sound = cases.stated_columns

    def columns(*given: Any) -> list[cases.Varying]:
        return [column for column in sound(*given) if column.picks.any()]

    return patch.object(contributor, "stated_columns", columns)


def _counted_once() -> Context:
    sound = policy.count_answers
    return patch.object(
        policy, "count_answers", lambda own, q, rows, local: sound(own, q, 1, local)
    )


class KeysToAll(requester.AskingSealed):
    @transition
    def ask(self, local: Local) -> Step[Any]:
        step, keys = super().ask(local), self.question.batch.keys if self.question.batch else ()
        send: list[Any] = list(step.send)
        for at, (party, request) in enumerate(send):
            if request.batch and not request.approval:
                send[at] = party, replace(request, batch=replace(request.batch, keys=keys))
        return Step(step.state, send)


class MasksFromKeyPart(roles.AwaitingAllShapes):
    @transition
    def on_shapes(self, inbox: Mapping[str, Shapes], local: Local) -> Step[Any]:
        return super().on_shapes(inbox, evolve(local, randomness=Stuck(local.draw(SEED_BYTES))))


class TransfersFromContext(roles.AwaitingPaidInputs):
    """The other holder has the context too, and so could work out every pad of the transfers."""

    @transition
    def on_inputs(self, inbox: Mapping[str, InputShare], local: Local) -> Step[Any]:
        return super().on_inputs(inbox, evolve(local, randomness=Stuck(self.context)))


def _fixed_context() -> Context:
    return patch.object(roles, "expand", lambda key, label, size: expand(b"", label, size))


class ObeysFirstCall(contributor.AwaitingCall):
    @transition
    def on_call(self, inbox: Mapping[str, Call], local: Local) -> Step[Any]:
        return super().on_call(dict.fromkeys(inbox, next(iter(inbox.values()))), local)


def _role(name: str, faulty: type[Any], *shows_in: str) -> Fault:
    return Fault(name, shows_in, {faulty.__base__: faulty})  # type: ignore[dict-item]


_REUSED = next(fault for fault in FAULTS if fault.name == "reused triple")
# By the built-in federation in which each is to be found.
BY_FEDERATION = {
    "two parties and a helper": (
        Fault("masks without the holder's nonce", ("Opening.data",), context=_no_nonce),
        Fault("holder ignores the meter", ("InputShare.meter",), context=_any_meter),
        Fault("more bits than the meter", ("AnswerShare.data",), context=_spare_bits),
    ),
    "batches": (
        Fault("unpadded combinations", ("Shapes.combinations",), context=_unpadded_combinations),
        Fault(
            "rounded before rows select", ("AnswerShare.data",), context=_rounded_before_selection
        ),
        Fault("empty columns left out", ("Shapes.",), context=_gaps_left_out),
        Fault("a batch counts as one answer", ("Shapes.",), context=_counted_once),
        _role("a batch's keys ignore key_to", KeysToAll, "SealedRequest.batch"),
    ),
    "no dealer": (
        _role("masks from the shared key part", MasksFromKeyPart, "Opening.data", "Transfer."),
        _role("transfers seeded by the context", TransfersFromContext, "Transfer."),
        Fault("one context for all transfers", ("Transfer.",), context=_fixed_context),
        evolve(_REUSED, name="reused triple with no dealer"),
        _role("a party obeys one holder's call", ObeysFirstCall, "Call.free_values"),
    ),
}

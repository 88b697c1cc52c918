"""Malformed, repeated and out-of-order messages, at the host and at a bare role."""

import contextlib

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ccbnet_secure import errors
from ccbnet_secure._core.protocol import wire
from ccbnet_secure._core.protocol.local import Local
from ccbnet_secure._core.protocol.machine import advance
from ccbnet_secure._core.protocol.question import phrase
from ccbnet_secure._core.setup.setup_messages import Terms
from ccbnet_secure._host import Host
from ccbnet_secure._paper import save
from ccbnet_secure._paper.messages import RealFactor, Reply, Request
from ccbnet_secure._simulation.blueprint import Blueprint
from ccbnet_secure._simulation.driver import LocalDriver
from tests.support import example_models

SESSION = wire.Session("query", "q", "fab", 1)


@pytest.fixture(scope="module")
def prepared():
    return {p.name: p for p in LocalDriver().set_up(Blueprint(example_models(), "paper"))}


def halfway(prepared):
    """The fab, waiting for the vendor alone; the vendor; the request; and the reply."""
    fab, vendor = Host("fab"), Host("vendor")
    for host in fab, vendor:
        host.restore(1, prepared[host.name])
    own, request = fab.ask(SESSION, phrase(prepared["fab"], ["Overlay"], {}))
    fab.receive("fab", fab.receive("fab", own.data)[0].data)
    (reply,) = vendor.receive("fab", request.data)
    return fab, vendor, request, reply


def rewritten(packet, message=None, **fields):
    header, original = wire.decode(packet.data)
    message = message or original
    header = msgspec.structs.replace(header, kind=type(message).__name__, **fields)
    return wire.encode(header, message)


def test_a_repeated_message_is_named_also_after_the_session(prepared):
    _, vendor, request, _ = halfway(prepared)
    with pytest.raises(errors.RepeatedMessageError, match="fab sent the same Request twice"):
        vendor.receive("fab", request.data)
    vendor.close(SESSION)
    with pytest.raises(errors.RepeatedMessageError, match="has ended"):
        vendor.receive("fab", request.data)


@pytest.mark.parametrize(
    ("spoil", "error"),
    [
        (lambda reply: b"", errors.MalformedMessageError),
        (lambda reply: reply.data[:-1], errors.MalformedMessageError),
        (lambda reply: reply.data + b"\0", errors.MalformedMessageError),
        (lambda reply: b"CCB\x01" + reply.data[4:], errors.VersionError),
        (lambda reply: rewritten(reply, sender="fab"), errors.UnexpectedMessageError),
        (lambda reply: rewritten(reply, recipient="vendor"), errors.UnexpectedMessageError),
        (lambda reply: rewritten(reply, Terms(())), errors.UnexpectedMessageError),
        (lambda reply: rewritten(reply, sequence=2**30), errors.UnexpectedMessageError),
        (
            lambda reply: rewritten(reply, session=wire.Session("query", "q", "fab", 9)),
            errors.VersionError,
        ),
        (
            lambda reply: rewritten(reply, Reply((RealFactor((), np.array(np.nan)),), ())),
            errors.MalformedMessageError,
        ),
    ],
)
def test_a_bad_message_is_blamed_on_its_sender_and_changes_nothing(prepared, spoil, error):
    fab, _, _, reply = halfway(prepared)
    with pytest.raises(error, match="vendor"):
        fab.receive("vendor", spoil(reply))
    fab.receive("vendor", reply.data)
    assert fab.answer(SESSION).sum() == pytest.approx(1)


def test_a_reply_that_would_be_misread_ends_the_query(prepared):
    overlay = prepared["fab"].handles["overlay"]
    _, genuine = wire.decode(halfway(prepared)[3].data)
    for reply in [
        Reply(genuine.factors, ()),  # without its shares
        Reply((*genuine.factors, RealFactor((overlay,), np.zeros(1))), genuine.shares),
        Reply(genuine.factors, genuine.shares * 2),
    ]:
        fab, _, _, packet = halfway(prepared)
        fab.receive("vendor", rewritten(packet, reply))
        assert isinstance(fab.failure(SESSION), errors.MalformedMessageError)
        assert fab.answer(SESSION) is None


def test_a_role_rejects_a_message_out_of_order(prepared):
    request = Request((), {}, None, 0)
    waiting = save.Asking(prepared["fab"], phrase(prepared["fab"], ["Etch"], {})).ask(Local()).state
    with pytest.raises(
        errors.UnexpectedMessageError, match=r"vendor sent Request.*AwaitingReplies"
    ):
        waiting.on_replies({"fab": Reply((), ()), "vendor": request}, Local())
    with pytest.raises(errors.UnexpectedMessageError, match="still needs Reply from vendor"):
        waiting.on_replies({"fab": Reply((), ())}, Local())
    with pytest.raises(errors.UnexpectedMessageError, match=r"fab sent Request.*Replied"):
        advance(save.Replied(), {"fab": request}, Local())


@settings(max_examples=300)
@given(st.lists(st.tuples(st.integers(0, 10**6), st.integers(0, 255)), min_size=1, max_size=3))
def test_changed_bytes_give_a_named_error_or_a_distribution(prepared, edits):
    fab, _, _, reply = halfway(prepared)
    data = bytearray(reply.data)
    for position, byte in edits:
        data[position % len(data)] = byte
    with contextlib.suppress(errors.ProtocolError):
        fab.receive("vendor", bytes(data))
    answer = fab.answer(SESSION)
    assert answer is None or answer.sum() == pytest.approx(1)


def test_the_encoding_of_version_3():
    header = wire.Header(SESSION, "", "fab", "vendor", "Request", 0, 1)
    data = wire.encode(header, Request(("t",), {"e": 1}, None, 1))
    assert data[:4] == b"CCB\x03"
    body = b"\x84\xa7targets\x91\xa1t\xa8evidence\x81\xa1e\x01\xa3key\xc0\xabfree_values\x01"
    assert data[6 + int.from_bytes(data[4:6]) :] == body

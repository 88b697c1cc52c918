"""What a node refuses, and that it goes on serving afterwards."""

import functools
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import grpc
import msgspec
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization

from benchmarks.nodes import Deployment, eventually
from ccbnet_secure import errors
from ccbnet_secure._core.protocol import wire
from ccbnet_secure._core.protocol.view import Sent
from ccbnet_secure._core.sealed.messages import Opening
from ccbnet_secure._node.control import Ask, Update
from ccbnet_secure._node.directory.node_file import NodeFile
from ccbnet_secure._node.net import transport
from ccbnet_secure._node.net.identity import Identity
from ccbnet_secure._node.sessions.exchange import new_id
from ccbnet_secure._node.settings import Peer
from tests.network.helpers import (
    answer,
    arm,
    at_rest,
    call,
    expected,
    identity,
    kinds_received,
    models,
    spent,
    views,
    with_tripwires,
)

LIMITS = {"max_message_mib": 1, "max_buffered_mib": 2, "max_open_queries": 8}


@pytest.fixture(scope="module")
def deployment(tmp_path_factory):
    root = tmp_path_factory.mktemp("nodes")
    options = {"limits": LIMITS, "record": True, "prepare": with_tripwires}
    with Deployment(root, models(), ["helper"], **options) as nodes:
        yield nodes.start().ready()


@pytest.fixture
def nodes(deployment):
    yield deployment
    assert answer(deployment) == expected(models())
    eventually(lambda: at_rest(deployment))
    for name in deployment.members:
        assert "Traceback" not in (deployment.root / name / "log").read_text()


def opening(nodes, sender="fab", session=None, size=0, sequence=0):
    """A well-formed message to the vendor, which would wait there for a role to take it."""
    session = session or new_session(nodes)
    header = wire.Header(session, "", sender, "vendor", "Opening", sequence, 1)
    return wire.encode(header, Opening(0, (bytes(size),)))


def new_session(nodes):
    return wire.Session("query", new_id(), "fab", nodes.clients["fab"].status().version)


@functools.cache
def first_for_the_dealer(nodes):
    answer(nodes)
    eventually(lambda: at_rest(nodes))
    return next(kind for party, kind in kinds_received(nodes, "query") if party == "helper")


def close(nodes, session):
    call(nodes, identity(nodes, "fab"), "vendor", wire.pack(session), "Close", reply_kind=None)


def issued_by(issuer):
    """A new key, with a certificate that a member's key has signed."""
    fresh = Identity.generate()
    own, parent = (x509.load_pem_x509_certificate(i.certificate.encode()) for i in (fresh, issuer))
    now = datetime.now(UTC)
    days = now - timedelta(1), now + timedelta(1)
    certificate = x509.CertificateBuilder(
        parent.subject, own.subject, own.public_key(), 1, *days, list(own.extensions)
    ).sign(serialization.load_pem_private_key(issuer.key.encode(), None), hashes.SHA256())
    return Identity(fresh.key, certificate.public_bytes(serialization.Encoding.PEM).decode())


def test_an_unknown_certificate(nodes):
    for stranger in Identity.generate(), issued_by(identity(nodes, "fab")):
        with pytest.raises(errors.PeerError, match=r"vendor at .* has not pinned the certificate"):
            call(nodes, stranger, "vendor", opening(nodes))


def test_no_certificate_and_no_tls(nodes):
    address, pin = nodes.addresses["vendor"], identity(nodes, "vendor").certificate.encode()
    options = transport._CHANNEL_OPTIONS
    for channel in (
        grpc.insecure_channel(address, options),
        grpc.secure_channel(address, grpc.ssl_channel_credentials(pin), options),
    ):
        with channel, pytest.raises(grpc.RpcError) as raised:
            channel.unary_unary(f"{transport.SERVICE}/Hello")(b"", timeout=30)
        assert raised.value.code() == grpc.StatusCode.UNAVAILABLE


@pytest.mark.parametrize("shown", ["the pin", "another member's", "one that the pinned key signed"])
def test_a_server_must_show_the_pinned_certificate(nodes, shown):
    pinned = identity(nodes, "vendor")
    own = {"the pin": pinned, "another member's": identity(nodes, "helper")}.get(shown)
    own = own or issued_by(pinned)
    chain = own.certificate + (pinned.certificate if own != pinned else "")
    server = grpc.server(ThreadPoolExecutor(1))
    credentials = grpc.ssl_server_credentials([(own.key.encode(), chain.encode())])
    peer = Peer(
        f"127.0.0.1:{server.add_secure_port('127.0.0.1:0', credentials)}", pinned.certificate
    )
    server.start()
    channel = transport.open_channel(grpc, identity(nodes, "fab"), peer, -1)
    with channel, pytest.raises(grpc.RpcError) as raised:
        channel.unary_unary("/mock/Call")(b"", timeout=30)
    server.stop(None)
    if own == pinned:
        assert raised.value.code() == grpc.StatusCode.UNIMPLEMENTED
    else:
        error = transport.explain(raised.value, "fab", "vendor", peer.address)
        assert "did not show the certificate that fab has pinned" in str(error)


def test_a_member_that_claims_another_name(nodes):
    helper = identity(nodes, "helper")
    with pytest.raises(errors.UnexpectedMessageError, match=r"helper sent .* addressed from 'fab'"):
        call(nodes, helper, "vendor", opening(nodes, "fab"))
    for method in "Close", "Commit":
        with pytest.raises(errors.UnexpectedMessageError, match="helper tried to steer 'fab'"):
            call(nodes, helper, "vendor", wire.pack(new_session(nodes)), method)


def test_only_the_operator_asks_updates_or_sees_status(nodes):
    calls = {"Ask": Ask(("B",), {}, None), "Update": Update(None, True), "Status": None}
    others_operator = NodeFile.read(nodes.root / "fab").operator()[0]
    for method, request in calls.items():
        for member in "fab", "helper":
            with pytest.raises(errors.UnexpectedMessageError, match="only a node's own operator"):
                call(nodes, identity(nodes, member), "vendor", wire.pack(request), method)
        with pytest.raises(errors.PeerError, match="has not pinned"):
            call(nodes, others_operator, "vendor", wire.pack(request), method)
    with pytest.raises(errors.UnexpectedMessageError, match="from its operator"):
        call(nodes, others_operator, "fab", opening(nodes))
    with pytest.raises(errors.InputError, match="helper is a helper"):
        answer(nodes, "helper")


def test_a_replayed_message_also_after_a_restart(nodes):
    answer(nodes)
    eventually(lambda: at_rest(nodes))
    sent = [e.data for view in views(nodes, "fab") for e in view.events if isinstance(e, Sent)]
    by_kind = {h.kind: data for data in sent if (h := wire.peek(data)).recipient == "vendor"}
    assert {"InputShare", "PsiOffer", "Opening"} <= by_kind.keys()
    before = spent(nodes)
    for _ in range(2):
        for data in by_kind.values():
            with pytest.raises(errors.RepeatedMessageError, match="ended"):
                call(nodes, identity(nodes, "fab"), "vendor", data)
        assert spent(nodes) == before
        nodes.restart("vendor")


def test_a_repeat_within_a_session_and_a_session_from_long_ago(nodes):
    fab, session = identity(nodes, "fab"), new_session(nodes)
    assert call(nodes, fab, "vendor", opening(nodes, session=session)).fault is None
    with pytest.raises(errors.RepeatedMessageError, match="twice"):
        call(nodes, fab, "vendor", opening(nodes, session=session))
    close(nodes, session)
    old = msgspec.structs.replace(session, id=f"{int(time.time()) - 7200:010x}{'0' * 22}")
    with pytest.raises(errors.RepeatedMessageError, match="over an hour away"):
        call(nodes, fab, "vendor", opening(nodes, session=old))


def test_an_oversized_message(nodes):
    with pytest.raises(errors.TooLargeError, match=r"vendor at .* passes max_message_mib"):
        call(nodes, identity(nodes, "fab"), "vendor", opening(nodes, size=2**20))


def test_early_messages_are_bounded_in_bytes(nodes):
    fab, session = identity(nodes, "fab"), new_session(nodes)
    for sequence in range(2):
        call(nodes, fab, "vendor", opening(nodes, "fab", session, 900_000, sequence))
    with pytest.raises(errors.BusyError, match="max_buffered_mib"):
        call(nodes, fab, "vendor", opening(nodes, size=900_000))
    close(nodes, session)


def test_open_queries_are_bounded_for_each_requester(nodes):
    sessions = [new_session(nodes) for _ in range(LIMITS["max_open_queries"])]
    for session in sessions:
        call(nodes, identity(nodes, "fab"), "vendor", opening(nodes, session=session))
    with pytest.raises(errors.BusyError, match="vendor has 8 open queries of fab"):
        answer(nodes)
    assert answer(nodes, "vendor") == expected(models())
    for session in sessions:
        close(nodes, session)


def test_another_protocol_version(nodes):
    fab, data = identity(nodes, "fab"), opening(nodes)
    with pytest.raises(errors.VersionError, match="fab speaks protocol version 9"):
        call(nodes, fab, "vendor", data[:3] + b"\x09" + data[4:])
    for theirs, older in ("ccbnet.v9", "vendor"), ("ccbnet.v2", "fab"):
        with pytest.raises(errors.VersionError, match=f"'{theirs}'. So {older} must upgrade"):
            call(nodes, fab, "vendor", b"", "Hello", f"/{theirs}")


def test_another_set_up_version_and_garbage(nodes):
    fab = identity(nodes, "fab")
    with pytest.raises(errors.VersionError, match="set-up version 99"):
        call(
            nodes, fab, "vendor", opening(nodes, session=wire.Session("query", new_id(), "fab", 99))
        )
    for method in "Deliver", "Reserve", "Start", "Save", "Close":
        with pytest.raises(errors.MalformedMessageError, match=r"^fab sent"):
            call(nodes, fab, "vendor", b"\xc1garbage", method)
    session = new_session(nodes)
    with pytest.raises(errors.MalformedMessageError, match=r"^fab sent"):
        call(nodes, fab, "vendor", opening(nodes, session=session)[:-1])
    close(nodes, session)


def test_the_request_rate(tmp_path):
    with Deployment(tmp_path, models(), ["helper"]) as nodes:
        nodes.start().ready()
        nodes.edit("vendor", "per_second = 200", "per_second = 2", "node.toml")
        nodes.restart("vendor")
        with ThreadPoolExecutor(16) as pool:
            asked = [pool.submit(answer, nodes) for _ in range(16)]
        refusals = [str(e) for each in asked if isinstance(e := each.exception(), errors.BusyError)]
        assert any("vendor takes 2 requests a second from fab" in text for text in refusals)
        assert all(nodes.clients["vendor"].status() for _ in range(5))  # which are no queries
        patiently = lambda: time.sleep(1) or answer(nodes)  # noqa: E731
        assert eventually(patiently, passing=errors.BusyError) == expected(models())


def test_it_listens_on_loopback(nodes):
    nodes.edit("helper", nodes.addresses["helper"], "helper.example:7003")
    assert NodeFile.read(nodes.root / "helper").listen_address() == "127.0.0.1:7003"
    nodes.edit("helper", "helper.example:7003", nodes.addresses["helper"])


@pytest.mark.parametrize(
    ("variable", "form"), [("grpc_proxy", "http://{}"), ("GRPC_ADDRESS_HTTP_PROXY", "{}")]
)
def test_it_ignores_proxies(nodes, monkeypatch, variable, form):
    with socket.create_server(("127.0.0.1", 0)) as proxy:
        for exempting in "no_proxy", "no_grpc_proxy":
            monkeypatch.delenv(exempting, raising=False)
        monkeypatch.setenv(variable, form.format(f"127.0.0.1:{proxy.getsockname()[1]}"))
        monkeypatch.setenv("GRPC_ADDRESS_HTTP_PROXY_ENABLED_ADDRESSES", "127.0.0.1")
        nodes.clients["fab"].close()
        assert nodes.clients["fab"].status().ready
        proxy.setblocking(False)
        with pytest.raises(BlockingIOError):
            proxy.accept()
        proxy.settimeout(60)
        with grpc.insecure_channel(nodes.addresses["fab"]) as control:  # gRPC's own default
            connecting = control.unary_unary("/mock/Call").future(b"", timeout=60)
            proxy.accept()[0].close()
            connecting.cancel()


def test_an_absent_peer_is_named_though_the_requester_never_calls_it(nodes):
    arm(nodes, "helper", f"before-{first_for_the_dealer(nodes)}")
    with pytest.raises(errors.PeerError, match=r"^helper at "):
        answer(nodes)
    nodes.kill("helper")  # waits until its port is closed too
    with pytest.raises(errors.PeerError, match=r"^helper at .* is not running"):
        answer(nodes, "vendor")
    status = nodes.clients["fab"].status()
    assert not status.ready
    assert [peer.name for peer in status.peers if peer.problem] == ["helper"]
    nodes.start("helper")


def test_deadlines_name_the_stuck_member_and_not_those_who_wait(nodes):
    nodes.edit("fab", "query_timeout = 60", "query_timeout = 4", "node.toml")
    nodes.restart("fab")
    arm(nodes, "helper", f"before-{first_for_the_dealer(nodes)}", "stall")
    with pytest.raises(errors.PeerError) as raised:
        answer(nodes)
    (nodes.root / "helper" / f"trip-before-{first_for_the_dealer(nodes)}").unlink()
    assert str(raised.value).endswith("fab's query_timeout; still computing: helper")
    eventually(lambda: at_rest(nodes))
    arm(nodes, "helper", f"before-{first_for_the_dealer(nodes)}", "SIGSTOP")
    # The greeting's deadline and that of gRPC's own ping end about a second apart.
    silent = r"^helper at .* (did not answer fab in time|has gone silent for fab)"
    with pytest.raises(errors.PeerError, match=silent):
        answer(nodes)
    nodes.edit("fab", "query_timeout = 4", "query_timeout = 60", "node.toml")
    nodes.restart("fab")
    nodes.restart("helper")
    nodes.restart("vendor")


def test_a_session_whose_requester_is_gone_ends_at_its_deadline(nodes):
    nodes.edit("vendor", "query_timeout = 60", "query_timeout = 3", "node.toml")
    nodes.restart("vendor")
    message = opening(nodes)
    call(nodes, identity(nodes, "fab"), "vendor", message)
    eventually(lambda: at_rest(nodes), 30)
    with pytest.raises(errors.RepeatedMessageError, match="has ended this session"):
        call(nodes, identity(nodes, "fab"), "vendor", message)
    nodes.edit("vendor", "query_timeout = 3", "query_timeout = 60", "node.toml")
    nodes.restart("vendor")

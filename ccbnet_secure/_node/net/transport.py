"""gRPC with mutual TLS and pinned certificates. It moves bytes, and names who sent them."""

import asyncio
from collections import Counter
from collections.abc import Awaitable, Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

import grpc
from attrs import define

from ccbnet_secure._common.log import log
from ccbnet_secure._core.protocol import wire
from ccbnet_secure._node import calls
from ccbnet_secure._node.calls import OPERATOR, Call, Routes, parse
from ccbnet_secure._node.control import Fault, Greeting, SessionEndedError
from ccbnet_secure._node.net.identity import TLS_NAME, Identity, certificates_in, lapse
from ccbnet_secure._node.net.tasks import spawn
from ccbnet_secure._node.settings import Peer
from ccbnet_secure.errors import (
    BusyError,
    CCBNetError,
    ConfigError,
    PeerError,
    RefusedError,
    TooLargeError,
    UnavailableError,
    VersionError,
)

T = TypeVar("T")
Q = TypeVar("Q")

SERVICE = f"/ccbnet.v{wire.PROTOCOL_VERSION}"
PROMPT_SECONDS = 5.0  # for a call that needs no work
_ASKING = {f"{SERVICE}/{call.name}" for call in (calls.ASK, calls.ASK_CHUNK)}
RELEASE_PROBE = "Protocol"  # every release after 0.2.0 answers it, whatever its caller speaks
_OK, _FAILED = b"\0", b"\1"
_MAX_RECEIPT_BYTES = 2**20
_LEAST_MESSAGE_LIMIT = 2**20
# gRPC has one code for every failed connection. Its text chooses our advice, and nothing else.
_HINTS = {
    ("certificate_verify_failed", "peer name"): "did not show the certificate that {} has pinned "
    "for it",
    ("connection refused",): "is not running, or not reachable from {}; start its node",
    ("resol", "lookup", "unreachable", "no route"): "cannot be found from {}; check the address",
    ("timeout", "timed out"): "has gone silent for {}; check that node and the network",
}
_NO_HINT = "dropped the connection: it has stopped, hangs, or has not pinned the certificate of {}"
_PING_MS, _SILENCE_MS = 5000, 10000
_CHANNEL_OPTIONS = (
    ("grpc.ssl_target_name_override", TLS_NAME),
    ("grpc.enable_http_proxy", 0),
    ("grpc.address_http_proxy_enabled_addresses", ""),  # a second kind, which that leaves on
    ("grpc.enable_retries", 0),
    ("grpc.service_config_disable_resolution", 1),
    ("grpc.use_local_subchannel_pool", 1),  # a new channel does not inherit a back-off
    # gRPC's own threads answer pings, so a peer that computes is not taken for one that is gone.
    ("grpc.keepalive_time_ms", _PING_MS),
    ("grpc.keepalive_timeout_ms", _SILENCE_MS),
    ("grpc.http2.ping_timeout_ms", _SILENCE_MS),
    ("grpc.http2.max_pings_without_data", 0),
    ("grpc.keepalive_permit_without_calls", 1),
)
_SERVER_OPTIONS = (
    ("grpc.so_reuseport", 0),
    ("grpc.server_handshake_timeout_ms", 20000),
    ("grpc.http2.min_ping_interval_without_data_ms", _PING_MS // 5),
    ("grpc.keepalive_permit_without_calls", 1),
)


def open_channel(api: Any, identity: Identity, peer: Peer, max_reply: int) -> Any:
    """`api` is `grpc` or `grpc.aio`. The only root of trust is the pin, which is no CA."""
    credentials = grpc.ssl_channel_credentials(
        peer.certificate.encode(), identity.key.encode(), identity.certificate.encode()
    )
    options = [*_CHANNEL_OPTIONS, ("grpc.max_receive_message_length", max_reply)]
    return api.secure_channel(f"dns:///{peer.address}", credentials, options)


def unwrap(reply: bytes, kind: type[T], sender: str) -> T:
    """The value in a reply, or the error in it."""
    if reply[:1] != _OK:
        raise parse(reply[1:], Fault, sender).as_error()
    return parse(reply[1:], kind, sender)


def explain(error: Any, caller: str, name: str, address: str, size: int = 0) -> CCBNetError:
    """A failed call of `size` bytes, as an error that names the peer. Its code gives the class."""
    code, peer = error.code(), f"{name} at {address}"
    if code == grpc.StatusCode.RESOURCE_EXHAUSTED and size > _LEAST_MESSAGE_LIMIT:
        return TooLargeError(f"a message between {caller} and {peer} passes max_message_mib")
    if code == grpc.StatusCode.RESOURCE_EXHAUSTED:
        return BusyError(f"{peer} is out of resources; try again shortly")
    if code == grpc.StatusCode.DEADLINE_EXCEEDED:
        return PeerError(f"{peer} did not answer {caller} in time; check that node")
    details = (error.details() or "").lower()
    hints = (hint for words, hint in _HINTS.items() if any(word in details for word in words))
    return PeerError(f"{peer} {next(hints, _NO_HINT).format(caller)}")


def check_release(reply: bytes, name: str) -> None:
    """Given a node's reply to `RELEASE_PROBE`, raises if the node is too old to know that call."""
    if reply[:1] != _OK:
        raise VersionError(
            f"{name} runs ccbnet-secure 0.2.0 or earlier, and must upgrade: install the release "
            f"that speaks {SERVICE[1:]} there, and restart the node. It keeps its state"
        ) from None


def _other_protocol(name: str, caller: str, service: str) -> VersionError:
    """Says which of the two must upgrade. Releases that do not know this show the text as it is."""
    number = service.removeprefix("/ccbnet.v")
    older = number.isdecimal() and len(number) < 9 and int(number) < wire.PROTOCOL_VERSION
    caller = f"{name}'s operator" if caller == OPERATOR else caller
    return VersionError(
        f"{name} speaks {SERVICE[1:]}, and {caller} speaks "
        f"{service[1:]!r:.40}. So {caller if older else name} must upgrade: install the newer "
        "release there and restart it. A node keeps its state"
    )


class Server:
    """Serves the callers whose certificates are pinned. Nobody else completes a handshake."""

    def __init__(
        self, name: str, identity: Identity, operator: Callable[[], str], routes: Routes
    ) -> None:
        """`operator` gives the operator's certificate as it is now, or nothing."""
        self._name, self.identity, self.operator, self._routes = name, identity, operator, routes
        self._peers: dict[str, str] = {}
        self._offered: object = None

    def pin(self, peers: Mapping[str, Peer]) -> None:
        self._peers = {c: n for n, p in peers.items() for c in certificates_in(p.certificate)}

    def _callers(self) -> dict[str, str]:
        return dict.fromkeys(certificates_in(self.operator()), OPERATOR) | self._peers

    async def start(self, listen: str, max_message: int) -> int:
        """Returns the port."""
        options = [*_SERVER_OPTIONS, ("grpc.max_receive_message_length", max_message)]
        self._server = grpc.aio.server(handlers=[_AnyMethod(self._serve)], options=options)
        credentials = grpc.dynamic_ssl_server_credentials(
            self._tls(), self._new_tls, require_client_authentication=True
        )
        try:
            port: int = self._server.add_secure_port(listen, credentials)
        except RuntimeError:
            raise ConfigError(
                f"{self._name} cannot listen on {listen}; stop what uses that port, or change it"
            ) from None
        await self._server.start()
        return port

    async def stop(self) -> None:
        await self._server.stop(None)

    def _tls(self) -> Any:
        self._offered = identity, callers = self.identity, self._callers()
        pair = identity.key.encode(), identity.certificate.encode()
        roots = "".join(callers) or identity.certificate  # gRPC needs one
        return grpc.ssl_server_certificate_configuration([pair], roots.encode())

    def _new_tls(self) -> Any:
        """gRPC asks before each handshake."""
        return None if self._offered == (self.identity, self._callers()) else self._tls()

    async def _serve(self, path: str, request: bytes, context: Any) -> bytes:
        # At every call, since a connection can outlive its pin.
        shown = (context.auth_context().get("x509_pem_cert") or [b""])[0].decode()
        caller = self._peers.get(shown) or self._callers().get(shown)
        reply = spawn(self._reply(caller, shown, path, request))
        # A caller that hangs up must not interrupt the work half way, unless it is its own query.
        return await (reply if caller == OPERATOR and path in _ASKING else asyncio.shield(reply))

    async def _reply(self, caller: str | None, shown: str, path: str, request: bytes) -> bytes:
        service, _, method = path.rpartition("/")
        try:
            if caller is None:
                raise PeerError(f"{self._name} has not pinned the caller's certificate")
            if problem := lapse(shown, caller.strip("/"), " --operator" * (caller == OPERATOR)):
                raise PeerError(problem)
            if method == RELEASE_PROBE:
                return _OK + wire.pack(wire.PROTOCOL_VERSION)
            if service != SERVICE:
                raise _other_protocol(self._name, caller, service)
            return _OK + wire.pack(await self._routes.answer_bytes(caller, method, request))
        except Exception as error:
            if isinstance(error, SessionEndedError):
                log.info("a message came after the end of its session")
            elif caller == OPERATOR or isinstance(error, BusyError | UnavailableError):
                log.info("could not serve", caller=caller, error=type(error).__name__)
            else:
                log.warning("refused", caller=caller, error=type(error).__name__)
            return _FAILED + wire.pack(Fault.of(named(error, self._name)))


def named(error: Exception, member: str) -> CCBNetError:
    """An unforeseen error's text could hold anything, so only its type goes on."""
    if isinstance(error, CCBNetError):
        return error
    return RefusedError(f"{member} could not do its part ({type(error).__name__})")


@define
class _AnyMethod(grpc.GenericRpcHandler):  # type: ignore[misc]
    serve: Callable[[str, bytes, Any], Awaitable[bytes]]

    def service(self, details: Any) -> Any:
        return grpc.unary_unary_rpc_method_handler(partial(self.serve, details.method))


class Peers:
    """Calls to the other members, over one kept channel each; a call to itself skips the wire."""

    def __init__(self, name: str, identity: Identity, routes: Routes) -> None:
        self.pinned: Mapping[str, Peer] = {}
        self._name, self.identity, self._routes = name, identity, routes
        self._channels: dict[Peer, Any] = {}
        self._calls: Counter[Any] = Counter()  # under way, on each channel that is still open

    def pin(self, peers: Mapping[str, Peer]) -> None:
        self.pinned = peers
        self._channels = {p: c for p, c in self._channels.items() if p in peers.values()}
        self._close_unused()

    def show(self, identity: Identity) -> None:
        """Calls under way end on their old connections."""
        if identity != self.identity:
            self.identity, self._channels = identity, {}
            self._close_unused()

    async def close(self) -> None:
        await asyncio.gather(*(channel.close() for channel in self._calls))

    async def greet(
        self, members: Iterable[str], timeout: float = PROMPT_SECONDS
    ) -> dict[str, Greeting | CCBNetError]:
        async def hello(member: str) -> tuple[str, Greeting | CCBNetError]:
            try:
                return member, await self.call(member, calls.HELLO, None, timeout)
            except CCBNetError as error:
                return member, error

        return dict(await asyncio.gather(*map(hello, members)))

    async def call(self, name: str, call: Call[Q, T], request: Q, timeout: float) -> T:
        if name == self._name:
            return await self._routes.answer(name, call, request)
        if name not in self.pinned:
            raise PeerError(f"{self._name} has no address and certificate for {name}")
        peer = self.pinned[name]
        for whose, pin in (name, peer.certificate), (self._name, self.identity.certificate):
            if problem := lapse(pin, whose):
                raise PeerError(problem)
        data = call.encode(request)
        try:
            return unwrap(await self._send(peer, call.name, data, timeout), call.reply, name)
        except grpc.RpcError as error:
            raise explain(error, self._name, name, peer.address, len(data)) from None
        except VersionError:
            with suppress(grpc.RpcError):
                check_release(await self._send(peer, RELEASE_PROBE, b"", PROMPT_SECONDS), name)
            raise

    async def _send(self, peer: Peer, method: str, data: bytes, timeout: float) -> bytes:
        channel = self._channels.get(peer)
        if channel is None or channel.get_state() == grpc.ChannelConnectivity.TRANSIENT_FAILURE:
            # A failed channel would back off, and a new one finds a restarted peer at once.
            channel = open_channel(grpc.aio, self.identity, peer, _MAX_RECEIPT_BYTES)
            self._channels[peer] = channel
        self._calls[channel] += 1
        try:
            reply: bytes = await channel.unary_unary(f"{SERVICE}/{method}")(data, timeout=timeout)
        finally:
            self._calls[channel] -= 1
            if len(self._calls) > len(self._channels):
                self._close_unused()
        return reply

    def _close_unused(self) -> None:
        """A channel that is merely dropped would keep its connection, or keep dialling."""
        for channel, under_way in list(self._calls.items()):
            if not under_way and channel not in self._channels.values():
                del self._calls[channel]
                spawn(channel.close())

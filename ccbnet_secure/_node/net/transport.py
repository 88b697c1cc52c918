"""gRPC with mutual TLS and pinned certificates. It moves bytes, and names who sent them."""

import asyncio
from collections import Counter
from collections.abc import Awaitable, Callable, Coroutine, Mapping
from functools import partial
from typing import Any, TypeVar

import grpc
from attrs import define

from ccbnet_secure._common.log import log
from ccbnet_secure._core.protocol import wire
from ccbnet_secure._node.control import Fault
from ccbnet_secure._node.net.identity import TLS_NAME, Identity, certificates_in, lapse
from ccbnet_secure._node.settings import Peer
from ccbnet_secure.errors import (
    BusyError,
    CCBNetError,
    ConfigError,
    MalformedMessageError,
    PeerError,
    RefusedError,
    TooLargeError,
    VersionError,
)

T = TypeVar("T")
Handler = Callable[[str, str, bytes], Awaitable[Any]]  # caller, method, request

SERVICE = f"/ccbnet.v{wire.PROTOCOL_VERSION}"
OPERATOR = "/operator"  # no member's name has a slash
_ASK = f"{SERVICE}/Ask"
_OK, _FAILED = b"\0", b"\1"
_MAX_RECEIPT_BYTES = 2**20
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
_tasks: set[asyncio.Task[Any]] = set()


def spawn(work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
    """Start a task that runs to its end even if nobody waits for it."""
    task = asyncio.create_task(work)
    _tasks.add(task)
    task.add_done_callback(_ended)
    return task


def _ended(task: asyncio.Task[Any]) -> None:
    """In place of asyncio's traceback for a task that nobody awaits, which could show secrets."""
    _tasks.discard(task)
    error = None if task.cancelled() else task.exception()
    if error and not isinstance(error, CCBNetError):
        log.warning("crashed", error=type(error).__name__)


async def cancel_spawned() -> None:
    while _tasks:
        for task in _tasks:
            task.cancel()
        await asyncio.wait(_tasks, timeout=0.1)  # some tell their peers on the way out


def open_channel(api: Any, identity: Identity, peer: Peer, max_reply: int) -> Any:
    """`api` is `grpc` or `grpc.aio`. The only root of trust is the pin, which is no CA."""
    credentials = grpc.ssl_channel_credentials(
        peer.certificate.encode(), identity.key.encode(), identity.certificate.encode()
    )
    options = [*_CHANNEL_OPTIONS, ("grpc.max_receive_message_length", max_reply)]
    return api.secure_channel(f"dns:///{peer.address}", credentials, options)


def parse(data: bytes, kind: type[T], sender: str) -> T:
    try:
        return wire.unpack(data, kind)
    except (ValueError, ConfigError) as error:
        raise MalformedMessageError(f"{sender} sent a malformed call or reply: {error}") from None


def unwrap(reply: bytes, kind: type[T], sender: str) -> T:
    """The value in a reply, or the error in it."""
    if reply[:1] != _OK:
        raise parse(reply[1:], Fault, sender).as_error()
    return parse(reply[1:], kind, sender)


def explain(error: Any, caller: str, name: str, address: str) -> CCBNetError:
    """A failed call, as an error that names the peer."""
    code, details, peer = error.code(), (error.details() or "").lower(), f"{name} at {address}"
    if code == grpc.StatusCode.RESOURCE_EXHAUSTED and "larger than" in details:
        return TooLargeError(f"a message between {caller} and {peer} passes max_message_mib")
    if code == grpc.StatusCode.RESOURCE_EXHAUSTED:
        return BusyError(f"{peer} is out of resources; try again shortly")
    if code == grpc.StatusCode.DEADLINE_EXCEEDED:
        return PeerError(f"{peer} did not answer {caller} in time; check that node")
    if "certificate_verify_failed" in details or "peer name" in details:
        return PeerError(f"{peer} did not show the certificate that {caller} has pinned for it")
    if "connection refused" in details:
        return PeerError(f"{peer} is not running, or not reachable from {caller}; start its node")
    if any(word in details for word in ("resol", "lookup", "unreachable", "no route")):
        return PeerError(f"{peer} cannot be found from {caller}; check the address")
    if any(word in details for word in ("timeout", "timed out")):
        return PeerError(f"{peer} has gone silent for {caller}; check that node and the network")
    return PeerError(
        f"{peer} dropped the connection: it has stopped, hangs, or has not pinned the "
        f"certificate of {caller}"
    )


class Server:
    """Serves the callers whose certificates are pinned. Nobody else completes a handshake."""

    def __init__(
        self, name: str, identity: Identity, operator: Callable[[], str], handle: Handler
    ) -> None:
        """`operator` gives the operator's certificate as it is now, or nothing."""
        self._name, self.identity, self.operator, self._handle = name, identity, operator, handle
        self._peers: dict[str, str] = {}
        self._offered: object = None

    def pin(self, peers: Mapping[str, Peer]) -> None:
        self._peers = {c: n for n, p in peers.items() for c in certificates_in(p.certificate)}

    def _callers(self) -> dict[str, str]:
        return dict.fromkeys(certificates_in(self.operator()), OPERATOR) | self._peers

    async def start(self, listen: str, max_message: int) -> int:
        """Returns the port."""
        options = [*_SERVER_OPTIONS, ("grpc.max_receive_message_length", max_message)]
        self._server = grpc.aio.server(handlers=[_Routes(self._serve)], options=options)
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
        return await (reply if (caller, path) == (OPERATOR, _ASK) else asyncio.shield(reply))

    async def _reply(self, caller: str | None, shown: str, path: str, request: bytes) -> bytes:
        service, _, method = path.rpartition("/")
        try:
            if caller is None:
                raise PeerError(f"{self._name} has not pinned the caller's certificate")
            if problem := lapse(shown, caller.strip("/"), " --operator" * (caller == OPERATOR)):
                raise PeerError(problem)
            if service != SERVICE:
                raise VersionError(
                    f"{self._name} speaks {SERVICE[1:]} and its caller {service[1:]!r:.40}; "
                    "install the same release on both"
                )
            return _OK + wire.pack(await self._handle(caller, method, request))
        except Exception as error:
            routine = caller == OPERATOR or isinstance(error, BusyError)
            note = log.info if routine else log.warning
            note("refused", caller=caller, error=type(error).__name__)
            return _FAILED + wire.pack(Fault.of(named(error, self._name)))


def named(error: Exception, member: str) -> CCBNetError:
    """An unforeseen error's text could hold anything, so only its type goes on."""
    if isinstance(error, CCBNetError):
        return error
    return RefusedError(f"{member} could not do its part ({type(error).__name__})")


@define
class _Routes(grpc.GenericRpcHandler):  # type: ignore[misc]
    serve: Callable[[str, bytes, Any], Awaitable[bytes]]

    def service(self, details: Any) -> Any:
        return grpc.unary_unary_rpc_method_handler(partial(self.serve, details.method))


class Peers:
    """Calls to the other members, over one kept channel each; a call to itself skips the wire."""

    def __init__(self, name: str, identity: Identity, handle: Handler) -> None:
        self.pinned: Mapping[str, Peer] = {}
        self._name, self.identity, self._handle = name, identity, handle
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

    async def call(self, name: str, method: str, request: Any, kind: type[T], timeout: float) -> T:
        data = request if isinstance(request, bytes) else wire.pack(request)
        if name == self._name:
            value: T = await self._handle(name, method, data)
            return value
        if name not in self.pinned:
            raise PeerError(f"{self._name} has no address and certificate for {name}")
        peer = self.pinned[name]
        for whose, pin in (name, peer.certificate), (self._name, self.identity.certificate):
            if problem := lapse(pin, whose):
                raise PeerError(problem)
        try:
            return unwrap(await self._send(peer, method, data, timeout), kind, name)
        except grpc.RpcError as error:
            raise explain(error, self._name, name, peer.address) from None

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
        for channel, calls in list(self._calls.items()):
            if not calls and channel not in self._channels.values():
                del self._calls[channel]
                spawn(channel.close())

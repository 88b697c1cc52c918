"""Every call that a node takes, with the types of its request and its reply."""

from collections.abc import Awaitable, Callable
from typing import Any, Generic, TypeVar

from attrs import frozen

from ccbnet_secure._common.askers import Names
from ccbnet_secure._common.chunks import Answers, Chunk
from ccbnet_secure._common.posterior import Posterior
from ccbnet_secure._core.protocol import wire
from ccbnet_secure._core.protocol.wire import Session
from ccbnet_secure._node.control import (
    Allowance,
    Approve,
    Approved,
    Ask,
    Greeting,
    NewRows,
    Observable,
    Proposal,
    Pulse,
    Receipt,
    RowsTaken,
    Start,
    Status,
    Update,
)
from ccbnet_secure.errors import ConfigError, MalformedMessageError, UnexpectedMessageError

Q = TypeVar("Q")
R = TypeVar("R")
OPERATOR = "/operator"  # as a caller; no member's name has a slash
_Nothing = type(None)


@frozen
class Call(Generic[Q, R]):
    """A request of type `bytes` travels as it is, and one of type None as no bytes."""

    name: str
    request: type[Q]
    reply: type[R]

    def encode(self, request: Q) -> bytes:
        if request is None:
            return b""
        return request if isinstance(request, bytes) else wire.pack(request)

    def decode(self, data: bytes, sender: str) -> Any:
        if self.request is _Nothing:
            return None
        return data if self.request is bytes else parse(data, self.request, sender)


# From a member, at any time.
HELLO = Call("Hello", _Nothing, Greeting)
ALLOWANCE = Call("Allowance", _Nothing, Allowance)
DELIVER = Call("Deliver", bytes, Receipt)  # one message of the protocol
PING = Call("Ping", Session, Pulse)
CLOSE = Call("Close", Session, _Nothing)

# From the member that calls for a set-up, in this order.
RESERVE = Call("Reserve", Proposal, bool)  # whether the member must intersect
START = Call("Start", Start, Receipt)
SAVE = Call("Save", Session, _Nothing)
COMMIT = Call("Commit", Session, _Nothing)
RETIRE = Call("Retire", Session, _Nothing)

# From the node's own operator.
ASK = Call("Ask", Ask, Posterior)
ASK_CHUNK = Call("AskChunk", Chunk, Answers)
REACHABLE = Call("Reachable", _Nothing, bool)  # whether every member of a query answers now
NAMES = Call("Names", _Nothing, Names)
PROGRESS = Call("Progress", str, int)  # a query's ticket, and the tenths that are done
UPDATE = Call("Update", Update, bool)  # whether set-up ran
APPROVE = Call("Approve", Approve, Approved)
OBSERVABLE = Call("Observable", _Nothing, Observable)
OBSERVE = Call("Observe", NewRows, RowsTaken)
STATUS = Call("Status", _Nothing, Status)
FLUSH = Call("Flush", _Nothing, _Nothing)  # store all of the record
REKEY = Call("Rekey", _Nothing, _Nothing)  # read the node's key and certificate again

_Route = tuple[Call[Any, Any], Callable[[str, Any], Awaitable[Any]]]


class Routes:
    """What answers each call. Members and the operator have a table each, and share no call."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._members: dict[str, _Route] = {}
        self._operator: dict[str, _Route] = {}

    def for_members(self, call: Call[Q, R], answer: Callable[[str, Q], Awaitable[R]]) -> None:
        """`answer` is also given the caller's authenticated name."""
        self._members[call.name] = call, answer

    def for_operator(self, call: Call[Q, R], answer: Callable[[Q], Awaitable[R]]) -> None:
        self._operator[call.name] = call, lambda _, request: answer(request)

    async def answer(self, caller: str, call: Call[Q, R], request: Q) -> R:
        reply: R = await self._route(caller, call.name)[1](caller, request)
        return reply

    async def answer_bytes(self, caller: str, method: str, data: bytes) -> object:
        call, answer = self._route(caller, method)
        sender = "the operator" if caller == OPERATOR else caller
        return await answer(caller, call.decode(data, sender))

    def _route(self, caller: str, method: str) -> _Route:
        if route := (self._operator if caller == OPERATOR else self._members).get(method):
            return route
        if caller == OPERATOR:
            raise UnexpectedMessageError(f"{self._name} takes no {method!r:.40} from its operator")
        raise UnexpectedMessageError(
            f"{caller} called {method!r:.40}, which {self._name} takes from no peer; only a node's "
            "own operator can ask, update or see its status"
        )


def parse(data: bytes, kind: type[R], sender: str) -> R:
    try:
        return wire.unpack(data, kind)
    except (ValueError, ConfigError) as error:
        raise MalformedMessageError(f"{sender} sent a malformed call or reply: {error}") from None

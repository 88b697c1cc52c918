"""A user's contributor may refuse more than the specification does, if the request alone decides.

The requester wrote the request, so such a refusal tells it nothing new.
"""

from typing import Any, NoReturn

from ccbnet_secure._core.protocol import wire
from ccbnet_secure._core.protocol.machine import advance
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.refusal import Refusal
from ccbnet_secure._core.sealed.contributor import AwaitingSealedRequest
from ccbnet_secure._host import Overrides
from ccbnet_secure.errors import CCBNetError


class _LooksFurther(BaseException):
    """Not an `Exception`, so that the role does not catch it by accident."""


class _Only:
    def __init__(self, **public: object) -> None:
        vars(self).update(public)

    def __getattr__(self, name: str) -> NoReturn:
        raise _LooksFurther


def on_request_alone(overrides: Overrides, prepared: Prepared, data: bytes) -> str | None:
    """The class of error with which the role refuses when it has only the public settings."""
    role: Any = overrides.get(AwaitingSealedRequest)
    if role is None:
        return None
    header, request = wire.decode(data)
    state, nothing = role(_Only(name=prepared.name, config=prepared.config), header.sender), _Only()
    try:
        advance(state, {header.sender: request}, nothing)  # type: ignore[arg-type]
    except CCBNetError as error:
        return Refusal.of(error).error
    except (_LooksFurther, Exception):  # the run on symbols reports whatever else goes wrong
        pass
    return None

"""Which roles make up each profile: the only place where drivers meet the role classes."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import cast

import attrs

from ccbnet_secure._core import sealed
from ccbnet_secure._core.protocol.config import Config
from ccbnet_secure._core.protocol.machine import State, transition_of
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.question import Question
from ccbnet_secure._core.protocol.refusal import Refusal
from ccbnet_secure._core.protocol.wire import Header, Message
from ccbnet_secure._core.setup.member import Joining
from ccbnet_secure._core.setup.ready import Ready
from ccbnet_secure._paper import alignment, cabn, save


@attrs.frozen
class QueryRoles:
    """The requester's first state, and the first states of the roles that a message opens.

    An opened state is built from the member's set-up and the requester's name.
    """

    requester: Callable[[Prepared, Question], State]
    opened: tuple[Callable[[Prepared, str], State], ...]


_SAVE = QueryRoles(save.Asking, (save.AwaitingRequest,))
_SEALED = QueryRoles(sealed.AskingSealed, sealed.OPENED)
QUERY_ROLES = {"sealed": _SEALED, "paper": _SAVE, "paper-j": _SAVE}
SET_UP_ROLES: tuple[type[State], ...] = (Joining, *alignment.FIRST_STATES)


def requester(prepared: Prepared, question: Question) -> State:
    return QUERY_ROLES[prepared.config.profile].requester(prepared, question)


def opened_by(message: Message, prepared: Prepared, initiator: str) -> State | None:
    """The role that this message starts in its recipient, if it starts one."""
    first = _openers(prepared.config.profile).get(type(message).__name__)
    return first(prepared, initiator) if first else None


def allows(config: Config, header: Header) -> bool:
    """Whether some role could ever accept a message with this header."""
    session = header.session
    if header.sender not in config.members:
        return False
    if header.kind == Refusal.__name__:
        return session.purpose == "set-up" or session.initiator == header.recipient
    if session.purpose == "query" and (header.topic or session.initiator not in config.parties):
        return False
    return header.kind in _vocabulary(config.profile, session.purpose)


def assemble(finished: Sequence[State]) -> Prepared:
    """Join the final states of one member's set-up roles."""
    (ready,) = (state for state in finished if isinstance(state, Ready))
    return cabn.with_results(ready.prepared, finished)


def first_states(profile: str, purpose: str) -> tuple[type[State], ...]:
    if purpose == "set-up":
        return SET_UP_ROLES
    roles = QUERY_ROLES[profile]
    return cast(tuple[type[State], ...], (roles.requester, *roles.opened))


def reachable(first: Iterable[type[State]]) -> list[type[State]]:
    """The given states and all that their transitions lead to."""
    states = list(first)
    for state in states:
        row = transition_of(state)
        states += [after for after in (row.leads_to if row else ()) if after not in states]
    return states


def _expected(state: type[State]) -> str | None:
    row = transition_of(state)
    return row.expects.__name__ if row and row.expects else None


@cache
def _openers(profile: str) -> dict[str | None, Callable[[Prepared, str], State]]:
    return {_expected(first): first for first in QUERY_ROLES[profile].opened}  # type: ignore[arg-type]


@cache
def _vocabulary(profile: str, purpose: str) -> frozenset[str | None]:
    return frozenset(map(_expected, reachable(first_states(profile, purpose))))

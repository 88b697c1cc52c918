"""Which roles make up each profile: the only place where drivers meet the role classes."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import cast

from ccbnet_secure._core import sealed
from ccbnet_secure._core.protocol.config import Config
from ccbnet_secure._core.protocol.machine import State, transition_of
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.profile import LOADERS, Profile
from ccbnet_secure._core.protocol.question import Question
from ccbnet_secure._core.protocol.refusal import Refusal
from ccbnet_secure._core.protocol.wire import KINDS, Header, Message
from ccbnet_secure._core.sealed.contributor import AwaitingSealedRequest
from ccbnet_secure._core.setup.member import Joining
from ccbnet_secure._core.setup.ready import Ready

WITHOUT_DEALER = "sealed without a dealer"


def _without_dealer() -> Profile:
    """No state of this profile takes a `Plan`, with which a holder could pick the other's masks."""
    from ccbnet_secure._core.transfer.roles import AwaitingAllShapes

    return Profile(sealed.AskingSealed, (AwaitingSealedRequest, AwaitingAllShapes))


LOADERS["sealed"] = lambda: Profile(sealed.AskingSealed, sealed.OPENED)
LOADERS[WITHOUT_DEALER] = _without_dealer


def roles_of(config: Config) -> str:
    """The name under which `LOADERS` has the roles for these settings."""
    return (
        WITHOUT_DEALER if config.profile == "sealed" and not config.has_dealer else config.profile
    )


def requester(prepared: Prepared, question: Question) -> State:
    return LOADERS[prepared.config.profile]().requester(prepared, question)


def learn_kind(kind: str) -> None:
    """Load the other profiles if a kind of message is unknown, since it may be one of theirs."""
    for load in LOADERS.values():
        if kind not in KINDS:
            load()


def opened_by(message: Message, prepared: Prepared, initiator: str) -> State | None:
    """The role that this message starts in its recipient, if it starts one."""
    first = _openers(roles_of(prepared.config)).get(type(message).__name__)
    return first(prepared, initiator) if first else None


def allows(config: Config, header: Header) -> bool:
    """Whether some role could ever accept a message with this header."""
    session = header.session
    if header.sender not in config.parties and header.sender not in config.helpers:
        return False
    if header.kind == Refusal.__name__:
        return session.purpose == "set-up" or session.initiator == header.recipient
    if session.purpose == "query" and (header.topic or session.initiator not in config.parties):
        return False
    return header.kind in _vocabulary(roles_of(config), session.purpose)


def assemble(finished: Sequence[State]) -> Prepared:
    """Join the final states of one member's set-up roles."""
    (ready,) = (state for state in finished if isinstance(state, Ready))
    further = LOADERS[ready.prepared.config.profile]().further
    return further.assemble(ready.prepared, finished) if further else ready.prepared


def first_states(profile: str, purpose: str) -> tuple[type[State], ...]:
    roles = LOADERS[profile]()
    if purpose == "set-up":
        return (Joining, *(roles.further.states if roles.further else ()))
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
    return {_expected(first): first for first in LOADERS[profile]().opened}  # type: ignore[arg-type]


@cache
def _vocabulary(profile: str, purpose: str) -> frozenset[str | None]:
    return frozenset(map(_expected, reachable(first_states(profile, purpose))))

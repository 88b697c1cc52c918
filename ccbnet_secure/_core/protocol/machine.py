"""What all role state machines have in common.

A state is a frozen class with at most one `@transition`. The transition takes one message from each
of the state's `senders()`, or none if it starts the role, and returns a `Step`. Its annotations are
the transition table: mypy checks callers against them, and drivers and diagrams read them.
"""

import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cache, wraps
from typing import Any, ClassVar, Generic, Self, TypeVar, cast, get_args, get_type_hints

from attrs import frozen

from ccbnet_secure._core.protocol.local import Local
from ccbnet_secure._core.protocol.wire import Message
from ccbnet_secure.errors import MalformedMessageError, StateReusedError, UnexpectedMessageError


class State:
    """Holds only what its role knows at one point. A state without a transition is final."""

    __slots__ = ("_advanced",)
    _advanced: dict[object, object]
    role: ClassVar[str]

    def __new__(cls, *fields: Any, **named: Any) -> Self:
        state = object.__new__(cls)
        object.__setattr__(state, "_advanced", {})
        return state

    def __copy__(self) -> Self:
        return self  # it is frozen, and a second object could be advanced a second time

    def senders(self) -> Collection[str]:
        """The parties from each of whom the transition needs one message."""
        return ()

    def progress(self) -> float | None:
        """The part of its work that the role has done, if it is long and the role can tell."""
        return None

    def __repr__(self) -> str:
        return f"{type(self).__name__}(...)"


Next_co = TypeVar("Next_co", bound=State, covariant=True)
Method = TypeVar("Method", bound=Callable[..., "Step[State]"])
Outgoing = Sequence[tuple[str, Message]]


@frozen(repr=False, eq=False)
class Step(Generic[Next_co]):
    """The next state, (recipient, message) pairs, and (topic, state) pairs of roles to start.

    A role exchanges messages only with roles that have its topic.
    """

    state: Next_co
    send: Outgoing = ()
    spawn: Sequence[tuple[str, State]] = ()


@frozen
class Transition:
    """One row of the transition table."""

    method: str
    expects: type[Message] | None
    leads_to: tuple[type[State], ...]


def _read_annotations(state: type[State]) -> Transition | None:
    """A state's row of the transition table, or None if it is final."""
    for owner in state.__mro__:
        for name, member in vars(owner).items():
            if getattr(member, "_is_transition", False):
                hints = get_type_hints(inspect.unwrap(member))
                (after,) = get_args(hints["return"])
                expects = get_args(hints["inbox"])[1] if "inbox" in hints else None
                return Transition(name, expects, get_args(after) or (after,))
    return None


transition_of = cast(Callable[[type[State]], Transition | None], cache(_read_annotations))


def transition(method: Method) -> Method:
    """Mark `method(self, inbox: Mapping[str, Kind], local)` or `method(self, local)`.

    It runs once for each state. A second run would put the same masks on other secrets.
    """

    def spend(state: State) -> None:
        # By method, so that a subclass's transition can call the one that it extends.
        if state._advanced.setdefault(method, run := object()) is not run:
            raise StateReusedError(
                f"the {state.role} has already left state {type(state).__name__}, and its masks "
                "may be used only once; go on from the state in the step that it returned"
            )

    @wraps(method)
    def started(self: State, local: Local) -> Step[State]:
        spend(self)
        return method(self, local)

    @wraps(method)
    def checked(self: State, inbox: Mapping[str, Message], local: Local) -> Step[State]:
        ordered = _checked_inbox(self, inbox)
        spend(self)
        try:
            return method(self, ordered, local)
        except (ValueError, LookupError, ArithmeticError) as error:
            # Well-typed messages can still disagree with the set-up or with each other.
            raise MalformedMessageError(
                f"what {', '.join(inbox)} sent does not fit this party's {self.role} in state "
                f"{type(self).__name__} ({type(error).__name__}); run set-up again"
            ) from error

    marked: Any = checked if "inbox" in inspect.signature(method).parameters else started
    marked._is_transition = True
    return cast(Method, marked)


def _checked_inbox(state: State, inbox: Mapping[str, Message]) -> dict[str, Message]:
    """The messages in the order of the state's senders."""
    row = transition_of(type(state))
    assert row is not None
    assert row.expects is not None
    ordered: dict[str, Any] = dict.fromkeys(state.senders())
    for sender, message in inbox.items():
        if not isinstance(message, row.expects) or sender not in ordered:
            raise unexpected(state, sender, type(message).__name__)
        ordered[sender] = message
    if len(inbox) < len(ordered):
        raise UnexpectedMessageError(
            f"the {state.role} still needs {row.expects.__name__} from "
            f"{', '.join(sorted(ordered.keys() - inbox))}; buffer messages until all have arrived"
        )
    return ordered


def unexpected(state: State, sender: str, kind: str) -> UnexpectedMessageError:
    return UnexpectedMessageError(
        f"{sender} sent {kind}, which the {state.role} does not expect from it in state "
        f"{type(state).__name__}"
    )


def advance(state: State, inbox: Mapping[str, Message], local: Local) -> Step[State]:
    """Run whichever transition `state` has, and return its step.

    Raises `UnexpectedMessageError` unless `inbox` has one message of the right kind from each of
    the state's senders, and `StateReusedError` if the state has been advanced before.
    """
    row = transition_of(type(state))
    if row is None or row.expects is None:
        for sender, message in inbox.items():
            raise unexpected(state, sender, type(message).__name__)
    if row is None:
        return Step(state)
    method = getattr(state, row.method)
    step: Step[State] = method(inbox, local) if row.expects else method(local)
    return step


def require(condition: bool, sender: str, what: str) -> None:
    """Blame `sender` for having sent `what` unless the condition holds."""
    if not condition:
        raise MalformedMessageError(f"{sender} sent {what}")

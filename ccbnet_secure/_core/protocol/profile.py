"""What a host needs to know of a profile, and where it looks one up."""

from collections.abc import Callable, Sequence

from attrs import frozen

from ccbnet_secure._core.protocol.machine import State, Step
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.question import Question


class Continuing(State):
    """The set-up goes on with steps that belong to another profile than `sealed`."""

    __slots__ = ()
    role = "member"


@frozen
class FurtherSetUp:
    """`begin` follows the grants, and `assemble` adds what the roles in `states` ended with."""

    begin: Callable[[Prepared, Prepared | None], Step[Continuing]]
    states: tuple[type[State], ...]
    assemble: Callable[[Prepared, Sequence[State]], Prepared]


@frozen
class Profile:
    """The requester's first state, and the first states of the roles that a message opens.

    An opened state is built from the member's set-up and the requester's name.
    """

    requester: Callable[[Prepared, Question], State]
    opened: tuple[Callable[[Prepared, str], State], ...]
    further: FurtherSetUp | None = None


# The core enters `sealed` alone. The drivers add the others, which load when first called for.
LOADERS: dict[str, Callable[[], Profile]] = {}

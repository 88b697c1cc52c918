"""The state in which the member role ends."""

from attrs import frozen

from ccbnet_secure._core.protocol.machine import State
from ccbnet_secure._core.protocol.prepared import Prepared


@frozen(eq=False, repr=False)
class Ready(State):
    """Set-up is complete once the roles that this member started have ended too."""

    role = "member"
    prepared: Prepared

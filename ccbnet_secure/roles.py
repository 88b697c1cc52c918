"""For those who bring their own transport. docs/python.md shows how the parts fit.

`Host` runs all roles of one member, taking and giving bytes. The other role classes are the states
in which each role starts, for those who would rather drive the typed transitions themselves.
"""

from typing import TYPE_CHECKING, Any

from ccbnet_secure._core.protocol.config import Config, PartyInput
from ccbnet_secure._core.protocol.defences import Defences
from ccbnet_secure._core.protocol.local import Local
from ccbnet_secure._core.protocol.question import phrase
from ccbnet_secure._core.protocol.wire import Session
from ccbnet_secure._core.sealed.contributor import AwaitingSealedRequest as Contributor
from ccbnet_secure._core.sealed.dealer import AwaitingShapes as Dealer
from ccbnet_secure._core.sealed.holder import AwaitingPlan as Holder
from ccbnet_secure._core.sealed.requester import AskingSealed as Requester
from ccbnet_secure._core.setup.member import Joining as Member
from ccbnet_secure._driver.posterior import in_names
from ccbnet_secure._files.formats import read_network
from ccbnet_secure._host import Host

if TYPE_CHECKING:
    from ccbnet_secure._paper.save import Asking as PaperRequester
    from ccbnet_secure._paper.save import AwaitingRequest as PaperResponder

__all__ = [
    "Config",
    "Contributor",
    "Dealer",
    "Defences",
    "Holder",
    "Host",
    "Local",
    "Member",
    "PaperRequester",
    "PaperResponder",
    "PartyInput",
    "Requester",
    "Session",
    "in_names",
    "phrase",
    "read_network",
]


def __getattr__(name: str) -> Any:
    """The published profiles load only when asked for."""
    if name not in ("PaperRequester", "PaperResponder"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from ccbnet_secure._paper import save

    return save.Asking if name == "PaperRequester" else save.AwaitingRequest

"""For those who bring their own transport, defence or role.

`Host` runs all roles of one member, taking and giving bytes. The other role classes are the states
in which each role starts, for those who would rather drive the typed transitions themselves.
Subclass one to change it, as docs/how-to/extending.md shows.
"""

from typing import TYPE_CHECKING, Any

from ccbnet_secure._common.own_roles import Roles
from ccbnet_secure._common.posterior import Cost, in_names
from ccbnet_secure._core.model.network import Network
from ccbnet_secure._core.protocol.approval import Approval, Rounding
from ccbnet_secure._core.protocol.config import Config, PartyInput
from ccbnet_secure._core.protocol.defences import Defences
from ccbnet_secure._core.protocol.local import Charge, Ledger, Local
from ccbnet_secure._core.protocol.machine import State, Step, advance, transition
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.question import Answered, Question, phrase
from ccbnet_secure._core.protocol.view import Event, View
from ccbnet_secure._core.protocol.wire import Header, Message, Session
from ccbnet_secure._core.sealed.contributor import AwaitingCall
from ccbnet_secure._core.sealed.contributor import AwaitingSealedRequest as Contributor
from ccbnet_secure._core.sealed.dealer import AwaitingShapes as Dealer
from ccbnet_secure._core.sealed.holder import AwaitingPlan as Holder
from ccbnet_secure._core.sealed.messages import Call, Plan, SealedRequest, Shapes
from ccbnet_secure._core.sealed.requester import AskingSealed as Requester
from ccbnet_secure._core.setup.member import Joining as Member
from ccbnet_secure._core.setup.ready import Ready
from ccbnet_secure._files.formats import read_network
from ccbnet_secure._files.transcript import TranscriptWriter
from ccbnet_secure._host import Host, Packet

if TYPE_CHECKING:
    from ccbnet_secure._paper.save import Asking as PaperRequester
    from ccbnet_secure._paper.save import AwaitingRequest as PaperResponder

__all__ = [
    "Answered",
    "Approval",
    "AwaitingCall",
    "Call",
    "Charge",
    "Config",
    "Contributor",
    "Cost",
    "Dealer",
    "Defences",
    "Event",
    "Header",
    "Holder",
    "Host",
    "Ledger",
    "Local",
    "Member",
    "Message",
    "Network",
    "Packet",
    "PaperRequester",
    "PaperResponder",
    "PartyInput",
    "Plan",
    "Prepared",
    "Question",
    "Ready",
    "Requester",
    "Roles",
    "Rounding",
    "SealedRequest",
    "Session",
    "Shapes",
    "State",
    "Step",
    "TranscriptWriter",
    "View",
    "advance",
    "in_names",
    "phrase",
    "read_network",
    "transition",
]

if not TYPE_CHECKING:  # a type checker that saw this would accept every misspelt import

    def __getattr__(name: str) -> Any:
        """The published profiles load only when asked for."""
        if name not in ("PaperRequester", "PaperResponder"):
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from ccbnet_secure._paper import save

        return save.Asking if name == "PaperRequester" else save.AwaitingRequest

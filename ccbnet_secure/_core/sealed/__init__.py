"""The sealed profile: it combines and sums tables only on shares.

See docs/explanation/sealed.md.
"""

from ccbnet_secure._core.sealed.contributor import AwaitingSealedRequest
from ccbnet_secure._core.sealed.dealer import AwaitingShapes
from ccbnet_secure._core.sealed.holder import AwaitingPlan
from ccbnet_secure._core.sealed.requester import AskingSealed

__all__ = ["OPENED", "AskingSealed"]

OPENED = (AwaitingSealedRequest, AwaitingShapes, AwaitingPlan)

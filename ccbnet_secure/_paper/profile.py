"""The roles that make up `paper` and `paper-j`."""

from ccbnet_secure._core.protocol.profile import FurtherSetUp, Profile
from ccbnet_secure._paper import alignment, cabn, save

PUBLISHED = Profile(
    save.Asking,
    (save.AwaitingRequest,),
    FurtherSetUp(alignment.announce_parents, alignment.FIRST_STATES, cabn.with_results),
)

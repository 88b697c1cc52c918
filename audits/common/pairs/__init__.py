"""Paired worlds: two runs that differ in one secret, and have the same random bytes.

All that a member receives must then be the same in both, byte for byte, except for the values that
are under a mask. This needs no specification of the messages. So a new public field or another
order of sending passes, and whatever does differ depends on the secret.
"""

from collections.abc import Iterator

from audits.common.pairs import in_process
from audits.common.pairs.comparison import Difference, Pairs
from audits.common.pairs.scene import SECRETS, WITH_DEALER
from ccbnet_secure._host import Overrides

__all__ = ["Difference", "differences"]


def differences(roles: Overrides) -> Iterator[Difference]:
    """In one process, as they are found. No other thread may use the library meanwhile."""
    yield from Pairs(in_process.play, WITH_DEALER, roles).differences(SECRETS)

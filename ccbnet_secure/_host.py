"""The core's host, with the published profiles on offer. Drivers take it from here."""

from ccbnet_secure._core import profiles
from ccbnet_secure._core.host import Host, Overrides, Packet
from ccbnet_secure._core.protocol.profile import LOADERS, Profile

__all__ = ["Host", "Overrides", "Packet", "profiles"]


def _published() -> Profile:
    from ccbnet_secure._paper.profile import PUBLISHED

    return PUBLISHED


LOADERS.update({"paper": _published, "paper-j": _published})

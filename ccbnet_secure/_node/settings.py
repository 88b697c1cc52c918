"""What a node is given: limits that last as long as its process, and a membership."""

import re
from pathlib import Path

from attrs import field, frozen

from ccbnet_secure._core.protocol.config import Config, PartyInput, needs_committee
from ccbnet_secure.errors import ConfigError

LOOPBACK = "127.0.0.1"
Seats = tuple[str, ...]  # a committee: its two holders, then its dealer if it has one
_ADDRESS = re.compile(r"(\[[0-9A-Fa-f:.]+\]|[A-Za-z0-9][A-Za-z0-9._-]*):([0-9]{1,5})")


@frozen
class Limits:
    """Timeouts are in seconds. All but message size and memory count for each member apart."""

    query_timeout: float = 60.0
    set_up_timeout: float = 900.0
    max_message_mib: int = 256
    max_buffered_mib: int = 1024
    max_open_queries: int = 64
    max_requests_per_second: int = 200
    max_set_ups_per_hour: int = 20
    max_large_queries: int = 2
    max_memory_mib: int = 4096
    max_record_entries: int = 100_000


CEILINGS = Limits(1800.0, 86400.0, 1025, 2**20, 2**16, 2**20, 2**20, 2**16, 2**30, 2**30)


@frozen
class Peer:
    """`certificate` is the PEM of one, or of two while the peer changes its key."""

    address: str
    certificate: str = field(repr=False)


@frozen(repr=False)
class RowSource:
    """A party's observations file, if it has one, and the `columns` that it had when loaded."""

    path: Path | None = None
    encoding: str | None = None
    exact_keys: bool = False
    columns: tuple[str, ...] = ()


@frozen(eq=False, repr=False)
class Membership:
    """The public settings, this member's own input, and where to find the others.

    `sources` has the digest of each file that they came from, and `notes` are for the operator.
    """

    config: Config
    own: PartyInput
    peers: dict[str, Peer]
    rows: RowSource = field(factory=RowSource)
    sources: dict[Path, bytes] = field(factory=dict)
    notes: tuple[str, ...] = ()


def seats_of(config: Config) -> Seats:
    """Empty if the settings need no committee."""
    needed = needs_committee(config.profile, config.normaliser)
    return config.seats if needed else ()


def split_address(address: str, what: str) -> tuple[str, int]:
    found = _ADDRESS.fullmatch(address)
    if not found or not 0 < int(found[2]) < 2**16:
        raise ConfigError(f"{what} must be HOST:PORT, such as 127.0.0.1:7001, not {address!r:.80}")
    return found[1], int(found[2])

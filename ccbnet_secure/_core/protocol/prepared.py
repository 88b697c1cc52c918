"""What a member knows once set-up has ended: all that queries and later set-ups need."""

from attrs import field, frozen

from ccbnet_secure._core.model.factor import Factor, Floats
from ccbnet_secure._core.protocol.approval import Standing
from ccbnet_secure._core.protocol.config import Config, PartyInput
from ccbnet_secure._core.protocol.extent import Extent


@frozen(eq=False, repr=False)
class Entry:
    """A variable that this member owns or was granted, in its own spelling where it has one.

    `states` are those that all owners list, in the order of their handles: the order of every axis
    and the meaning of every state index. `listed` are all the states it knows by name.
    """

    name: str
    states: tuple[str, ...]
    listed: tuple[str, ...]
    owners: tuple[str, ...]


@frozen(eq=False, repr=False)
class OwnTable:
    """This member's table over handles, child first, blurred if that defence is on.

    `exponent` is its weight over the sum of all owners' weights. `askers` may name the variable.
    """

    factor: Factor
    owners: tuple[str, ...]
    exponent: float
    askers: frozenset[str]
    key: bytes
    extent: Extent = field(factory=Extent)

    @property
    def shared(self) -> bool:
        return len(self.owners) > 1


@frozen(eq=False, repr=False)
class Link:
    """The result of set intersection with one peer, and the key for grants between the two."""

    common: tuple[str, ...]
    key: bytes


@frozen
class Notice:
    """A warning for this member's operator. `category` names a class in `errors`."""

    category: str
    text: str


@frozen(repr=False)
class Noise:
    """The draw of blur that a member has shown: its secret, scale, and whether names were exact."""

    secret: bytes
    scale: float
    exact_names: bool = False


@frozen(eq=False, repr=False)
class Share:
    """A multiplicative share of a combined table: `elements` of a field, or `logs` of reals.

    `fingerprint` identifies this member's contribution, so that set-up can tell if it changed.
    """

    scope: tuple[str, ...]
    shape: tuple[int, ...]
    fingerprint: bytes
    elements: bytes = b""
    logs: Floats | None = None
    notices: tuple[Notice, ...] = ()


@frozen(eq=False, repr=False)
class Combined:
    """A whole combined table, as CCBNetJ's combiner holds it."""

    factor: Factor
    owners: tuple[str, ...]


@frozen(eq=False, repr=False)
class Prepared:
    """`handles` is keyed by folded name, `links` by peer, and the other mappings by handle.

    It is `withdrawn` once it holds a match to which the member no longer consents. `former` has the
    last owners of each folded name that the member could name before, and now cannot. It is
    `outdated` while it holds a table that the member now wants rounded, or rounded otherwise.
    """

    name: str
    config: Config
    own: PartyInput
    links: dict[str, Link]
    handles: dict[str, str]
    directory: dict[str, Entry]
    tables: dict[str, OwnTable]
    shares: dict[str, Share] = field(factory=dict)
    combined: dict[str, Combined] = field(factory=dict)
    notices: tuple[Notice, ...] = ()
    noise: Noise | None = None
    questions: tuple[Standing, ...] = ()
    withdrawn: bool = False
    former: dict[str, tuple[str, ...]] = field(factory=dict)
    outdated: bool = False

    def size(self, handle: str) -> int:
        """The number of states of a variable that this member can name, or met as a parent."""
        if handle in self.directory:
            return len(self.directory[handle].states)
        for share in self.shares.values():
            if handle in share.scope:
                return share.shape[share.scope.index(handle)]
        raise KeyError(handle)

    def __repr__(self) -> str:
        return f"Prepared({self.name!r})"

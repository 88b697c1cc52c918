"""The tables that one set of owners has in common, and one owner's part in them."""

from attrs import frozen

from ccbnet_secure._core.model.factor import Factor
from ccbnet_secure._core.protocol.config import Config
from ccbnet_secure._paper.messages import Layout


@frozen(eq=False, repr=False)
class Overlap:
    """Known to all its owners. `combiner` is set in CCBNetJ alone."""

    owners: tuple[str, ...]
    layouts: tuple[Layout, ...]
    combiner: str | None = None

    @property
    def topic(self) -> str:
        return self.layouts[0].scope[0]

    @property
    def key_holder(self) -> str:
        return self.owners[0]

    @property
    def evaluator(self) -> str:
        return self.owners[1]


@frozen(eq=False, repr=False)
class Contribution:
    """One owner's tables raised to their exponents, with their names, in the overlap's order."""

    owner: str
    config: Config
    overlap: Overlap
    factors: tuple[Factor, ...]
    fingerprints: tuple[bytes, ...]
    names: tuple[str, ...]

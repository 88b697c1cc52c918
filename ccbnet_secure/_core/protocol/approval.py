"""Approved questions: a party's copy, the asker's declaration, and how the two stand.

See docs/how-to/questions.md for what each side enforces.
"""

from typing import Annotated

from attrs import field, frozen
from msgspec import Meta

from ccbnet_secure._core.protocol.wire import Count, Handle, Label, Record, Seed

MAX_DIGITS = 9  # more would pass the accuracy of an exact answer, 1e-10
DEFAULT_MAX_VALUES = 10_000  # a few evidence variables and a small target stay under it
COUNTLESS = 1e300  # where counts of variants stop


class Rounding(Record, frozen=True):
    """How coarse an answer is: to so many decimal `digits`, or only its likeliest state."""

    digits: Annotated[int, Meta(ge=0, le=MAX_DIGITS)] | None = None
    most_probable: bool = False


@frozen(repr=False)
class Approval:
    """One party's copy of a question, with the variables that it can name.

    An owner cannot see the rest, so it limits the free values of all variants' answers together to
    `max_values`. By raising `renewal` it accepts the asker's model as it is at the next set-up.
    """

    id: str
    asker: str
    targets: tuple[str, ...]
    evidence: tuple[str, ...] = ()
    keyed: bool = False
    rounding: Rounding = field(factory=Rounding)
    max_values: float | None = None
    renewal: int = 0
    precision: int = 0


class Declared(Record, frozen=True):
    """A question as its asker's host states it, in the sorted handles that the recipient owns.

    The `stamp` is random, and is drawn again when anything changes by which the asker could steer
    the answers. So it tells whether something changed, and nothing else.
    """

    id: Label
    stamp: Seed
    targets: tuple[Handle, ...]
    evidence: tuple[Handle, ...]
    keyed: bool
    rounding: Rounding
    variants: Annotated[float, Meta(ge=1, le=COUNTLESS)]
    free_values: Count
    precision: Count = 0

    @property
    def values(self) -> float:
        """Even an answer with one entry shows whether the evidence is possible."""
        return min(self.variants * max(self.free_values, 1), COUNTLESS)


@frozen(repr=False)
class Standing:
    """`accepted` is the one stamp that this party answers. The asker keeps its stamp's `basis`.

    Any other party keeps a secret `offset` in [0, 1) with it: see `sealed/rounding.py`.
    """

    copy: Approval
    declared: Declared | None
    accepted: bytes
    basis: bytes = b""
    offset: float = 0.0

    @property
    def in_force(self) -> Declared | None:
        return self.declared if self.declared and self.declared.stamp == self.accepted else None

"""Approved questions: a party's copy, the asker's declaration, and how the two stand.

See docs/how-to/questions.md for what each side enforces.
"""

import hashlib
from typing import Annotated

from attrs import field, frozen
from msgspec import Meta
from msgspec.structs import replace

from ccbnet_secure._core.crypto.randomness import SEED_BYTES
from ccbnet_secure._core.protocol.wire import Count, Handle, Label, Record, Seed, pack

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
    `max_values`. By raising `renewal` it accepts the asker's model as it is at the next set-up,
    and starts its counts again.

    An owner gives `max_answers` answers in all and `max_answers_per_day` in any 24 hours, and
    approves none of over `max_bits_per_answer` bits. A limit that is None is unlimited. `key_to`
    lists the parties that receive the key; None means all.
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
    max_answers: Count | None = None
    max_answers_per_day: Count | None = None
    max_bits_per_answer: Count | None = None
    key_to: tuple[str, ...] | None = None

    def keyed_for(self, party: str) -> bool:
        """Whether a query's key reaches this party. The asker always has its own key."""
        return self.keyed and (self.key_to is None or party in (self.asker, *self.key_to))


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

    @property
    def pin(self) -> bytes:
        """The stamp, and a digest of the rest. An owner compares the handles with its own copy."""
        return self.stamp + hashlib.sha256(pack(replace(self, targets=(), evidence=()))).digest()


@frozen(repr=False)
class Standing:
    """`accepted` is the `pin` of the one declaration that this party answers.

    The asker has only its stamp there, and keeps that stamp's `basis`. So has an owner whose state
    was stored before there were pins. Any other party keeps a secret `offset` in [0, 1): see
    `sealed/rounding.py`. `later` is its copy as it is now, if that has changed since the set-up.
    """

    copy: Approval
    declared: Declared | None
    accepted: bytes
    basis: bytes = b""
    offset: float = 0.0
    later: Approval | None = None

    @property
    def in_force(self) -> Declared | None:
        declared = self.declared
        return declared if declared and self.accepted in (declared.stamp, declared.pin) else None

    @property
    def pinned(self) -> bytes:
        """What an owner goes on to accept. A bare stamp becomes a pin, or else matches nothing."""
        if len(self.accepted) != SEED_BYTES:
            return self.accepted
        return self.in_force.pin if self.in_force else self.accepted + b"\0"

    @property
    def limits(self) -> Approval:
        """The copy whose limits and `renewal` count. It is the same in every set-up of a member."""
        return self.later or self.copy

"""The messages of a sealed query, in the order in which they are first sent."""

from typing import Annotated

from msgspec import Meta

from ccbnet_secure._core.crypto.committee import first_input_share
from ccbnet_secure._core.crypto.randomness import SEED_BYTES
from ccbnet_secure._core.crypto.ring import Ints, Ring
from ccbnet_secure._core.protocol.machine import require
from ccbnet_secure._core.protocol.wire import Count, Handle, Label, Message, Record, Seed, Size

MAX_RING_BITS = 2**16
Bits = Annotated[int, Meta(ge=0, le=MAX_RING_BITS)]
Scope = Annotated[tuple[Handle, ...], Meta(max_length=4096)]


class SealedRequest(Message, frozen=True):
    """The targets and evidence on variables that the recipient owns, and the evidence key."""

    targets: tuple[Handle, ...]
    evidence: dict[Handle, Count]
    key: Label | None


class Slice(Record, frozen=True):
    """An owner's table of a shared variable, with the observed parents fixed and left out."""

    child: Handle
    observed: bool
    parents: Scope


class Part(Record, frozen=True):
    """The scopes of one party's factors."""

    leftovers: tuple[Scope, ...]
    slices: tuple[Slice, ...]


class Shapes(Message, frozen=True):
    """The scopes of a party's factors, its targets and the sizes of their variables; no values."""

    part: Part
    targets: tuple[Handle, ...]
    sizes: dict[Handle, Size]


class Choice(Record, frozen=True):
    """Positions in a party's `Part`. A `watched` slice is left out unless it holds a zero."""

    leftovers: tuple[Count, ...] = ()
    slices: tuple[Count, ...] = ()
    watched: tuple[Count, ...] = ()


class Call(Message, frozen=True):
    """Which factors to share for one pass and in what format; with no choice, a release."""

    choice: Choice | None = None
    ring_bits: Bits = 0
    fraction: Bits = 0
    floor: Bits = 0
    free_values: Count = 0


class Layout(Record, frozen=True):
    """The factors that can affect the answer, by party, over numbers in place of handles."""

    parts: dict[Label, Part]
    targets: Scope
    sizes: dict[Handle, Size]


class Plan(Message, frozen=True):
    """One pass: its layout, its level of precision (none: the support pass) and a triple seed."""

    layout: Layout
    level: Count | None
    seed: Seed


class Elements(Message, frozen=True):
    """`count` ring elements, of the width that the plan gives them."""

    count: Count
    data: bytes

    def count_values(self) -> int:
        return self.count

    def checked(self, sender: str, count: int, ring: Ring) -> bytes:
        fits = self.count == count and len(self.data) == count * ring.width
        require(fits, sender, f"{type(self).__name__} of another length than the plan's")
        return self.data

    def elements(self, sender: str, count: int, ring: Ring) -> Ints:
        return ring.decode(self.checked(sender, count, ring))

    def input_share(self, sender: str, count: int, ring: Ring, first: bool) -> Ints:
        """The elements of a shared input, which reach the first holder as a seed."""
        if not first:
            return self.elements(sender, count, ring)
        require(len(self.data) == SEED_BYTES, sender, "a seed of the wrong length")
        return first_input_share(ring, self.data, count)


class Corrections(Elements, frozen=True):
    """The next part of the second holder's shares of the products in the dealer's triples."""


class InputShare(Elements, frozen=True):
    """A share of a party's chosen factors and of its flag; for the first holder, as a seed."""


class KeyPart(Message, frozen=True):
    """Half of a key for one pass, which only the two holders know."""

    seed: Seed


class Opening(Elements, frozen=True):
    """A holder's shares of one round's operands, each minus a mask that is used once."""


class ZeroTag(Message, frozen=True):
    """A keyed hash of a holder's share of the pass's check; the two are equal if that is 0."""

    tag: Seed


class Verdict(Message, frozen=True):
    """Whether the holders release the answer, or drop their shares and await another plan."""

    release: bool


class AnswerShare(Elements, frozen=True):
    """A fresh 64-bit share of each entry of the rounded posterior."""

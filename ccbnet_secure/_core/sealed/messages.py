"""The messages of a sealed query, in the order in which they are first sent."""

from collections.abc import Sequence
from typing import Annotated, Self

from msgspec import Meta

from ccbnet_secure._core.crypto.committee import first_shares
from ccbnet_secure._core.crypto.randomness import SEED_BYTES
from ccbnet_secure._core.crypto.ring import MAX_RING_BITS, WORDS, Ring, Vector
from ccbnet_secure._core.protocol.batch import Batch, Rows
from ccbnet_secure._core.protocol.extent import DEEPEST
from ccbnet_secure._core.protocol.machine import require
from ccbnet_secure._core.protocol.meter import VERDICTS, Meter
from ccbnet_secure._core.protocol.question import Rounding
from ccbnet_secure._core.protocol.wire import Count, Handle, Label, Message, Record, Seed, Size

Bits = Annotated[int, Meta(ge=0, le=MAX_RING_BITS)]
Depth = Annotated[int, Meta(ge=0, le=DEEPEST)]  # a greater one could cost a member minutes
Scope = Annotated[tuple[Handle, ...], Meta(max_length=4096)]
Weight = Annotated[float, Meta(ge=0, le=1)]


class SealedRequest(Message, frozen=True):
    """The query, as far as it names variables that the recipient owns.

    The requester may have evidence that it keeps to itself on the `held` variables. That
    `likelihood`, and `precision`, are only in the request that it sends to itself.
    `approval` is the stamp of an approved question, under which all evidence is kept that way.
    The evidence of a `batch` is kept that way too.
    """

    targets: tuple[Handle, ...]
    evidence: dict[Handle, Count]
    key: Label | None
    rounding: Rounding = Rounding()
    held: tuple[Handle, ...] = ()
    likelihood: dict[Handle, tuple[Weight, ...]] = {}  # noqa: RUF012 (msgspec copies it)
    precision: Bits = 0
    approval: Seed | None = None
    batch: Batch | None = None


class Slice(Record, frozen=True):
    """An owner's table of a shared variable, with the observed parents fixed and left out."""

    child: Handle
    observed: bool
    parents: Scope


class Part(Record, frozen=True):
    """The scopes of one party's factors."""

    leftovers: tuple[Scope, ...]
    slices: tuple[Slice, ...]


class LeftoverNeeds(Record, frozen=True):
    """Unless it holds an `observed` variable, a leftover sums to 1 over its `heads`.

    One that `varies` differs from row to row of a batch.
    """

    heads: Scope
    observed: bool
    range: Bits
    varies: bool = False


class SliceNeeds(Record, frozen=True):
    """`zeros` is 0 for a table with none, 1 for one with some, and 2 if it also lost a state."""

    depth: Depth
    zeros: Annotated[int, Meta(ge=0, le=2)]
    range: Bits


class Shapes(Message, frozen=True):
    """A party's factors without their values, and the bits of range that it asks for each.

    It `observes` if the query has, or under its key may have, evidence on a variable of its own.
    A batch has `rows`. The party's evidence for a row is then one of `combinations`, which is 0 if
    it has none, and is otherwise padded to a power of two and cut off at the number of rows.
    It `states` evidence if that is what the rows' single queries would do.
    """

    part: Part
    targets: tuple[Handle, ...]
    sizes: dict[Handle, Size]
    leftovers: tuple[LeftoverNeeds, ...]
    slices: tuple[SliceNeeds, ...]
    observes: bool
    rounding: Rounding
    precision: Bits
    rows: Rows = 0
    combinations: Rows = 0
    states: bool = False


class Choice(Record, frozen=True):
    """Positions in a party's `Part`."""

    leftovers: tuple[Count, ...] = ()
    slices: tuple[Count, ...] = ()


class Format(Record, frozen=True):
    """Fixed point: v is the integer v * 2^fraction, in a ring of `bits`."""

    bits: Bits
    fraction: Bits

    @property
    def ring(self) -> Ring:
        return Ring(self.bits)


class Formats(Record, frozen=True):
    """For leftovers, for slices, and for the 0 or 1 that says whether an entry is 0.

    A batch that computes each combination once also has a format for the rows' `selectors`.
    """

    leftovers: Format
    slices: Format
    support: Format
    selectors: Format | None = None


class Call(Message, frozen=True):
    """Which factors to share, and in what formats. With no choice, the party is not needed."""

    choice: Choice | None = None
    formats: Formats | None = None
    free_values: Count = 0


class Layout(Record, frozen=True):
    """The factors that can affect the answer, by party, over numbers in place of handles."""

    parts: dict[Label, Part]
    targets: Scope
    sizes: dict[Handle, Size]


class Bounds(Record, frozen=True):
    """What the arithmetic may count on, or must check.

    No entry of a slice lies between 0 and 2^-depth, and no Z(u) of the i-th combined table between
    0 and 2^-spans[i]. No sum of products passes 2^top. A total under 2^-range is out of range.
    """

    depth: Depth
    spans: tuple[Depth, ...]
    top: Bits
    range: Bits


class Cases(Record, frozen=True):
    """How a batch of `rows` is computed: see `cases.py`.

    `axes` has, for each party whose evidence differs from row to row, the axis of its cases. If
    each row `selects` its case, that party has an axis of its own. Otherwise all have the rows.
    """

    rows: Rows
    axes: dict[Label, Handle]
    selects: bool


class Recipe(Record, frozen=True):
    """All that fixes the circuit. `order` lists the pairs of tensors to multiply, by number.

    The leftovers come first, then the combined tables, and then each product as it is made.
    """

    layout: Layout
    order: tuple[tuple[Count, Count], ...]
    bounds: Bounds
    rounding: Rounding
    cases: Cases | None = None


class Plan(Message, frozen=True):
    """The circuit, and the dealer's part of the seed of this holder's masks."""

    recipe: Recipe
    seed: Seed


class Nonce(Message, frozen=True):
    """A holder's own part of the seed of its masks, which it draws afresh for every plan.

    So no repeated `Plan` makes it use a mask twice, even after a restart and with no stored state.
    """

    seed: Seed


class Elements(Message, frozen=True):
    """`count` ring elements in all, as vectors whose rings and lengths the plan gives."""

    count: Count
    data: tuple[bytes, ...]

    @classmethod
    def of(cls, vectors: Sequence[Vector]) -> Self:
        return cls(sum(map(len, vectors)), tuple([vector.data for vector in vectors]))

    def count_values(self) -> int:
        return self.count

    def vectors(self, sender: str, due: Sequence[tuple[Ring, int]]) -> list[Vector]:
        fits, left, found = len(self.data) == len(due), self.count, []
        for (ring, count), data in zip(due, self.data, strict=False):
            fits, left = fits and len(data) == ring.width * count, left - count
            found.append(ring.decode(data))
        require(fits and not left, sender, "ring elements of another length than the plan's")
        return found

    def input_shares(
        self, sender: str, due: Sequence[tuple[Ring, int]], first: bool
    ) -> list[Vector]:
        """The shares of a party's inputs, which reach the first holder as a seed."""
        if not first:
            return self.vectors(sender, due)
        require(list(map(len, self.data)) == [SEED_BYTES], sender, "a seed of the wrong length")
        return first_shares(self.data[0], due)


class Corrections(Elements, frozen=True):
    """The second holder's shares of what the dealer deals for the next batch of gates."""


class Taken(Message, frozen=True):
    """The second holder has come to a batch of corrections, and so has room for another."""


class KeyPart(Message, frozen=True):
    """Half of a key for one query, which only the two holders know.

    `plan` is a digest of the sender's plan. Shares that are this short would hide a difference.
    """

    seed: Seed
    plan: bytes = b""


class InputShare(Elements, frozen=True):
    """A share of a party's chosen factors in each format; for the first holder, as a seed.

    `meter` is the output that the party has approved or charged for.
    """

    meter: Meter | None = None


class Opening(Elements, frozen=True):
    """A holder's shares of one step's operands, each minus a mask that is used once."""


class AnswerShare(Elements, frozen=True):
    """Fresh shares of the rounded answer, and of "in range" and "possible", in the metered bits."""

    @classmethod
    def metered(cls, words: Vector, meter: Meter) -> Self:
        entries = meter.rows * meter.entries
        answer, verdicts = (
            WORDS.join([(words, *at)]) for at in ((0, entries), (entries, len(words)))
        )
        return cls(len(words), (answer.packed(meter.bits), verdicts.packed(1)))

    def words(self, sender: str, meter: Meter) -> Vector:
        """Each share in the highest bits of a word, where a difference wraps around as it must."""
        due = (meter.rows * meter.entries, meter.bits), (meter.rows * VERDICTS, 1)
        fits = list(map(len, self.data)) == [-(-count * bits // 8) for count, bits in due]
        require(fits, sender, "a share of the answer of another length than the question's")
        parts = [
            (WORDS.unpacked(data, bits, count).shift(bits - WORDS.bits, WORDS), 0, count)
            for data, (count, bits) in zip(self.data, due, strict=True)
        ]
        return WORDS.join(parts)

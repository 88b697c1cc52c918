"""What the dealer and each holder compute for a list of rounds, with no messages or roles."""

from collections.abc import Iterator, Sequence
from io import BytesIO
from itertools import groupby

from attrs import frozen

from ccbnet_secure._core.crypto import beaver
from ccbnet_secure._core.crypto.circuit import Memory
from ccbnet_secure._core.crypto.ring import Ints, Ring
from ccbnet_secure._core.crypto.rounds import Round

PART_BYTES = 2**25


def first_input_share(ring: Ring, seed: bytes, count: int) -> Ints:
    return ring.expand(seed, "input", count)


def share_input(ring: Ring, secret: Ints, seed: bytes) -> bytes:
    """The second holder's share. The first holder gets the seed."""
    first = first_input_share(ring, seed, len(secret))
    return ring.encode(beaver.second_share(ring, secret, first))


def deal(rounds: Sequence[Round], seeds: Sequence[bytes]) -> Iterator[bytes]:
    """For each round, the part of the second holder's triple that its seed cannot give."""
    for number, step in enumerate(rounds):
        first = _from_seed(step.ring, seeds[0], number, step.opened + step.outputs)
        second = _from_seed(step.ring, seeds[1], number, step.opened)
        mask, product = first[: step.opened], first[step.opened :]
        yield step.ring.encode(beaver.correction(step.ring, step.multiply, mask, second, product))


def correction_parts(rounds: Sequence[Round]) -> list[tuple[Ring, int]]:
    """How the corrections are cut into messages: the ring and number of elements of each."""
    parts = []
    for ring, steps in groupby(rounds, key=lambda step: step.ring):
        count, most = sum([step.outputs for step in steps]), PART_BYTES // ring.width
        parts += [(ring, min(most, count - start)) for start in range(0, count, most)]
    return parts


def in_parts(rounds: Sequence[Round], seeds: Sequence[bytes]) -> list[tuple[int, bytes]]:
    """All that `deal` gives, as the count and bytes of each part."""
    stream = BytesIO(b"".join(deal(rounds, seeds)))
    return [(count, stream.read(count * ring.width)) for ring, count in correction_parts(rounds)]


def traffic(ring: Ring, rounds: Sequence[Round], inputs: int) -> int:
    """The bytes of all input shares, corrections and openings."""
    return inputs * ring.width + sum([(s.outputs + 2 * s.opened) * s.ring.width for s in rounds])


def rounded(ring: Ring, share: Ints, dropped: int, key: bytes, label: str) -> Ints:
    """Drop low bits. Unrefreshed, the direction of rounding would depend on the dealer's masks."""
    fresh = beaver.refresh(ring, share, ring.expand(key, label, len(share)))
    return beaver.truncate(ring, fresh, 1 << dropped)


def output(ring: Ring, share: Ints, dropped: int, key: bytes, output_ring: Ring) -> bytes:
    """A share of the rounded result that is uniform to all who lack the holders' key."""
    short = rounded(ring, share, dropped, key, "answer")
    common = output_ring.expand(key, "output", len(short))
    return output_ring.encode(beaver.refresh(output_ring, short, common))


def _from_seed(ring: Ring, seed: bytes, number: int, count: int) -> Ints:
    return ring.expand(seed, f"triple {number}", count)


@frozen(eq=False, repr=False)
class Triples:
    """One holder's part of all triples. Only the second holder has `corrections`."""

    rounds: Sequence[Round]
    first: bool
    seed: bytes
    corrections: bytes = b""

    def begin(self, memory: Memory, number: int = 0, used: int = 0) -> "Exchange":
        """Mask the operands of a round. Earlier rounds took `used` bytes of the corrections."""
        step = self.rounds[number]
        ring = step.ring
        if self.first:
            drawn = _from_seed(ring, self.seed, number, step.opened + step.outputs)
            mask, product = drawn[: step.opened], drawn[step.opened :]
        else:
            mask = _from_seed(ring, self.seed, number, step.opened)
            start, used = used, used + step.outputs * ring.width
            product = ring.decode(memoryview(self.corrections)[start:used])
        operands = step.operands(memory, self.first)
        shown = beaver.masked(ring, operands, mask)
        return Exchange(self, memory, number, used, operands, mask, product, shown)


@frozen(eq=False, repr=False)
class Exchange:
    """A holder in the middle of a round: it has `shown` its masked share, and needs the other's."""

    triples: Triples
    memory: Memory
    number: int
    used: int
    operands: Ints
    mask: Ints
    mask_product: Ints
    shown: Ints

    @property
    def ring(self) -> Ring:
        return self.triples.rounds[self.number].ring

    def finish(self, theirs: Ints) -> "Exchange | Memory":
        """The next round, or after the last one this holder's shares of all results."""
        triples = self.triples
        ring, first, step = self.ring, triples.first, triples.rounds[self.number]
        opened = beaver.combine(ring, *((self.shown, theirs) if first else (theirs, self.shown)))
        product = beaver.product_share(step.multiply, first, opened, self.mask, self.mask_product)
        memory = step.finish(self.memory, first, self.operands, product)
        if self.number + 1 == len(triples.rounds):
            return memory
        return triples.begin(memory, self.number + 1, self.used)

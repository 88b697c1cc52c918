"""A run as a list of terms, each a string of bytes made from earlier ones, and its random bytes.

A term is (operation, size, inputs, parameters). A *source* is an endless string of random bytes:
a draw, or what a hash or a cipher derives from a key. Sets of such bytes are the bits of an int.
"""

import zlib
from base64 import b64decode
from collections import defaultdict
from collections.abc import Iterator
from functools import reduce
from operator import or_
from typing import Any, NamedTuple

from audits.checker import limits
from audits.checker.limits import at_most

BLOCK = 16  # bytes of a key that an observer must lack
Piece = tuple[int, int, int]  # of a term or of a source, from a start to a stop


class Rejected(Exception):
    """The certificate does not show what it claims."""


def need(condition: object, otherwise: str) -> None:
    if not condition:
        raise Rejected(otherwise)


class Term(NamedTuple):
    op: str
    size: int
    inputs: Any
    parameters: Any


class Terms:
    """`uses` has the random bytes in each term, and `keys` the blocks of each source's key.

    A source goes by the first term that reads it. One whose key is not made of constants and whole
    blocks of sources might equal another, so it has no blocks, and `spoils` those in its key.
    A block is `related` if it is in two keys that differ only in other blocks. Whoever chooses
    those could make the two keys equal.
    """

    def __init__(self, listed: list[Any]) -> None:
        self.all = [Term(*term) for term in listed]
        self.pieces: list[list[Piece]] = []
        self.keys: dict[int, list[Piece]] = {}
        at_most(
            max([term.size for term in self.all], default=0), limits.TERM_BYTES, "bytes in a term"
        )
        constants = sum([abs(term.size) for term in self.all if term.op == "constant"])
        at_most(constants, limits.CONSTANT_BYTES, "bytes of constants")
        named: dict[tuple[object, Any], int] = {}
        cut = 0
        for at, (op, size, inputs, parameters) in enumerate(self.all):
            need(all(0 <= each < at for each in inputs), "a term uses a later one")
            pieces, start = [(at, 0, size)], 0
            if op == "join":
                at_most(cut + sum([len(self.pieces[i]) for i in inputs]), limits.PIECES, "pieces")
                spans = zip(inputs, parameters, strict=True)
                pieces = _merged([p for each, span in spans for p in self._cut(each, *span)])
            elif op in ("random", "derived"):
                name, blocks = self._key(inputs[0]) if inputs else (at, [])
                source = named.setdefault((parameters[0], name), at)
                self.keys[source], start = blocks, parameters[1] if inputs else 0
                pieces = [(source, start, start + size)]
            self.pieces.append(pieces)
            cut += len(pieces)

        cuts = defaultdict[int, set[int]](set)
        for pieces in *self.pieces, *self.keys.values():
            for source, start, stop in pieces:
                if source in self.keys:
                    cuts[source] |= {start, stop}
        places = [(source, cut) for source in cuts for cut in sorted(cuts[source])]
        at_most(len(places) * len(self.all), limits.BOOKKEEPING_BITS, "pairs of a term and a pad")
        self._bit = {place: bit for bit, place in enumerate(places)}
        self.related, seen = 0, set[object]()
        for (function, name), source in named.items():
            for block in self.keys[source]:
                pattern = tuple([part if isinstance(part, int) else None for part in name])
                self.related |= self.bytes_in(block) if (function, pattern, block) in seen else 0
                seen.add((function, pattern, block))
        self.uses: list[int] = []
        self.keyed = self.spoils = 0
        for at, term in enumerate(self.all):
            if term.op in ("join", "random", "derived"):
                self.uses.append(reduce(or_, map(self.bytes_in, self.pieces[at]), 0))
            else:
                self.uses.append(reduce(or_, [self.uses[each] for each in term.inputs], 0))
            if term.op == "derived":
                self.keyed |= self.uses[term.inputs[0]]
                self.spoils |= 0 if self.keys[self.pieces[at][0][0]] else self.uses[term.inputs[0]]
        self.whole = {
            source: self.bytes_in((source, min(cuts[source]), max(cuts[source]))) for source in cuts
        }
        self._sound = self.uniform_given(self.spoils)

    def uniform_given(self, exposed: int) -> int:
        """The bytes that are drawn, or that come from a key with a block that is not exposed."""
        good = 0
        for source, blocks in self.keys.items():
            secret = any(not self.bytes_in(block) & (exposed | ~good) for block in blocks)
            good |= self.whole[source] if secret or self.all[source].op == "random" else 0
        return good

    def drawn_by(self, member: str) -> int:
        return sum([self.whole[s] for s in self.keys if [*self.all[s].parameters] == [member]])

    def constant(self, at: int) -> bytes:
        _, size, _, (packed,) = self.all[at]
        data = zlib.decompressobj().decompress(b64decode(packed), abs(size) + 1)
        at_most(len(data), max(size, 0), f"bytes in term {at}, which states that size")
        return data

    def bytes_in(self, piece: Piece) -> int:
        at, start, stop = piece
        if at not in self.keys:
            return self.uses[at]
        return (1 << self._bit[at, stop]) - (1 << self._bit[at, start])

    def bare(self, at: int) -> int:
        """The bytes of a term that is nothing but random bytes, none of them twice. Else 0."""
        pieces = self.pieces[at]
        pure = all(source in self.keys for source, _, _ in pieces)
        return self.uses[at] if pure and sum(map(self.bytes_in, pieces)) == self.uses[at] else 0

    def pads(self, at: int) -> Iterator[int]:
        """Each set of bytes that, if it is uniform, makes the term so, whatever the rest is."""
        op, _, inputs, _ = self.all[at]
        if self.bare(at):
            yield self.uses[at]
        elif op in ("add", "subtract", "pick"):
            for rest, padded in [inputs] if op == "pick" else [inputs, inputs[::-1]]:
                yield from (pad for pad in self.pads(padded) if not pad & self.uses[rest])

    def uniform(self, at: int) -> bool:
        """Whether each element, taken alone, is uniform."""
        term = self.all[at]
        padded = any(not pad & ~self._sound for pad in self.pads(at))
        return padded or (term.op == "join" and all(map(self.uniform, term.inputs)))

    def _cut(self, at: int, start: int, stop: int) -> Iterator[Piece]:
        need(0 <= start < stop <= self.all[at].size, "a span is out of bounds")
        for each, low, high in self.pieces[at]:
            if start < high - low and stop > 0:
                yield each, low + max(start, 0), min(low + stop, high)
            start, stop = start - (high - low), stop - (high - low)

    def _key(self, at: int) -> tuple[object, list[Piece]]:
        """A name that two keys share if they are equal, and the key's random blocks."""
        name: list[object] = []
        blocks = []
        for each, start, stop in self.pieces[at]:
            if self.all[each].op == "constant":
                name += self.constant(each)[start:stop]
            elif each in self.keys and not start % BLOCK and not stop % BLOCK:
                blocks += [(each, low, low + BLOCK) for low in range(start, stop, BLOCK)]
                name.append((each, start, stop))
            else:
                return at, []
        return tuple(name), blocks


def _merged(pieces: list[Piece]) -> list[Piece]:
    merged: list[Piece] = []
    for at, start, stop in pieces:
        if merged and merged[-1][::2] == (at, start):
            start = merged.pop()[1]
        merged.append((at, start, stop))
    return merged

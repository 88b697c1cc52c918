"""From the fields of many views to columns of numbers: sizes, single values and relations."""

import itertools
import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from attrs import define, field, frozen

from audits.verify import algebra
from audits.verify.algebra import Algebra, Array
from audits.verify.fields import TOKEN, Group, Place, Sample

MAX_RELATIONS = 4096  # in one algebra, beside those between counterparts
Term = tuple[Place, int, bool]  # a field, a position in it, and whether the value is inverted


@frozen
class Feature:
    """One number that is read from a view."""

    terms: tuple[Term, ...]
    aspect: str = ""
    signs: str = "+-"

    def __str__(self) -> str:
        text = " ".join(
            f"{self.signs[inverted]} ({place}{f'[{at}]' if at >= 0 else ''})"
            for place, at, inverted in self.terms
        )
        return text[2:] + (f": {self.aspect}" if self.aspect else "")


@frozen(eq=False)
class Columns:
    """`values` has a row for each view, and a column for each entry of `terms`."""

    values: Array
    terms: Sequence[tuple[Term, ...]]
    aspect: str = ""
    signs: str = "+-"

    def feature(self, column: int) -> Feature:
        return Feature(self.terms[column], self.aspect, self.signs)


@define(eq=False)
class _Pool:
    """All values of a view that can be combined in one algebra."""

    algebra: Algebra
    blocks: dict[Place, Array] = field(factory=dict)


def columns(samples: Sequence[Sample], triples: Sequence[Sequence[int]]) -> Iterator[Columns]:
    """`triples` are rows of training data, three from one side each, in which to seek relations."""
    pools: dict[tuple[Group, int], _Pool] = {}
    plain: dict[str, list[tuple[Array, list[tuple[Term, ...]]]]] = defaultdict(list)
    for place in {place: None for sample in samples for place in sample}:
        rows = [sample[place][1] if place in sample else None for sample in samples]
        if place.group == TOKEN:
            table = algebra.padded(rows)
            positions = range(table.shape[1]) if table.shape[1] > 2 else [-1] * table.shape[1]
            plain[""].append((table, [((place, at, False),) for at in positions]))
            continue
        for number, (operations, values) in enumerate(algebra.pools(place.group, rows)):
            pools.setdefault((place.group, number), _Pool(operations)).blocks[place] = values
        if place.group.name == "ring" and place.direction != "own":
            for aspect, column in _summaries(place, rows).items():
                plain[aspect].append((column[:, None], [((place, -1, False),)]))
    for aspect, parts in plain.items():
        terms = [term for _, each in parts for term in each]
        yield Columns(np.hstack([table for table, _ in parts]), terms, aspect)
    for pool in pools.values():
        yield _combinations(pool, triples)


def _summaries(place: Place, rows: Sequence[bytes | None]) -> dict[str, Array]:
    """Figures for a whole field, which reach the bits between an element's top and bottom."""
    octets = algebra.as_octets(rows, place.group.size)
    return {
        "number of one bits": np.bitwise_count(octets).sum(axis=(1, 2), dtype=np.float64),
        "number of zero bytes": (octets == 0).sum(axis=(1, 2), dtype=np.float64),
        "number of top bits set": (octets[..., -1] >> 7).sum(axis=1, dtype=np.float64),
        "as a whole": np.array([zlib.crc32(row or b"") for row in rows], np.float64),
    }


def _combinations(pool: _Pool, triples: Sequence[Sequence[int]]) -> Columns:
    operations = pool.algebra
    blocks = list(pool.blocks.values())
    terms: list[tuple[Term, ...]] = [
        ((place, at, False),)
        for place, block in pool.blocks.items()
        for at in range(block.shape[1])
    ]
    tested = [operations.alone and each[0][0].direction != "own" for each in terms]
    for signed, block in _counterparts(pool):
        blocks.append(block)
        terms += [tuple((p, at, sign) for p, sign in signed) for at in range(block.shape[1])]
    values = np.hstack(blocks)

    pairs = {pair: None for rows in triples for pair in _related(operations, values[list(rows)])}
    chosen = np.array(list(pairs)[:MAX_RELATIONS], int).reshape(-1, 3)
    right = values[:, chosen[:, 1]]
    inverted = chosen[:, 2] == 1
    right[:, inverted] = operations.invert(right[:, inverted])
    values = np.hstack([values, operations.combine(values[:, chosen[:, 0]], right)])
    terms += [
        terms[i] + tuple((place, at, sign != bool(flip)) for place, at, sign in terms[j])
        for i, j, flip in chosen.tolist()
    ]
    kept = [at for at in range(len(terms)) if at >= len(tested) or tested[at]]
    numbers = operations.read(values[:, kept])
    return Columns(numbers, [terms[at] for at in kept], operations.aspect, operations.signs)


def _counterparts(pool: _Pool) -> Iterator[tuple[list[tuple[Place, bool]], Array]]:
    """The same field of the same message from and to different members, element by element.

    Shares are joined this way, so these combinations count as values in the search for relations.
    """
    operations, alike = pool.algebra, defaultdict(list)
    for place, block in pool.blocks.items():
        if place.direction != "own":
            alike[place._replace(direction="sent", peer=""), block.shape].append(place)
    for places in alike.values():
        for a, b in itertools.islice(itertools.combinations(places, 2), 16):
            if "received" in (a.direction, b.direction):
                left, right = pool.blocks[a], pool.blocks[b]
                yield [(a, False), (b, False)], operations.combine(left, right)
                yield [(a, False), (b, True)], operations.combine(left, operations.invert(right))
        if len(places) > 2:
            total = pool.blocks[places[0]]
            for place in places[1:]:
                total = operations.combine(total, pool.blocks[place])
            yield [(place, False) for place in places], total


def _related(operations: Algebra, rows: Array) -> Iterator[tuple[int, int, int]]:
    """Pairs (i, j, whether j is inverted) whose combination is the same in all three rows.

    Two values are so related exactly if they change from row to row by the same or the inverse
    amount. Hashing those changes covers all pairs in linear time.
    """
    changes = operations.combine(rows, operations.invert(rows[:1]))
    keys = list(zip(*operations.key(changes).tolist(), strict=True))
    opposite = zip(*operations.key(operations.invert(changes)).tolist(), strict=True)
    first: dict[tuple[object, ...], int] = {}
    for at, (key, inverse) in enumerate(zip(keys, opposite, strict=True)):
        if key[0] == key[1] == key[2]:
            continue  # a constant shows without a partner
        if key in first:
            yield first[key], at, 1
        elif inverse in first:
            yield first[inverse], at, 0
        else:
            first[key] = at

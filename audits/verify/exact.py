"""Exact checks: what sealed's proof takes as given, and the published shares in tiny groups."""

import hashlib
import itertools
import random
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from Crypto.Cipher import AES
from numpy.typing import NDArray

from audits.results.verify import ExactResult, Failure, Verification
from ccbnet_secure._core.crypto import backend
from ccbnet_secure._core.crypto.randomness import Stream
from ccbnet_secure._core.crypto.ring import Products, Ring
from ccbnet_secure._paper.multiplicative import Field

Array = NDArray[Any]
DISTANCE = "largest statistical distance between two secrets' views"
Row = tuple[str, str, int, str, Fraction, Fraction]


def check(report: Verification) -> None:
    rows = _sealed() if report.profile == "sealed" else _published()
    for name, group, cases, quantity, measured, expected in rows:
        report.exact.append(ExactResult(name, group, cases, quantity, str(measured), str(expected)))
        if measured != expected:
            detail = f"{name}: the {quantity} is {measured}, and should be {expected}"
            report.findings.append(Failure("exact", group, "", "", "", detail))


def _all(size: int, count: int, start: int = 0) -> list[Array]:
    """Every choice of `count` random elements: a vector for each."""
    return list(np.indices([size - start] * count, np.int32).reshape(count, -1) + start)


def _distance(size: int, views: Iterable[Sequence[Array]]) -> Fraction:
    """Each view is a vector for each of its values, with an entry for each choice of randomness."""
    distinct = {}
    for view in views:
        shape = [size] * len(view)
        counts = np.bincount(np.ravel_multi_index(tuple(view), shape), minlength=size ** len(view))
        distinct[counts.tobytes()] = counts
    pairs = itertools.combinations(distinct.values(), 2)
    distances = [Fraction(int(np.abs(a - b).sum()), 2 * int(a.sum())) for a, b in pairs]
    return max(distances, default=Fraction(0))


def _sealed() -> Iterator[Row]:
    """On this machine's own build, against code that shares nothing with it."""
    rng, zero, wrong = random.Random(0), Fraction(0), "number of wrong results"
    sizes, misread = [0, 1, 15, 16, 17, 4096, 3, 2**20, 64], 0
    for label in "input", "gates", "output":
        seed = rng.randbytes(32)
        key, stream = hashlib.shake_256(b"\0\x20" + seed + label.encode()), Stream(seed, label)
        peer = AES.new(key.digest(32), AES.MODE_CTR, nonce=b"")
        misread += sum([stream.read(size) != peer.encrypt(bytes(size)) for size in sizes])
    name = "seed expansion, against a second AES"
    yield name, "bytes", 3 * len(sizes), wrong, Fraction(misread), zero
    for bits in 8, 64, 320, 1024:
        edges = [(1 << at) - less for at in range(0, bits + 1, 64) for less in (0, 1)]
        values = [*edges, *[rng.getrandbits(bits) for _ in range(32)]]
        values = list(range(256)) if bits == 8 else [value % (1 << bits) for value in values]
        errors = Fraction(sum(_miscalculations(Ring(bits), values)))
        name = f"arithmetic ({backend.DESCRIPTION})"
        yield name, f"Z_2^{bits}", len(values) ** 2, wrong, errors, zero


def _miscalculations(ring: Ring, values: list[int]) -> Iterator[bool]:
    count, vector = len(values), ring.of(values)
    for b in values:
        other, terms = ring.of([b] * count), Products().add(0, 0, [(count, 1, 1)])
        yield (vector + other).data != ring.of([a + b for a in values]).data
        yield (vector - other).data != ring.of([a - b for a in values]).data
        yield vector.contract(other, terms).data != ring.of([a * b for a in values]).data
    for dropped in range(ring.bits):
        yield vector.shift(dropped, ring).data != ring.of([a >> dropped for a in values]).data


def _shares(prime: int, secrets: Sequence[int]) -> tuple[list[Array], dict[tuple[int, int], Array]]:
    """Each owner's share over all masks, and the masks by giver and taker."""
    field, owners = Field(prime), range(len(secrets))
    pairs = list(itertools.permutations(owners, 2))
    masks = dict(zip(pairs, _all(prime, len(pairs), start=1), strict=True))
    shares = [
        field.share(
            [secret] * len(masks[0, 1]),
            [mask.tolist() for (giver, _), mask in masks.items() if giver == owner],
            [mask.tolist() for (_, taker), mask in masks.items() if taker == owner],
        )
        for owner, secret in enumerate(secrets)
    ]
    return [np.array(share) for share in shares], masks


def _published() -> Iterator[Row]:
    units, zero, one = range(1, 31), Fraction(0), Fraction(1)
    shares = {(a, b): _shares(31, (a, b))[0] for a in range(31) for b in range(31)}
    cases, group = 30**4, "Z_31^*"
    wrong = sum(int((s[0] * s[1] % 31 != a * b % 31).sum()) for (a, b), s in shares.items())
    yield "a product", group, 31**2 * 30**2, "number of wrong results", Fraction(wrong), zero
    distance = _distance(31, [shares[a, b][:1] for a in units for b in units])
    yield "one owner's share", group, cases, DISTANCE, distance, zero
    by_product = [[shares[a, p * pow(a, -1, 31) % 31] for a in units] for p in units]
    distance = max(_distance(31, views) for views in by_product)
    yield "both shares, given their product", group, cases, DISTANCE, distance, zero

    distance = _distance(31, [shares[0, b] for b in units])
    yield "both shares, given whose secret is 0", group, 30**3, DISTANCE, distance, zero
    distance = _distance(31, [shares[0, 5], shares[5, 0]])
    yield (
        "both shares of a product of 0 (they show whose)",
        group,
        2 * 30**2,
        DISTANCE,
        distance,
        one,
    )
    co_owner = [[s[1], *masks.values()] for s, masks in (_shares(31, (0, b)) for b in (2, 3))]
    name = "a co-owner's share, to the owner of a 0 (it shows the secret)"
    yield name, group, 2 * 30**2, DISTANCE, _distance(31, co_owner), one

    def third_owner(a: int, b: int) -> list[Array]:
        held, masks = _shares(5, (1, a, b))
        return [*held[1:], *(mask for pair, mask in masks.items() if 0 in pair)]

    by_product = [[third_owner(a, p * pow(a, -1, 5) % 5) for a in range(1, 5)] for p in range(1, 5)]
    distance = max(_distance(5, views) for views in by_product)
    name = "two co-owners' shares and own masks, given the product"
    yield name, "Z_5^*", 4**8, DISTANCE, distance, zero

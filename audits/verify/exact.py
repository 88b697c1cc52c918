"""Exact checks: all randomness of the production sharing code, enumerated in tiny groups."""

import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from attrs import frozen
from numpy.typing import NDArray

from audits.verify.results import ExactResult, Finding, Report
from ccbnet_secure._core.crypto import beaver
from ccbnet_secure._core.crypto.ring import Ring
from ccbnet_secure._paper.multiplicative import Field

Array = NDArray[Any]
DISTANCE = "largest statistical distance between two secrets' views"
Row = tuple[str, str, int, str, Fraction, Fraction]


@frozen
class Modular(Ring):
    """Z modulo any number, for the production code, which only ever calls `reduce`."""

    modulus: int = 31

    def reduce(self, values: Array) -> Array:
        return values % self.modulus


def check(report: Report) -> None:
    rows = _sealed() if report.profile == "sealed" else _published()
    for name, group, cases, quantity, measured, expected in rows:
        report.exact.append(ExactResult(name, group, cases, quantity, str(measured), str(expected)))
        if measured != expected:
            detail = f"{name}: the {quantity} is {measured}, and should be {expected}"
            report.findings.append(Finding("exact", group, "", "", "", detail))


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
    for group, ring, size in ("Z_31", Modular(5), 31), ("Z_256", Ring(8), 256):
        (first,) = _all(size, 1)
        secrets: list[Array] = [np.full_like(first, secret) for secret in range(size)]
        shares = [[beaver.second_share(ring, s, first)] for s in secrets]
        yield (
            "a holder's input share",
            group,
            size**2,
            DISTANCE,
            _distance(size, shares),
            Fraction(0),
        )
    yield from _beaver("Z_31", Modular(5), 31, operands=1)
    yield from _beaver("Z_4", Ring(2), 4, operands=2)
    yield from _truncation()


def _beaver(group: str, ring: Ring, size: int, operands: int) -> Iterator[Row]:
    """One product (of one operand: a square), over all input shares, masks and product shares."""

    def multiply(lefts: Array, rights: Array) -> Array:
        return np.asarray(lefts[0] * rights[-1])

    product, *rest = _all(size, 1 + 3 * operands)
    share, mask, their_mask = np.array(rest).reshape(3, operands, -1)
    their_product = beaver.correction(ring, multiply, mask, their_mask, product)
    shown = beaver.masked(ring, share, mask)
    secrets = list(itertools.product(range(size), repeat=operands))
    wrong = 0

    def views(first: bool) -> Iterator[list[Array]]:
        nonlocal wrong
        for secret in secrets:
            column: Array = np.array(secret, np.int32)[:, None]
            their_share = beaver.second_share(ring, column, share)
            their_shown = beaver.masked(ring, their_share, their_mask)
            if not first:
                yield [*their_share, *their_mask, their_product, *shown]
                continue
            opened = beaver.combine(ring, shown, their_shown)
            result = beaver.combine(
                ring,
                beaver.product_share(multiply, True, opened, mask, product),
                beaver.product_share(multiply, False, opened, their_mask, their_product),
            )
            wrong += int((result != secret[0] * secret[-1] % size).sum())
            yield [*share, *mask, product, *their_shown]

    name, cases = "a square" if operands == 1 else "a product", len(secrets) * len(product)
    for holder in "first", "second":
        distance = _distance(size, views(holder == "first"))
        yield f"the {holder} holder's view of {name}", group, cases, DISTANCE, distance, Fraction(0)
    yield name, group, cases, "share of wrong results", Fraction(wrong, cases), Fraction(0)


def _truncation() -> Iterator[Row]:
    """Secrets below 16 in Z_256, divided by 4."""
    ring, output, secrets = Ring(8), Ring(4), range(16)
    first, common = _all(256, 2)

    def halves(secret: int, fresh: Callable[[Array], Array]) -> list[Array]:
        shares = first, beaver.second_share(ring, 0 * first + secret, first)
        return [fresh(beaver.truncate(ring, share, 4)) for share in shares]

    cases, group = len(secrets) * len(first), "Z_256"
    results = {s: np.subtract(*halves(s, np.asarray)) for s in secrets}
    wrapped = {s: np.abs(4 * result - s) >= 4 for s, result in results.items()}
    excess = max(abs(Fraction(int(w.sum()), len(w)) - Fraction(s, 256)) for s, w in wrapped.items())
    quantity = "largest gap between the chance of wrapping around and secret/256"
    yield "truncation", group, cases, quantity, excess, Fraction(0)
    bias = max(
        abs(Fraction(int((r % 64).sum()), len(r)) - Fraction(s, 4)) for s, r in results.items()
    )
    yield "truncation", group, cases, "largest bias, modulo 64", bias, Fraction(0)
    alone = _distance(64, [halves(s, np.asarray)[1:] for s in secrets])
    yield "one truncated share", group, cases, DISTANCE, alone, Fraction(0)

    # Rounding is at random, so the output depends on the dropped bits: 4 and 7 differ by 3/4.
    def refreshed(share: Array) -> Array:
        return beaver.refresh(output, share, common)

    both = [[first % 16, *halves(s, refreshed)] for s in range(4, 8)]
    distance = _distance(16, [view[1:] for view in both])
    yield "both output shares of 4 to 7", group, 4 * len(first), DISTANCE, distance, Fraction(3, 4)
    counts = Counter(zip(first.tolist(), both[0][1].tolist(), strict=True))
    uneven = Fraction(max(counts.values()), 256) - Fraction(1, 16)
    quantity = "most by which knowing the share before refreshing helps to guess it"
    yield "an output share", group, len(first), quantity, uneven, Fraction(0)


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

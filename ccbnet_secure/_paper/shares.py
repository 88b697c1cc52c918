"""Shares of a union table as an owner makes them, sends them, and a receiver joins them."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ccbnet_secure._core.model.elimination import eliminate
from ccbnet_secure._core.model.factor import Factor, Floats, multiply, slicing
from ccbnet_secure._core.protocol.local import Local
from ccbnet_secure._core.protocol.machine import require
from ccbnet_secure._core.protocol.prepared import Share
from ccbnet_secure._paper import multiplicative
from ccbnet_secure._paper.messages import FieldShare, Handover, RealFactor, Reply
from ccbnet_secure.errors import PrecisionError

_LOG_ERROR = (4 - multiplicative.FRACTION_BITS) * math.log(2)  # 16 units in the last place


def as_recorded(logs: Floats, local: Local) -> Floats:
    """The same numbers, or in a replay those that the recording processor got."""
    return local.approximate("factors", lambda: logs)


def make_share(
    kind: str, table: Factor, fingerprint: bytes, given: Sequence[bytes], taken: Sequence[bytes]
) -> Share:
    """From an owner's normalised entries and the seeds that it handed out and was handed."""
    label, logs = table.scope[0], table.logs
    if kind == "real":
        real: Floats = multiplicative.real_share(
            logs,
            (multiplicative.real_masks(seed, label, logs.size) for seed in given),
            (multiplicative.real_masks(seed, label, logs.size) for seed in taken),
        )
        return Share(table.scope, logs.shape, fingerprint, logs=real)
    field = multiplicative.field_for(len(given) + 1)
    elements = field.share(
        multiplicative.to_fixed_point(logs),
        (field.masks(seed, label, logs.size) for seed in given),
        (field.masks(seed, label, logs.size) for seed in taken),
    )
    return Share(table.scope, logs.shape, fingerprint, field.to_bytes(elements))


def slice_shares(
    shares: Iterable[Share], evidence: Mapping[str, int]
) -> tuple[list[Factor], tuple[FieldShare, ...]]:
    """The real shares as ordinary factors, and the field shares, with the evidence applied."""
    real, in_field = [], []
    for share in shares:
        scope, index = slicing(share.scope, evidence)
        if share.logs is not None:
            real.append(Factor(scope, share.logs[index]))
            continue
        cells = np.frombuffer(share.elements, np.uint8).reshape(*share.shape, -1)[index]
        in_field.append(FieldShare(share.scope[0], scope, cells.shape[:-1], cells.tobytes()))
    return real, tuple(in_field)


def on_wire(factors: Iterable[Factor]) -> tuple[RealFactor, ...]:
    return tuple([RealFactor(factor.scope, factor.logs) for factor in factors])


def received_factors(messages: Mapping[str, Reply] | Mapping[str, Handover]) -> list[Factor]:
    """The real factors as they came, then the product of the field shares of each table."""
    sizes: dict[str, int] = {}
    factors = []
    matching: dict[str, list[FieldShare]] = {}
    for sender, message in messages.items():
        for real in message.factors:
            _check_axes(sender, real.scope, real.logs.shape, sizes)
            factors.append(Factor(real.scope, real.logs))
        for share in message.shares:
            _check_axes(sender, share.scope, share.shape, sizes)
            others = matching.setdefault(share.variable, [])
            require(
                not others or others[0].scope == share.scope, sender, "a share of another shape"
            )
            others.append(share)
    return factors + [join(shares) for shares in matching.values()]


def join(shares: Sequence[FieldShare]) -> Factor:
    """Multiply all owners' field shares of one table, and decode."""
    first, owners = shares[0], len(shares)
    cells = math.prod(first.shape)
    if not 2 <= owners <= multiplicative.MAX_OWNERS:
        raise ValueError("a table's shares are incomplete")
    field = multiplicative.field_for(owners)
    products = field.product([field.from_bytes(share.elements, cells) for share in shares])
    if max(products).bit_length() > owners * multiplicative.FRACTION_BITS + 2:
        raise ValueError("shares that do not belong together")
    return Factor(
        first.scope, multiplicative.from_fixed_point(products, owners).reshape(first.shape)
    )


def check_precision(exact: Sequence[Factor], decoded: Sequence[Factor]) -> None:
    """Refuse if a product rests on entries of `decoded` tables that field shares cannot hold.

    Each such entry is raised by its possible error. The total must then move by less than 1e-6.
    """
    least = math.log(multiplicative.SMALLEST_EXACT)
    doubts = [(table.logs > -np.inf) & (table.logs < least) for table in decoded]
    if not any(doubt.any() for doubt in doubts):
        return
    raised = [
        Factor(table.scope, np.where(doubt, np.logaddexp(table.logs, _LOG_ERROR), table.logs))
        for table, doubt in zip(decoded, doubts, strict=True)
    ]
    low, high = (multiply(eliminate([*exact, *tables], ())).logs for tables in (decoded, raised))
    if high > low + 1e-6:
        raise PrecisionError(
            "the answer rests on shared entries too small for field shares (below "
            f"{multiplicative.SMALLEST_EXACT:.1e}); use the sealed profile, or real shares"
        )


def _check_axes(
    sender: str, scope: tuple[str, ...], shape: tuple[int, ...], sizes: dict[str, int]
) -> None:
    fits = len(set(scope)) == len(scope) == len(shape) and all(
        sizes.setdefault(v, size) == size for v, size in zip(scope, shape, strict=True)
    )
    require(fits, sender, "a factor whose axes contradict the others'")

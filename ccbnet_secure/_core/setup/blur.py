"""The `blur` defence: Laplace noise on a party's own log-probabilities, drawn once."""

import itertools
from collections import Counter
from collections.abc import Collection

import numpy as np

from ccbnet_secure._core.crypto.handles import keyed
from ccbnet_secure._core.model.changes import changed_variables
from ccbnet_secure._core.model.factor import Floats
from ccbnet_secure._core.model.names import fold
from ccbnet_secure._core.model.network import Network, Table
from ccbnet_secure._core.protocol.config import Config, PartyInput
from ccbnet_secure._core.protocol.prepared import Noise, Notice, Prepared
from ccbnet_secure.errors import ConfigError

MIN_SECRET_BYTES = 16


def noise_for(config: Config, own: PartyInput, last: Prepared | None) -> Noise | None:
    """The draw that this member has shown before, or else its first. It outlasts switching off."""
    shown, scale = last.noise if last else None, config.defences.blur
    if not scale or not own.network.tables:
        return shown
    if shown is None or shown.secret != own.blur_secret:
        return Noise(own.blur_secret, scale)
    if shown.scale != scale:
        raise ConfigError(
            f"these tables have been shown under blur={shown.scale:g}, and another scale would be "
            "a second draw for others to average; keep that scale, or accept that and start again "
            "with a new blur secret"
        )
    return shown


def update_notices(config: Config, own: PartyInput, last: Prepared | None) -> list[Notice]:
    if not (config.defences.blur and last and last.noise):
        return []
    changed = changed_variables(last.own.network, own.network) & own.network.tables.keys()
    text = (
        f"{last.name}'s update changes blurred tables: {', '.join(sorted(changed))}. An entry "
        "keeps its noise, so whoever learns both versions learns the exact change, and the exact "
        "table if it knew the old one. A new parent or name draws again, which can be averaged"
    )
    return [Notice("BlurUpdateWarning", text)] if changed else []


def blurred(network: Network, scale: float, secret: bytes, exact_names: bool = False) -> Network:
    """Each entry times exp(noise), with columns renormalised. Zeros stay zero.

    An entry's noise is a keyed function of its folded labels. Repeating set-up, reordering states
    or parents, or switching `exact_names` therefore gives no second sample to average. The key
    depends on the scale, because the same draw at two scales could be solved for. Only state that
    version 1 stored has `exact_names` here.
    """
    if network.tables and len(secret) < MIN_SECRET_BYTES:
        raise ConfigError(f"blur needs a secret of at least {MIN_SECRET_BYTES} random bytes")
    tables, key = {}, keyed(secret, "scale", float(scale).hex())
    names = dict(zip(network.states, _labels(network.states, exact_names), strict=True))
    for variable, table in network.tables.items():
        axes = [
            [(names[v], state) for state in _labels(network.states[v], exact_names)]
            for v in (variable, *table.parents)
        ]
        values = table.values * np.exp(scale * _unit_laplace(axes, key).reshape(table.values.shape))
        tables[variable] = Table(table.parents, values / values.sum(axis=0))
    return Network(network.states, tables)


def _labels(names: Collection[str], exact: bool) -> list[str]:
    """Names that fold to the same stay as they are, since no two entries may share their noise."""
    alike = Counter(map(fold, names))
    return [fold(name, exact or alike[fold(name)] > 1) for name in names]


def _unit_laplace(axes: list[list[tuple[str, str]]], secret: bytes) -> Floats:
    digests = [
        keyed(secret, "blur", *child, *itertools.chain.from_iterable(sorted(parents)))[:8]
        for child, *parents in itertools.product(*axes)
    ]
    bits = np.frombuffer(b"".join(digests), ">u8")
    uniform = ((bits >> np.uint64(11)) + 1.0) / 2.0**53
    return np.asarray(np.where(bits & np.uint64(1), 1.0, -1.0) * np.log(uniform))

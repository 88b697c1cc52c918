"""The `blur` defence: Laplace noise on a party's own log-probabilities, drawn once."""

import itertools

import numpy as np

from ccbnet_secure._core.crypto.handles import keyed
from ccbnet_secure._core.model.factor import Floats
from ccbnet_secure._core.model.names import fold
from ccbnet_secure._core.model.network import Network, Table
from ccbnet_secure.errors import ConfigError

MIN_SECRET_BYTES = 16


def blurred(network: Network, scale: float, secret: bytes, exact_names: bool) -> Network:
    """Each entry times exp(noise), with columns renormalised. Zeros stay zero.

    An entry's noise is a keyed function of its labels. Repeating set-up, or reordering states or
    parents, therefore gives an observer no second sample to average. The key depends on the scale,
    because the same draw at two scales could be solved for.
    """
    if network.tables and len(secret) < MIN_SECRET_BYTES:
        raise ConfigError(f"blur needs a secret of at least {MIN_SECRET_BYTES} random bytes")
    tables, key = {}, keyed(secret, "scale", float(scale).hex())
    for variable, table in network.tables.items():
        noise = _unit_laplace(network, (variable, *table.parents), key, exact_names)
        values = table.values * np.exp(scale * noise.reshape(table.values.shape))
        tables[variable] = Table(table.parents, values / values.sum(axis=0))
    return Network(network.states, tables)


def _unit_laplace(network: Network, family: tuple[str, ...], secret: bytes, exact: bool) -> Floats:
    axes = [[(fold(v, exact), fold(s, exact)) for s in network.states[v]] for v in family]
    digests = [
        keyed(secret, "blur", *child, *itertools.chain.from_iterable(sorted(parents)))[:8]
        for child, *parents in itertools.product(*axes)
    ]
    bits = np.frombuffer(b"".join(digests), ">u8")
    uniform = ((bits >> np.uint64(11)) + 1.0) / 2.0**53
    return np.asarray(np.where(bits & np.uint64(1), 1.0, -1.0) * np.log(uniform))

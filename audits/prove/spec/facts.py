"""Each party's tables over handles, worked out afresh from its model."""

from collections.abc import Iterable, Mapping
from itertools import chain, product
from math import log
from typing import Any

import msgspec
import numpy as np
from attrs import frozen

from audits.prove.spec.setup import mac, pin
from ccbnet_secure._core.model.factor import Floats
from ccbnet_secure._core.model.names import fold
from ccbnet_secure._core.protocol.approval import Declared, Standing
from ccbnet_secure._core.protocol.config import Config, PartyInput
from ccbnet_secure._core.protocol.observations import columns_of
from ccbnet_secure._core.protocol.prepared import Prepared

ORDINARY = 24


@frozen(eq=False, repr=False)
class Table:
    """`scope` is the child, then its parents in order of handle."""

    name: str
    scope: tuple[str, ...]
    logs: Floats
    weight: float
    depth: int
    rarity: int
    zeros: int


@frozen(eq=False, repr=False)
class Facts:
    """From a set-up it takes handles, orders of states, and who may ask what. No values."""

    config: Config
    tables: dict[str, dict[str, Table]]  # by party, then in order of handle
    owners: dict[str, list[str]]
    sizes: dict[str, int]
    prepared: Mapping[str, Prepared]
    observations: Mapping[str, Any]

    @classmethod
    def of(cls, prepared: Mapping[str, Prepared], observations: Mapping[str, Any]) -> "Facts":
        config = next(iter(prepared.values())).config
        tables = {party: _tables(prepared[party]) for party in config.parties}
        sizes = {h: len(table.logs) for own in tables.values() for h, table in own.items()}
        owners = {handle: [p for p in tables if handle in tables[p]] for handle in sizes}
        return cls(config, tables, owners, sizes, prepared, observations)

    def knows(self, party: str, name: str) -> bool:
        return fold(name, self.config.exact_names) in self.prepared[party].handles

    def handle(self, party: str, name: str) -> str:
        return self.prepared[party].handles[fold(name, self.config.exact_names)]

    def weights(self, party: str, handle: str, given: Mapping[str, float]) -> tuple[float, ...]:
        """A weight for each state that all owners have, from weights by name."""
        exact, states = self.config.exact_names, self.prepared[party].directory[handle].states
        folded = {fold(state, exact): float(weight) for state, weight in given.items()}
        return tuple([folded.get(fold(state, exact), 0.0) for state in states])

    def approved(self, party: str, asker: str) -> list[Declared]:
        """The asker's questions that a party has accepted as they now stand."""
        own = [each for each in self.prepared[party].questions if each.copy.asker == asker]
        return [s.declared for s in own if s.declared and in_force(s)]

    def columns(self, party: str) -> list[str]:
        return list(columns_of(self.observations[party]))


def in_force(standing: Standing) -> bytes | None:
    """Its stamp, if the party has accepted the declaration as it now stands."""
    declared = standing.declared
    accepted = declared and standing.accepted in (
        declared.stamp,
        pin(msgspec.to_builtins(declared, builtin_types=[bytes])),
    )
    return declared.stamp if declared and accepted else None


def coarse(bits: float) -> int:
    return next(ORDINARY << n for n in range(64) if bits <= ORDINARY << n)


def _tables(prepared: Prepared) -> dict[str, Table]:
    own, config = prepared.own, prepared.config
    network = own.network
    handles = {name: prepared.handles[fold(name, config.exact_names)] for name in network.states}
    marginals: dict[str, Floats] = {}
    logs = {name: _logs(own, name, config.defences.blur) for name in network.tables}
    while len(marginals) < len(logs):  # of each variable, as if its parents were independent
        for name, table in network.tables.items():
            if name not in marginals and marginals.keys() >= set(table.parents):
                marginals[name] = logs[name]
                for parent in reversed(table.parents):
                    marginals[name] = np.logaddexp.reduce(marginals[name] + marginals[parent], -1)
    tables = {}
    for name in sorted(handles, key=handles.__getitem__):
        family = [name, *network.tables[name].parents]
        common = logs[name]
        for axis, variable in enumerate(family):
            states = prepared.directory[handles[variable]].states
            common = common.take([network.states[variable].index(s) for s in states], axis)
        ordered = [name, *sorted(family[1:], key=handles.__getitem__)]
        depth = min(coarse(_bits(logs[name])), 1080)
        tables[handles[name]] = Table(
            name,
            tuple([handles[variable] for variable in ordered]),
            common.transpose([family.index(variable) for variable in ordered]),
            own.table_weights.get(name, own.weight),
            depth,
            min(max(depth, coarse(_bits(marginals[name]) - 1e-6)), ORDINARY << 10),
            int(np.isinf(logs[name]).any()) * (1 + (len(common) < len(logs[name]))),
        )
    return tables


def _logs(own: PartyInput, variable: str, scale: float | None) -> Floats:
    """Under `blur`, each entry has Laplace noise that its labels and the party's secret fix."""
    table, states = own.network.tables[variable], own.network.states
    with np.errstate(divide="ignore"):
        logs = np.log(table.values)
    if not scale:
        return logs

    def label(name: str, among: Iterable[str]) -> str:
        return fold(name, [*map(fold, among)].count(fold(name)) > 1)

    key, noise = mac(own.blur_secret, "scale", float(scale).hex()), []
    family = variable, *table.parents
    axes = [[(label(v, states), label(state, states[v])) for state in states[v]] for v in family]
    for child, *parents in product(*axes):
        bits = int.from_bytes(mac(key, "blur", *child, *chain(*sorted(parents)))[:8])
        noise.append((1 if bits & 1 else -1) * scale * log(((bits >> 11) + 1) / 2**53))
    logs += np.reshape(noise, logs.shape)
    return np.asarray(logs - np.logaddexp.reduce(logs))


def _bits(logs: Floats) -> float:
    return float(-logs[np.isfinite(logs)].min(initial=0)) / log(2)

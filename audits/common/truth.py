"""The ground truth, whose values no attack is given: each party's own input, under its handles."""

import itertools
from collections.abc import Mapping, Sequence
from functools import cache, cached_property
from graphlib import CycleError, TopologicalSorter

import numpy as np
from attrs import define, field

from attacks.fitting.union import above_cycles
from attacks.inversion import conditional
from attacks.row_reading import KnownModel, Observed
from attacks.table_fitting import Outline
from audits.results.run import LabelledTable
from ccbnet_secure._core.model.elimination import ancestral
from ccbnet_secure._core.model.factor import Factor, Floats, multiply
from ccbnet_secure._core.model.names import fold
from ccbnet_secure._core.model.network import Network
from ccbnet_secure._core.protocol.observations import RowsByKey, columns_of
from ccbnet_secure._core.protocol.prepared import Entry, Prepared
from ccbnet_secure._core.protocol.question import state_index

MAX_LABELLED_CELLS = 2**12


@define(eq=False, repr=False, slots=False)
class Truth:
    """`members` lacks those whose views are not at hand. `exact` has models before `coarsen`."""

    members: Mapping[str, Prepared]
    observations: Mapping[str, RowsByKey] = field(factory=dict)
    exact: Mapping[str, Network] = field(factory=dict)

    def knows(self, parties: Sequence[str]) -> bool:
        return all(party in self.members for party in parties)

    def owns(self, party: str, handle: str) -> bool:
        return party in self.members and handle in self.members[party].tables

    def entry(self, handle: str, party: str) -> Entry | None:
        """In the spelling of `party` if it has one."""
        own = [self.members[party]] if party in self.members else []
        members = itertools.chain(own, self.members.values())
        return next((m.directory[handle] for m in members if handle in m.directory), None)

    def name(self, handle: str, party: str) -> str:
        entry = self.entry(handle, party)
        return entry.name if entry else f"#{handle[:8]}"

    def table(self, party: str, handle: str, network: Network | None = None) -> Factor:
        """Unblurred, with parents in the model's order, on the states that all owners list.

        It is rounded if the party has set `coarsen`, unless another `network` is given.
        """
        member = self.members[party]
        network, name = network or member.own.network, member.directory[handle].name
        family = (name, *network.tables[name].parents)
        scope = [member.handles[fold(v, member.config.exact_names)] for v in family]
        rows = [
            [network.states[v].index(state) for state in member.directory[h].states]
            for v, h in zip(family, scope, strict=True)
        ]
        return Factor.of(scope, network.tables[name].values[np.ix_(*rows)])

    def family(self, handle: str) -> set[str]:
        """A variable and all its owners' parents."""
        owned = [m.tables[handle] for m in self.members.values() if handle in m.tables]
        return {other for table in owned for other in table.factor.scope}

    def structure(self) -> list[Outline]:
        """In the order of the models, since that of the handles is random."""
        tables = [
            (party, member.tables[member.handles[fold(variable, member.config.exact_names)]])
            for party, member in self.members.items()
            for variable in member.own.network.tables
        ]
        return [Outline(p, t.factor.scope, t.factor.logs.shape, t.exponent) for p, t in tables]

    def known_model(self) -> KnownModel:
        """Tables are combined only when they are looked up, since some are huge."""
        owners = {h: t.owners for member in self.members.values() for h, t in member.tables.items()}
        columns = [
            Observed(party, handle, member.own.observation_epsilon)
            for party, member in self.members.items()
            for name in columns_of(self.observations.get(party, {}))
            if (handle := member.handles.get(fold(name, member.config.exact_names)))
        ]
        table = cache(lambda handle: self.aggregate(owners[handle], handle))
        parents = {handle: self.family(handle) - {handle} for handle in owners}
        return KnownModel(table, columns, sorted(above_cycles(parents)))

    def is_whole(self, party: str, handle: str) -> bool:
        """Whether `table` leaves out none of the party's states."""
        member = self.members[party]
        values = member.own.network.tables[member.directory[handle].name].values
        return values.size == member.tables[handle].factor.logs.size

    def aggregate(self, parties: Sequence[str], handle: str) -> Factor:
        """The normalised, weighted geometric mean of the tables as they enter the protocol."""
        tables = [self.members[party].tables[handle] for party in parties]
        total = sum(table.exponent for table in tables)
        parts = [Factor(t.factor.scope, t.factor.logs * t.exponent / total) for t in tables]
        mean = conditional(multiply(parts))
        return Factor(mean.scope, np.where(np.isnan(mean.logs), -np.inf, mean.logs))

    def depends_on(self, party: str, handle: str, others: Sequence[str]) -> bool:
        families = {h: table.factor.scope for h, table in self.members[party].tables.items()}
        return set(others) <= ancestral(families, [handle])

    def observed(self, party: str, key: str, handle: str) -> int | None:
        member = self.members[party]
        entry = member.directory[handle]
        state = self.observations.get(party, {}).get(key, {}).get(entry.name)
        return None if state is None else state_index(entry, state, member.config.exact_names)

    @cached_property
    def cyclic(self) -> bool:
        graph: TopologicalSorter[str] = TopologicalSorter()
        for member in self.members.values():
            for table in member.tables.values():
                graph.add(*table.factor.scope)
        try:
            graph.prepare()
        except CycleError:
            return True
        return False

    def labelled(self, party: str, scope: Sequence[str], values: Floats) -> LabelledTable | None:
        """With states in the model's order. A variable without a name at hand gets numbers."""
        if values.size > MAX_LABELLED_CELLS:
            return None
        labels, rows = [], []
        for handle, size in zip(scope, values.shape, strict=True):
            entry = self.entry(handle, party)
            states = entry.states if entry else tuple(f"#{at}" for at in range(size))
            labels.append([s for s in entry.listed if s in states] if entry else list(states))
            rows.append([states.index(state) for state in labels[-1]])
        columns = values[np.ix_(*rows)].reshape(len(values), -1).T.tolist()
        return LabelledTable(
            self.name(scope[0], party),
            tuple(labels[0]),
            tuple(self.name(handle, party) for handle in scope[1:]),
            tuple(itertools.product(*labels[1:])),
            tuple(tuple(p if np.isfinite(p) else None for p in column) for column in columns),
        )

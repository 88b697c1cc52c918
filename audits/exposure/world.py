"""A federation after set-up, as the union that its answers are a function of."""

from collections.abc import Collection, Mapping

import numpy as np
from attrs import evolve, field, frozen

from attacks.fitting.union import Part, Union
from audits.exposure.tables import Tables
from ccbnet_secure._core.model.factor import Floats
from ccbnet_secure._core.model.names import fold
from ccbnet_secure._core.model.network import Network, Table
from ccbnet_secure._core.protocol.observations import RowsByKey
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure.errors import TooLargeError

MAX_PARTIES = 32
MAX_ENTRIES = 2**16


def check_models(models: Collection[Network]) -> None:
    entries = sum(table.values.size for model in models for table in model.tables.values())
    if len(models) > MAX_PARTIES or entries > MAX_ENTRIES:
        raise TooLargeError(
            f"{len(models):,} parties have {entries:,} table entries, and the limits are "
            f"{MAX_PARTIES} and {MAX_ENTRIES:,}; take only the parties that the questions concern"
        )


@frozen(eq=False, repr=False)
class SetUpTables(Tables):
    """`members` are all the parties. `written` has their models' order, if set-up had another."""

    members: Mapping[str, Prepared]
    observations: Mapping[str, RowsByKey]
    written: Mapping[str, Network] = field(factory=dict)

    @classmethod
    def of(
        cls, members: Mapping[str, Prepared], observations: Mapping[str, RowsByKey]
    ) -> "SetUpTables":
        members = {name: member for name, member in members.items() if member.tables}
        observations = {party: observations.get(party, {}) for party in members}
        union, values = Union(), []
        for party, member in members.items():
            network = member.own.network
            handles = {
                v: member.handles[fold(v, member.config.exact_names)] for v in network.states
            }
            common = {
                v: [states.index(state) for state in member.directory[handles[v]].states]
                for v, states in network.states.items()
            }
            for variable, table in network.tables.items():
                family = variable, *table.parents
                scope, exponent = (
                    [handles[v] for v in family],
                    member.tables[handles[variable]].exponent,
                )
                union.add(party, scope, exponent, table.values.shape, [common[v] for v in family])
                values.append(table.values.ravel())
        return cls(union, np.concatenate(values), members, observations)

    def blur_errors(self) -> Floats:
        """How far each entry that enters the protocol is from the true one."""
        errors = np.zeros(len(self.true))
        for part in self.union.all_parts():
            entered = self.members[part.owner].tables[part.scope[0]].factor.spread(part.scope)
            errors[part.common] = np.abs(np.exp(entered) - self.true[part.common])
        return errors

    def name(self, part: Part) -> str:
        return self.members[part.owner].directory[part.scope[0]].name

    def network(self, party: str) -> Network:
        """For the order of its variables, states and parents alone."""
        return self.written.get(party, self.members[party].own.network)

    def as_written(self, part: Part) -> Part:
        """With `entries` in the order of the owner's model."""
        used, written = self.members[part.owner].own.network, self.network(part.owner)
        child = self.name(part)
        axes, family = ((child, *each.tables[child].parents) for each in (used, written))
        rows = [[used.states[v].index(state) for state in written.states[v]] for v in family]
        entries = part.entries.transpose([axes.index(v) for v in family])[np.ix_(*rows)]
        return evolve(part, entries=entries)

    def models(self, values: Floats) -> dict[str, Network]:
        """Each party's model, with these entries."""
        parts = {(p.owner, self.name(p)): self.as_written(p) for p in self.union.all_parts()}
        return {
            party: Network(
                self.network(party).states,
                {
                    variable: Table(table.parents, values[parts[party, variable].entries])
                    for variable, table in self.network(party).tables.items()
                },
            )
            for party in self.members
        }

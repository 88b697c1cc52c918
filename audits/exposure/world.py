"""A federation after set-up, as the union that its answers are a function of."""

from collections.abc import Collection, Mapping

import numpy as np
from attrs import frozen

from attacks.fitting.union import Part, Union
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
class World:
    """`members` are all the parties. `true` has their own, unblurred entries."""

    members: Mapping[str, Prepared]
    observations: Mapping[str, RowsByKey]
    union: Union
    true: Floats

    @classmethod
    def of(cls, members: Mapping[str, Prepared], observations: Mapping[str, RowsByKey]) -> "World":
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
        return cls(members, observations, union, np.concatenate(values))

    @property
    def logs(self) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(self.true)

    def blur_errors(self) -> Floats:
        """How far each entry that enters the protocol is from the true one."""
        errors = np.zeros(len(self.true))
        for part in self.union.all_parts():
            entered = self.members[part.owner].tables[part.scope[0]].factor.spread(part.scope)
            errors[part.common] = np.abs(np.exp(entered) - self.true[part.common])
        return errors

    def name(self, part: Part) -> str:
        return self.members[part.owner].directory[part.scope[0]].name

    def models(self, values: Floats) -> dict[str, Network]:
        """Each party's model, with these entries."""
        tables = {(p.owner, self.name(p)): values[p.entries] for p in self.union.all_parts()}
        return {
            party: Network(
                member.own.network.states,
                {
                    v: Table(t.parents, tables[party, v])
                    for v, t in member.own.network.tables.items()
                },
            )
            for party, member in self.members.items()
        }

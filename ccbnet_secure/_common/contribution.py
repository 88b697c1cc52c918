"""Which of an owner's tables can affect a value that it shares, from its own input alone.

The contributor shares its tables of shared variables, and its private tables summed down to some
*axes* (see `private_factors`). It reads no table that is not an axis or an ancestor of one, neither
for a factor, nor for an extent, nor for its objection. These functions take the widest case over
every match that the owner allows, every request that it admits and every call.
"""

from collections.abc import Collection

from ccbnet_secure._core.model.elimination import ancestral
from ccbnet_secure._core.model.names import fold
from ccbnet_secure._core.protocol.approval import Approval
from ccbnet_secure._core.protocol.config import Config, PartyInput


def matchable(own: PartyInput, peer: str | None = None) -> set[str]:
    """The variables that `peer`, or anybody, may match. A peer can add a name at any time."""
    if own.shareable is None:
        return set(own.network.states)
    return {v for v, peers in own.shareable.items() if peers and peer in (None, *peers)}


def nameable(name: str, own: PartyInput, requester: str) -> set[str]:
    """The variables that `requester` may name in a request to the owner `name`."""
    if requester == name:
        return set(own.network.states)
    return matchable(own, requester) | {v for v, to in own.grants.items() if requester in to}


def listed(name: str, own: PartyInput, config: Config, copy: Approval) -> tuple[set[str], set[str]]:
    """The owner's variables among a question's targets, and among its evidence."""
    exact = config.exact_names
    known = {fold(variable, exact): variable for variable in nameable(name, own, copy.asker)}
    targets, evidence = (
        {known[folded] for variable in names if (folded := fold(variable, exact)) in known}
        for names in (copy.targets, copy.evidence)
    )
    return targets, evidence


def takes_keys(
    own: PartyInput, config: Config, asker: str | None = None, name: str | None = None
) -> bool:
    """Whether the owner admits a key from `asker`, or anybody. `key_to` may omit its `name`."""
    copies = [copy for copy in own.questions if asker in (None, copy.asker)]
    keyed = any(copy.keyed if name is None else copy.keyed_for(name) for copy in copies)
    return keyed or not config.defences.approved_only


def axes(
    name: str, own: PartyInput, config: Config, columns: Collection[str], asker: str | None = None
) -> set[str]:
    """The variables that are not always summed out, in requests of `asker` or of anybody.

    The owner's own queries count only if they are approved questions. `columns` are the variables
    that it observes, as its model spells them.
    """
    shared = matchable(own)
    found = shared | {parent for v in shared for parent in own.network.tables[v].parents}
    for copy in own.questions:
        if asker in (None, copy.asker):
            found = found.union(*listed(name, own, config, copy))
    if not config.defences.approved_only:
        found |= {v for v, to in own.grants.items() if set(to) - {name} and asker in (None, *to)}
    if takes_keys(own, config, asker, name):
        found |= own.network.states.keys() & set(columns)
    return found


def used_tables(
    name: str, own: PartyInput, config: Config, columns: Collection[str], asker: str | None = None
) -> set[str]:
    """The variables whose tables are in the contribution. The arguments are as for `axes`."""
    parents = {variable: table.parents for variable, table in own.network.tables.items()}
    return ancestral(parents, axes(name, own, config, columns, asker))

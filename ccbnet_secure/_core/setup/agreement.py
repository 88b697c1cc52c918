"""The calculations behind set-up: from owners' terms to tables over handles, and grants."""

import re
from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from ccbnet_secure._core.crypto.handles import HANDLE_BYTES, state_handle, variable_handle
from ccbnet_secure._core.model.factor import Factor
from ccbnet_secure._core.model.names import by_folded, fold
from ccbnet_secure._core.model.network import Network
from ccbnet_secure._core.protocol.config import Config, PartyInput, is_weight
from ccbnet_secure._core.protocol.extent import Extent, extents
from ccbnet_secure._core.protocol.machine import require
from ccbnet_secure._core.protocol.prepared import Entry, Link, Noise, Notice, OwnTable, Prepared
from ccbnet_secure._core.setup.blur import blurred, noise_for, update_notices
from ccbnet_secure._core.setup.setup_messages import Grant, Term
from ccbnet_secure.errors import StateMismatchError

_HANDLE = re.compile(f"[0-9a-f]{{{2 * HANDLE_BYTES}}}")


@attrs.frozen(eq=False, repr=False)
class Entrant:
    """A member's input to one set-up. `spelling` maps folded names to the model's own."""

    name: str
    config: Config
    own: PartyInput
    previous: Prepared | None
    last: Prepared | None
    spelling: dict[str, str]
    history: tuple[Prepared, ...] = ()  # the latest first, even if it never came into use


@attrs.frozen(eq=False, repr=False)
class Claim:
    """One own variable before the owners agree: `states` maps state handles to own spellings."""

    name: str
    key: bytes
    owners: tuple[str, ...]
    states: dict[str, str]
    term: Term


def owners_of(member: Entrant, links: Mapping[str, Link]) -> dict[str, tuple[str, ...]]:
    """The owners of each own variable (by folded name), sorted."""
    owners = {name: [member.name] for name in member.spelling}
    for peer, link in links.items():
        for name in link.common:
            owners[name].append(peer)
    return {name: tuple(sorted(parties)) for name, parties in owners.items()}


def claims_of(
    member: Entrant, owners: Mapping[str, tuple[str, ...]], keys: Mapping[str, bytes]
) -> dict[str, Claim]:
    """Claims by folded name."""
    network, exact = member.own.network, member.config.exact_names
    shown: dict[str, set[str]] = {name: set() for name in member.spelling.values()}
    if member.config.profile != "sealed":
        for folded, name in member.spelling.items():
            for parent in network.tables[name].parents:
                shown[parent].update(set(owners[folded]) - set(owners[fold(parent, exact)]))
    claims = {}
    for folded, name in member.spelling.items():
        key = keys[folded]
        spellings = by_folded(network.states[name], exact, f"{member.name}'s states of {name!r},")
        states = {state_handle(key, state): own for state, own in spellings.items()}
        term = Term(
            variable_handle(key, folded),
            tuple(sorted(states)),
            float(member.own.table_weights.get(name, member.own.weight)),
            tuple(sorted(member.own.grants.get(name, ()))),
            tuple(sorted(shown[name])),
        )
        claims[folded] = Claim(name, key, owners[folded], states, term)
    return claims


def agree(
    member: Entrant,
    links: dict[str, Link],
    claims: Mapping[str, Claim],
    theirs: Mapping[str, Sequence[Term]],
) -> tuple[Prepared, dict[str, list[Grant]]]:
    """This member's tables over handles, and the grants that it owes each party."""
    terms = {folded: [claim.term] for folded, claim in claims.items()}
    for peer, sent in theirs.items():
        expected = [claims[folded].term.variable for folded in links[peer].common]
        require([term.variable for term in sent] == expected, peer, "terms for other variables")
        require(all(is_weight(term.weight) for term in sent), peer, "a weight out of range")
        for folded, term in zip(links[peer].common, sent, strict=True):
            terms[folded].append(term)

    noise = noise_for(member.config, member.own, member.last)
    network = _as_shown(member.config, member.own, noise)
    measured = extents(network)
    entries = {claim.name: _entry(claim, terms[folded]) for folded, claim in claims.items()}
    handles = {claim.name: claim.term.variable for claim in claims.values()}
    tables, notices = {}, update_notices(member.config, member.own, member.last)
    grants: dict[str, list[Grant]] = {}
    # In order of handle, so that nothing later shows the order of the model file or of the names.
    for folded, claim in sorted(claims.items(), key=lambda item: item[1].term.variable):
        entry, handle, all_terms = entries[claim.name], claim.term.variable, terms[folded]
        granted = set.intersection(*(set(term.granted) for term in all_terms))
        shown = {party for term in all_terms for party in term.shown_as_parent}
        tables[handle] = OwnTable(
            _factor(network, claim.name, entries, handles),
            claim.owners,
            claim.term.weight / sum(sorted(term.weight for term in all_terms)),
            frozenset({*claim.owners, *granted, *shown}),
            claim.key,
            _extent(measured[claim.name], network, entry),
        )
        grant = Grant(handle, claim.name, entry.states, entry.listed, claim.owners)
        for party in granted - {member.name}:
            grants.setdefault(party, []).append(grant)
        if any(len(term.states) != len(entry.states) for term in all_terms):
            text = (
                f"the owners of {claim.name!r} ({', '.join(claim.owners)}) list different states; "
                "a state that one of them lacks gets probability 0"
            )
            notices.append(Notice("StateUnionWarning", text))
    prepared = Prepared(
        member.name,
        member.config,
        member.own,
        links,
        {folded: claim.term.variable for folded, claim in claims.items()},
        {handles[name]: entry for name, entry in entries.items()},
        tables,
        notices=tuple(notices),
        noise=noise,
    )
    return prepared, grants


def with_grants(
    prepared: Prepared, grants: Mapping[str, Sequence[Grant]], last: Prepared | None = None
) -> Prepared:
    """Add what other parties have granted. Every owner of a variable sends its own states.

    Evidence goes to a variable's owners, so a name that is granted for two variables means neither.
    An own name keeps its meaning, or any member could take it away with a grant.
    """
    exact, meanings = prepared.config.exact_names, dict[str, list[str]]()
    handles, directory, notices = dict(prepared.handles), dict(prepared.directory), prepared.notices
    _check_owners(prepared, grants)
    for sender, granted in grants.items():
        for grant in granted:
            fits = 0 < len(set(grant.states)) == len(grant.states)
            require(fits and set(grant.states) <= set(grant.listed), sender, "an unusable grant")
            entry = directory.get(grant.variable)
            if entry is None:
                directory[grant.variable] = Entry(grant.name, grant.states, grant.listed, (sender,))
                meanings.setdefault(fold(grant.name, exact), []).append(grant.variable)
                continue
            known = {fold(state, exact) for state in entry.listed}
            new = tuple(state for state in grant.listed if fold(state, exact) not in known)
            owners = tuple(sorted({*entry.owners, sender}))
            directory[grant.variable] = Entry(entry.name, entry.states, entry.listed + new, owners)
    meant: dict[str, tuple[str, ...]] = {}
    if last:
        meant = last.former | {name: last.directory[h].owners for name, h in last.handles.items()}
    for name, (handle, *others) in meanings.items():
        if not others and name not in handles:
            handles[name], entry = handle, directory[handle]
            if (was := meant.get(name)) and not set(was) & set(entry.owners):
                text = (
                    f"for {prepared.name}, {entry.name!r} now means a variable of "
                    f"{', '.join(entry.owners)}, and no longer that of {', '.join(was)}. "
                    "Evidence that it states on that name goes to the new owners"
                )
                notices += (Notice("CCBNetWarning", text),)
    former = {name: owners for name, owners in meant.items() if name not in handles}
    return attrs.evolve(
        prepared, handles=handles, directory=directory, notices=notices, former=former
    )


def _check_owners(prepared: Prepared, grants: Mapping[str, Sequence[Grant]]) -> None:
    """A grantee knows a variable's handle, and must not pass for an owner by granting it too."""
    sent = [(sender, grant) for sender, granted in grants.items() for grant in granted]
    stated = [(grant.variable, grant.owners) for _, grant in sent if grant.owners]
    stated += [(handle, table.owners) for handle, table in prepared.tables.items()]
    owners: dict[str, set[str]] = {}
    for handle, parties in stated:
        owners[handle] = owners.get(handle, set(parties)) & set(parties)
    for sender, grant in sent:
        require(bool(_HANDLE.fullmatch(grant.variable)), sender, "an unusable grant")
        agreed = sender in owners.get(grant.variable, {sender})
        require(agreed, sender, "a grant of a variable which another member says it does not own")


def upgraded(prepared: Prepared) -> Prepared:
    """A set-up that version 1 stored, with the extents and the record of blur that it lacks."""
    if all(table.extent.depth for table in prepared.tables.values()):
        return prepared
    config, own, directory = prepared.config, prepared.own, prepared.directory
    scale = config.defences.blur
    noise = Noise(own.blur_secret, scale, config.exact_names) if scale else None
    measured = extents(_as_shown(config, own, noise))
    tables = {
        h: attrs.evolve(t, extent=_extent(measured[directory[h].name], own.network, directory[h]))
        for h, t in prepared.tables.items()
    }
    return attrs.evolve(prepared, tables=tables, noise=noise)


def _as_shown(config: Config, own: PartyInput, noise: Noise | None) -> Network:
    if noise is None or not config.defences.blur:
        return own.network
    return blurred(own.network, noise.scale, noise.secret, noise.exact_names)


def _extent(measured: Extent, network: Network, entry: Entry) -> Extent:
    lost_a_state = len(entry.states) < len(network.states[entry.name])
    return attrs.evolve(measured, zeros=measured.zeros * (1 + lost_a_state))


def _entry(claim: Claim, terms: Sequence[Term]) -> Entry:
    """A state that an owner lacks has probability 0 for it, and so in the geometric mean.

    Only the common states of the union therefore need a place in any table.
    """
    common = sorted(set.intersection(*(set(term.states) for term in terms)))
    if not common:
        raise StateMismatchError(
            f"the owners of {claim.name!r} ({', '.join(claim.owners)}) have no state in common; "
            "agree on its states, or rename it if it means different things to them"
        )
    states = tuple(claim.states[handle] for handle in common)
    return Entry(claim.name, states, tuple(claim.states.values()), claim.owners)


def _factor(
    network: Network, name: str, entries: Mapping[str, Entry], handles: Mapping[str, str]
) -> Factor:
    table = network.tables[name]
    family = (name, *table.parents)
    order = [0, *sorted(range(1, len(family)), key=lambda axis: handles[family[axis]])]
    rows = [[network.states[v].index(state) for state in entries[v].states] for v in family]
    values = table.values[np.ix_(*rows)].transpose(order)
    return Factor.of([handles[family[axis]] for axis in order], np.ascontiguousarray(values))

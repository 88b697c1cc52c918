"""The member's last steps in the published profiles: align parents, then start CABN's roles."""

import hashlib
from collections.abc import Collection, Mapping, Sequence
from math import prod

import numpy as np
from attrs import frozen

from ccbnet_secure._core.model.factor import Factor
from ccbnet_secure._core.protocol.config import Config
from ccbnet_secure._core.protocol.local import Local
from ccbnet_secure._core.protocol.machine import State, Step, require, transition
from ccbnet_secure._core.protocol.prepared import Prepared, Share
from ccbnet_secure._core.protocol.profile import Continuing
from ccbnet_secure._core.protocol.wire import pack
from ccbnet_secure._core.setup.ready import Ready
from ccbnet_secure._paper import cabn, ckks_normaliser, shared_normaliser
from ccbnet_secure._paper.messages import Duties, Duty, Family, Layout, Parents
from ccbnet_secure._paper.multiplicative import MAX_OWNERS
from ccbnet_secure._paper.overlap import Contribution, Overlap
from ccbnet_secure.errors import ConfigError, TooLargeError

MAX_UNION_CELLS = 2**25
MAX_UNION_AXES = 48
MAX_FIELD_WORK = 2**24  # cells times owners squared: the number of masks to draw


def announce_parents(prepared: Prepared, previous: Prepared | None) -> "Step[AwaitingParents]":
    shares = previous.shares if previous else {}
    shared = {handle: table.factor for handle, table in prepared.tables.items() if table.shared}
    kept = {
        h: shares[h] for h in shared if h in shares and shares[h].fingerprint == _print(prepared, h)
    }
    families = {
        h: Family(h, dict(zip(f.scope[1:], f.logs.shape[1:], strict=True)), h not in kept)
        for h, f in shared.items()
    }
    state = AwaitingParents(prepared, families, kept)
    return Step(
        state,
        [
            (peer, Parents(tuple(families[h] for h in state.common(peer))))
            for peer in state.senders()
        ],
    )


@frozen(eq=False, repr=False)
class AwaitingParents(Continuing):
    """Has told its co-owners its parents. `kept` are the old shares of its unchanged tables."""

    prepared: Prepared
    families: dict[str, Family]
    kept: dict[str, Share]

    def senders(self) -> Collection[str]:
        return [peer for peer, link in self.prepared.links.items() if link.common]

    def common(self, peer: str) -> list[str]:
        return [handle for handle in self.families if peer in self.prepared.tables[handle].owners]

    @transition
    def on_parents(
        self, inbox: Mapping[str, Parents], local: Local
    ) -> "Step[Ready | AwaitingDuties]":
        prepared, config = self.prepared, self.prepared.config
        spawn: list[tuple[str, State]] = []
        duties: dict[str, list[Duty]] = {member: [] for member in config.members}
        for overlap, changed in self._overlaps(inbox):
            spawn += [(overlap.topic, state) for state in self._roles(overlap, changed)]
            if overlap.owners[0] == prepared.name:
                for member, duty in _duties(config, overlap, changed):
                    duties[member].append(duty)
        if config.profile == "paper" and config.normaliser == "ckks":
            return Step(Ready(prepared), spawn=spawn)
        send = [(member, Duties(tuple(assigned))) for member, assigned in duties.items()]
        return Step(
            AwaitingDuties(prepared), send if prepared.name in config.parties else (), spawn
        )

    def _overlaps(self, inbox: Mapping[str, Parents]) -> list[tuple[Overlap, bool]]:
        """Tables grouped by their owners, and by whether any owner changed them."""
        prepared = self.prepared
        families = {(handle, prepared.name): family for handle, family in self.families.items()}
        for peer, message in inbox.items():
            about = [family.variable for family in message.families]
            require(about == self.common(peer), peer, "parents of other variables")
            families.update({(family.variable, peer): family for family in message.families})
        groups: dict[tuple[tuple[str, ...], bool], list[Layout]] = {}
        for handle in self.families:
            owners = prepared.tables[handle].owners
            theirs = [families[handle, owner] for owner in owners]
            changed = any(family.changed for family in theirs)
            groups.setdefault((owners, changed), []).append(_layout(prepared, handle, theirs))
        return [
            (Overlap(owners, tuple(layouts), _combiner(prepared.config, owners)), changed)
            for (owners, changed), layouts in groups.items()
        ]

    def _roles(self, overlap: Overlap, changed: bool) -> list[State]:
        prepared = self.prepared
        handles = [layout.scope[0] for layout in overlap.layouts]
        if not changed:
            return [cabn.Keeping(overlap, tuple(self.kept[handle] for handle in handles))]
        tables = [prepared.tables[handle] for handle in handles]
        contribution = Contribution(
            prepared.name,
            prepared.config,
            overlap,
            tuple(
                Factor(table.factor.scope, table.factor.logs * table.exponent) for table in tables
            ),
            tuple(_print(prepared, handle) for handle in handles),
            tuple(prepared.directory[handle].name for handle in handles),
        )
        if prepared.config.normaliser == "sharing":
            return [shared_normaliser.SharingColumns(contribution)]
        return ckks_normaliser.roles(contribution)


@frozen(eq=False, repr=False)
class AwaitingDuties(State):
    """Waits to hear which roles it plays for overlaps that others lead."""

    role = "member"
    prepared: Prepared

    def senders(self) -> Collection[str]:
        return self.prepared.config.parties

    @transition
    def on_duties(self, inbox: Mapping[str, Duties], local: Local) -> Step[Ready]:
        members = set(self.prepared.config.parties)
        spawn = []
        for peer, message in inbox.items():
            for duty in message.duties:
                fits = len(duty.owners) > 1 and duty.owners[0] == peer
                require(fits and set(duty.owners) <= members, peer, "a duty for unknown owners")
                spawn.append((duty.topic, self._serve(duty)))
        return Step(Ready(self.prepared), spawn=spawn)

    def _serve(self, duty: Duty) -> State:
        if duty.role == "normaliser":
            return shared_normaliser.serve(self.prepared.name, self.prepared.config, duty)
        return cabn.AwaitingHandovers(duty.owners)


def _duties(config: Config, overlap: Overlap, changed: bool) -> list[tuple[str, Duty]]:
    duties = []
    if changed and config.normaliser == "sharing":
        duty = Duty("normaliser", overlap.topic, overlap.owners, overlap.layouts)
        duties += [(member, duty) for member in (*config.holders, config.dealer)]
    if overlap.combiner is not None:
        duties.append((overlap.combiner, Duty("combiner", overlap.topic, overlap.owners, ())))
    return duties


def _combiner(config: Config, owners: tuple[str, ...]) -> str | None:
    if config.profile != "paper-j":
        return None
    if not config.defences.outsider_combiner:
        return owners[0]
    for member in config.members:
        if member not in owners:
            return member
    raise ConfigError("outsider-combiner needs a member outside each overlap; add a helper")


def _print(prepared: Prepared, handle: str) -> bytes:
    """A fingerprint of all that this owner puts into a shared table. It never leaves the owner.

    It takes the model's entries and not their logarithms, which vary by processor.
    """
    table, config, network = prepared.tables[handle], prepared.config, prepared.own.network
    entries = [prepared.directory[h] for h in table.factor.scope]
    own = network.tables[entries[0].name]
    axes = [(entries[0].name, *own.parents).index(entry.name) for entry in entries]
    rows = [[network.states[e.name].index(state) for state in e.states] for e in entries]
    values = own.values.transpose(axes)[np.ix_(*rows)]
    blur = config.defences.blur, prepared.own.blur_secret
    parts = table.factor.scope, values, blur, table.exponent, config.shares, config.normaliser
    return hashlib.sha256(pack(parts)).digest()


def _layout(prepared: Prepared, handle: str, families: Sequence[Family]) -> Layout:
    sizes: dict[str, int] = {}
    for owner, family in zip(prepared.tables[handle].owners, families, strict=True):
        fits = all(sizes.setdefault(p, size) == size for p, size in family.parents.items())
        require(fits and handle not in family.parents, owner, "parents that contradict others'")
    parents = sorted(sizes)
    layout = Layout(
        (handle, *parents),
        (prepared.size(handle), *(sizes[parent] for parent in parents)),
        tuple(tuple(family.parents) for family in families),
    )
    _check_size(prepared, layout)
    return layout


def _check_size(prepared: Prepared, layout: Layout) -> None:
    cells, owners = prod(layout.shape), len(layout.parents)
    table = (
        f"the union table of {prepared.directory[layout.scope[0]].name!r} has {cells:,} cells, "
        f"{len(layout.scope) - 1} parents and {owners} owners"
    )
    if cells > MAX_UNION_CELLS or len(layout.scope) > MAX_UNION_AXES:
        raise TooLargeError(
            f"{table}, over the limit of {MAX_UNION_CELLS:,} cells and {MAX_UNION_AXES - 1} "
            "parents. Use the sealed profile, which builds no union table"
        )
    too_much = cells * owners**2 > MAX_FIELD_WORK or owners > MAX_OWNERS
    if prepared.config.shares == "field" and too_much:
        raise TooLargeError(
            f"{table}; field shares take {MAX_OWNERS} owners and {MAX_FIELD_WORK:,} for cells "
            "times owners squared. Use the sealed profile, or --shares real, which hides less"
        )


FIRST_STATES = (
    AwaitingParents,
    *ckks_normaliser.FIRST_STATES,
    *shared_normaliser.FIRST_STATES,
    cabn.Keeping,
    cabn.AwaitingHandovers,
)

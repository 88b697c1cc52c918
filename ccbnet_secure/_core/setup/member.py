"""The member role: set intersection, then agreement on handles, states, weights and grants.

That is all the set-up of `sealed`. The published profiles go on to align and share their tables.
"""

from collections.abc import Collection, Mapping

from attrs import frozen

from ccbnet_secure._core.crypto import box
from ccbnet_secure._core.crypto.psi import POINT_BYTES, Intersector
from ccbnet_secure._core.crypto.randomness import SEED_BYTES
from ccbnet_secure._core.model.names import by_folded, unknown
from ccbnet_secure._core.protocol.config import Config, PartyInput
from ccbnet_secure._core.protocol.local import Local
from ccbnet_secure._core.protocol.machine import State, Step, require, transition
from ccbnet_secure._core.protocol.prepared import Link, Prepared
from ccbnet_secure._core.protocol.profile import LOADERS, Continuing
from ccbnet_secure._core.protocol.wire import pack, unpack
from ccbnet_secure._core.setup.agreement import (
    Claim,
    Member,
    agree,
    claims_of,
    owners_of,
    with_grants,
)
from ccbnet_secure._core.setup.ready import Ready
from ccbnet_secure._core.setup.setup_messages import (
    Grant,
    Grants,
    HandleKeys,
    PsiOffer,
    PsiResponse,
    Terms,
)
from ccbnet_secure.errors import ConfigError, TooLargeError


@frozen(eq=False, repr=False)
class Joining(State):
    """Has its own input. With a `previous` set-up, only pairs that touch `intersect` run PSI.

    `last` is its latest set-up, if this one does not build on it, as after leaving.
    """

    role = "member"
    name: str
    config: Config
    own: PartyInput
    previous: Prepared | None = None
    intersect: tuple[str, ...] = ()
    last: Prepared | None = None

    @transition
    def offer(self, local: Local) -> "Step[AwaitingOffers]":
        config = self.config
        spelling = by_folded(
            self.own.network.states, config.exact_names, f"{self.name}'s variables"
        )
        if len(spelling) > config.max_variables:
            raise TooLargeError(
                f"{self.name}'s model has {len(spelling):,} variables, and set intersection takes "
                f"at most {config.max_variables:,}; raise max_variables for all parties"
            )
        for grantees in self.own.grants.values():
            for grantee in set(grantees) - set(config.members):
                raise unknown(f"party in {self.name}'s grants:", grantee, config.parties)
        last, spelling = self.previous or self.last, dict(sorted(spelling.items()))
        member = Member(self.name, config, self.own, self.previous, last, spelling)
        peers = [p for p in config.parties if p != self.name] if self.name in config.parties else []
        kept = self._kept_links(member, peers)
        fresh = tuple(peer for peer in peers if peer not in kept)
        intersector = Intersector.new(list(member.spelling), config.max_variables, local)
        box_secret = local.draw(SEED_BYTES)
        state = AwaitingOffers(member, kept, fresh, intersector, box_secret)
        if not fresh:
            return Step(state)
        offer = PsiOffer(*intersector.offer(), box.public_key(box_secret))
        return Step(state, [(peer, offer) for peer in fresh])

    def _kept_links(self, member: Member, peers: list[str]) -> dict[str, Link]:
        if self.previous is None or self.name in self.intersect:
            return {}
        before = by_folded(self.previous.own.network.states, self.config.exact_names, "variables")
        if before.keys() != member.spelling.keys():
            raise ConfigError(f"{self.name}'s variables changed, so it must intersect again")
        links = self.previous.links
        return {p: links[p] for p in peers if p in links and p not in self.intersect}


@frozen(eq=False, repr=False)
class AwaitingOffers(State):
    """Has blinded its names."""

    role = "member"
    member: Member
    kept: dict[str, Link]
    peers: tuple[str, ...]
    intersector: Intersector
    box_secret: bytes

    def senders(self) -> Collection[str]:
        return self.peers

    @transition
    def on_offers(self, inbox: Mapping[str, PsiOffer], local: Local) -> "Step[AwaitingResponses]":
        for peer, offer in inbox.items():
            points = max(len(offer.request), len(offer.server_set)) / POINT_BYTES
            require(points <= self.member.config.max_variables, peer, "a set over the size cap")
        responses = self.intersector.respond([offer.request for offer in inbox.values()])
        theirs = {
            peer: (offer.server_set, box.agree(self.box_secret, offer.public_key))
            for peer, offer in inbox.items()
        }
        return Step(
            AwaitingResponses(self.member, self.kept, self.intersector, theirs),
            [(peer, PsiResponse(r)) for peer, r in zip(inbox, responses, strict=True)],
        )


@frozen(eq=False, repr=False)
class AwaitingResponses(State):
    """Has each peer's blinded set, and a key in common with it."""

    role = "member"
    member: Member
    kept: dict[str, Link]
    intersector: Intersector
    theirs: dict[str, tuple[bytes, bytes]]

    def senders(self) -> Collection[str]:
        return self.theirs

    @transition
    def on_responses(
        self, inbox: Mapping[str, PsiResponse], local: Local
    ) -> "Step[AwaitingHandleKeys]":
        links = dict(self.kept)
        for peer, (their_set, key) in self.theirs.items():
            links[peer] = Link(self.intersector.intersect(their_set, inbox[peer].response), key)
        links = dict(sorted(links.items()))
        owners = owners_of(self.member, links)
        keys = {
            name: self._kept_key(name, parties) or local.draw(SEED_BYTES)
            for name, parties in owners.items()
            if parties[0] == self.member.name
        }
        return Step(
            AwaitingHandleKeys(self.member, links, owners, keys),
            [
                (peer, HandleKeys(tuple(keys[name] for name in links[peer].common if name in keys)))
                for peer in _co_owners(links)
            ],
        )

    def _kept_key(self, name: str, owners: tuple[str, ...]) -> bytes | None:
        """A handle lasts until the variable's owners change."""
        previous = self.member.previous
        table = previous.tables.get(previous.handles.get(name, "")) if previous else None
        return table.key if table and table.owners == owners else None


@frozen(eq=False, repr=False)
class AwaitingHandleKeys(State):
    """Knows who else owns each of its variables."""

    role = "member"
    member: Member
    links: dict[str, Link]
    owners: dict[str, tuple[str, ...]]
    keys: dict[str, bytes]

    def senders(self) -> Collection[str]:
        return _co_owners(self.links)

    @transition
    def on_keys(self, inbox: Mapping[str, HandleKeys], local: Local) -> "Step[AwaitingTerms]":
        keys = dict(self.keys)
        for peer, message in inbox.items():
            led = [name for name in self.links[peer].common if self.owners[name][0] == peer]
            require(len(led) == len(message.keys), peer, "the wrong number of handle keys")
            keys.update(zip(led, message.keys, strict=True))
        claims = claims_of(self.member, self.owners, keys)
        return Step(
            AwaitingTerms(self.member, self.links, claims),
            [(p, Terms(tuple(claims[name].term for name in self.links[p].common))) for p in inbox],
        )


@frozen(eq=False, repr=False)
class AwaitingTerms(State):
    """Has a handle for each of its variables and states."""

    role = "member"
    member: Member
    links: dict[str, Link]
    claims: dict[str, Claim]

    def senders(self) -> Collection[str]:
        return _co_owners(self.links)

    @transition
    def on_terms(self, inbox: Mapping[str, Terms], local: Local) -> "Step[AwaitingGrants]":
        theirs = {peer: message.terms for peer, message in inbox.items()}
        prepared, grants = agree(self.member, self.links, self.claims, theirs)
        boxes = {
            peer: box.seal(link.key, prepared.name, pack(grants[peer]), local)
            for peer, link in self.links.items()
            if peer in grants
        }
        return Step(
            AwaitingGrants(prepared, self.member.previous),
            [(peer, Grants(boxes.get(peer, b""))) for peer in self.links],
        )


@frozen(eq=False, repr=False)
class AwaitingGrants(State):
    """Has its tables over handles, with the agreed states and weights."""

    role = "member"
    prepared: Prepared
    previous: Prepared | None

    def senders(self) -> Collection[str]:
        return self.prepared.links

    @transition
    def on_grants(self, inbox: Mapping[str, Grants], local: Local) -> "Step[Ready | Continuing]":
        links = self.prepared.links
        grants = {
            peer: unpack(box.unseal(links[peer].key, peer, message.box), list[Grant])
            for peer, message in inbox.items()
            if message.box
        }
        prepared = with_grants(self.prepared, grants)
        further = LOADERS[prepared.config.profile]().further
        return further.begin(prepared, self.previous) if further else Step(Ready(prepared))


def _co_owners(links: Mapping[str, Link]) -> list[str]:
    return [peer for peer, link in links.items() if link.common]

"""The member role: set intersection, then agreement on handles, states, weights and grants.

That is all the set-up of `sealed`. The published profiles go on to align and share their tables.
"""

from collections.abc import Collection, Mapping

from attrs import evolve, frozen

from ccbnet_secure._core.crypto import box
from ccbnet_secure._core.crypto.psi import POINT_BYTES, Intersector
from ccbnet_secure._core.crypto.randomness import SEED_BYTES
from ccbnet_secure._core.model.names import by_folded, fold, unknown
from ccbnet_secure._core.model.network import gate_of
from ccbnet_secure._core.protocol.approval import Declared, Standing
from ccbnet_secure._core.protocol.config import Config, PartyInput, check_roundings
from ccbnet_secure._core.protocol.local import Local
from ccbnet_secure._core.protocol.machine import State, Step, require, transition
from ccbnet_secure._core.protocol.prepared import Link, Prepared
from ccbnet_secure._core.protocol.profile import LOADERS, Continuing
from ccbnet_secure._core.protocol.single_use import SingleUse
from ccbnet_secure._core.protocol.wire import pack, unpack
from ccbnet_secure._core.setup.agreement import (
    Claim,
    Entrant,
    agree,
    claims_of,
    owners_of,
    with_grants,
)
from ccbnet_secure._core.setup.questions import accept, as_seen_by, declare
from ccbnet_secure._core.setup.ready import Ready
from ccbnet_secure._core.setup.setup_messages import (
    Grant,
    Grants,
    HandleKeys,
    PsiOffer,
    PsiResponse,
    Questions,
    Terms,
)
from ccbnet_secure.errors import ConfigError, ConsentError, TooLargeError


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
        """Start set intersection with each peer. Raises an `InputError` for unusable input."""
        config = self.config
        spelling = by_folded(
            self.own.network.states, config.exact_names, f"{self.name}'s variables"
        )
        for grantees in self.own.grants.values():
            for grantee in set(grantees) - set(config.members):
                raise unknown(f"party in {self.name}'s grants:", grantee, config.parties)
        check_roundings(self.name, self.own, config)
        if self.own.questions and config.profile != "sealed":
            raise ConfigError(f"approved questions need the sealed profile, not {config.profile}")
        last, spelling = self.previous or self.last, dict(sorted(spelling.items()))
        history = tuple(filter(None, (self.last, self.previous)))
        # Matches and shared tables stand only while names are compared in the same way.
        alike = self.previous and self.previous.config.exact_names == config.exact_names
        previous = self.previous if alike else None
        member = Entrant(self.name, config, self.own, previous, last, spelling, history)
        peers = [p for p in config.parties if p != self.name] if self.name in config.parties else []
        kept = self._kept_links(member, peers)
        names = {peer: _offered(member, peer) for peer in peers if peer not in kept}
        for peer, offered in names.items():
            if len(offered) > config.max_variables:
                raise TooLargeError(
                    f"{self.name} would offer {len(offered):,} variables to {peer}, and set "
                    f"intersection takes at most {config.max_variables:,}; list in `shareable` "
                    "those that the two may have in common"
                )
        sets = {
            own: Intersector.new(own, config.max_variables, local, len(spelling) - len(own))
            for own in dict.fromkeys(names.values())
            if own
        }
        box_secret = local.draw(SEED_BYTES)
        public = box.public_key(box_secret)
        offers = {own: PsiOffer(*each.offer(), public) for own, each in sets.items()}
        return Step(
            AwaitingOffers(
                member, kept, {p: sets.get(own) for p, own in names.items()}, SingleUse(box_secret)
            ),
            [(peer, offers.get(own, PsiOffer(b"", b"", public))) for peer, own in names.items()],
        )

    def _kept_links(self, member: Entrant, peers: list[str]) -> dict[str, Link]:
        if member.previous is None or self.name in self.intersect:
            return {}
        if must_intersect(member.previous, self.own, self.config):
            raise ConfigError(
                f"{self.name}'s variables or consent changed, so it must intersect again"
            )
        links = member.previous.links
        return {p: links[p] for p in peers if p in links and p not in self.intersect}


@frozen(eq=False, repr=False)
class AwaitingOffers(State):
    """Has blinded, for each peer, the names that are shareable with it, if any are."""

    role = "member"
    member: Entrant
    kept: dict[str, Link]
    intersectors: dict[str, Intersector | None]
    box_secret: SingleUse[bytes]  # which also keeps the PSI keys from answering twice

    def senders(self) -> Collection[str]:
        return self.intersectors

    @transition
    def on_offers(self, inbox: Mapping[str, PsiOffer], local: Local) -> "Step[AwaitingResponses]":
        theirs, responses, box_secret = {}, dict.fromkeys(inbox, b""), self.box_secret.take()
        for peer, offer in inbox.items():
            points = max(len(offer.request), len(offer.server_set)) / POINT_BYTES
            require(points <= self.member.config.max_variables, peer, "a set over the size cap")
            own = self.intersectors[peer] if points else None
            theirs[peer] = own, offer.server_set, box.agree(box_secret, offer.public_key)
        for own in {own: None for own, _, _ in theirs.values() if own}:  # loading a key is slow
            peers = [peer for peer in inbox if theirs[peer][0] is own]
            responses.update(
                zip(peers, own.respond([inbox[p].request for p in peers]), strict=True)
            )
        send = [(peer, PsiResponse(response)) for peer, response in responses.items()]
        return Step(AwaitingResponses(self.member, self.kept, theirs), send)


@frozen(eq=False, repr=False)
class AwaitingResponses(State):
    """Has each peer's blinded set, and a key in common with it."""

    role = "member"
    member: Entrant
    kept: dict[str, Link]
    theirs: dict[str, tuple[Intersector | None, bytes, bytes]]

    def senders(self) -> Collection[str]:
        return self.theirs

    @transition
    def on_responses(
        self, inbox: Mapping[str, PsiResponse], local: Local
    ) -> "Step[AwaitingHandleKeys]":
        links = dict(self.kept)
        for peer, (own, their_set, key) in self.theirs.items():
            links[peer] = Link(own.intersect(their_set, inbox[peer].response) if own else (), key)
        links = dict(sorted(links.items()))
        owners = owners_of(self.member, links)
        _check_unshared_gates(self.member, owners)
        keys = {
            name: self._kept_key(name, parties) or local.draw(SEED_BYTES)
            for name, parties in owners.items()
            if parties[0] == self.member.name
        }
        return Step(
            AwaitingHandleKeys(self.member, links, owners, keys),
            [(peer, self._keys_for(links[peer].common, keys)) for peer in _co_owners(links)],
        )

    def _keys_for(self, common: tuple[str, ...], keys: Mapping[str, bytes]) -> HandleKeys:
        own, spelling = self.member.own, self.member.spelling
        consents = tuple([own.consent(spelling[name]) or () for name in common])
        led = tuple([keys[name] for name in common if name in keys])
        return HandleKeys(led, None if own.shareable is None else consents)

    def _kept_key(self, name: str, owners: tuple[str, ...]) -> bytes | None:
        """A handle lasts until the variable's owners change."""
        last = self.member.last
        table = last.tables.get(last.handles.get(name, "")) if last else None
        return table.key if table and table.owners == owners else None


@frozen(eq=False, repr=False)
class AwaitingHandleKeys(State):
    """Knows who else owns each of its variables."""

    role = "member"
    member: Entrant
    links: dict[str, Link]
    owners: dict[str, tuple[str, ...]]
    keys: dict[str, bytes]

    def senders(self) -> Collection[str]:
        return _co_owners(self.links)

    @transition
    def on_keys(self, inbox: Mapping[str, HandleKeys], local: Local) -> "Step[AwaitingTerms]":
        keys = dict(self.keys)
        for peer, message in inbox.items():
            self._check_consents(peer, message)
        for peer, message in inbox.items():
            led = [name for name in self.links[peer].common if self.owners[name][0] == peer]
            if len(message.keys) < len(led):
                names = ", ".join([repr(self.member.spelling[name]) for name in led])
                raise ConsentError(
                    f"{peer} shares one of {names} with a third party that {self.member.name} does "
                    "not; all owners of a variable must list each other in shareable"
                )
            require(len(led) == len(message.keys), peer, "the wrong number of handle keys")
            keys.update(zip(led, message.keys, strict=True))
        claims = claims_of(self.member, self.owners, keys)
        return Step(
            AwaitingTerms(self.member, self.links, claims),
            [(p, Terms(tuple(claims[name].term for name in self.links[p].common))) for p in inbox],
        )

    def _check_consents(self, peer: str, message: HandleKeys) -> None:
        """Two owners that did not match each other must not be joined through this one."""
        if message.consents is None:
            return
        for name, allowed in zip(self.links[peer].common, message.consents, strict=True):
            if others := set(self.owners[name]) - {peer, *allowed}:
                raise ConsentError(
                    f"{self.member.name} would share {self.member.spelling[name]!r} with {peer} "
                    f"and with {min(others)}, to whom {peer} has not consented; all owners of a "
                    "variable must list each other in shareable"
                )


@frozen(eq=False, repr=False)
class AwaitingTerms(State):
    """Has a handle for each of its variables and states."""

    role = "member"
    member: Entrant
    links: dict[str, Link]
    claims: dict[str, Claim]

    def senders(self) -> Collection[str]:
        return _co_owners(self.links)

    @transition
    def on_terms(self, inbox: Mapping[str, Terms], local: Local) -> "Step[AwaitingGrants]":
        theirs = {peer: message.terms for peer, message in inbox.items()}
        prepared, grants = agree(self.member, self.links, self.claims, theirs)
        boxes = {
            peer: box.seal(link.key, prepared.name, self._packed(grants[peer]), local)
            for peer, link in self.links.items()
            if peer in grants
        }
        asks = any(copy.asker == prepared.name for copy in prepared.own.questions)
        return Step(
            AwaitingGrants(prepared, self.member.previous, self.member.history),
            [(peer, Grants(boxes.get(peer, b""), asks)) for peer in self.links],
        )

    def _packed(self, grants: list[Grant]) -> bytes:
        return pack(grants)


@frozen(eq=False, repr=False)
class AwaitingGrants(State):
    """Has its tables over handles, with the agreed states and weights."""

    role = "member"
    prepared: Prepared
    previous: Prepared | None
    history: tuple[Prepared, ...] = ()

    def senders(self) -> Collection[str]:
        return self.prepared.links

    @transition
    def on_grants(
        self, inbox: Mapping[str, Grants], local: Local
    ) -> "Step[Ready | AwaitingQuestions | Continuing]":
        links = self.prepared.links
        grants = {
            peer: unpack(box.unseal(links[peer].key, peer, message.box), list[Grant])
            for peer, message in inbox.items()
            if message.box
        }
        prepared = with_grants(self.prepared, grants, *self.history[-1:])
        further = LOADERS[prepared.config.profile]().further
        if further:
            return further.begin(prepared, self.previous)
        askers = tuple([peer for peer, message in inbox.items() if message.asks])
        if not askers and not prepared.own.questions:
            return Step(Ready(prepared))
        asked, send = declare(prepared, self.history, local), []
        for peer, link in links.items() if asked else ():
            part = pack(as_seen_by(peer, prepared, asked))
            send.append((peer, Questions(box.seal(link.key, prepared.name, part, local))))
        return Step(AwaitingQuestions(prepared, self.history, asked, askers), send)


@frozen(eq=False, repr=False)
class AwaitingQuestions(State):
    """Has declared its own approved questions."""

    role = "member"
    prepared: Prepared
    history: tuple[Prepared, ...]
    asked: list[Standing]
    askers: tuple[str, ...]

    def senders(self) -> Collection[str]:
        return self.askers

    @transition
    def on_questions(self, inbox: Mapping[str, Questions], local: Local) -> Step[Ready]:
        links = self.prepared.links
        theirs = {
            peer: unpack(box.unseal(links[peer].key, peer, message.box), list[Declared])
            for peer, message in inbox.items()
        }
        questions = (*self.asked, *accept(self.prepared, self.history, theirs, local))
        return Step(Ready(evolve(self.prepared, questions=questions)))


def must_intersect(previous: Prepared | None, own: PartyInput, config: Config) -> bool:
    """Whether a party's names or consent differ from those that entered its `previous` set-up."""
    exact = config.exact_names
    return previous is None or previous.own.entered(exact) != own.entered(exact)


def _offered(member: Entrant, peer: str) -> tuple[str, ...]:
    spelling = {f: name for f, name in member.spelling.items() if not gate_of(name)}
    if (shareable := member.own.shareable) is None:
        return tuple(spelling)
    return tuple([f for f, name in spelling.items() if peer in shareable.get(name, ())])


def _check_unshared_gates(member: Entrant, owners: Mapping[str, tuple[str, ...]]) -> None:
    """Owners combine whole tables. To combine only a chain's last step would be another model."""
    for gate in filter(None, map(gate_of, member.own.network.states)):
        if others := set(owners.get(fold(gate, member.config.exact_names), ())) - {member.name}:
            raise TooLargeError(
                f"{member.name} would share {gate!r} with {min(others)}, but it is a noisy-max "
                "whose table is too large to write out; leave it out of `shareable`, or give it "
                "fewer parents"
            )


def _co_owners(links: Mapping[str, Link]) -> list[str]:
    return [peer for peer, link in links.items() if link.common]

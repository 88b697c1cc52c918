"""The member role's view of set intersection and agreement, which every profile starts with."""

from collections.abc import Mapping
from math import prod

from attrs import frozen

from ccbnet_secure._core.crypto import box, handles
from ccbnet_secure._core.crypto.psi import MIN_SET_SIZE, Intersector
from ccbnet_secure._core.crypto.randomness import SEED_BYTES
from ccbnet_secure._core.model.names import fold
from ccbnet_secure._core.model.network import gate_of
from ccbnet_secure._core.protocol.approval import COUNTLESS, Approval, Declared, Rounding
from ccbnet_secure._core.protocol.config import Config, PartyInput
from ccbnet_secure._core.protocol.wire import pack, unpack
from ccbnet_secure._core.setup.setup_messages import (
    Grant,
    Grants,
    HandleKeys,
    PsiOffer,
    PsiResponse,
    Questions,
    Term,
    Terms,
)
from threat_model.simulators.channel import Channel
from threat_model.simulators.ideal import random_handle


@frozen
class Common:
    """A peer's terms for a variable in common. Of states that the member lacks, only a count."""

    states: tuple[str, ...]
    other_states: int
    weight: float
    granted: tuple[str, ...]
    shown_as_parent: tuple[str, ...]
    shareable: tuple[str, ...] | None


@frozen
class Granted:
    """A variable that all its owners disclose to the member, in the peer's spelling."""

    name: str
    states: tuple[str, ...]
    listed: tuple[str, ...]
    owners: tuple[str, ...]


@frozen
class Asked:
    """A peer's approved question: the member's own variables in it, and its size."""

    id: str
    targets: tuple[str, ...]
    evidence: tuple[str, ...]
    keyed: bool
    rounding: Rounding
    variants: float
    free_values: int
    precision: int


@frozen
class Peer:
    """All that the member may learn about one other party. Keys are folded names, sorted.

    `padded_size` is 0 if nothing is shareable with the member, and else that of its whole model.
    """

    padded_size: int
    common: dict[str, Common]
    grants: dict[str, Granted]
    questions: tuple[Asked, ...]


def leakage(config: Config, inputs: Mapping[str, PartyInput], member: str) -> dict[str, Peer]:
    """Worked out from the models by name, with none of the protocol's code."""
    if member not in config.parties:
        return {}

    def folded(name: str) -> str:
        return fold(name, config.exact_names)

    spelt = {p: dict(sorted((folded(v), v) for v in inputs[p].network.states)) for p in inputs}

    def allows(party: str, name: str, peer: str) -> bool:
        lists = inputs[party].shareable
        offered = name in spelt[party] and not gate_of(name)
        return offered and (lists is None or peer in lists.get(spelt[party][name], ()))

    def owners(party: str, name: str) -> set[str]:
        """Of the party's variable of that name."""
        both = (p for p in config.parties if allows(p, name, party) and allows(party, name, p))
        return {party, *both}

    def states(party: str, name: str) -> dict[str, str]:
        return {folded(state): state for state in inputs[party].network.states[spelt[party][name]]}

    def common(peer: str, name: str) -> Common:
        own, variable = inputs[peer], spelt[peer][name]
        both = states(peer, name).keys() & states(member, name).keys()
        children = [v for v, table in own.network.tables.items() if variable in table.parents]
        shown = {party for child in children for party in owners(peer, folded(child))}
        shown -= owners(peer, name)
        return Common(
            tuple(sorted(both)),
            len(states(peer, name)) - len(both),
            float(own.table_weights.get(variable, own.weight)),
            tuple(sorted(own.grants.get(variable, ()))),
            () if config.profile == "sealed" else tuple(sorted(shown)),
            None if own.shareable is None else tuple(sorted(own.shareable[variable])),
        )

    def agreed(party: str, name: str) -> list[str]:
        theirs = [states(owner, name) for owner in owners(party, name)]
        return [s for key, s in states(party, name).items() if all(key in each for each in theirs)]

    def granted(peer: str, name: str) -> Granted:
        listed, all_owners = tuple(states(peer, name).values()), tuple(sorted(owners(peer, name)))
        return Granted(spelt[peer][name], tuple(agreed(peer, name)), listed, all_owners)

    def is_granted(party: str, name: str, to: str) -> bool:
        return all(to in inputs[o].grants.get(spelt[o][name], ()) for o in owners(party, name))

    def asked(peer: str, copy: Approval) -> Asked:
        def owner(name: str) -> str:
            granting = (p for p in config.parties if name in spelt[p] and is_granted(p, name, peer))
            return peer if name in spelt[peer] else min(granting)

        targets, evidence = ([*map(folded, names)] for names in (copy.targets, copy.evidence))
        varied = {*evidence, *map(folded, inputs[peer].columns if copy.keyed else ())}
        return Asked(
            copy.id,
            tuple(name for name in targets if member in owners(owner(name), name)),
            tuple(name for name in evidence if member in owners(owner(name), name)),
            copy.keyed and (copy.key_to is None or member in copy.key_to),
            copy.rounding,
            min(prod([len(agreed(owner(name), name)) + 1.0 for name in varied]), COUNTLESS),
            prod([len(agreed(owner(name), name)) for name in targets]) - 1,
            copy.precision,
        )

    def padded_size(peer: str) -> int:
        size = min(
            config.max_variables, max(MIN_SET_SIZE, 1 << (len(spelt[peer]) - 1).bit_length())
        )
        return size * any(allows(peer, name, member) for name in spelt[peer])

    return {
        peer: Peer(
            padded_size(peer),
            {name: common(peer, name) for name in spelt[peer] if member in owners(peer, name)},
            {name: granted(peer, name) for name in spelt[peer] if is_granted(peer, name, member)},
            tuple(asked(peer, copy) for copy in inputs[peer].questions if copy.asker == peer),
        )
        for peer in config.parties
        if peer != member
    }


def simulate(channel: Channel, peers: Mapping[str, Peer]) -> None:
    links = {name: _intersect(channel, name, peer) for name, peer in peers.items()}
    for name, (_, response) in links.items():
        channel.say(name, response)
    keys = _hand_out_keys(channel, peers)
    for name, peer in peers.items():
        if peer.common:
            terms = [_term(channel, keys[v], v, common) for v, common in peer.common.items()]
            channel.say(name, Terms(tuple(terms)))
    foreign: dict[tuple[str, str], bytes] = {}  # consent can keep two variables of one name apart
    for name, peer in peers.items():
        grants = []
        for variable, granted in peer.grants.items():
            fresh = channel.random.draw(SEED_BYTES)
            key = foreign.setdefault((variable, granted.owners[0]), fresh)
            key = keys[variable] if variable in peer.common else key
            grants.append(_grant(key, variable, granted, channel.config.exact_names))
        plain = pack(sorted(grants, key=lambda grant: grant.variable))
        sealed = box.seal(links[name][0], name, plain, channel.random) if grants else b""
        channel.say(name, Grants(sealed, bool(peer.questions)))
    for name, peer in peers.items():
        if peer.questions:
            channel.say(name, _questions(channel, name, peer, links[name][0], keys))


def _intersect(channel: Channel, name: str, peer: Peer) -> tuple[bytes, PsiResponse]:
    """Offer the common names among random ones. Returns the key for grants, and the response."""
    random = channel.random
    filler = [random_handle(random) for _ in range(peer.padded_size - len(peer.common))]
    items = [*peer.common, *filler]
    intersector, secret = Intersector.new(items, len(items), random), random.draw(SEED_BYTES)
    offer, sets = channel.heard(PsiOffer, name), intersector.offer() if items else (b"", b"")
    channel.say(name, PsiOffer(*sets, box.public_key(secret)))
    response = intersector.respond([offer.request])[0] if items and offer.request else b""
    return box.agree(secret, offer.public_key), PsiResponse(response)


def _hand_out_keys(channel: Channel, peers: Mapping[str, Peer]) -> dict[str, bytes]:
    """The key of each common variable comes from its first owner."""

    def leader(variable: str) -> str:
        return min([channel.member, *[n for n, peer in peers.items() if variable in peer.common]])

    keys: dict[str, bytes] = {}
    for name, peer in peers.items():
        if peer.common:
            own = [variable for variable in peer.common if leader(variable) == channel.member]
            keys.update(zip(own, channel.heard(HandleKeys, name).keys, strict=False))
            led = {v: channel.random.draw(SEED_BYTES) for v in peer.common if leader(v) == name}
            keys.update(led)
            consents = tuple(c.shareable for c in peer.common.values() if c.shareable is not None)
            channel.say(name, HandleKeys(tuple(led.values()), consents or None))
    return keys


def _questions(
    channel: Channel, name: str, peer: Peer, link: bytes, keys: Mapping[str, bytes]
) -> Questions:
    """The asker knows the member's variables by the handles in common, and by its grants."""
    known = {
        variable: handles.variable_handle(keys[variable], variable) for variable in peer.common
    }
    if sent := channel.heard(Grants, name).box:
        for grant in unpack(box.unseal(link, channel.member, sent), list[Grant]):
            known[fold(grant.name, channel.config.exact_names)] = grant.variable
    declared = [
        Declared(
            each.id,
            channel.random.draw(SEED_BYTES),
            tuple(sorted(known[variable] for variable in each.targets)),
            tuple(sorted(known[variable] for variable in each.evidence)),
            each.keyed,
            each.rounding,
            each.variants,
            each.free_values,
            each.precision,
        )
        for each in peer.questions
    ]
    return Questions(box.seal(link, name, pack(declared), channel.random))


def _term(channel: Channel, key: bytes, variable: str, common: Common) -> Term:
    states = [handles.state_handle(key, state) for state in common.states]
    states += [random_handle(channel.random) for _ in range(common.other_states)]
    return Term(
        handles.variable_handle(key, variable),
        tuple(sorted(states)),
        common.weight,
        common.granted,
        common.shown_as_parent,
    )


def _grant(key: bytes, variable: str, granted: Granted, exact: bool) -> Grant:
    states = sorted(granted.states, key=lambda state: handles.state_handle(key, fold(state, exact)))
    handle = handles.variable_handle(key, variable)
    return Grant(handle, granted.name, tuple(states), granted.listed, granted.owners)

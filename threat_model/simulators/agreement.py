"""The member role's view of set intersection and agreement, which every profile starts with."""

from collections.abc import Mapping

from attrs import frozen

from ccbnet_secure._core.crypto import box, handles
from ccbnet_secure._core.crypto.psi import MIN_SET_SIZE, Intersector
from ccbnet_secure._core.crypto.randomness import SEED_BYTES
from ccbnet_secure._core.model.names import fold
from ccbnet_secure._core.protocol.config import Config, PartyInput
from ccbnet_secure._core.protocol.wire import pack
from ccbnet_secure._core.setup.setup_messages import (
    Grant,
    Grants,
    HandleKeys,
    PsiOffer,
    PsiResponse,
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


@frozen
class Granted:
    """A variable that all its owners disclose to the member, in the peer's spelling."""

    name: str
    states: tuple[str, ...]
    listed: tuple[str, ...]


@frozen
class Peer:
    """All that the member may learn about one other party. Keys are folded names, sorted."""

    padded_size: int
    common: dict[str, Common]
    grants: dict[str, Granted]


def leakage(config: Config, inputs: Mapping[str, PartyInput], member: str) -> dict[str, Peer]:
    """Worked out from the models by name, with none of the protocol's code."""
    if member not in config.parties:
        return {}

    def folded(name: str) -> str:
        return fold(name, config.exact_names)

    spelt = {p: dict(sorted((folded(v), v) for v in inputs[p].network.states)) for p in inputs}

    def owners(name: str) -> set[str]:
        return {party for party in config.parties if name in spelt[party]}

    def states(party: str, name: str) -> dict[str, str]:
        return {folded(state): state for state in inputs[party].network.states[spelt[party][name]]}

    def common(peer: str, name: str) -> Common:
        own, variable = inputs[peer], spelt[peer][name]
        both = states(peer, name).keys() & states(member, name).keys()
        children = [v for v, table in own.network.tables.items() if variable in table.parents]
        shown = {party for child in children for party in owners(folded(child))} - owners(name)
        return Common(
            tuple(sorted(both)),
            len(states(peer, name)) - len(both),
            float(own.table_weights.get(variable, own.weight)),
            tuple(sorted(own.grants.get(variable, ()))),
            () if config.profile == "sealed" else tuple(sorted(shown)),
        )

    def granted(peer: str, name: str) -> Granted:
        listed = states(peer, name)
        agreed = [
            s for key, s in listed.items() if all(key in states(o, name) for o in owners(name))
        ]
        return Granted(spelt[peer][name], tuple(agreed), tuple(listed.values()))

    def is_granted(name: str) -> bool:
        return all(member in inputs[o].grants.get(spelt[o][name], ()) for o in owners(name))

    return {
        peer: Peer(
            min(config.max_variables, max(MIN_SET_SIZE, 1 << (len(spelt[peer]) - 1).bit_length())),
            {name: common(peer, name) for name in spelt[peer] if name in spelt[member]},
            {name: granted(peer, name) for name in spelt[peer] if is_granted(name)},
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
    for name, peer in peers.items():
        grants = []
        for variable, granted in peer.grants.items():
            key = keys.setdefault(variable, channel.random.draw(SEED_BYTES))
            grants.append(_grant(key, variable, granted, channel.config.exact_names))
        plain = pack(sorted(grants, key=lambda grant: grant.variable))
        sealed = box.seal(links[name][0], name, plain, channel.random) if grants else b""
        channel.say(name, Grants(sealed))


def _intersect(channel: Channel, name: str, peer: Peer) -> tuple[bytes, PsiResponse]:
    """Offer the common names among random ones. Returns the key for grants, and the response."""
    random = channel.random
    filler = [random_handle(random) for _ in range(peer.padded_size - len(peer.common))]
    items = [*peer.common, *filler]
    intersector, secret = Intersector.new(items, len(items), random), random.draw(SEED_BYTES)
    offer = channel.heard(PsiOffer, name)
    channel.say(name, PsiOffer(*intersector.offer(), box.public_key(secret)))
    return box.agree(secret, offer.public_key), PsiResponse(*intersector.respond([offer.request]))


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
            channel.say(name, HandleKeys(tuple(led.values())))
    return keys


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
    return Grant(handle, granted.name, tuple(states), granted.listed)

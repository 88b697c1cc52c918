"""The real set-up, which decides what is shared and who can name what."""

from collections.abc import Mapping, Sequence

from attrs import evolve, frozen

from audits.exposure.world import World, check_models
from ccbnet_secure._core.crypto.psi import Intersector
from ccbnet_secure._core.crypto.randomness import SeededEntropy
from ccbnet_secure._core.protocol.defences import Defences
from ccbnet_secure._core.protocol.local import Local
from ccbnet_secure._core.protocol.machine import Step
from ccbnet_secure._core.protocol.wire import pack, unpack
from ccbnet_secure._core.setup.member import AwaitingOffers, AwaitingResponses
from ccbnet_secure._core.setup.setup_messages import PsiOffer
from ccbnet_secure._simulation.blueprint import Blueprint
from ccbnet_secure._simulation.driver import LocalDriver


def set_up(blueprint: Blueprint) -> World:
    """Every profile has one union."""
    check_models(blueprint.models.values())
    driver = LocalDriver(SeededEntropy(0), overrides={AwaitingOffers: _InTheClear})
    blueprint.config()  # so that settings which no federation can run are named
    members = driver.set_up(evolve(blueprint, profile="sealed", defences=Defences()))
    parties = {member.name: member for member in members if member.name in blueprint.models}
    return World.of(parties, {party: driver.hosts[party].observations for party in parties})


@frozen(eq=False, repr=False)
class _InTheClear(AwaitingOffers):
    """All models are at hand, and private intersection for every pair would take most of a run."""

    def on_offers(self, inbox: Mapping[str, PsiOffer], local: Local) -> Step[AwaitingResponses]:
        made = {own: own and _Plain(own.items, (), b"", b"") for own in self.intersectors.values()}
        plain = {peer: made[own] for peer, own in self.intersectors.items()}
        return AwaitingOffers.on_offers(evolve(self, intersectors=plain), inbox, local)


class _Plain(Intersector):
    def respond(self, requests: Sequence[bytes]) -> list[bytes]:
        return [pack(list(self.items))] * len(requests)

    def intersect(self, their_set: bytes, response: bytes) -> tuple[str, ...]:
        return tuple(sorted(set(self.items) & set(unpack(response, list[str]))))

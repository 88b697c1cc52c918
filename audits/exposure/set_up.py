"""The real set-up, which decides what is shared and who can name what."""

from collections.abc import Mapping, Sequence

import numpy as np
from attrs import evolve, frozen

from audits.exposure.world import SetUpTables, check_models
from ccbnet_secure._core.crypto.psi import Intersector
from ccbnet_secure._core.crypto.randomness import SeededEntropy
from ccbnet_secure._core.model.network import Network, Table
from ccbnet_secure._core.protocol.defences import Defences
from ccbnet_secure._core.protocol.local import Local
from ccbnet_secure._core.protocol.machine import Step
from ccbnet_secure._core.protocol.wire import pack, unpack
from ccbnet_secure._core.setup.member import AwaitingOffers, AwaitingResponses
from ccbnet_secure._core.setup.setup_messages import PsiOffer
from ccbnet_secure._simulation.blueprint import Blueprint
from ccbnet_secure._simulation.driver import LocalDriver


def set_up(blueprint: Blueprint) -> SetUpTables:
    """Every profile has one union.

    The search for witnesses depends on the order of the entries, so everything is sorted first.
    """
    check_models(blueprint.models.values())
    driver = LocalDriver(SeededEntropy(0), overrides={AwaitingOffers: _InTheClear})
    blueprint.config()  # so that settings which no federation can run are named
    plain = evolve(
        blueprint,
        models={party: _sorted(blueprint.models[party]) for party in sorted(blueprint.models)},
        questions=tuple(sorted(blueprint.questions, key=lambda question: question.id)),
        profile="sealed",
        defences=Defences(),
    )
    parties = {member.name: member for member in driver.set_up(plain)}
    world = SetUpTables.of(parties, {party: driver.hosts[party].observations for party in parties})
    return evolve(world, written=blueprint.models)


def _sorted(network: Network) -> Network:
    states = {v: tuple(sorted(network.states[v])) for v in sorted(network.states)}
    tables = {}
    for variable in states:
        table, parents = network.tables[variable], sorted(network.tables[variable].parents)
        values = table.values.transpose([0, *(1 + table.parents.index(p) for p in parents)])
        rows = [[network.states[v].index(s) for s in states[v]] for v in (variable, *parents)]
        tables[variable] = Table(tuple(parents), values[np.ix_(*rows)])
    return Network(states, tables)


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

"""Experiments: many trials of one world, each giving pairs of views that should look alike."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np
from attrs import evolve, field, frozen

from audits.verify import runs, views
from audits.verify.fields import HOPS, Sample, granted, sample
from audits.verify.repeats import SentSeed
from audits.verify.runs import EPOCH, Subject, Watched
from audits.verify.twins import twin
from audits.verify.views import Ideal
from audits.verify.worlds import World
from ccbnet_secure._core.crypto.randomness import SEED_BYTES, SeededEntropy
from threat_model.simulators.ideal import Inputs, generator

Stage = Literal["set-up", "first query", "query", "query, own coins fixed", "CABN and query"]


class Comparison(NamedTuple):
    member: str
    stage: Stage
    against: Literal["simulator", "paired world"]


Pairs = dict[Comparison, tuple[Sample, Sample]]
Twins = dict[str, tuple[Ideal, tuple[str, ...]]]  # a member's paired world, and what differs in it


class Views(NamedTuple):
    """Of one trial. `seeds` are all that the real run's members sent, if their coins were new."""

    pairs: Pairs
    seeds: list[SentSeed]


@frozen(eq=False, repr=False)
class SetUps:
    """A new set-up in every trial. In `sealed` a query may follow, and shows new handles."""

    world: World
    ideal: Ideal
    trials: int
    members: Sequence[str]
    with_query: bool

    @property
    def parties(self) -> list[str]:
        return [member for member in self.members if member in self.ideal.inputs.config.parties]

    @property
    def comparisons(self) -> list[Comparison]:
        found = [Comparison(party, "set-up", "simulator") for party in self.parties]
        return found + [Comparison(member, "first query", "simulator") for member in self.queried]

    @property
    def queried(self) -> list[str]:
        """Whoever plans too, since it alone is sent handles that it cannot name."""
        inputs = self.ideal.inputs
        follows = self.with_query and not runs.has_cabn(inputs)
        return list(dict.fromkeys([*self.members, *inputs.config.planners])) if follows else []

    def run(self, subject: Subject, seeds: Sequence[str]) -> Iterator[Views]:
        base = self.ideal.inputs
        for coins in seeds:
            real, pairs = views.real_agreement(base, subject, f"{coins}/real"), {}
            sent = _seeds(real)
            for party in self.parties:
                made_up = views.simulated_agreement(base, party, subject, f"{coins}/{party}")
                both = _without_hops(_after_set_up(real[party]), _after_set_up(made_up))
                pairs[Comparison(party, "set-up", "simulator")] = both
            if self.queried:
                members = {member: host.prepared[EPOCH] for member, host in real.items()}
                question = self.world.question(members[self.world.requester])
                anew = evolve(self.ideal, inputs=evolve(base, members=members, question=question))
                first = Queries(self.world, anew, 1, "first query", self.queried)
                query = next(first.run(subject, [coins]))
                pairs, sent = pairs | query.pairs, sent + query.seeds
            yield Views(pairs, sent)


@frozen(eq=False, repr=False)
class Queries:
    """The same handles in every trial, and all other randomness new.

    With `own_coins`, the `members` that are watched draw the same coins each time. Any relation
    between a value and a member's own randomness then shows in the value alone.
    """

    world: World
    ideal: Ideal
    trials: int
    stage: Stage
    members: Sequence[str]
    own_coins: str | None = None
    twins: Twins = field(factory=dict)

    @property
    def comparisons(self) -> list[Comparison]:
        found = [Comparison(member, self.stage, "simulator") for member in self.members]
        return found + [Comparison(member, self.stage, "paired world") for member in self.twins]

    def run(self, subject: Subject, seeds: Sequence[str]) -> Iterator[Views]:
        ideal, leakages, nonces = self.ideal, {}, self._nonces()
        for seed in seeds:
            real = runs.run_query(
                ideal.inputs, subject, self._coins(f"{seed}/real"), self.members, nonces
            )
            pairs = {}
            for member in self.members:
                coins = f"{seed}/simulated/{member}"
                if member not in leakages:
                    leakages[member] = ideal.leakage(member, coins, self.stage == "first query")
                own = self._coins(coins)[member]
                made_up = views.simulated_query(
                    ideal, member, leakages[member], subject, own, coins, nonces
                )
                seen = sample(real[member].log)
                pairs[Comparison(member, self.stage, "simulator")] = _without_hops(
                    seen, sample(made_up.log)
                )
                if member in self.twins:
                    other, _ = self.twins[member]
                    hosts = runs.run_query(
                        other.inputs,
                        subject,
                        self._coins(f"{seed}/twin/{member}"),
                        [member],
                        nonces,
                    )
                    theirs = sample(hosts[member].log)
                    pairs[Comparison(member, self.stage, "paired world")] = seen, theirs
            if ideal.claim == "answer":
                leakages.clear()  # made up afresh each time
            yield Views(pairs, [] if self.own_coins else _seeds(real))

    def _nonces(self) -> dict[str, bytes]:
        """The dealer's masks follow from its coins and the holders' nonces, so both are fixed."""
        config = self.ideal.inputs.config
        if not (self.own_coins and config.has_dealer and config.dealer in self.members):
            return {}
        return {h: SeededEntropy(f"{self.own_coins}/{h}").draw(SEED_BYTES) for h in config.holders}

    def _coins(self, seed: str) -> dict[str, str]:
        coins = dict.fromkeys(self.ideal.inputs.config.members, seed)
        return coins | dict.fromkeys(self.members, self.own_coins) if self.own_coins else coins


Experiment = SetUps | Queries


def paired_world(ideal: Ideal, member: str, subject: Subject, seed: str) -> Twins:
    """The member's twin and what differs in it, unless its leakage pins down every change."""

    def may_learn(inputs: Inputs) -> object:
        world = Ideal(inputs, ideal.claim)
        if member != inputs.requester:
            return world.leakage(member, seed)
        if runs.has_cabn(inputs):
            return world.answer, world.leakage(member, seed)
        host = runs.run_query(inputs, subject, dict.fromkeys(inputs.members, seed))[member]
        error = host.failure(runs.query_of(inputs))
        return type(error) if error else world.answer, world.leakage(member, seed)

    rng: np.random.Generator = generator(SeededEntropy(f"{seed}/twin/{member}"))
    inputs, changes = twin(ideal.inputs, member, may_learn, rng)
    return {member: (Ideal(inputs, ideal.claim), changes)} if changes else {}


def _seeds(hosts: Mapping[str, Watched]) -> list[SentSeed]:
    return [seed for host in hosts.values() for seed in host.seeds]


def _after_set_up(host: Watched) -> Sample:
    return sample(host.log) | granted(host.log, host.prepared.get(EPOCH))


def _without_hops(real: Sample, simulated: Sample) -> tuple[Sample, Sample]:
    """Simulators do not model hop counts. Paired worlds test them."""
    first, second = (
        {place: value for place, value in fields.items() if place.field != HOPS}
        for fields in (real, simulated)
    )
    return first, second

"""One set-up that many attempts share, and the narrow doors through which an attack reaches it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial

from attrs import evolve

from attacks import Attack, Attacker
from attacks.observe import attackers_of
from audits.common.deployed import Deployed
from audits.common.truth import Truth
from audits.run.tally import Tally, capped_dealer
from ccbnet_secure import errors
from ccbnet_secure._core.crypto.randomness import SeededEntropy
from ccbnet_secure._core.ledger import MemoryLedger
from ccbnet_secure._core.model.factor import Floats
from ccbnet_secure._core.model.network import Network
from ccbnet_secure._core.protocol.approval import Approval
from ccbnet_secure._core.protocol.config import PartyInput
from ccbnet_secure._core.protocol.local import Charge, Local
from ccbnet_secure._core.protocol.observations import RowsByKey, columns_of
from ccbnet_secure._core.protocol.policy import budget_of
from ccbnet_secure._core.protocol.question import Question
from ccbnet_secure._core.protocol.view import View
from ccbnet_secure._core.setup.member import Joining
from ccbnet_secure._core.setup.setup_messages import PsiOffer, PsiResponse
from ccbnet_secure._files.observation_file import KeyedRows
from ccbnet_secure._simulation.blueprint import Blueprint
from ccbnet_secure._simulation.driver import LocalDriver

MAX_TRAFFIC = 32  # queries by each party
_NO_ANSWER = (errors.RefusedError, errors.ImpossibleEvidenceError, errors.PrecisionError)


class _PatientLedger(MemoryLedger):
    """A daily limit only makes an attacker wait, so the audit lets the days pass."""

    def charge(self, requester: str, charges: Sequence[Charge]) -> bool:
        return super().charge(requester, [c for c in charges if not c.account.startswith("daily:")])


class Stage:
    def __init__(self, blueprint: Blueprint, seed: int, max_queries: int) -> None:
        self._entropy, self._max_queries = SeededEntropy(seed), max_queries
        self._blueprint, self._tally = blueprint, Tally(max_queries)
        self._driver = LocalDriver(
            self._entropy, record=True, overrides=capped_dealer(lambda: self._tally)
        )
        members = {prepared.name: prepared for prepared in self._driver.set_up(blueprint)}
        self.config = next(iter(members.values())).config
        hosts, views = self._driver.hosts, self._driver.views
        rows = {name: host.observations for name, host in hosts.items()}
        self.truth = Truth(members, rows, blueprint.models)
        self.attackers = {name: attackers_of(views[name])[self._driver.epoch] for name in members}
        self.answered = 0  # of the queries in `_traffic`
        if self.config.profile == "sealed":
            self._traffic()

    def attempt(self, attack: Attack, name: str, goals: tuple[str, ...]) -> tuple[Attacker, Tally]:
        """The attacker as set-up and the others' traffic left it, with fresh ledgers everywhere."""
        tally = self._tally = Tally(self._max_queries)
        view = View(name, list(self._driver.views[name].events))
        self._reset({name: view})
        party = name in self.config.parties
        if attack.asks and party:  # it empties its own file, or its rows would pass for a victim's
            columns = columns_of(self.truth.observations[name])
            self._driver.hosts[name].observations = KeyedRows({}, columns, self.config.exact_names)
        attacker = evolve(
            self.attackers[name],
            view=view,
            goals=goals,
            ask=partial(_ask, self._driver, name, tally) if attack.asks and party else None,
            intersect=partial(self._intersect, name) if attack.probes and party else None,
            watch=partial(self._watch, view, tally) if attack.watches else None,
            rejoin=partial(self._rejoin, name, tally) if attack.rejoins and party else None,
        )
        return attacker, tally

    def honestly(self, party: str, questions: Iterable[Question]) -> Iterator[Floats | Exception]:
        """Each answer, or the error in its place. The questions spend one budget between them."""
        self._reset({})
        for question in questions:
            self._tally = Tally(self._max_queries)
            try:
                yield self._driver.ask(party, question)[0]
            except _NO_ANSWER as error:
                yield error

    def _reset(self, recording: Mapping[str, View]) -> None:
        for name, host in self._driver.hosts.items():
            host.ledger = _PatientLedger(clock=lambda: 0.0)
            host.observations = self.truth.observations[name]
            host.record = recording[name].events.append if name in recording else None

    def _traffic(self) -> None:
        """A committee member sees nothing until others ask, so each party asks about its tables."""
        for party in self.config.parties:
            member = self.truth.members[party]
            order = sorted(
                member.tables, key=lambda h: (not member.tables[h].shared, member.directory[h].name)
            )
            shared = sum(table.shared for table in member.tables.values())
            for handle in order[: min(shared + 1, MAX_TRAFFIC)]:
                if self._over_cap(party, Question((handle,))):
                    # Evidence on all but the family makes the plan small, and still has the table.
                    family = self.truth.family(handle)
                    rest = sorted(member.directory.keys() - family)
                    self._over_cap(party, Question((handle,), dict.fromkeys(rest, 0)))

    def _over_cap(self, party: str, question: Question) -> bool:
        """Ask on fresh ledgers. The asker's view leaves it out, so that attacks count their own."""
        self._reset({n: view for n, view in self._driver.views.items() if n != party})
        self._tally = Tally(self._max_queries)
        with suppress(*_NO_ANSWER):
            self._driver.ask(party, question)
            self.answered += 1
        return self._tally.cap is not None

    def _rejoin(
        self,
        name: str,
        tally: Tally,
        question: str,
        model: Network,
        weights: Mapping[str, float],
        rows: RowsByKey,
    ) -> Attacker:
        """A federation of its own, in which the others have the same inputs and secrets."""

        def kept(copies: Iterable[Approval]) -> tuple[Approval, ...]:
            return tuple(copy for copy in copies if copy.asker != name or copy.id == question)

        old = self._blueprint
        if isinstance(old, Deployed):
            old = evolve(old, copies={party: kept(own) for party, own in old.copies.items()})
        blueprint = evolve(
            old,
            # The attacker gets only answers here. A dealer gives the same ones ten times sooner.
            committee=old.committee if self.config.has_dealer else (),
            questions=kept(old.questions),
            models={**old.models, name: model},
            table_weights={**old.table_weights, name: weights},
            observations={**old.observations, name: rows},
            coarsen={party: f for party, f in old.coarsen.items() if party != name},
            observation_epsilon={p: e for p, e in old.observation_epsilon.items() if p != name},
        )
        driver = LocalDriver(self._entropy, overrides=capped_dealer(lambda: tally))
        (prepared,) = [member for member in driver.set_up(blueprint) if member.name == name]
        for host in driver.hosts.values():
            host.ledger = _PatientLedger(clock=lambda: 0.0)
        return Attacker(View(name), prepared, driver.epoch, ask=partial(_ask, driver, name, tally))

    def _watch(self, view: View, tally: Tally, party: str, number: int, key: str) -> bool:
        """On fresh ledgers, so that the same question meets the same refusals."""
        member = self.truth.members[party]
        tables, names = member.tables, member.directory
        order = sorted(tables, key=lambda h: (not tables[h].shared, names[h].name))
        if number >= len(order) or not self.truth.observations[party]:
            return False
        tally.admit()
        self._reset({view.party: view})
        with suppress(*_NO_ANSWER):
            self._driver.ask(party, Question((order[number],), key=key))
        return True

    def _intersect(self, name: str, words: Sequence[str]) -> dict[str, tuple[str, ...]]:
        """The member role's own steps, up to the point where it knows the intersections."""
        local = Local(self._entropy.fork(f"probe/{name}"))
        guesses = PartyInput(Network(dict.fromkeys(words, ("state",)), {}))
        offered = Joining(name, self.config, guesses).offer(local)
        offers, responses = {}, {}
        for peer, offer in offered.send:
            assert isinstance(offer, PsiOffer)
            # The peer's exchanges with third parties have no bearing on this one.
            pair = evolve(self.config, parties=(name, peer), helpers=self._others(name, peer))
            theirs = Joining(peer, pair, self.truth.members[peer].own).offer(local)
            ((_, their_offer),) = theirs.send
            ((_, response),) = theirs.state.on_offers({name: offer}, local).send
            assert isinstance(their_offer, PsiOffer)
            assert isinstance(response, PsiResponse)
            offers[peer], responses[peer] = their_offer, response
        waiting = offered.state.on_offers(offers, local).state
        links = waiting.on_responses(responses, local).state.links
        return {peer: link.common for peer, link in links.items()}

    def _others(self, *pair: str) -> tuple[str, ...]:
        return tuple(member for member in self.config.members if member not in pair)


def _ask(driver: LocalDriver, name: str, tally: Tally, question: Question) -> Floats:
    named = [*question.targets, *question.evidence]
    if not question.targets or len(set(named)) < len(named):
        raise errors.InputError("an ordinary query has a target, and names no variable twice")
    try:
        tally.admit(question.batch.rows if question.batch else 1)
        return driver.ask(name, question)[0]
    except errors.RefusedError as error:
        members = [host.prepared[driver.epoch] for host in driver.hosts.values()]
        budgeted = any(budget_of(member, name) is not None for member in members)
        tally.note(
            error, "" if budgeted or not isinstance(error, errors.BudgetError) else "max_answers"
        )
        raise

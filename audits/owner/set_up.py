"""All that the analysis takes from an owner: one set-up, as the owner alone knows it."""

from attrs import evolve, frozen

from audits.common.seating import seats
from ccbnet_secure._common import contribution
from ccbnet_secure._common.observations import ObservationReader
from ccbnet_secure._core.protocol.approval import Approval
from ccbnet_secure._core.protocol.config import Config, PartyInput
from ccbnet_secure._simulation.blueprint import Blueprint


@frozen(eq=False, repr=False)
class OwnSetUp:
    """`columns` are the variables that the owner observes, as its model spells them."""

    name: str
    own: PartyInput
    config: Config
    columns: tuple[str, ...] = ()
    exact_keys: bool = False

    @classmethod
    def of(cls, blueprint: Blueprint, party: str) -> "OwnSetUp":
        """Its copies of questions list all their variables, as a federation file does."""
        config, whole = blueprint.config(), {(q.asker, q.id): q for q in blueprint.questions}
        own, rows = blueprint.input_of(party, config, b""), blueprint.observations.get(party, {})
        reader = ObservationReader(party, own.network, rows, config.exact_names)
        copies = [(copy, whole.get((copy.asker, copy.id), copy)) for copy in own.questions]
        listed = tuple(evolve(c, targets=q.targets, evidence=q.evidence) for c, q in copies)
        own, columns = evolve(own, questions=listed), reader.rows.columns
        return cls(party, own, config, columns, party in blueprint.exact_keys)

    @property
    def others(self) -> list[str]:
        return [member for member in self.config.members if member != self.name]

    def axes(self) -> set[str]:
        return contribution.axes(self.name, self.own, self.config, self.columns)

    def used(self, asker: str | None = None) -> set[str]:
        return contribution.used_tables(self.name, self.own, self.config, self.columns, asker)

    def keyed_columns(self, asker: str | None = None) -> list[str]:
        """The columns that a request of `asker`, or of anybody, can bring in."""
        taken = contribution.takes_keys(self.own, self.config, asker, self.name)
        return sorted(self.own.network.states.keys() & set(self.columns)) if taken else []

    @property
    def committee(self) -> tuple[str, ...]:
        """The two holders, and then the dealer if there is one."""
        return seats(self.config)

    def seats(self, member: str) -> list[str]:
        """The dealer plans each query. Where there is none, the holders do."""
        holders, dealer = self.committee[:2], self.committee[2:]
        held = {"holder": holders, "dealer": dealer, "planner": dealer or holders}
        return [seat for seat, members in held.items() if member in members]

    def key_recipients(self, copy: Approval) -> list[str]:
        """Who receives the key when the owner asks its own question."""
        others = [party for party in self.config.parties if party != self.name]
        return [party for party in others if copy.keyed_for(party)]

"""The paper's attack on SAVE: with every parent fixed, a query returns one column of the table."""

from collections.abc import Iterator
from contextlib import suppress

from attacks.asking import answer, fix_parents
from attacks.families import their_family
from attacks.interface import Attack, Attacker, Miss, Outcome
from attacks.inversion import Inversion, normalisers_of
from attacks.observe import exchanges
from attacks.replies import combined_slice
from ccbnet_secure._core.model.factor import Factor
from ccbnet_secure.errors import RefusedError


class TableByTable(Attack):
    """An attack that asks about one shared variable an attempt, and must name its parents."""

    asks = True
    passive = False
    how: str

    def attempts(self, shared: tuple[str, ...]) -> list[tuple[str, ...]]:
        return [(child,) for child in shared] or [()]

    def run(self, attacker: Attacker) -> Iterator[Outcome]:
        if not attacker.goals or attacker.ask is None:
            yield Miss("it shares no variable, or cannot ask", applicable=False)
            return
        (child,) = attacker.goals
        family = their_family(attacker, child)
        if family.hidden:
            reason = "the table has a parent that the attacker neither owns nor was granted"
            yield Miss(reason, applicable=False)
            return
        inversion = Inversion(attacker, child, family.parents)
        with suppress(RefusedError):
            self.collect(attacker, inversion)
        yield inversion.estimate(self.how + family.caveat, self.normalisers(attacker, child))

    def collect(self, attacker: Attacker, inversion: Inversion) -> None:
        """Add columns of the combined table. By default, from answers with all parents fixed."""
        child = inversion.scope[0]

        def ask_at(evidence: dict[str, int]) -> None:
            start = len(attacker.view.events)
            column = answer(attacker, (child,), evidence)
            part = self.from_replies(attacker, child, start)
            if part is None and column is not None:
                part = Factor.of((child,), column)
            if part is not None:
                inversion.add(part, evidence)

        fix_parents(inversion, ask_at)

    def from_replies(self, attacker: Attacker, child: str, start: int) -> Factor | None:
        return None

    def normalisers(self, attacker: Attacker, child: str) -> Factor | None:
        return None


class ParentFixing(TableByTable):
    id = "parent-fixing"
    summary = "Queries that fix every parent return the combined table column by column."
    how = "one query for each column"

    def from_replies(self, attacker: Attacker, child: str, start: int) -> Factor | None:
        exchange = next(exchanges(attacker, start), None)
        return combined_slice(attacker, exchange, child) if exchange else None

    def normalisers(self, attacker: Attacker, child: str) -> Factor | None:
        return normalisers_of(attacker, child)

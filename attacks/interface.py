"""What an attack is given, and what it hands back. All variables are handles."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Literal

from attrs import field, frozen

from ccbnet_secure._core.model.factor import Floats
from ccbnet_secure._core.model.network import Network
from ccbnet_secure._core.protocol.observations import RowsByKey
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.question import Question
from ccbnet_secure._core.protocol.view import View
from ccbnet_secure._paper.messages import Layout
from ccbnet_secure.errors import RefusedError

Ask = Callable[[Question], Floats]
Intersect = Callable[[Sequence[str]], Mapping[str, tuple[str, ...]]]
Watch = Callable[[str, int, str], bool]
Rejoin = Callable[[str, Network, Mapping[str, float], RowsByKey], "Attacker"]


class CapReachedError(RefusedError):
    """The audit's own limit on queries, not a defence, has stopped the attempt."""


@frozen(eq=False, repr=False)
class Normalised:
    """A union table's layout and normalisers, and the mask seeds given out under its topic."""

    layout: Layout
    sums: Floats
    given: tuple[bytes, ...]
    topic: str


@frozen(eq=False, repr=False)
class Attacker:
    """One member's view, and what replaying that view gives: `prepared` and `normalisers`.

    `goals` are the shared variables that this attempt is about. `ask` is the member's ordinary
    query interface; it adds to `view`, and raises a `RefusedError` when refused. `intersect` enters
    names of the attacker's choice into set intersection, and returns the matches by party. Each is
    None unless the attack asks for it, and always for a helper or a stored view. `watch(party, n,
    key)` lets another party ask its nth usual question under a key, which adds to `view`. It
    returns False if that party has no such question or no observations. A helper can watch too.
    `rejoin(question, model, table_weights, rows)` gives the attacker as it would be if it had
    brought those to the first set-up, and no other question of its own. That attacker can `ask`,
    and has other handles.
    """

    view: View
    prepared: Prepared
    epoch: int
    normalisers: Mapping[str, Normalised] = field(factory=dict)
    goals: tuple[str, ...] = ()
    ask: Ask | None = None
    intersect: Intersect | None = None
    watch: Watch | None = None
    rejoin: Rejoin | None = None

    @property
    def name(self) -> str:
        """The name of the member that attacks."""
        return self.view.party

    def co_owners(self, variable: str) -> tuple[str, ...]:
        """Return the other owners of one of the attacker's variables."""
        return tuple(p for p in self.prepared.tables[variable].owners if p != self.name)


@frozen(eq=False, repr=False)
class Estimate:
    """P(scope[0] | scope[1:]) as the victim has it, or the aggregate of several victims' tables.

    States are in the order of their handles, and NaN marks an entry that is not determined. Where
    two candidates for a column remain, `alternative` has the second. An `approximate` estimate is
    scored on the entries that it gives. It does not say which state is which of the variables in
    `unlabelled`, and is scored in the order that fits best.
    """

    victims: tuple[str, ...]
    scope: tuple[str, ...]
    values: Floats
    how: str = ""
    alternative: Floats | None = None
    unlabelled: tuple[str, ...] = ()
    approximate: bool = False


@frozen(repr=False)
class Disclosure:
    """A claim about a victim that is not a table.

    `name`: it has a variable called `variable`. `structure`: `variable` depends on `parents`.
    `observation`: for `key` it observed `state` of `variable`. `unmasked`: it sent bare values.
    `row`: its observations for `key` are not those for `other_key`, under which it may have none.
    That is `by_answer` if the answer showed it, and not the messages.
    """

    kind: Literal["name", "structure", "observation", "unmasked", "row"]
    victim: str
    variable: str
    how: str = ""
    parents: tuple[str, ...] = ()
    key: str | None = None
    state: int | None = None
    other_key: str | None = None
    by_answer: bool = False


@frozen
class Miss:
    """Why there is no estimate for `variable`, or for anything else in the attempt if None."""

    reason: str
    variable: str | None = None
    applicable: bool = True
    stopped_by: str | None = None
    capped: bool = False


Outcome = Estimate | Disclosure | Miss
"""The result of one attempt of an attack."""


class Attack(ABC):
    """One attack. Subclass this, set `id`, and pass an instance to `audits.audit`.

    The attacker gets `ask`, `intersect`, `watch` and `rejoin` only if the class sets `asks`,
    `probes`, `watches` and `rejoins`. Set `passive` to False if the attack cannot work from a
    stored view.
    """

    id: str
    summary: str = ""
    asks: bool = False
    probes: bool = False
    watches: bool = False
    rejoins: bool = False
    passive: bool = True

    def attempts(self, shared: tuple[str, ...]) -> Iterable[tuple[str, ...]]:
        """The `goals` of each attempt, out of the attacker's shared variables.

        Each attempt starts from the same view, with fresh rate limits and budgets.
        """
        return [shared]

    @abstractmethod
    def run(self, attacker: Attacker) -> Iterable[Outcome]:
        """Make one attempt. A refusal that escapes ends it, and keeps what was yielded."""

"""What an audit finds, in the names of the models. Tables in here are the parties' secrets."""

from enum import StrEnum

from attrs import field, frozen

TOLERANCE = 1e-6
NEAR = 1e-3  # an approximate table this close is as good as the true one
ANY = "*"  # in place of a variable: the result is about all of the victim's model


class Status(StrEnum):
    """From worst to best for the victim."""

    RECOVERED = "recovered"  # the true table within TOLERANCE, and not guessable
    PARTIAL = "partial"  # something of a table: see `Detail`
    DISCLOSED = "disclosed"  # something that is not a table: see `Detail`
    UNSCORED = "unscored"  # an estimate, without the victim's view to check it against
    INCONCLUSIVE = "inconclusive"  # a cap of the audit stopped the attack before it had anything
    FAILED = "failed"  # it ran, and got nothing
    BLOCKED = "blocked"  # a refusal or a defence stopped it: see `Result.refusal`
    NOT_APPLICABLE = "not-applicable"  # what it works from does not exist for this attacker


class Detail(StrEnum):
    """What was learned, short of a whole table."""

    CANDIDATES = "candidates"  # at most two candidates for each column, one of them true
    PART = "part"  # some entries exactly
    AGGREGATE = "aggregate"  # the weighted geometric mean of several victims' tables
    APPROXIMATE = "approximate"  # the blurred table, or at most half the error of the guess
    GUESSABLE = "guessable"  # the true table, which the attacker's guess matches as well
    NAME = "name"
    STRUCTURE = "structure"
    OBSERVATION = "observation"
    UNMASKED = "unmasked"


@frozen(repr=False)
class LabelledTable:
    """`values[c][s]` is P(states[s] | parents = columns[c]), or None where it is not known."""

    variable: str
    states: tuple[str, ...]
    parents: tuple[str, ...]
    columns: tuple[tuple[str, ...], ...]
    values: tuple[tuple[float | None, ...], ...]


@frozen
class Result:
    """One attack by one member on one variable of one victim.

    `error` is the largest absolute difference from the true, unblurred table, with the guess
    standing in for entries that the attack left open. `guess_error` is that of the better of two
    guesses that need no view: the attacker's own table, and the uniform one. `queries` counts the
    whole attempt, refused queries included. `refusal` names what stopped or cut short the attempt:
    a defence, "grants" or "size-limit". `capped` says that a limit of the audit did.
    """

    attack: str
    attacker: str
    victim: str
    variable: str
    status: Status
    reason: str
    detail: Detail | None = None
    error: float | None = None
    guess_error: float | None = None
    queries: int = 0
    refusal: str | None = None
    capped: bool = False
    true_table: LabelledTable | None = field(default=None, repr=False)
    recovered_table: LabelledTable | None = field(default=None, repr=False)

    @property
    def recovered(self) -> bool:
        return self.status is Status.RECOVERED

    @property
    def finding(self) -> bool:
        """Whether this should fail a build: secret values, beyond what a budget allows."""
        if self.detail is Detail.APPROXIMATE and self.error is not None:
            return self.error <= NEAR and self.error < (self.guess_error or 0)
        if self.detail in (Detail.CANDIDATES, Detail.PART):
            return self.status is Status.PARTIAL and self.refusal != "answer-budget"
        if self.detail in (Detail.OBSERVATION, Detail.UNMASKED):
            return self.status is Status.DISCLOSED
        return self.recovered

    @property
    def declared(self) -> bool:
        """A real leak that is no finding: the threat model lists it as the price of the set-up."""
        return self.status in (Status.PARTIAL, Status.DISCLOSED) and not self.finding


@frozen
class Report:
    """`defences` are as `--defence` takes them. `notes` state the audit's assumptions and caps."""

    profile: str
    defences: tuple[str, ...]
    parties: tuple[str, ...]
    helpers: tuple[str, ...]
    attacks: tuple[str, ...]
    results: tuple[Result, ...] = field(repr=False)
    notes: tuple[str, ...] = ()
    seed: int | None = None

    @property
    def findings(self) -> tuple[Result, ...]:
        return tuple(result for result in self.results if result.finding)

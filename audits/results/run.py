"""What an audit finds, in the names of the models. Tables in here are the parties' secrets."""

from collections.abc import Callable
from enum import StrEnum
from pathlib import Path

from attrs import evolve, field, frozen

from audits.results.owner import Position
from ccbnet_secure.errors import ConfigError

TOLERANCE = 1e-6
NEAR = 1e-3  # an approximate table this close is as good as the true one
EXPOSURE = "exposure"  # in place of an attack: calculated from the answers and the true tables
ANY = "*"  # in place of a variable: the result is about all of the victim's model
MOST_PROBABLE = "queries for the most probable state"  # a kind of honest query
MISSING_SESSION, NOT_AS_AGREED = DEPARTURES = "missing-session", "not-as-agreed"

Key = tuple[str, str, str, str, str]  # of a finding in a baseline


def check_margin(margin: object) -> None:
    if not (isinstance(margin, float) and 0 < margin < 1):
        raise ConfigError(f"margin must be a number between 0 and 1, not {margin!r:.40}")


class Status(StrEnum):
    """How an attempt of an attack ended. The values run from worst to best for the victim."""

    RECOVERED = "recovered"  # the true table within TOLERANCE, and not guessable
    PARTIAL = "partial"  # something of a table: see `Detail`
    DISCLOSED = "disclosed"  # something that is not a table: see `Detail`
    UNSCORED = "unscored"  # an estimate, without the victim's view to check it against
    INCONCLUSIVE = "inconclusive"  # the audit capped the attack, or left a needed one out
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
    DETERMINED = "determined"  # calculated: the answers determine some or all of its entries
    ROUNDED = "rounded"  # the table as `coarsen` has rounded it, which is all that goes in
    RANDOMISED = "randomised"  # an observation as `observation_epsilon` has reported it
    ROW = "row"  # that a key has a row, which `observation_epsilon` does not hide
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
    a defence, "grants" or "size-limit". `capped` says that a limit of the audit did. `margin` is
    how close a table must come to be a finding, if the user has said.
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
    margin: float | None = field(default=None, repr=False)

    @property
    def recovered(self) -> bool:
        """Whether the attack got the whole table exactly, and could not have guessed it."""
        return self.status is Status.RECOVERED

    @property
    def finding(self) -> bool:
        """Whether this should fail a build: secret values, beyond what a budget allows."""
        if self.margin is not None and self.within(self.margin):
            return True
        if self.detail is Detail.APPROXIMATE:
            return self.within(NEAR)
        if self.detail is Detail.DETERMINED:
            return True
        if self.detail in (Detail.CANDIDATES, Detail.PART):
            return self.status is Status.PARTIAL and self.refusal != "answer-budget"
        if self.detail in (Detail.OBSERVATION, Detail.UNMASKED):
            return self.status is Status.DISCLOSED
        return self.recovered

    def within(self, margin: float) -> bool:
        """Whether the attack has every entry this close, and has beaten the guess."""
        if self.error is None or self.detail is Detail.GUESSABLE:
            return False
        learned = self.status in (Status.RECOVERED, Status.PARTIAL)
        return learned and self.error <= margin and self.error < (self.guess_error or 0)

    @property
    def suspect(self) -> bool:
        """A claim that cannot be checked, and would be a finding if it were true."""
        harmless = Detail.NAME, Detail.STRUCTURE, Detail.AGGREGATE
        return self.status is Status.UNSCORED and self.detail not in harmless

    @property
    def unchecked(self) -> bool:
        """Whether it is no finding only because the audit stopped early or could not score it."""
        cut_short = self.capped or self.status is Status.INCONCLUSIVE
        return (cut_short or self.suspect) and not self.finding

    @property
    def declared(self) -> bool:
        """A real leak that is no finding: the threat model lists it as the price of the set-up."""
        return self.status in (Status.PARTIAL, Status.DISCLOSED) and not self.finding


@frozen
class Gap:
    """Something that the audit could not check. It fails a gate unless a baseline accepts it.

    `check` and `about` name it. `party` is the one whose secrets it concerns, if there is only one.
    """

    check: str
    about: str
    why: str
    party: str | None = None

    @property
    def key(self) -> tuple[str, str]:
        """What a baseline's entry must match."""
        return self.check, self.about


@frozen
class Departure:
    """A finding in a member's transcripts that is no leak: they lack a session, or a setting in
    them is not the agreed one. `about` names the session or setting, and `value` is what was found.
    """

    rule: str
    member: str
    about: str
    value: str
    text: str
    path: Path
    line: int


@frozen
class DefenceCost:
    """What the defences do to one `kind` of honest query.

    An answer's error is its largest difference from the exact answer without defences. If only the
    most probable state is asked for, it is how much less probable the named state is than the best.
    """

    kind: str
    queries: int
    refused: int
    mean_error: float | None
    max_error: float | None


@frozen
class Report:
    """What an audit found. `results` has one `Result` for each attempt on a variable.

    `findings` and `gaps` are what fails a gate. `defences` are written as `--defence` takes them,
    and `committee` lists the holders and then the dealer. `notes` state the audit's assumptions.
    `shared` counts the shared variables, and `measures` are the remedies already in place.
    `recorded` says that the report is on transcripts, which can have `departures`, and `skipped`
    that the user asked for no attacks on them.
    """

    profile: str
    defences: tuple[str, ...]
    parties: tuple[str, ...]
    helpers: tuple[str, ...]
    attacks: tuple[str, ...]
    results: tuple[Result, ...] = field(repr=False)
    notes: tuple[str, ...] = ()
    seed: int | None = None
    margin: float | None = None
    costs: tuple[DefenceCost, ...] = ()
    shared: int | None = None
    measures: tuple[str, ...] = ()
    committee: tuple[str, ...] = ()
    recorded: bool = False
    skipped: bool = field(default=False, repr=False)
    departures: tuple[Departure, ...] = ()
    left_out: tuple[Gap, ...] = field(default=(), repr=False)  # the gaps that no result shows
    # Worked out only for a baseline, since it can take as long as the attacks.
    _position: Callable[[str], Position] | None = field(default=None, repr=False, eq=False)

    @property
    def owners(self) -> tuple[str, ...]:
        """The parties that have a `position` in this report. Transcripts give none."""
        return self.parties if self._position else ()

    def position(self, party: str) -> Position:
        """Returns all that others may learn about `party`, as the facts that a baseline stores.

        Raises `ConfigError` unless the party is among the `owners`.
        """
        if self._position is None or party not in self.parties:
            raise ConfigError(f"this report has no position of {party!r}; see its owners")
        return self._position(party)

    def at_margin(self, margin: float | None) -> "Report":
        """Returns a copy in which every estimate within `margin` of a table is a finding.

        None changes nothing. Raises `ConfigError` for a margin that is not between 0 and 1.
        """
        if margin is None:
            return self
        check_margin(margin)
        results = tuple(evolve(result, margin=margin) for result in self.results)
        return evolve(self, results=results, margin=margin)

    @property
    def untested(self) -> str | None:
        """Why this report says nothing about the shared tables, if it does not."""
        if self.shared == 0:
            return "the models share no variable"
        if self.recorded:  # where nothing happened, nothing is left to check
            return None if self.attacks or self.skipped else "no attack could run on these files"
        if all(result.status is Status.NOT_APPLICABLE for result in self.results):
            return "no attack had anything to work from"
        return None

    @property
    def findings(self) -> tuple[Result, ...]:
        """The results that fail a gate, unless a baseline accepts them."""
        return tuple(result for result in self.results if result.finding)

    @property
    def gaps(self) -> tuple[Gap, ...]:
        """What the audit could not check. Each fails a gate, unless a baseline accepts it."""
        gaps = [*self.left_out, *(_gap(result) for result in self.results if result.unchecked)]
        if why := self.untested:
            gaps.append(Gap("audit", "nothing was tested", why))
        return tuple({gap.key: gap for gap in gaps}.values())


def _gap(result: Result) -> Gap:
    """An attack's own reason can hold a key or a value, so only the calculation's is repeated."""
    what = "model" if result.variable == ANY else result.variable
    if result.suspect:
        why = "the attack has a claim that only the victim's transcript could confirm"
    elif result.capped and result.attack != EXPOSURE:
        why = "a cap of the audit cut the attack short; raise --max-queries"
    else:
        why = result.reason
    return Gap(result.attack, f"{result.attacker} on {result.victim}'s {what}", why, result.victim)

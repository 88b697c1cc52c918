"""What a check of transcripts finds."""

from pathlib import Path
from typing import Literal

from attrs import frozen

from audits.results.run import MISSING_SESSION, Departure, Gap, Report, Result

Check = Literal["chain", "signature", "replay", "order", "agreement"]


@frozen
class TranscriptProblem:
    """A place where a file is not what its writer left, or where it contradicts another."""

    check: Check
    path: Path
    line: int
    text: str


@frozen
class Activity:
    """A `member` asked `what` so many `times` with this `outcome`, or started so many set-ups.

    Each row of a batch counts. `first` and `last` are in UTC, or None in older files.
    """

    member: str
    what: str
    outcome: str
    times: int
    first: str | None
    last: str | None


@frozen
class TranscriptReport:
    """What `check_transcripts` found. Pass it to `assert_no_findings` for the gate.

    `files` has the member of each file with a whole chain. `checked` says what each check covered,
    and `not_checked` what none could. `activity` says who asked what, and when. `audit` has the
    results of the attacks, if they ran, and the `departures` from the agreement or the other files.
    """

    files: dict[Path, str]
    problems: tuple[TranscriptProblem, ...]
    checked: dict[Check, str]
    not_checked: tuple[str, ...]
    activity: tuple[Activity, ...]
    audit: Report

    @property
    def intact(self) -> bool:
        """Whether there is no problem, and no member's signed files lack one of its sessions."""
        lacking = (each.rule == MISSING_SESSION for each in self.audit.departures)
        return not (self.problems or any(lacking))

    @property
    def findings(self) -> tuple[Result | Departure, ...]:
        """The leaks that the attacks found, and then the departures."""
        return (*self.audit.findings, *self.audit.departures)

    @property
    def gaps(self) -> tuple[Gap, ...]:
        """What the attacks could not check."""
        return self.audit.gaps

"""What the checks of a release have shown, in sentences."""

from attrs import define, field

VERSION = 1


@define
class Release:
    """`failed` has each finding, and each check that was due and could not be made.

    A check that fails backs no claim, so its claims are then under `not_covered`.
    """

    proved: list[str] = field(factory=list)
    tested: list[str] = field(factory=list)
    not_covered: list[str] = field(factory=list)
    failed: list[str] = field(factory=list)

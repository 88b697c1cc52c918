"""What a proof found."""

from attrs import field, frozen

VERSION = 1


@frozen
class Finding:
    """The first thing that could not be justified. It holds no secret's value.

    `step` counts a federation's set-ups and queries from 1. `message` is empty if none is to blame.
    """

    step: int
    sender: str
    recipient: str
    message: str
    field: str
    reason: str

    @property
    def place(self) -> str:
        return f"{self.message}.{self.field}" if self.field else self.message

    def __str__(self) -> str:
        where = (
            f"{self.place} from {self.sender} to {self.recipient}" if self.message else self.sender
        )
        return f"step {self.step}, {where}: {self.reason}"


class Stopped(Exception):
    """Nothing after this finding can be justified, for any member."""

    def __init__(self, finding: Finding) -> None:
        self.finding = finding


@frozen
class View:
    """One member's view of all of a federation's queries. `padded` counts its random values."""

    federation: str
    member: str
    messages: int
    padded: int
    finding: Finding | None

    @property
    def proved(self) -> bool:
        return self.finding is None


@frozen
class Proof:
    """The largest bounds, as powers of two, are None if no query had an output.

    `untaken` are the ways through the roles' code that the built-in federations should have taken.
    """

    views: list[View]
    queries: int
    refused: int
    error_bits: int | None
    wrap_around_bits: int | None
    lemmas: dict[str, bool]
    certificate: dict[str, object] = field(repr=False)
    untaken: list[str] = field(factory=list)

    @property
    def proved(self) -> bool:
        views = all(view.proved for view in self.views)
        return views and all(self.lemmas.values()) and not self.untaken

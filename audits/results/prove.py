"""What a proof found."""

from typing import Any, Literal

from attrs import Factory, field, frozen

VERSION = 1

Kind = Literal["leak", "unproved", "drift"]


@frozen
class Unproved:
    """Something that the prover could not justify. It holds no secret's value.

    `step` counts a federation's set-ups and queries from 1. `message` is empty if none is to blame.
    Of a "leak", `secret` says in words what the recipient can learn about. "Drift" is a field that
    the specification lacks, and that no secret was seen to move. All else is "unproved".
    """

    step: int
    sender: str
    recipient: str
    message: str
    field: str
    reason: str
    secret: str = ""
    kind: Kind = Factory(lambda self: "leak" if self.secret else "unproved", takes_self=True)

    @property
    def place(self) -> str:
        return f"{self.message}.{self.field}" if self.field else self.message

    def __str__(self) -> str:
        where = self.sender
        if self.message:
            where = f"{self.place} from {self.sender} to {self.recipient}"
        text = f"step {self.step}, {where}" if self.step else where
        if self.secret:
            viewer = self.recipient or "another member"
            return f"{text}: {self.reason}, so {viewer} can learn about {self.secret}"
        return f"{text}: {self.reason}"


class Stopped(Exception):
    """Nothing after this finding can be justified, for any member."""

    def __init__(self, finding: Unproved) -> None:
        self.finding = finding


@frozen
class ProvedView:
    """One member's view of all of a federation's queries. `padded` counts its random values."""

    federation: str
    member: str
    messages: int
    padded: int
    finding: Unproved | None

    @property
    def proved(self) -> bool:
        return self.finding is None


@frozen
class Proof:
    """The largest bounds, as powers of two, are None if no query had an output.

    `untaken` are the ways through the roles' code that the built-in federations should have taken.
    `reordered` says where a role sends in another order than the specification, which is no fault.
    `shown` are the leaks that paired runs showed, when they were asked to explain a finding.
    """

    views: list[ProvedView]
    queries: int
    refused: int
    error_bits: int | None
    wrap_around_bits: int | None
    lemmas: dict[str, bool]
    certificate: dict[str, Any] = field(repr=False)
    untaken: list[str] = field(factory=list)
    reordered: list[str] = field(factory=list)
    shown: list[Unproved] = field(factory=list)

    @property
    def proved(self) -> bool:
        views = all(view.proved for view in self.views)
        return views and all(self.lemmas.values()) and not self.untaken and not self.shown

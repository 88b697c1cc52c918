"""What a verification found, as plain data."""

from typing import Literal

from attrs import define, field, frozen

VERSION = 1

Check = Literal["queries", "set-up", "exact", "orders", "pairs", "nodes", "kernel"]


@frozen
class Failure:
    """`check` is "views", "pairs", "exact", "kernel" or "orders".

    `message` and `field` say where it first shows to `member`. Paired worlds name the `secret`.
    It is `unexplained` if a plain field differs from the simulator's, which need not be a leak.
    """

    check: str
    world: str
    member: str
    message: str
    field: str
    detail: str
    sequence: int = 0
    sender: str = ""
    time: int = 0  # orders the findings of one experiment
    secret: str = ""
    unexplained: bool = False


@frozen
class ViewResult:
    """One comparison. `pairs` of views are split evenly into training and held-out data."""

    world: str
    member: str
    roles: tuple[str, ...]
    stage: str
    against: str
    differs_in: tuple[str, ...]
    pairs: int
    held_out: int
    features: int
    smallest_effect: float | None
    p_values: tuple[float, ...]
    leak: bool
    unexplained: bool = False


@frozen
class PairedResult:
    """`compared` counts the fields of one run. Those that are `racing` come and go by chance."""

    world: str
    secrets: int
    steps: int
    runs: int
    compared: int
    racing: int
    leak: bool


@frozen
class ExactResult:
    """`measured` and `expected` are exact fractions."""

    name: str
    group: str
    cases: int
    quantity: str
    measured: str
    expected: str


@frozen
class OrderResult:
    """`orders` is the number of complete delivery orders, as a power of ten."""

    world: str
    phase: str
    members: int
    messages: int
    states: int
    transitions: int
    orders: float
    refused: int
    complete: bool


@define
class Verification:
    """`not_covered` lists the checks that were due and could not be made."""

    profile: str
    claim: str
    seed: int
    false_alarm_rate: float
    threshold: float = 0.0  # for one p-value
    findings: list[Failure] = field(factory=list)
    views: list[ViewResult] = field(factory=list)
    exact: list[ExactResult] = field(factory=list)
    orders: list[OrderResult] = field(factory=list)
    assumptions: dict[str, str] = field(factory=dict)
    notes: list[str] = field(factory=list)
    seeds: int = 0  # different ones, among which repeats were sought
    pairs: list[PairedResult] = field(factory=list)
    not_covered: list[str] = field(factory=list)
    not_run: list[str] = field(factory=list)  # kinds of check that were not asked for

    @property
    def passed(self) -> bool:
        return not (self.findings or self.not_covered)

"""What the owner's audit finds, in the names of the owner's model."""

from enum import StrEnum

import msgspec
from attrs import field, frozen

ANYBODY = "*"  # in place of a member: all the others together, whatever they do
LEAST_FACTOR = 1.25  # a finer rounding does not count as protection


class Standing(StrEnum):
    """From best to worst for the owner."""

    UNUSED = "unused"  # the table cannot affect any value that is shared
    MIXED = "mixed"  # it enters only in sums that do not determine it, which is no promise
    EXPOSED = "exposed"  # it is shared, or has entries that the contribution determines


class Cause(StrEnum):
    """Why a table has its standing."""

    UNUSED = "unused"
    SUMMED = "summed"
    SHAREABLE = "shareable"
    DETERMINED = "determined"
    PARTLY_COARSENED = "partly-coarsened"  # only some of the tables in its sum are coarsened
    UNDECIDED = "undecided"  # its sum is too large to analyse, so it counts as exposed


class Fact(msgspec.Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    """Something that `who` may learn or do. A larger `amount` is wider, and None is the widest."""

    who: str
    kind: str
    about: tuple[str, ...] = ()
    amount: float | None = None


Position = tuple[Fact, ...]


@frozen
class Change:
    """`text` says who now learns what. `about` is a variable or a question that it names, or ""."""

    wider: bool
    about: str
    text: str


@frozen
class OpenEntry:
    """P(`state` | `given`) as it goes in, and the range of the values that round to it."""

    state: str
    given: tuple[str, ...]
    value: float
    low: float
    high: float


@frozen
class OwnerTable:
    """One of the owner's tables, in the set-up that exposes it most.

    `factor` is that of `coarsen`, or None. `determined` counts the entries that the contribution
    determines, and is None if that was not worked out. `narrowest` is the least range that the
    rounding leaves open for an entry. `versions` counts the forms of the table that a node has
    released or is about to, and is None for a federation file. A table is `tied` if a few numbers
    give all its columns, as in a noisy-or. Its ranges are then narrower than they are shown. It is
    `outdated` if a node serves a rounding of another table than its file has, which may be tied.
    """

    variable: str
    standing: Standing
    factor: float | None
    cause: Cause
    parents: tuple[str, ...]
    entries: int
    determined: int | None
    summed_with: tuple[str, ...]
    versions: int | None
    released_exactly: bool
    tied: bool
    outdated: bool
    narrowest: float | None = field(repr=False)
    ranges: tuple[OpenEntry, ...] = field(repr=False)


@frozen
class OwnerColumn:
    """A column of observations. Each cell is reported truly with the probability `kept`."""

    variable: str
    epsilon: float | None
    kept: float


@frozen(repr=False)
class Effect:
    """How far the rounding moves the answers of the owner's model alone, over a sample of queries.

    `same_best` is the share of the answers that keep their likeliest state.
    """

    queries: int
    median: float
    worst: float
    same_best: float


@frozen
class OwnerQuestion:
    """An approved question, with the owner's variables in it. A limit of None is unlimited.

    `key_to` has the parties that receive its key, and is empty if it has none.
    """

    id: str
    asker: str
    targets: tuple[str, ...]
    evidence: tuple[str, ...]
    key_to: tuple[str, ...]
    answer: str
    limits: dict[str, float | None]


@frozen
class Learner:
    """What one other member learns about the owner if it colludes with nobody, in sentences."""

    member: str
    roles: tuple[str, ...]
    tables: str
    rows: str
    keys: str
    structure: str
    names: str


@frozen
class Failure:
    """Why the gate fails. `about` is a variable, a question or ""."""

    rule: str
    about: str
    text: str


@frozen
class OwnerReport:
    """What anybody could learn from one owner, and whether the gate passes.

    `tables` has an `OwnerTable` for each table. `failures` says why `passed` is false. `inputs` has
    the SHA-256 hash of each file that was read. The tables' `ranges` and `narrowest`, and `effect`,
    tell of the owner's values, so keep the object private.
    """

    party: str
    release: str
    inputs: dict[str, str]
    set_ups: tuple[str, ...]
    profile: str
    defences: tuple[str, ...]
    committee: tuple[str, ...]
    tables: tuple[OwnerTable, ...]
    columns: tuple[OwnerColumn, ...]
    effect: Effect | None
    questions: tuple[OwnerQuestion, ...]
    members: tuple[Learner, ...]
    other_ways: tuple[str, ...]
    own_queries: tuple[str, ...]
    advice: tuple[str, ...]
    notes: tuple[str, ...]
    position: Position = field(repr=False)
    protected: tuple[str, ...] = ()
    margin: float | None = None
    changes: tuple[Change, ...] | None = None  # None without a baseline
    failures: tuple[Failure, ...] = ()

    @property
    def passed(self) -> bool:
        """Whether every table in `protected` is protected, and nothing has widened."""
        return not self.failures

"""What the exposure calculation finds, in the names of the models. It holds the parties' tables."""

from collections.abc import Callable
from typing import Literal

from attrs import field, frozen

from audits.results.run import check_margin
from ccbnet_secure._simulation.federation import PathLike

Standing = Literal["determined", "witness", "no witness found"]


@frozen(repr=False)
class Range:
    """Witnesses show that one entry can be `low` and `high`. It may reach further."""

    low: float
    high: float
    determined: bool
    low_witness: str | None
    high_witness: str | None


@frozen(eq=False)
class Knowledge:
    """What a requester can tell of one table, for one assumption on what else it knows.

    `distance` is the largest difference from a true entry that a witness shows, and `witness` is
    its name. `ranges[c][s]` belongs to column c and state s. `leeway` is how far, to first order,
    the answers let the best-known entry move: 0 if it is determined, and 1 if they set no bound.
    """

    distance: float
    witness: str | None
    determined_entries: int
    leeway: float
    ranges: tuple[tuple[Range, ...], ...] = field(repr=False)

    @property
    def entries(self) -> int:
        return len(self.ranges) * len(self.ranges[0])

    @property
    def determined(self) -> bool:
        return self.determined_entries == self.entries

    @property
    def standing(self) -> Standing:
        return (
            "determined" if self.determined else "witness" if self.witness else "no witness found"
        )


@frozen(eq=False)
class TableExposure(Knowledge):
    """One table of another party, if the requester knows no other party's values.

    `informed` is the worse case, in which it knows every table but this one. `used` is False if the
    structure alone shows that no answer depends on the table.
    """

    victim: str
    variable: str
    shared: bool
    used: bool
    informed: Knowledge
    states: tuple[str, ...] = field(repr=False)
    parents: tuple[str, ...] = field(repr=False)
    columns: tuple[tuple[str, ...], ...] = field(repr=False)
    true: tuple[tuple[float, ...], ...] = field(repr=False)

    @property
    def secret(self) -> bool:
        """A variable with one state has no value to protect."""
        return len(self.states) > 1


@frozen(eq=False)
class Exposure:
    """What one requester's answers tell it. It holds the parties' tables, so keep it private.

    `tables` are the other parties', the most exposed first. `source` says which answers count, and
    `answers` how many differ. `notes` state the assumptions, of which the first matters most.
    """

    requester: str
    source: str
    answers: int
    tables: tuple[TableExposure, ...] = field(repr=False)
    notes: tuple[str, ...]
    witnesses: tuple[str, ...] = field(repr=False)
    _write: Callable[[PathLike], None] = field(repr=False, eq=False)

    def within(self, margin: float) -> tuple[TableExposure, ...]:
        """Returns the tables that are not shown to keep `margin`.

        Such a table has an entry that the answers fix more closely, or no witness that far away.
        Raises `ConfigError` unless `margin` lies between 0 and 1.
        """
        check_margin(margin)
        return tuple(t for t in self.tables if t.secret and min(t.leeway, t.distance) < margin)

    def write_witnesses(self, directory: PathLike) -> None:
        """Write a folder for each witness, with every party's model and a `federation.toml`.

        Raises `StorageError` if `directory` cannot be written, or holds witnesses already.
        """
        self._write(directory)

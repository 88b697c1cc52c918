"""What the exposure calculation finds, in the names of the models. It holds the parties' tables."""

import itertools
from collections.abc import Callable, Mapping
from typing import Literal

from attrs import field, frozen

from attacks.fitting.union import Part
from audits.exposure.analysis import Analysis
from audits.exposure.search import NO_WITNESS, Reach
from audits.exposure.witnesses import write_witnesses
from audits.results.run import check_margin
from ccbnet_secure._core.model.network import Network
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
class Extent:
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
class TableExposure(Extent):
    """One table of another party, if the requester knows no other party's values.

    `informed` is the worse case, in which it knows every table but this one. `used` is False if the
    structure alone shows that no answer depends on the table.
    """

    victim: str
    variable: str
    shared: bool
    used: bool
    informed: Extent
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
    """`tables` are the other parties', the most exposed first. `notes` state the assumptions."""

    requester: str
    source: str
    answers: int
    tables: tuple[TableExposure, ...] = field(repr=False)
    notes: tuple[str, ...]
    witnesses: tuple[str, ...] = field(repr=False)
    _analysis: Analysis = field(repr=False, eq=False)
    _numbers: Mapping[str, int] = field(repr=False, eq=False)

    def within(self, margin: float) -> tuple[TableExposure, ...]:
        """The tables with an entry fixed more closely than `margin`, or no witness so far."""
        check_margin(margin)
        return tuple(t for t in self.tables if t.secret and min(t.leeway, t.distance) < margin)

    def write_witnesses(self, directory: PathLike) -> None:
        """A folder for each witness, with every party's model and a `federation.toml`."""
        write_witnesses(directory, self._analysis.world, self.witnesses, self._models)

    def _models(self, name: str) -> dict[str, Network]:
        world, witness = self._analysis.world, self._analysis.witnesses[self._numbers[name]]
        values = world.true.copy()
        values[witness.entries] = witness.values
        return world.models(values)


def exposure_of(
    analysis: Analysis, requester: str, source: str, count: int, notes: list[str]
) -> Exposure:
    cited = {int(n) for reach in (analysis.joint, analysis.informed) for n in reach.by.flat}
    numbers = {f"witness-{at:03}": n for at, n in enumerate(sorted(cited - {NO_WITNESS}), 1)}
    names = {number: name for name, number in numbers.items()}
    tables = sorted(
        (_table(analysis, part, names.get) for part in analysis.parts),
        key=lambda t: (not t.secret, not t.used, min(t.leeway, t.distance), t.distance),
    )
    return Exposure(requester, source, count, (*tables,), (*notes,), (*numbers,), analysis, numbers)


def _table(analysis: Analysis, part: Part, name: Callable[[int], str | None]) -> TableExposure:
    world = analysis.world
    network, variable = world.members[part.owner].own.network, world.name(part)
    parents, joint = network.tables[variable].parents, _extent(analysis.joint, part, name)
    return TableExposure(
        joint.distance,
        joint.witness,
        joint.determined_entries,
        joint.leeway,
        joint.ranges,
        victim=part.owner,
        variable=variable,
        shared=len(world.union.parts[part.scope[0]]) > 1,
        used=analysis.uses(part),
        informed=_extent(analysis.informed, part, name),
        states=network.states[variable],
        parents=parents,
        columns=tuple(itertools.product(*(network.states[parent] for parent in parents))),
        true=tuple(map(tuple, world.true[part.columns].T.tolist())),
    )


def _extent(reach: Reach, part: Part, name: Callable[[int], str | None]) -> Extent:
    def range_of(entry: int) -> Range:
        true, (down, up) = float(reach.true[entry]), reach.moves[:, entry].tolist()
        below, above = map(name, reach.by[:, entry].tolist())
        return Range(true - down, true + up, bool(reach.leeway[entry] == 0), below, above)

    farthest = reach.by[:, part.entries].flat[reach.moves[:, part.entries].argmax()]
    return Extent(
        reach.distance(part),
        name(int(farthest)),
        int(reach.determined[part.entries].sum()),
        float(reach.leeway[part.entries].min(initial=1.0)),
        tuple(tuple(map(range_of, column)) for column in part.columns.T.tolist()),
    )

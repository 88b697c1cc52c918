"""A finished analysis in the names of the models."""

import itertools
from collections.abc import Callable, Mapping
from functools import partial

from attacks.fitting.union import Part
from audits.exposure.analysis import Analysis
from audits.exposure.search import NO_WITNESS, Reach
from audits.exposure.witnesses import write_witnesses
from audits.results.exposure import Exposure, Knowledge, Range, TableExposure
from ccbnet_secure._core.model.network import Network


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
    models = partial(_models, analysis, numbers)
    write = partial(write_witnesses, world=analysis.world, names=(*numbers,), models=models)
    return Exposure(requester, source, count, (*tables,), (*notes,), (*numbers,), write)


def _models(analysis: Analysis, numbers: Mapping[str, int], name: str) -> dict[str, Network]:
    witness, values = analysis.witnesses[numbers[name]], analysis.world.true.copy()
    values[witness.entries] = witness.values
    return analysis.world.models(values)


def _table(analysis: Analysis, part: Part, name: Callable[[int], str | None]) -> TableExposure:
    world = analysis.world
    network, variable, part = world.network(part.owner), world.name(part), world.as_written(part)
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


def _extent(reach: Reach, part: Part, name: Callable[[int], str | None]) -> Knowledge:
    def range_of(entry: int) -> Range:
        true, (down, up) = float(reach.true[entry]), reach.moves[:, entry].tolist()
        below, above = map(name, reach.by[:, entry].tolist())
        return Range(true - down, true + up, bool(reach.leeway[entry] == 0), below, above)

    farthest = reach.by[:, part.entries].flat[reach.moves[:, part.entries].argmax()]
    return Knowledge(
        reach.distance(part),
        name(int(farthest)),
        int(reach.determined[part.entries].sum()),
        float(reach.leeway[part.entries].min(initial=1.0)),
        tuple(tuple(map(range_of, column)) for column in part.columns.T.tolist()),
    )

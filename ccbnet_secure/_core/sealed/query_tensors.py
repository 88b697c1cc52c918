"""The tensors of a query, and which is the product of which. They have shapes but no values yet."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from math import prod

from attrs import define, field, frozen

from ccbnet_secure._core.crypto.tensors import Tensor, halves
from ccbnet_secure._core.model.factor import MAX_FACTOR_AXES
from ccbnet_secure._core.sealed.formats import Census
from ccbnet_secure._core.sealed.limits import MAX_FACTORS, check_limit
from ccbnet_secure._core.sealed.messages import Cases, Layout, Recipe


@frozen(eq=False, repr=False)
class QueryTensors:
    """The names are those of the equations in `__init__.py`."""

    leftovers: dict[str, list[Tensor]]  # by party
    slices: dict[str, list[Tensor]]  # by party; the row of an observed variable follows its slice
    sums: list[Tensor]  # Z(u) of each shared variable
    tables: list[Tensor]  # each is N(x, u) times an input tensor that stands for 1 / Z(u)
    joint: Tensor
    cases: dict[str, int]  # the size of each axis of cases; a single query has none
    census: Census


@define(eq=False, repr=False)
class _Owned:
    """Each owner's slice of one shared variable, and its row if the variable is observed."""

    slices: list[Tensor] = field(factory=list)
    rows: list[Tensor] = field(factory=list)


def tensors_of(recipe: Recipe) -> QueryTensors:
    """Raises `ValueError` on a recipe that no honest dealer makes."""
    layout = recipe.layout
    sizes, spans = layout.sizes, recipe.bounds.spans
    check_limit(len(recipe.order) + len(layout.parts), MAX_FACTORS, "factors")
    leftovers, slices, owned = _inputs(layout)
    if recipe.cases and not _fits(recipe.cases, layout):
        raise ValueError("the cases do not fit the rows")
    sums, tables = [], []
    for child, table in owned.items():
        left, right = halves(table.slices)
        # Of an observed variable only one row of N is needed, but Z still sums over all its states.
        numerator = Tensor.times(*halves(table.rows)) if table.rows else left.times(right)
        parents = [axis for axis in numerator.shape if axis != child]
        sums.append(left.times(right, parents))
        tables.append(numerator.times(Tensor.of(parents, sizes)))

    # The order must use each factor and each product exactly once, apart from the last product.
    tensors = [tensor for own in leftovers.values() for tensor in own] + tables
    uses = Counter([axis for tensor in tensors for axis in tensor.shape])
    used = sorted(number for pair in recipe.order for number in pair)
    if (
        not uses.keys() >= set(layout.targets)
        or any(child in uses for child, table in owned.items() if table.rows)
        or used != list(range(2 * len(tensors) - 2))
    ):
        raise ValueError("the order does not fit the layout")
    cases = {axis: sizes[axis] for axis in recipe.cases.axes.values()} if recipe.cases else {}
    joint_states = prod([sizes[axis] for axis in uses if axis not in cases])
    uses.update([*layout.targets, *cases])
    for first, second in recipe.order:
        left, right = tensors[first], tensors[second]
        for axis in left.shape:
            uses[axis] -= axis in right.shape
        # Any axis that nothing else has is summed out here.
        tensors.append(left.times(right, [a for a in left.shape | right.shape if uses[a] > 1]))
    check_limit(
        max([len(t.shape) for t in tensors + sums]), MAX_FACTOR_AXES, "variables in a factor"
    )
    columns = Counter[int]()
    for z, span in zip(sums, spans, strict=True):
        columns[span] += z.size
    census = Census(
        entries=prod([sizes[axis] for axis in layout.targets]),
        tables=len(tables),
        owners=max([len(table.slices) for table in owned.values()], default=0),
        table_cells=sum([z.size * sizes[child] for child, z in zip(owned, sums, strict=True)]),
        columns=columns,
        cells=sum([tensor.size for tensor in tensors]),
        joint_states=joint_states,
        rows=recipe.cases.rows if recipe.cases else 1,
        cells_by_case=sum([t.size for t in tensors if not cases.keys().isdisjoint(t.shape)]),
    )
    return QueryTensors(leftovers, slices, sums, tables, tensors[-1], cases, census)


def _fits(cases: Cases, layout: Layout) -> bool:
    axes = list(cases.axes.values())
    count = prod([layout.sizes[axis] for axis in set(axes)])
    if not (cases.axes.keys() <= layout.parts.keys() and set(axes).isdisjoint(layout.targets)):
        return False
    if cases.selects:
        return len(set(axes)) == len(axes) and count < cases.rows
    return len(set(axes)) <= 1 and count == cases.rows


def _inputs(
    layout: Layout,
) -> tuple[dict[str, list[Tensor]], dict[str, list[Tensor]], dict[str, _Owned]]:
    """Each party's leftovers; its slices, each followed by its row; and the same by variable."""

    def tensor(axes: Sequence[str]) -> Tensor:
        if len(set(axes)) < len(axes):
            raise ValueError("a scope repeats a variable")
        return Tensor.of(axes, layout.sizes)

    leftovers, slices = {}, {}
    owned: dict[str, _Owned] = defaultdict(_Owned)
    for party, part in layout.parts.items():
        leftovers[party] = list(map(tensor, part.leftovers))
        slices[party] = own = list[Tensor]()
        for table in part.slices:
            own.append(tensor((table.child, *table.parents)))
            owned[table.child].slices.append(own[-1])
            if table.observed:
                own.append(tensor(table.parents))
                owned[table.child].rows.append(own[-1])
    if not tensor(layout.targets).shape or any(
        len(t.slices) < 2 or len(t.rows) not in (0, len(t.slices)) for t in owned.values()
    ):
        raise ValueError("the shapes contradict each other")
    return leftovers, slices, owned

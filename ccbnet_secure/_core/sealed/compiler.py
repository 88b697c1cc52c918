"""From a layout to a circuit: combine each shared table, eliminate, and normalise."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from attrs import frozen

from ccbnet_secure._core.crypto.circuit import Circuit, Wire
from ccbnet_secure._core.model.elimination import min_weight_order
from ccbnet_secure._core.sealed.messages import Layout

_SMALL = 64  # among factors up to this size, saving a round matters more than saving a product


@frozen
class Inputs:
    """The wires that the parties fill. A party's vector is its factors, then one flag.

    `tables` has each owner's slice, by child; `rows` has the row of an observed child's state.
    """

    leftovers: list[Wire]
    tables: dict[str, list[Wire]]
    rows: dict[str, list[Wire]]
    flags: dict[str, Wire]


def declare_inputs(circuit: Circuit, layout: Layout) -> Inputs:
    """Raises `ValueError` on a layout that no honest parties and dealer would produce."""
    inputs = Inputs([], defaultdict(list), defaultdict(list), {})
    for party, part in layout.parts.items():
        inputs.leftovers.extend(map(circuit.input, part.leftovers))
        for table in part.slices:
            inputs.tables[table.child].append(circuit.input((table.child, *table.parents)))
            if table.observed:
                inputs.rows[table.child].append(circuit.input(table.parents))
        inputs.flags[party] = circuit.input(())
    open_axes = {axis for wire in _numerators(inputs) for axis in wire.axes}
    if (
        any(
            len(set(axes)) < len(axes)
            for axes in [layout.targets, *(w.axes for w in circuit.wires)]
        )
        or not (layout.targets and open_axes.issuperset(layout.targets))
        or not open_axes.isdisjoint(inputs.rows)
        or any(len(owners) < 2 for owners in inputs.tables.values())
        or any(len(rows) != len(inputs.tables[child]) for child, rows in inputs.rows.items())
    ):
        raise ValueError("the shapes contradict each other")
    return inputs


def posterior(circuit: Circuit, inputs: Inputs, targets: Sequence[str]) -> Wire:
    joint = _eliminate(circuit, inputs.leftovers + _combined_tables(circuit, inputs), targets)
    (inverse,) = circuit.reciprocals([(joint, ())])
    return circuit.product(joint, inverse, targets, circuit.cells(targets))


def support(circuit: Circuit, inputs: Inputs) -> Wire:
    """On inputs of 0 and 1, a wire whose sum counts the joint states of non-zero probability."""
    return _eliminate(circuit, _numerators(inputs), ())


def _numerators(inputs: Inputs) -> list[Wire]:
    owned = [inputs.rows.get(child, slices) for child, slices in inputs.tables.items()]
    return inputs.leftovers + [wire for wires in owned for wire in wires]


def _combined_tables(circuit: Circuit, inputs: Inputs) -> list[Wire]:
    numerators, sums = [], []
    for child, slices in inputs.tables.items():
        numerator = source = circuit.whole(inputs.rows.get(child, slices))
        parents = tuple([axis for axis in numerator.axes if axis != child])
        if child in inputs.rows:
            source = circuit.product(*circuit.halves(slices), parents)
        numerators.append(numerator)
        sums.append((source, parents))
    inverses = circuit.reciprocals(sums) if sums else []
    return [
        circuit.product(numerator, inverse, numerator.axes, circuit.sizes[child])
        for child, numerator, inverse in zip(inputs.tables, numerators, inverses, strict=True)
    ]


def _eliminate(circuit: Circuit, wires: list[Wire], targets: Sequence[str]) -> Wire:
    """One wire for the product of all. A product drops each axis that nothing else needs."""
    uses = Counter([axis for wire in wires for axis in wire.axes] + list(targets))

    def merged(bucket: list[Wire]) -> Wire:
        while len(bucket) > 1:
            bucket.sort(key=lambda wire: (max(wire.size, _SMALL), wire.stage))
            left, right, *bucket = bucket
            uses.subtract(left.axes + right.axes)
            keep = {axis for axis in left.axes + right.axes if uses[axis]}
            bucket.append(circuit.product(left, right, keep))
            uses.update(bucket[-1].axes)
        return bucket[0]

    for axis in min_weight_order([wire.axes for wire in wires], circuit.sizes, targets):
        if uses[axis] > 1:
            bucket = [wire for wire in wires if axis in wire.axes]
            wires = [wire for wire in wires if axis not in wire.axes] + [merged(bucket)]
    return merged(wires)

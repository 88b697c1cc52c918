"""Tables written as labelled rows in any order, as BIF, DSC and XBN have them."""

import re
from collections.abc import Sequence

import numpy as np
from attrs import define, field

from ccbnet_secure._core.model.factor import Floats
from ccbnet_secure._files.builder import Builder, first_fault
from ccbnet_secure._files.formats.scanner import numbers
from ccbnet_secure._files.gates import Gate
from ccbnet_secure.errors import ModelError

_POSITION = re.compile("[0-9]{1,9}")


@define
class Row:
    labels: str
    numbers: str
    line: int


@define
class RowTable:
    """Kept as text until every variable is declared. `is_max` marks a noisy-max."""

    line: int
    rows: list[Row] = field(factory=list)
    default: Row | None = None
    is_max: bool = False

    def add_by_position(self, builder: Builder, name: str, parents: Sequence[str]) -> None:
        """Add rows whose labels count each parent's states from 0."""
        builder.shape(name, parents, self.line, self.is_max)
        sizes, places = [len(builder.states[parent]) for parent in parents], []
        for row in self.rows:
            labels, place = row.labels.replace(",", " ").split(), 0
            if len(labels) != len(sizes) or not all(
                _POSITION.fullmatch(label) and int(label) < size
                for label, size in zip(labels, sizes, strict=True)
            ):
                problem = (
                    f"a row needs a state's position, from 0, for each of {len(sizes)} parents. "
                    "If GeNIe wrote the file, save the model as XDSL"
                )
                raise builder.error(problem, row.line, name)
            for label, size in zip(labels, sizes, strict=True):
                place = place * size + int(label)
            places.append(place)
        self.add(builder, name, parents, places)

    def add(self, builder: Builder, name: str, parents: Sequence[str], places: list[int]) -> None:
        """`places` says where in the table each row belongs."""
        count, width = builder.shape(name, parents, self.line, self.is_max)
        rows = [*self.rows, self.default] if self.default else self.rows
        if len(set(places)) < len(places):
            last = {place: at for at, place in enumerate(places)}
            twice = next(place for at, place in enumerate(places) if last[place] != at)
            problem = f"{builder.describe_row(parents, twice)} is given twice; remove one"
            raise builder.error(problem, rows[last[twice]].line, name)
        if len(places) < count and self.is_max:
            self._add_gate(builder, name, parents, places)
            return
        chosen = np.full(count, len(places))  # for each row of the table, its place in `rows`
        chosen[places] = np.arange(len(places))
        if len(places) < count and not self.default:
            problem = f"{builder.describe_row(parents, int(chosen.argmax()))} is missing; add it"
            raise builder.error(problem, self.line, name)
        cells = _entries(rows, width, name, builder)[chosen]
        builder.add_table(name, parents, cells, self.line, lambda row: rows[chosen[row]].line)

    def _add_gate(
        self, builder: Builder, name: str, parents: Sequence[str], places: list[int]
    ) -> None:
        """First states are the inactive ones. Row 0 is the leak, and the others have one cause."""
        width, step, by_parent = len(builder.states[name]), 1, list[range]()
        for parent in reversed(parents):
            by_parent.insert(0, range(step, step * len(builder.states[parent]), step))
            step *= len(builder.states[parent])
        if self.default or set(places) != {0}.union(*by_parent):
            problem = (
                "a noisy-max needs one row with every parent in its first state, one for each "
                "other state of each parent alone, and no more; or else write out every row"
            )
            raise builder.error(problem, self.line, name)
        cells = builder.without_noise(_entries(self.rows, width, name, builder), name)
        if fault := first_fault(cells):
            problem = f"{builder.describe_row(parents, places[fault[0]])} {fault[1]}"
            raise builder.error(problem, self.rows[fault[0]].line, name)
        given = dict(zip(places, (cells / cells.sum(axis=1, keepdims=True))[:, ::-1], strict=True))
        if given[0][:-1].any():
            builder.warn(
                "noisy-max rows were read as each cause's own effect, to which the leak is added. "
                "If they include the leak already, write out every row",
                name,
            )
        nothing = np.eye(1, width, width - 1)[0]
        causes = [np.array([nothing, *(given[place] for place in own)]) for own in by_parent]
        builder.add_gate(name, Gate(parents, causes, given[0], reverse=True), self.line)


def _entries(rows: list[Row], width: int, name: str, builder: Builder) -> Floats:
    texts = [row.numbers.replace(",", " ") for row in rows]
    for row, text in zip(rows, texts, strict=True):
        if (found := len(text.split())) != width:
            problem = f"a row has {found} numbers for {width} states. Do decimals use a point?"
            raise builder.error(problem, row.line, name)
    try:
        return numbers(" ".join(texts), builder, 0, name).reshape(len(rows), width)
    except ModelError:
        for row, text in zip(rows, texts, strict=True):  # again, slowly, to name the line
            numbers(text, builder, row.line, name)
        raise

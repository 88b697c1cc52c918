"""The one checked path from names and numbers to a `Network`."""

import graphlib
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from math import prod

import numpy as np

from ccbnet_secure._core.model.factor import MAX_FACTOR_AXES, Floats
from ccbnet_secure._core.model.names import suggestion
from ccbnet_secure._core.model.network import Network, Table, step_name
from ccbnet_secure._files.gates import Gate
from ccbnet_secure.errors import CCBNetWarning, ModelError

MAX_TABLE_CELLS = 2**24
MAX_MODEL_CELLS = 2**25
MAX_NAME_LENGTH = 1000
MAX_GATE_PARENTS = 4096

_MOST_WORDS = 300
_ROUNDING_PER_STATE = 0.005  # an entry written with two decimals
_MOST_ROUNDING = 0.02
_SMALL_GATE_CELLS = 2**12
_SINGLE_NOISE = 1e-6  # 1 minus a sum in single precision can fall this far below 0
_FLOAT_NOISE = 1e-14  # columns this close to 1 keep their bits, so reading twice changes nothing
_UNPRINTABLE = re.compile("[\x00-\x08\x0a-\x1f\x7f-\x9f\ud800-\udfff]")
_UNROLL = "Unroll the network over time, and save that copy"
_WAYS_OUT = {
    "decision": "Make it a chance node with equal probabilities, and give the choice as evidence",
    "continuous": "Divide its range into intervals, give it a table, and save the model again",
    "dynamic": _UNROLL,
    "time-delayed": _UNROLL,
}


class Builder:
    """Collects one model: all its variables first, then their tables.

    A table arrives as rows: one distribution for each combination of the parents' states, with the
    last parent changing fastest. A line of 0 means that the source has no lines.
    """

    def __init__(self, source: str) -> None:
        self.source = source
        self.states: dict[str, tuple[str, ...]] = {}
        self._tables: dict[str, Table] = {}
        self._gates: dict[str, Gate] = {}
        self._levels: dict[str, tuple[str, ...]] = {}
        self._lines: dict[str, int] = {}
        self._indexes: dict[str, dict[str, int]] = {}
        self._spaced: dict[str, str] = {}  # names with spaces, by their words
        self._left_out: dict[str, ModelError] = {}
        self._warnings: dict[str, dict[str, None]] = {}
        self._cells = 0

    def error(self, problem: str, line: int = 0, variable: str | None = None) -> ModelError:
        place = self.source + (f", line {line}" if line else "")
        if variable is not None:
            place += f", variable {variable[:MAX_NAME_LENGTH]!r}"
        return ModelError(f"{place}: {problem}")

    def unsupported(self, kind: str, line: int, variable: str) -> ModelError:
        problem = f"{kind} nodes are not supported; only discrete chance nodes with a table are"
        way = _WAYS_OUT.get(kind, "Convert the node or remove it, and save the model again")
        return self.error(f"{problem}. {way}", line, variable)

    def warn(self, problem: str, variable: str) -> None:
        """One warning for each problem, with its variables, once the whole model has been read."""
        self._warnings.setdefault(problem, {})[variable] = None

    def leave_out(self, kind: str, line: int, name: str, quietly: bool = False) -> None:
        """Pass over a node that has no probabilities. It is refused if a table depends on it."""
        self._left_out[name] = self.unsupported(kind, line, name)
        if not quietly:
            self.warn(f"{kind} nodes were left out, which changes no probability", name)

    def names_in(self, words: list[str], line: int, variable: str) -> list[str]:
        """The variables in a list that spaces separate, though pgmpy puts spaces in names too."""
        if not self._spaced or len(words) > _MOST_WORDS:
            return words
        readings: list[list[list[str]]] = [[[]]]  # up to two, of the words before each position
        for end in range(1, len(words) + 1):
            found = []
            for start in range(end):
                text = " ".join(words[start:end]) if readings[start] else ""
                if (name := self._spaced.get(text, text)) in self.states:
                    found += [[*before, name] for before in readings[start]]
            readings.append(found[:2])
        if len(readings[-1]) > 1:
            problem = "spaces in names let its parents be read in two ways; rename them, or use BIF"
            raise self.error(problem, line, variable)
        return readings[-1][0] if readings[-1] else words

    def add_variable(self, name: str, states: Sequence[str], line: int = 0) -> None:
        for text in (name, *states):
            if not text.strip() or len(text) > MAX_NAME_LENGTH or _UNPRINTABLE.search(text):
                problem = (
                    f"a name or state is blank, has a control character or is longer than "
                    f"{MAX_NAME_LENGTH:,} characters; rename it"
                )
                raise self.error(problem, line, name)
        if name in self.states:
            raise self.error("it is declared twice; rename or remove one", line, name)
        if not states:
            raise self.error("it has no states; list them", line, name)
        if (state := repeated(states)) is not None:
            raise self.error(f"state {state!r} is listed twice; rename one", line, name)
        self.states[name] = tuple(states)
        self._lines[name] = line
        if name.split() != [name]:
            self._spaced[" ".join(name.split())] = name

    def add_levels(self, name: str, levels: Sequence[str]) -> None:
        """Each state's number, or the ends of their intervals. Any other list is passed over."""
        try:
            values, count = [float(level) for level in levels], len(self.states[name])
        except ValueError:
            return
        is_sorted = values in (sorted(values), sorted(values, reverse=True))
        fits = len(values) == count or (len(values) == count + 1 and is_sorted)
        if fits and not np.isnan(values).any():
            self._levels[name] = tuple([repr(value).removesuffix(".0") for value in values])

    def index(self, name: str) -> dict[str, int]:
        """The position of each of the variable's states."""
        if name not in self._indexes:
            self._indexes[name] = {state: i for i, state in enumerate(self.states[name])}
        return self._indexes[name]

    def shape(
        self, name: str, parents: Sequence[str], line: int = 0, is_gate: bool = False
    ) -> tuple[int, int]:
        """The numbers of rows and of states. Call it before allocating: it enforces the limits.

        A noisy-max, `is_gate`, need not be written out, so its size is not limited.
        """
        for variable in (name, *parents):
            if variable in self._left_out:
                raise self._left_out[variable]
            if variable not in self.states:
                nearest = suggestion(variable[:MAX_NAME_LENGTH], self.states)
                raise self.error(f"{variable[:80]!r} is not declared. {nearest}", line, name)
        if name in self._tables or name in self._gates:
            raise self.error("it has two tables; remove one", line, name)
        if name in parents:
            raise self.error("it is its own parent, which is a cycle; remove the arc", line, name)
        if (parent := repeated(parents)) is not None:
            raise self.error(f"parent {parent!r} is listed twice; remove one", line, name)
        if len(parents) > (most := MAX_GATE_PARENTS if is_gate else MAX_FACTOR_AXES - 1):
            raise self.error(f"it passes the limit of {most:,} parents", line, name)
        rows, width = prod([len(self.states[p]) for p in parents]), len(self.states[name])
        if not is_gate and rows * width > min(MAX_TABLE_CELLS, MAX_MODEL_CELLS - self._cells):
            problem = (
                f"its table of {rows * width:,} cells passes the limit of {MAX_TABLE_CELLS:,} a "
                f"table or {MAX_MODEL_CELLS:,} a model; give it fewer parents or states"
            )
            raise self.error(problem, line, name)
        return rows, width

    def add_table(
        self,
        name: str,
        parents: Sequence[str],
        cells: Floats,
        line: int = 0,
        line_of_row: Callable[[int], int] | None = None,
    ) -> None:
        count, width = self.shape(name, parents, line)
        if cells.size != count * width:
            problem = (
                f"its table has {cells.size:,} numbers, but {count:,} rows of {width} states need "
                f"{count * width:,}. Check the parents, and that decimals use a point"
            )
            raise self.error(problem, line, name)
        rows = self.without_noise(cells.reshape(count, width), name)
        if fault := first_fault(rows):
            row, problem = fault
            line = line_of_row(row) if line_of_row else line
            raise self.error(f"{self.describe_row(parents, row)} {problem}", line, name)
        sums = rows.sum(axis=1)
        sums[abs(sums - 1) <= _FLOAT_NOISE] = 1
        values = np.abs(np.divide(rows.T, sums, order="C"))  # abs turns -0.0 into 0.0
        shape = [width, *[len(self.states[parent]) for parent in parents]]
        self._tables[name] = Table(tuple(parents), values.reshape(shape))
        self._lines[name] = line
        self._cells += cells.size

    def without_noise(self, rows: Floats, name: str) -> Floats:
        """With 0 for an entry that rounding has left just below it."""
        if rows.size and -_SINGLE_NOISE <= rows.min() < 0:
            self.warn(f"entries from {-_SINGLE_NOISE:g} to 0 were read as 0", name)
            return np.maximum(rows, 0)
        return rows

    def add_gate(self, name: str, gate: Gate, line: int) -> None:
        self.shape(name, gate.parents, line, is_gate=True)
        self._gates[name], self._lines[name] = gate, line

    def _add_gate_tables(self) -> None:
        """Write out all gates if the limits allow it, since only whole tables can be shared."""
        gates, self._gates = self._gates, {}
        sizes = [gate.cells for gate in gates.values()]
        all_fit = max(sizes, default=0) <= MAX_TABLE_CELLS
        all_fit &= self._cells + sum(sizes) <= MAX_MODEL_CELLS
        # Gates with the same causes stay easy to sum over if their chains take them in one order.
        order = {name: at for at, name in enumerate(self.states)}
        for name, gate in gates.items():
            line, parts = self._lines[name], {name: gate}
            if len(gate.parents) >= MAX_FACTOR_AXES or (
                not all_fit and gate.cells > _SMALL_GATE_CELLS and len(gate.parents) > 2
            ):
                steps = [step_name(name, number) for number in range(1, len(gate.parents))]
                parts = gate.as_chain([*steps, name], order)
                for step in steps:
                    self.add_variable(step, self.states[name], line)
            for variable, part in parts.items():
                self.shape(variable, part.parents, line)
                self.add_table(variable, part.parents, part.rows(), line)

    def describe_row(self, parents: Sequence[str], row: int) -> str:
        labels = []
        for parent in reversed(parents):
            row, state = divmod(row, len(self.states[parent]))
            labels.append(f"{parent}={self.states[parent][state]}")
        return f"the row for ({', '.join(reversed(labels))})" if parents else "its table"

    def finish(self) -> Network:
        if not self.states:
            raise self.error("the model has no variables; check that it was saved in full")
        self._add_gate_tables()
        for name in self.states:
            if name not in self._tables:
                raise self.error("it has no table; add one", self._lines[name], name)
        tables = {name: self._tables[name] for name in self.states}
        try:
            graphlib.TopologicalSorter({v: t.parents for v, t in tables.items()}).prepare()
        except graphlib.CycleError as error:
            cycle = error.args[1]
            arcs = " -> ".join(cycle if len(cycle) <= 20 else [*cycle[:19], "..."])
            problem = f"it lies on a cycle ({arcs}); remove one of these arcs"
            raise self.error(problem, self._lines[cycle[0]], cycle[0]) from None
        for problem, names in self._warnings.items():
            listed = ", ".join(repr(name[:80]) for name in list(names)[:8])
            listed += f" and {len(names) - 8:,} more" if len(names) > 8 else ""
            warnings.warn(f"{self.source}, {listed}: {problem}", CCBNetWarning, stacklevel=2)
        return Network(self.states, tables, self._levels)


def first_fault(rows: Floats) -> tuple[int, str] | None:
    """The first row that is not a distribution up to rounding, and why. It quotes no entry."""
    slack = min(_ROUNDING_PER_STATE * rows.shape[1], _MOST_ROUNDING) + 1e-9
    with np.errstate(all="ignore"):
        good = abs(rows.sum(axis=1) - 1) <= slack
    if good.all() and rows.min() >= 0:
        return None
    row = int(np.argmin(good & (rows >= 0).all(axis=1)))
    if not np.isfinite(rows[row]).all():
        return row, "has an entry that is not a finite number; correct it, or fit with a prior"
    if rows[row].min() < 0:
        return row, "has a negative number; correct it"
    if not rows[row].any():
        return row, "does not sum to 1: it is all zeros, as if it had no counts; fill it in"
    return row, f"does not sum to 1 (rounding explains up to {slack:.2g}); correct it"


def repeated(names: Iterable[str]) -> str | None:
    """The first name that occurs more than once."""
    return next((name for name, count in Counter(names).items() if count > 1), None)


def make_network(
    states: Mapping[str, Sequence[str]],
    tables: Mapping[str, Table],
    source: str = "model",
    levels: Mapping[str, Sequence[str]] | None = None,
) -> Network:
    """A checked network, from tables made in code. The arrays are copied."""
    builder = Builder(source)
    for name, listed in states.items():
        if isinstance(listed, str) or not all(isinstance(text, str) for text in (name, *listed)):
            raise builder.error("give its name as a string and its states as a list", 0, str(name))
        builder.add_variable(name, listed)
        builder.add_levels(name, (levels or {}).get(name, ()))
    for name, table in tables.items():
        builder.shape(name, table.parents)
        shape = tuple(len(states[variable]) for variable in (name, *table.parents))
        try:
            values = np.asarray(table.values, dtype=np.float64)
        except (TypeError, ValueError):
            raise builder.error("its table is not an array of numbers", 0, name) from None
        if values.shape != shape:
            problem = f"its table has shape {values.shape}; its states and parents need {shape}"
            raise builder.error(problem, 0, name)
        builder.add_table(name, table.parents, values.reshape(shape[0], -1).T)
    return builder.finish()

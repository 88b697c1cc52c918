"""A batch: a table with one case in each row, checked as a whole and then asked as it is read."""

import itertools
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from math import prod
from typing import Any, Self

import numpy as np
from attrs import evolve, frozen
from numpy.typing import NDArray

from ccbnet_secure._common import series
from ccbnet_secure._common.askers import Names
from ccbnet_secure._common.chunks import Answers, Chunk, Failure
from ccbnet_secure._common.posterior import first_best
from ccbnet_secure._core.model.factor import Floats
from ccbnet_secure._core.model.names import fold, unknown
from ccbnet_secure._core.protocol.batch import GAP
from ccbnet_secure._core.protocol.question import MAX_KEY_LENGTH, check_key_text, checked_precision
from ccbnet_secure._files.builder import repeated
from ccbnet_secure._files.sheet import Sheet
from ccbnet_secure.errors import InputError, TooLargeError, UnknownNameError

MAX_COLUMNS = 16_000  # about all that a spreadsheet opens
MOST_PROBABLE, ERROR, DIGITS = "most probable", "error", "digits"
_CELLS_AT_ONCE = 2**20  # of the input, and of the answers

Row = tuple[int, list[str]]


@frozen
class Advice:
    """How to deal with a column, in the words of the interface that is in use."""

    leave_out: str
    make_key: str


@frozen(repr=False)
class Columns:
    """Where a table has its keys, and where each variable."""

    key_at: int | None
    variables: dict[str, int]

    @classmethod
    def of(
        cls,
        names: Names,
        targets: Collection[str],
        header: Sequence[str],
        advice: Advice,
        key_column: str | None,
        unused: Collection[str] = (),
    ) -> Self:
        """Keys go to others, so the key column is never guessed: it may be a mistyped variable."""
        unused = {heading(name, header, names.exact) for name in unused}
        key_column = None if key_column is None else heading(key_column, header, names.exact)
        key_at, variables = None, dict[str, int]()
        for at, name in enumerate(header):
            variable = None if name == key_column or name in unused else names.find(name)
            headed_key = key_column is None and not variable and fold(name) == "key"
            if name == key_column or (headed_key and name not in unused):
                if key_at is not None:
                    raise InputError(f"two columns are called {name!r}; remove one")
                key_at = at
            elif name in unused:
                continue
            elif variable is None:
                rule = "A column must be a variable that the party owns or was granted. Otherwise"
                ways = f"{rule} {advice.leave_out}, or {advice.make_key}."
                raise unknown("column", name, names.states, ways)
            elif variable in targets:
                raise InputError(f"the column {name!r} is a target; {advice.leave_out}")
            elif variables.setdefault(variable, at) != at:
                raise InputError(f"two columns are the variable {variable!r}; remove one")
        return cls(key_at, variables)


def heading(name: str, header: Sequence[str], exact: bool) -> str:
    """The heading that a name means. Headings match as variables' names do."""
    alike = [name] if name in header else [h for h in header if fold(h, exact) == fold(name, exact)]
    if len(alike) != 1:
        raise unknown("column", name, header)
    return alike[0]


def checked_targets(names: Names, targets: Iterable[str]) -> tuple[str, ...]:
    targets = tuple(map(names.variable, targets))
    if not targets or repeated(targets):
        raise InputError("name one or more targets, and each only once")
    if prod(len(names.states[target]) for target in targets) > MAX_COLUMNS:
        raise TooLargeError(f"the targets have over {MAX_COLUMNS:,} joint states; ask for fewer")
    return targets


@frozen(eq=False, repr=False)
class Results:
    """Some rows' answers. `numbers` has a column for each of the targets' joint states.

    It is NaN where a row has failed or gives only its most probable state. `best` is the position
    of that state, or -1.
    """

    answers: Answers
    numbers: Floats
    best: NDArray[np.intp]


@frozen(eq=False, repr=False)
class Batch:
    """Make one with `checked`. `joint_states` are the targets', in the order of the answers."""

    names: Names
    targets: tuple[str, ...]
    sheet: Sheet
    columns: Columns
    precision: int
    joint_states: list[tuple[str, ...]]
    size: int = 0

    @classmethod
    def checked(
        cls, names: Names, targets: tuple[str, ...], sheet: Sheet, columns: Columns, precision: int
    ) -> Self:
        """Reads all rows once, and raises `InputError` for a bad one before any is asked."""
        joint_states = list(itertools.product(*(names.states[target] for target in targets)))
        batch = cls(names, targets, sheet, columns, checked_precision(precision), joint_states)
        return evolve(batch, size=sum(map(len, batch._chunks())))

    @property
    def headings(self) -> list[str]:
        return [
            ", ".join(f"{t}={state}" for t, state in zip(self.targets, states, strict=True))
            for states in self.joint_states
        ]

    def ask(self, asking: series.Series) -> Iterator[Results]:
        """The answers in the order of `cases`, each part as soon as it has come."""
        for chunk in self._chunks():
            for answers in asking.rows(chunk):
                for start in range(0, len(answers), self._rows_at_once):
                    yield self._results(answers.part(start, start + self._rows_at_once))

    @property
    def _rows_at_once(self) -> int:
        """How many rows are held as text."""
        return max(1, _CELLS_AT_ONCE // max(1, len(self.sheet.header)))

    def _results(self, answers: Answers) -> Results:
        numbers = np.full((len(answers), len(self.joint_states)), np.nan)
        best, stacked = np.full(len(answers), -1), answers.stacked
        expected = [self.names.states[target] for target in self.targets]
        if stacked and list(map(sorted, stacked.states)) != list(map(sorted, expected)):
            changed = InputError("a set-up has changed the targets' states; ask again")
            answers = Answers(None, (Failure.of(changed),) * len(answers))
        elif stacked:
            pairs = zip(stacked.states, expected, strict=True)
            order: Any = np.ix_(*(list(map(now.index, then)) for now, then in pairs))
            found = stacked.probabilities[:, *order].reshape(numbers.shape)
            good = np.array([failure is None for failure in answers.failures])
            best[good] = first_best(found[good])
            if not stacked.most_probable_only:
                numbers[good] = found[good]
        return Results(answers, numbers, best)

    def _chunks(self) -> Iterator[Chunk]:
        """The others see how long a chunk is, so the width of the asker's table plays no part."""
        size = min(series.CHUNK_ROWS, _CELLS_AT_ONCE // len(self.joint_states))
        cases, variables = self.cases(), self.columns.variables
        while True:
            positions = {v: {s: at for at, s in enumerate(self.names.states[v])} for v in variables}
            codes, keys = np.empty((size, len(variables)), np.int32), list[str | None]()
            while rows := list(itertools.islice(cases, min(self._rows_at_once, size - len(keys)))):
                for column, variable in zip(codes[len(keys) :].T, variables, strict=True):
                    column[: len(rows)] = self._coded(variable, positions[variable], rows)
                keys += self._keys(rows)
            if not keys:
                return
            states = {variable: tuple(known) for variable, known in positions.items()}
            chunk = Chunk(self.targets, states, b"", tuple(keys), self.precision)
            yield chunk.with_codes(codes[: len(keys)])

    def cases(self) -> Iterator[Row]:
        """The rows, less repeats of the header unless they can be cases: `Rain` may be a state."""
        names, header = self.names, list(self.sheet.header)
        can_be_case = all(
            (variable := names.find(name)) and names.named(variable, name)
            for name in (header if self.sheet.header_line else ())
        )
        return (row for row in self.sheet.rows if can_be_case or row[1] != header)

    def _coded(self, variable: str, positions: dict[str, int], rows: list[Row]) -> list[int]:
        """The position of each row's state. An unknown one that must go out gets a new position."""
        at = self.columns.variables[variable]
        cells = [row[at] for _, row in rows]
        codes = dict.fromkeys(cells, GAP)
        for cell in codes:
            state: str | None = cell
            with suppress(UnknownNameError):
                state = self.names.state(variable, cell, "")
            if state is None:
                continue
            if state not in positions and not self.names.conceals(variable, self.targets):
                place = self.sheet.place(rows[cells.index(cell)][0])
                self.names.state(variable, cell, f"{variable!r} in {place}")  # raises
            codes[cell] = positions.setdefault(state, len(positions))
        return list(map(codes.__getitem__, cells))

    def _keys(self, rows: list[Row]) -> tuple[str | None, ...]:
        if (at := self.columns.key_at) is None:
            return (None,) * len(rows)
        keys = [cells[at] for _, cells in rows]
        if not "".join(keys).isprintable() or max(map(len, keys)) > MAX_KEY_LENGTH:
            for (line, _), key in zip(rows, keys, strict=True):
                check_key_text(key, f"the key in {self.sheet.place(line)}")
        return tuple([key or None for key in keys])

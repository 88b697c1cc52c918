"""A running node's observations: its database, kept in step with its file."""

import threading
from collections.abc import Collection, Iterator
from contextlib import suppress

from attrs import define, field

from ccbnet_secure._common.log import log
from ccbnet_secure._core.model.names import fold
from ccbnet_secure._core.protocol.observations import Observations, Row
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._node.control import NewRows, Observable, RowsTaken
from ccbnet_secure._node.observations.row_file import open_rows
from ccbnet_secure._node.observations.rules import from_cells, observable, repeated_key
from ccbnet_secure._node.settings import Membership, RowSource
from ccbnet_secure._node.state.rows import StoredRows
from ccbnet_secure.errors import InputError, StorageError

_FAULTS_SHOWN = 10
_MAX_LOGGED = 1000  # near misses, each once, so that no peer can flood the log


class UnusableRowsError(InputError):
    """The whole file is unusable. The text is for the operator alone."""


@define(repr=False)
class _Reading:
    """What came of the last look at the file, whose status on disk was `stamp`."""

    stamp: object = None
    columns: tuple[str, ...] = ()
    problem: str | None = None
    warnings: list[str] = field(factory=list)


class NodeObservations:
    """Thread-safe. Every method but `follow` may wait for the file to be read."""

    def __init__(self, stored: StoredRows) -> None:
        self._stored, self._lock = stored, threading.RLock()
        self._settings = RowSource(), Observable({}, {}, False, False, False)
        self._reading, self._observed = _Reading(), stored.observed_columns()
        self._misfits: tuple[Observable | None, int] = None, 0
        self._logged: set[str] = set()

    @property
    def rules(self) -> Observable:
        return self._settings[1]

    @property
    def columns(self) -> tuple[str, ...]:
        """As of the last look at the file."""
        filed = self._reading.columns or self._settings[0].columns
        return columns_among(self.rules, [*filed, *self._observed])

    @property
    def problem(self) -> str | None:
        """Why every query with a key is refused, as of the last look at the file."""
        return self._reading.problem

    def follow(self, membership: Membership) -> None:
        source = membership.rows
        self._settings = source, observable(membership.own, membership.config, source.exact_keys)

    def refresh(self, wait: bool = True) -> None:
        """Take up the file if it has changed. Raises only `StorageError`."""
        if self._lock.acquire(wait):
            try:
                source, rules = self._settings
                if (stamp := (_stat(source), source, rules)) != self._reading.stamp:
                    self._reading = self._read(stamp, source, rules)
            finally:
                self._lock.release()

    def put(self, new: NewRows) -> RowsTaken:
        refused: dict[int, str] = {}
        rules, places = self.rules, {key: at for at, (key, _) in enumerate(new.rows)}

        def spelling(key: str, alike: Collection[str]) -> str | None:
            same = [own for own in alike if fold(own) == fold(key)]
            if key in same or not same:
                return key
            if not rules.exact_keys and len(same) == 1:
                return same[0]
            if not rules.fold_keys:
                return key
            refused[places[key]] = (
                f"its key differs only in case or form from {same[0][:80]!r}; spell it the same"
            )
            return None

        with self._lock:
            self.refresh()  # so that an earlier edit of the file does not count as a later one
            before = self.columns
            self._stored.put(new.columns, new.rows, spelling)
            self._observed, self._misfits = self._stored.observed_columns(), self._stale_misfits()
            added = ", ".join(column for column in self.columns if column not in before)
        warning = (
            f"new columns: {added}. They now enter every query with a key. If you ask an approved "
            "question with a key, run ccbnet update and have its owners approve it again"
        )
        return RowsTaken(refused, (warning,) if before and added else ())

    def warnings(self) -> list[str]:
        with self._lock:
            self.refresh()
            rules = self.rules
            if self._misfits[0] != rules:
                kinds = self._stored.observed_kinds()
                unfit = (n for cells, n in kinds if _fitted(cells, rules.states, False) is None)
                self._misfits = rules, sum(unfit)
            unused = (
                f"{self._misfits[1]:,} stored rows have a state that the model no longer has, and "
                "count as no row; observe them again"
            )
            return self._reading.warnings + [unused] * bool(self._misfits[1])

    def view(self, prepared: Prepared) -> "SessionRows":
        return SessionRows(self, prepared)

    def _stale_misfits(self) -> tuple[Observable | None, int]:
        """New rows fit, so the count can only have fallen."""
        return (None, 0) if self._misfits[1] else self._misfits

    def usable_columns(self) -> tuple[str, ...]:
        """Raises if the file is unusable, since old rows would give wrong answers unnoticed."""
        self.refresh()
        if self.problem:
            raise UnusableRowsError(self.problem)
        return self.columns

    def find(self, key: str, randomised: bool) -> str | None:
        """The cells of the row for `key`. An exact key wins, and two inexact ones cancel out."""
        with self._lock:
            alike = self._stored.alike(key)
        same = [own for own in alike if fold(own) == fold(key)]
        if len(same) > 1 and randomised:  # they would share their draws
            return None
        if key in alike:
            return alike[key]
        used = len(same) == 1 and not self.rules.exact_keys
        own = min(same or alike, default=None)
        if own is not None and own not in self._logged and len(self._logged) < _MAX_LOGGED:
            self._logged.add(own)  # and the log has no key, which can be personal data
            log.warning("no row has a query's key, and one looks alike", used=used)
        return alike[same[0]] if used else None

    def _read(self, stamp: object, source: RowSource, rules: Observable) -> _Reading:
        if source.path is None:
            self._stored.mirror([], False, False)
            return _Reading(stamp)
        try:
            with open_rows(source.path, source.encoding, rules) as file:
                self._stored.mirror(file.blocks(), rules.fold_keys, rules.randomised)
        except StorageError:
            raise
        except (InputError, OSError) as error:
            log.warning("cannot use the observations; see ccbnet status")
            passing = isinstance(error, OSError)  # as with a full disk, so look again next time
            return _Reading(None if passing else stamp, self._reading.columns, str(error))
        count, faults = self._stored.faults(_FAULTS_SHOWN)
        warnings = [file.reader.warning] if file.reader.warning else []
        for line, key, problem in faults:
            why = problem or repeated_key(key)
            warnings.append(f"{file.sheet.place(line)} is refused: {why}")
        if count:
            log.warning("some rows of the observations are refused; see ccbnet status", rows=count)
            warnings.append(
                f"{source.path} has {count:,} refused row{'s' * (count > 1)}. Each of their keys "
                "keeps the row that it had, if it had one"
            )
        return _Reading(stamp, tuple(file.reader.variables.values()), None, warnings)


class SessionRows(Observations):
    """What one session sees, in the spelling of its set-up's model. No row changes under it.

    A row that does not fit that model counts as no row. Failing for its key alone would tell the
    asker that the key has one.
    """

    def __init__(self, observations: NodeObservations, prepared: Prepared) -> None:
        self._observations, self._prepared = observations, prepared
        self._columns: tuple[str, ...] | None = None
        self._found: dict[str, Row | None] = {}
        self._fitted: dict[str, Row | None] = {}

    @property
    def columns(self) -> tuple[str, ...]:
        if self._columns is None:
            own, config = self._prepared.own, self._prepared.config
            rules = observable(own, config, False)
            self._columns = columns_among(rules, self._observations.usable_columns())
        return self._columns

    def __getitem__(self, key: str) -> Row:
        if key not in self._found:
            self._found[key] = self._look_up(key) if self.columns else None
        if (row := self._found[key]) is None:
            raise KeyError(key)
        return row

    def __iter__(self) -> Iterator[str]:
        """Only the keys that the session has found."""
        return (key for key, row in self._found.items() if row is not None)

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def _look_up(self, key: str) -> Row | None:
        own, exact = self._prepared.own, self._prepared.config.exact_names
        if not (cells := self._observations.find(key, own.observation_epsilon is not None)):
            return None
        if cells not in self._fitted:
            states = {variable: own.network.states[variable] for variable in self.columns}
            self._fitted[cells] = _fitted(cells, states, exact)
        return self._fitted[cells]


def columns_among(rules: Observable, names: Collection[str]) -> tuple[str, ...]:
    """The model's variables that have these names, in its spelling and its order."""
    wanted = {fold(name, rules.exact_names) for name in names}
    return tuple(v for v in rules.states if fold(v, rules.exact_names) in wanted) if wanted else ()


def _fitted(cells: str, states: dict[str, tuple[str, ...]], exact: bool) -> Row | None:
    """The row's cells of these variables. None if one has a state that its variable lacks."""
    own, row = {fold(variable, exact): variable for variable in states}, {}
    for name, state in from_cells(cells).items():
        if variable := own.get(fold(name, exact)):
            same = [s for s in states[variable] if fold(s, exact) == fold(state, exact)]
            if not same:
                return None
            row[variable] = same[0]
    return row


def _stat(source: RowSource) -> object:
    with suppress(OSError):
        if source.path:
            stat = source.path.stat()
            return stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns
    return None

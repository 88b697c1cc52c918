"""A node's keyed observations, read again whenever their file changes."""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from weakref import WeakKeyDictionary

from attrs import define, field, frozen

from ccbnet_secure._common.log import log
from ccbnet_secure._common.observations import ObservationReader, near_miss_outcome
from ccbnet_secure._core.model.network import Network
from ccbnet_secure._core.protocol.observations import Row, RowsByKey
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._files.observation_file import read_observations
from ccbnet_secure.errors import InputError

Rows = Callable[[], RowsByKey]


class UnusableRowsError(InputError):
    """Its text is for the operator alone."""


@define(repr=False)
class ObservationFile:
    path: Path
    encoding: str | None = None
    _loaded: tuple[object, RowsByKey] = (None, {})

    def __call__(self) -> RowsByKey:
        """Raises if the file is unreadable: old rows would give a wrong answer without a word."""
        try:
            stat = self.path.stat()
        except OSError as error:
            raise InputError(f"{self.path}: cannot read the file ({error.strerror})") from None
        stamp = stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns
        if stamp != self._loaded[0]:
            self._loaded = stamp, read_observations(self.path, encoding=self.encoding)
        return self._loaded[1]


@frozen(eq=False, repr=False)
class _Index:
    given: RowsByKey
    reader: ObservationReader
    logged: set[str] = field(factory=set)  # each row once, so that no peer can flood the log


_INDEXES: WeakKeyDictionary[Network, _Index] = WeakKeyDictionary()  # the last, for each epoch


@frozen(eq=False, repr=False)
class CheckedRows(Mapping[str, Row]):
    """Checks the rows against the model of the epoch that the query uses.

    One bad row fails every look-up: failing for its key alone would show that the key has a row.
    Its warnings go to the node's own log, with no key or name: a peer must not learn of them.
    """

    rows: Rows
    prepared: Prepared

    @property
    def columns(self) -> tuple[str, ...]:
        return self._index().reader.rows.columns

    def __getitem__(self, key: str) -> Row:
        index = self._index()
        rows = index.reader.rows
        if (own := rows.near_miss(key)) is not None and own not in index.logged:
            index.logged.add(own)
            problem = f"no row has a query's key, and this one {near_miss_outcome(rows, key)}"
            log.warning(problem, file=index.reader.source, row=list(rows).index(own) + 1)
        return index.reader.checked(key)

    def __iter__(self) -> Iterator[str]:
        return iter(self._index().reader.rows)

    def __len__(self) -> int:
        return len(self._index().reader.rows)

    def _index(self) -> _Index:
        try:
            return self._checked_index()
        except InputError as error:
            raise UnusableRowsError(str(error)) from None

    def _checked_index(self) -> _Index:
        given, network = self.rows(), self.prepared.own.network
        index = _INDEXES.get(network)
        if index is None or index.given is not given:
            exact = self.prepared.config.exact_names
            reader = ObservationReader(self.prepared.name, network, given, exact)
            for key in reader.rows:
                reader.checked(key)
            index = _INDEXES[network] = _Index(given, reader)
            if reader.warning:
                log.warning("a column names no variable, and is ignored", file=reader.source)
        return index

"""A node's keyed observations, read again whenever their file changes."""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

from attrs import define, frozen

from ccbnet_secure._core.protocol.local import Observations
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._driver.blueprint import checked_observations
from ccbnet_secure._files.observation_file import read_observations
from ccbnet_secure.errors import InputError

Rows = Callable[[], Observations]


@define(repr=False)
class ObservationFile:
    path: Path
    _loaded: tuple[object, Observations] = (None, {})

    def __call__(self) -> Observations:
        """Raises if the file is unreadable: old rows would give a wrong answer without a word."""
        try:
            stat = self.path.stat()
        except OSError as error:
            raise InputError(f"{self.path}: cannot read the file ({error.strerror})") from None
        stamp = stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns
        if stamp != self._loaded[0]:
            self._loaded = stamp, read_observations(self.path)
        return self._loaded[1]


@frozen(eq=False, repr=False)
class CheckedRows(Mapping[str, Mapping[str, str]]):
    """Checks a row as it is looked up, against the model of the epoch that the query uses."""

    rows: Rows
    prepared: Prepared

    def __getitem__(self, key: str) -> Mapping[str, str]:
        name, network, config = self.prepared.name, self.prepared.own.network, self.prepared.config
        return checked_observations(name, network, {key: self.rows()[key]}, config.exact_names)[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self.rows())

    def __len__(self) -> int:
        return len(self.rows())

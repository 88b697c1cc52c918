"""Which versions of its tables and observations a node has ever put at its peers' disposal.

Rounding hides where in a range an entry lies, but only for one version: two different roundings
of a table give two ranges, and the entry lies in both. So the node remembers each one.
"""

import hashlib
import math
from collections.abc import Collection, Iterable

import numpy as np
from attrs import frozen

from ccbnet_secure._common.contribution import takes_keys, used_tables
from ccbnet_secure._core.crypto.handles import keyed
from ccbnet_secure._core.model.names import fold
from ccbnet_secure._core.protocol.config import Config, PartyInput
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._node.state.database import Database

_EXACT = b""  # in place of the digest of a rounding or a draw
Releases = dict[str, dict[bytes, float | None]]  # by folded variable, then by digest


@frozen(repr=False)
class ReleaseHistory:
    """`tables` has the factor of each release, and `columns` its epsilon. None means exact.

    It is not `complete` if the node once ran 0.2.0 or earlier, or has lost its state.
    """

    tables: Releases
    columns: Releases
    complete: bool

    @property
    def epsilons(self) -> tuple[float, ...]:
        return tuple(sorted({e for draws in self.columns.values() for e in draws.values() if e}))

    @property
    def observations_exact(self) -> bool:
        return any(_EXACT in draws for draws in self.columns.values())

    def other_draws(self, own: PartyInput, variable: str) -> list[float | None]:
        """The epsilon of each release of a column that drew its reports apart from `own`'s."""
        draws = self.columns.get(fold(variable), {})
        return [epsilon for draw, epsilon in draws.items() if draw != _draw(own, variable)]

    def released_exactly(self, variable: str) -> bool:
        return _EXACT in self.tables.get(fold(variable), {})

    def factors(self, variable: str) -> list[float | None]:
        """The factor of each different release of a table, with None for the exact table."""
        return list(self.tables.get(fold(variable), {}).values())

    def roundings(self, variable: str) -> int:
        return len(self.tables.get(fold(variable), {}).keys() - {_EXACT})

    def other_roundings(self, own: PartyInput, variable: str) -> int:
        """How many were released that differ from the table in `own`."""
        return len(self.tables.get(fold(variable), {}).keys() - {_EXACT, _rounding(own, variable)})


class StoredReleases:
    def __init__(self, db: Database) -> None:
        self._db = db

    def history(self) -> ReleaseHistory:
        def read(table: str) -> Releases:
            found: Releases = {}
            for variable, digest, setting in self._db.select(f"SELECT * FROM {table}"):
                found.setdefault(variable, {})[digest] = setting
            return found

        ((forgetful,),) = self._db.select("SELECT forgetful FROM node")
        return ReleaseHistory(read("released_tables"), read("released_columns"), not forgetful)

    def add(self, served: Iterable[tuple[PartyInput, Config]], columns: Collection[str]) -> None:
        """Call it before the inputs can answer a query. A table that none can read is left out."""
        tables, draws = set(), set()
        for own, config in served:
            for variable in used_tables(self._db.name, own, config, columns):
                tables.add((fold(variable), _rounding(own, variable), own.factor_of(variable)))
            for variable in own.network.states.keys() & columns if takes_keys(own, config) else ():
                draws.add((fold(variable), _draw(own, variable), own.observation_epsilon))
        tables -= set(self._db.select("SELECT * FROM released_tables"))
        draws -= set(self._db.select("SELECT * FROM released_columns"))
        if tables or draws:
            with self._db.writing() as db:
                db.executemany("INSERT OR IGNORE INTO released_tables VALUES (?, ?, ?)", tables)
                db.executemany("INSERT OR IGNORE INTO released_columns VALUES (?, ?, ?)", draws)

    def add_earlier(self, held: Iterable[Prepared], columns: Collection[str]) -> None:
        """A state from before this history began has released what its set-ups hold, exactly."""
        if not self._db.select("SELECT 1 FROM released_tables LIMIT 1"):
            self.add([(prepared.own, prepared.config) for prepared in held], columns)


def _draw(own: PartyInput, variable: str) -> bytes:
    """Another secret, epsilon or list of states gives each cell an independent report."""
    if own.observation_epsilon is None:
        return _EXACT
    states = sorted(map(fold, own.network.states[variable]))
    return keyed(own.observation_secret, "release", own.observation_epsilon.hex(), *states)


def _rounding(own: PartyInput, variable: str) -> bytes:
    """The same for a table whose parents or states are merely listed in another order."""
    if (factor := own.factor_of(variable)) is None:
        return _EXACT
    table, states = own.network.tables[variable], own.network.states
    family = [variable, *sorted(table.parents, key=fold)]
    values = table.values.transpose([[variable, *table.parents].index(v) for v in family])
    for axis, member in enumerate(family):
        values = values.take(np.argsort([fold(state) for state in states[member]]), axis)
    with np.errstate(divide="ignore"):  # whole steps, since the last bits vary by processor
        steps = np.rint((np.log(values.max(axis=0)) - np.log(values)) / math.log(factor))
    names = [(fold(member), sorted(map(fold, states[member]))) for member in family]
    return hashlib.sha256(ascii((factor, names)).encode() + steps.astype("<f8").tobytes()).digest()

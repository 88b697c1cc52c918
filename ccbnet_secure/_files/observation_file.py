"""Keyed observations: a party's rows by key, from a file or from Python."""

import os
import re
from collections.abc import Collection, Iterator, Mapping
from functools import cached_property

from ccbnet_secure._core.model.names import fold
from ccbnet_secure._core.protocol.observations import Observations, Row
from ccbnet_secure._files.sheet import Sheet, parse_sheet, read_sheet

_KEY_PART = re.compile(r"[0-9]+|[^\W0-9_]+")


class KeyedRows(Observations):
    """`columns` are the variables that the party may observe, whatever the rows hold.

    Keys match as names do, but an exact key wins, and two inexact ones cancel out.
    """

    def __init__(self, rows: Mapping[str, Row], columns: Collection[str], exact: bool) -> None:
        self._columns = tuple(columns)
        self._rows, self._exact = rows, exact

    @cached_property
    def _alike(self) -> dict[tuple[str, ...], list[str]]:
        alike: dict[tuple[str, ...], list[str]] = {}
        for key in self._rows:
            alike.setdefault(outline(key), []).append(key)
        return alike

    @property
    def columns(self) -> tuple[str, ...]:
        return self._columns

    def __getitem__(self, key: str) -> Row:
        return self._rows[self.spelling(key)]

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    def spelling(self, key: str) -> str:
        """The party's own key that `key` matches; `key` itself if there is none."""
        if key in self._rows or self._exact or not self._rows:
            return key
        same = [own for own in self._alike.get(outline(key), ()) if fold(own) == fold(key)]
        return same[0] if len(same) == 1 else key

    def near_miss(self, key: str) -> str | None:
        """An own key that resembles `key`, if no row has exactly that one. It is a secret."""
        if key in self._rows or not self._rows:
            return None
        if (own := self.spelling(key)) != key:
            return own
        return next(iter(self._alike.get(outline(key), ())), None)


def outline(key: str) -> tuple[str, ...]:
    """What is left without case, punctuation, leading zeros and the `.0` that pandas adds."""
    return tuple(part.lstrip("0") for part in _KEY_PART.findall(fold(key).removesuffix(".0")))


class ObservationSheet(Observations):
    """A table's filled cells, as written. Which column is the key depends on the model."""

    def __init__(self, sheet: Sheet, variables: Collection[str] = ()) -> None:
        if len(sheet.header) < 2:
            raise sheet.error(
                sheet.header_line, "no header; start with one such as 'batch,Etch,Overlay'"
            )
        self.sheet = sheet
        self._key_at = sheet.key_column(variables) or 0
        self.key_heading = sheet.header[self._key_at]
        self._places = [at for at, name in enumerate(sheet.header) if name and at != self._key_at]
        self._columns = tuple(sheet.header[at] for at in self._places)

    @property
    def columns(self) -> tuple[str, ...]:
        return self._columns

    def __getitem__(self, key: str) -> Row:
        return self._rows[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    @cached_property
    def _rows(self) -> dict[str, Row]:
        header, rows = self.sheet.header, dict[str, Row]()
        if len(set(self.columns)) < len(self.columns):
            problem = f"two columns are called {header[0][:80]!r}; remove one"
            raise self.sheet.error(self.sheet.header_line, problem)
        other = f"If column {self._key_at + 1} is not the key, head the one that is with 'key'"
        for line, cells in self.sheet.rows:
            if not (key := cells[self._key_at]):
                raise self.sheet.error(line, f"the row has no key; add one. {other}")
            if key in rows:
                problem = f"key {key[:80]!r} is on an earlier row too; merge the rows. {other}"
                raise self.sheet.error(line, problem)
            rows[key] = {header[at]: cells[at] for at in self._places if cells[at]}
        return rows


def read_observations(
    path: str | os.PathLike[str], variables: Collection[str] = (), encoding: str | None = None
) -> ObservationSheet:
    """For each key, the filled cells of its row. The owner's `variables` help to find the key."""
    return ObservationSheet(read_sheet(path, encoding), variables)


def parse_observations(text: str, source: str) -> dict[str, Row]:
    return dict(ObservationSheet(parse_sheet(text, source)))

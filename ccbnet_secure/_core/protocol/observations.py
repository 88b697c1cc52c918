"""A party's own observations, which it applies to a query that carries their key."""

from abc import abstractmethod
from collections.abc import Mapping

Row = Mapping[str, str]  # the observed state of each variable
RowsByKey = Mapping[str, Row]


class Observations(Mapping[str, Row]):
    """Rows by key. Other members learn the shapes that `columns` cause, and nothing of the rows."""

    @property
    @abstractmethod
    def columns(self) -> tuple[str, ...]:
        """The variables that the party may observe, whichever rows there are."""


def columns_of(rows: RowsByKey) -> tuple[str, ...]:
    """Users may pass a plain mapping. Unless it names its `columns`, they are those of its rows."""
    if (named := getattr(rows, "columns", None)) is not None:
        return tuple(named)
    return tuple({variable: None for row in rows.values() for variable in row})

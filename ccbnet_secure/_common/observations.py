"""A party's keyed observations, checked against its own model."""

import warnings
from collections.abc import Collection, Mapping, Sequence

from ccbnet_secure._common.arguments import as_evidence
from ccbnet_secure._core.model.names import by_folded, fold, suggestion, unknown
from ccbnet_secure._core.model.network import Network
from ccbnet_secure._core.protocol.observations import Row, RowsByKey, columns_of
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._files.observation_file import KeyedRows, ObservationSheet
from ccbnet_secure._files.states import cell_state, named_state, unknown_state
from ccbnet_secure.errors import CCBNetWarning, InputError, UnknownNameError


class ObservationReader:
    """Rows as given, and how to put one into the model's own spelling."""

    def __init__(
        self, party: str, network: Network, given: RowsByKey, exact: bool, exact_keys: bool = False
    ) -> None:
        self._states, self._levels, self._exact = network.states, network.levels, exact
        self.warning: str | None = None
        if isinstance(given, ObservationSheet):
            given = ObservationSheet(given.sheet, network.states)
            self.source, headings = given.sheet.source, given.columns
        else:
            columns = columns_of(given)
            given = {key: as_evidence(row, f"{party}'s row {key!r}") for key, row in given.items()}
            self.source = f"{party}'s observations"
            headings = tuple(dict.fromkeys([*columns, *(v for row in given.values() for v in row)]))
        self._variables = {name: name for name in headings if name in network.states}
        if len(self._variables) < len(headings):
            own = by_folded(network.states, exact, f"{party}'s variables")
            self._variables = {h: own[fold(h, exact)] for h in headings if fold(h, exact) in own}
        extra = [name for name in headings if name not in self._variables]
        if isinstance(given, ObservationSheet):
            by_folded(self._variables, exact, f"{self.source}: the columns")
            self.warning = self._ignoring(party, extra, given.key_heading) if extra else None
        elif extra:
            raise unknown(f"variable in {self.source}:", extra[0], network.states)
        self.rows = KeyedRows(given, dict.fromkeys(self._variables.values()), exact or exact_keys)

    def checked(self, key: str) -> Row:
        """Raises `KeyError` if the key has no row."""
        row: dict[str, str] = {}
        for heading, cell in self.rows[key].items():
            if (variable := self._variables.get(heading)) is None:
                continue
            where = f"{variable!r} in {self.source}, row {key!r}"
            if variable in row:
                raise InputError(f"{where} is given twice; remove one")
            levels = self._levels.get(variable, ())
            if state := cell_state(cell, self._states[variable], self._exact, where, levels):
                row[variable] = state
        return row

    def _ignoring(self, party: str, extra: list[str], key_heading: str) -> str:
        return ignored_columns(self.source, f"{party}'s model", extra, self._states, key_heading)


def ignored_columns(
    source: str, model: str, extra: list[str], variables: Collection[str], key_heading: str
) -> str:
    """The warning for a file's columns that name no variable of the model."""
    listed = ", ".join(repr(name[:80]) for name in extra[:8]) + ", ..." * (len(extra) > 8)
    hints = (suggestion(name[:80], variables) for name in extra[:8])
    hint = next((f" {hint}" for hint in hints if hint.startswith("Did")), "")
    return (
        f"{source}: ignored, as {model} has no such variable: {listed}.{hint} "
        f"The key is the column {key_heading[:80]!r}; to choose another, head it with 'key'"
    )


def checked_observations(
    name: str, network: Network, observations: RowsByKey, exact: bool, exact_keys: bool = False
) -> KeyedRows:
    """A party observes only its own variables. Checked now, so that no query fails over a typo."""
    reader = ObservationReader(name, network, observations, exact, exact_keys)
    if reader.warning:
        warnings.warn(reader.warning, CCBNetWarning, stacklevel=2)
    rows = {key: reader.checked(key) for key in reader.rows}
    return KeyedRows(rows, reader.rows.columns, exact or exact_keys)


def own_spelling(prepared: Prepared, evidence: Mapping[str, str]) -> dict[str, str]:
    """Stated evidence with `0.0` as state `0`, and a number as the state whose level holds it.

    `phrase` refuses what names no state.
    """
    exact, spelt = prepared.config.exact_names, dict(evidence)
    for variable, text in evidence.items():
        if handle := prepared.handles.get(fold(variable, exact)):
            entry, network = prepared.directory[handle], prepared.own.network
            state = named_state(text, entry.listed, exact)
            if not state and (levels := network.levels.get(entry.name)):
                own = network.states[entry.name]
                if not (state := named_state(text, own, exact, levels)):
                    raise unknown_state(repr(entry.name), text, own, levels)
            spelt[variable] = state or text
    return spelt


def check_key(key: str, observations: Mapping[str, RowsByKey], asker: str | None = None) -> None:
    """For a simulation, whose user owns every party's rows: refuse a key that nobody has.

    It runs before the query and outside every role, so that no message depends on a warning. Keys
    can be personal data, so only the asker's own are ever suggested or quoted.
    """
    if not any(key in rows for rows in observations.values()):
        own_rows = observations.get(asker or "")
        near = own_rows.near_miss(key) if isinstance(own_rows, KeyedRows) else None
        hint = "Check its spelling." if near is None else f"Did you mean {near!r}?"
        raise UnknownNameError(f"unknown evidence key {key[:80]!r}: no party has it. {hint}")
    for party, rows in observations.items():
        if isinstance(rows, KeyedRows) and (own := rows.near_miss(key)) is not None:
            row = f"its row {own!r}" if party == asker else "one of its rows"
            text = f"{party} has no row {key!r}, and {row} {near_miss_outcome(rows, key)}"
            warnings.warn(text, CCBNetWarning, stacklevel=4)


def unknown_keys(keys: Sequence[str | None], observations: Mapping[str, RowsByKey]) -> list[int]:
    """The positions of the keys that no party has."""
    missing = set(keys) - {None}
    for rows in observations.values():
        missing = {key for key in missing if key not in rows} if rows else missing
    return [at for at, key in enumerate(keys) if key in missing] if missing else []


def warn_of_near_misses(keys: Sequence[str | None], observations: Mapping[str, RowsByKey]) -> None:
    """As `check_key` would for each key, but once for each party."""
    for party, rows in observations.items():
        if isinstance(rows, KeyedRows) and rows:
            near = [key for key in keys if key is not None and rows.near_miss(key) is not None]
            for key in near[:1]:
                text = f"{party} has no row {key!r}, and one of its rows "
                text += near_miss_outcome(rows, key)
                text += f". {len(near) - 1:,} more keys are like that" * (len(near) > 1)
                warnings.warn(text, CCBNetWarning, stacklevel=7)


def near_miss_outcome(rows: KeyedRows, key: str) -> str:
    if key in rows:
        return "was used, as it differs only in case or form; exact_keys would tell them apart"
    return "was not used, though it looks alike; if they mean the same, spell them the same"

"""Which state a cell or a typed value means. Nothing is guessed: two readings count as none."""

import re
from collections.abc import Sequence
from decimal import Decimal
from functools import lru_cache
from itertools import pairwise

from ccbnet_secure._core.model.names import fold, unknown
from ccbnet_secure.errors import UnknownNameError

_GAPS = {"na", "n/a", "#n/a", "<na>", "nan", "null", "?", "*"}
_NUMBER = re.compile(
    r"[-+]?(?:[0-9]*\.?[0-9]+(?:e[-+]?[0-9]{1,3})?|[0-9]+,0{1,2}|inf(?:inity)?)", re.I
)
_DECIMAL_COMMA = re.compile(r"[-+]?(?:0,[0-9]+|[0-9]+,(?:[0-9]{1,2}|[0-9]{4,}))")  # not 1,000
_INTERVAL = re.compile(r"([\[(])([^,]+), *([^,]+)([\])])")
_TRUTH = {"true": Decimal(1), "false": Decimal(0)}


def cell_state(
    cell: str, states: Sequence[str], exact: bool, where: str, levels: Sequence[str] = ()
) -> str | None:
    """The state that a cell names, or None for a gap. `where` goes into the error for neither."""
    if not cell:
        return None
    if state := named_state(cell, states, exact, levels):
        return state
    if fold(cell) in _GAPS and fold(cell) not in map(fold, states):
        return None
    raise unknown_state(where, cell, states, levels)


def unknown_state(
    where: str, text: str, states: Sequence[str], levels: Sequence[str] = ()
) -> UnknownNameError:
    advice = ""
    if len(levels) > len(states):
        advice = f"Its levels run from {levels[0]} to {levels[-1]}."
        advice += " A number must name a state, since some states are numbers." * _numbered(states)
    return unknown(f"state of {where}:", text, states, advice)


def named_state(
    text: str, states: Sequence[str], exact: bool, levels: Sequence[str] = ()
) -> str | None:
    """The one state that has this name, or else this value, or else this number in its level.

    Values are compared because pandas writes `0.0` for `0`, and pgmpy takes `True` for `1`.
    """
    if text in states:
        return text
    by_name, by_value = _indexes(tuple(states), exact)
    named = by_name.get(fold(text, exact))
    if not named and (value := _value(text)) is not None:
        # `true` and `True` are equal as values, and only exact names can tell them apart.
        named = [s for s in by_value.get(value, ()) if fold(s) != fold(text) or not exact]
    if not named and levels and not _numbered(states):
        text = fold(text).replace("\N{MINUS SIGN}", "-")
        number = _number(text.replace(",", ".") if _DECIMAL_COMMA.fullmatch(text) else text)
        if number is not None:
            named = [states[at] for at in in_levels(float(number), levels, len(states))]
    return named[0] if named and len(named) == 1 else None


def in_levels(number: float, levels: Sequence[str], count: int) -> list[int]:
    """The positions of those of `count` states that hold a number.

    `levels` has either each state's own number, or the ends of the states' intervals. An interval
    holds its lower end, unless that point has an interval of its own. The last holds both ends.
    """
    values = list(map(float, levels))
    if len(values) == count:
        return [at for at, value in enumerate(values) if value == number]
    ends = list(enumerate(map(sorted, pairwise(values))))
    return (
        [at for at, (low, high) in ends if low == number == high]
        or [at for at, (low, high) in ends if low <= number < high]
        or [at for at, (_, high) in ends if number == high]
    )


def alike_as_numbers(states: Sequence[str]) -> list[str]:
    """States that have one value between them, such as `1` and `01`."""
    by_value = _indexes(tuple(states), True)[1]
    return next((same for same in by_value.values() if len(same) > 1), [])


@lru_cache(maxsize=1024)
def _indexes(
    states: tuple[str, ...], exact: bool
) -> tuple[dict[str, list[str]], dict[object, list[str]]]:
    by_name, by_value = dict[str, list[str]](), dict[object, list[str]]()
    for state in states:
        by_name.setdefault(fold(state, exact), []).append(state)
        if (value := _value(state)) is not None:
            by_value.setdefault(value, []).append(state)
    return by_name, by_value


def _numbered(states: Sequence[str]) -> bool:
    return any(_NUMBER.fullmatch(state) for state in states)


def _value(text: str) -> object:
    """A number, a truth value as 1 or 0, or an interval of `pandas.cut`. None for other text."""
    if interval := _INTERVAL.fullmatch(text[:100]):
        low, high = _number(interval[2]), _number(interval[3])
        return None if low is None or high is None else (interval[1], low, high, interval[4])
    return _TRUTH.get(text.lower(), _number(text))


def _number(text: str) -> Decimal | None:
    return Decimal(text.replace(",", ".")) if len(text) < 40 and _NUMBER.fullmatch(text) else None

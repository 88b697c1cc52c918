"""Checks on what Python callers pass, so that a wrong type is a named error and never a misread."""

import os
from collections.abc import Collection, Iterable, Mapping
from datetime import date, time, timedelta
from decimal import Decimal
from enum import Enum
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from ccbnet_secure.errors import ConfigError, InputError

_NAMELIKE = str, Real, np.bool_, Decimal, Enum, date, time, timedelta


def as_dict(value: object, what: str) -> dict[str, Any]:
    if value is not None and not isinstance(value, Mapping):
        raise ConfigError(f"{what} must map names to values, not be a {type(value).__name__}")
    named = {as_name(key, f"a name in {what}"): entry for key, entry in (value or {}).items()}
    if len(named) < len(value or {}):
        raise ConfigError(f"{what} has a name both as a number and as text; remove one")
    return named


def as_key(value: object) -> str | None:
    """A whole number is the key that it spells. Other numbers have no one spelling."""
    if isinstance(value, bool) or not isinstance(value, str | Integral | None):
        raise InputError("an evidence key must be text or a whole number")
    return None if value is None else str(value)


def as_name(value: object, what: str) -> str:
    """pgmpy's names may be any value. None and NaN mean "missing", and must not become "None"."""
    is_pandas = type(value).__name__ in ("Interval", "Period")  # as from `pandas.cut`
    if not (is_pandas or isinstance(value, _NAMELIKE)) or value != value:
        raise InputError(f"{what} must be text, not {value!r:.40}; leave out what is not known")
    return str(value)


def as_names(value: object, what: str) -> tuple[str, ...]:
    """One name, or several."""
    if isinstance(value, str | bytes) or not isinstance(value, Iterable):
        return (as_name(value, what),)
    if _is_evidence(value):
        raise InputError(
            f"{what} must be a name, but these names come with values. If they are observed "
            "states, pass them as evidence=; otherwise pass a list of the names"
        )
    return tuple(as_name(name, what) for name in value)


def _is_evidence(value: Any) -> bool:
    """A mapping or a pandas row of single values. A graph's nodes map to dicts, and are names."""
    is_row = type(value).__name__ == "Series" and any(isinstance(i, str) for i in value.index)
    if not (is_row or isinstance(value, Mapping)):
        return False
    return any(isinstance(v, str) or not isinstance(v, Collection | None) for _, v in value.items())


def as_evidence(value: object, what: str = "evidence") -> dict[str, str]:
    return {v: as_name(s, f"the state of {v!r} in {what}") for v, s in as_dict(value, what).items()}


def as_path(value: object, what: str) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise ConfigError(f"{what} must be a path, not a {type(value).__name__}")
    return Path(value)


def as_budget(value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not 0 <= int(value) <= 2**40:
        raise ConfigError("a budget must be a whole number of free values, from 0 to 2^40")
    return int(value)


def as_threshold(value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not 0 <= int(value) <= 2**40:
        raise ConfigError("the threshold must be a whole number of variables, 0 or more")
    return int(value)

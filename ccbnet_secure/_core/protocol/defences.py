"""Which defences are switched on, and how they are written."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from attrs import frozen

from ccbnet_secure._core.model.names import suggestion
from ccbnet_secure.errors import ConfigError

DefenceSpec = Iterable[str] | Mapping[str, float | bool]

# The type of each defence's value, its least value, and an example.
_FORMS: dict[str, tuple[type, float, str]] = {
    "outsider-combiner": (bool, 0, "outsider-combiner"),
    "rate-limit": (int, 0, "rate-limit=10"),
    "product": (bool, 0, "product"),
    "min-owners": (int, 1, "min-owners=3"),
    "answer-budget": (int, 0, "answer-budget=100"),
    "blur": (float, 1e-300, "blur=0.1"),
    "approved-only": (bool, 0, "approved-only"),
}
_MAX_BLUR = 10.0  # beyond this, a blurred entry could underflow to zero
_MAX_COUNT = 2**40


@frozen
class Defences:
    """The defences that are switched on. Raises `ConfigError` for a value out of range."""

    outsider_combiner: bool = False
    rate_limit: int | None = None
    product: bool = False
    min_owners: int | None = None
    answer_budget: int | None = None
    blur: float | None = None
    approved_only: bool = False

    def __attrs_post_init__(self) -> None:
        for text in self.written():
            name, value = _parse_one(text)
            if getattr(self, name.replace("-", "_")) != value:
                raise ConfigError(f"the defence {name} needs a number, not text")

    @classmethod
    def parse(cls, spec: DefenceSpec) -> "Defences":
        """Return the defences in `["product", "blur=0.1"]` or `{"product": True, "blur": 0.1}`.

        Raises `ConfigError` for an unknown defence or an unusable value.
        """
        if isinstance(spec, Mapping):
            spec = [n if v is True else f"{n}={v}" for n, v in spec.items() if v is not False]
        values: dict[str, Any] = {}
        for text in spec if isinstance(spec, Iterable) and not isinstance(spec, str) else [spec]:
            name, value = _parse_one(str(text))
            if values.setdefault(name.replace("-", "_"), value) != value:
                raise ConfigError(f"the defence {name} is given two values; keep one")
        return cls(**values)

    def written(self) -> list[str]:
        """The inverse of `parse`."""
        values = {name: getattr(self, name.replace("-", "_")) for name in _FORMS}
        return [
            name if value is True else f"{name}={value}"
            for name, value in values.items()
            if value is not None and value is not False
        ]


def _parse_one(text: str) -> tuple[str, float]:
    name, equals, written = (part.strip() for part in text.partition("="))
    name = name.replace("_", "-")
    if name not in _FORMS:
        raise ConfigError(f"unknown defence {name!r}. {suggestion(name, _FORMS)}")
    kind, least, example = _FORMS[name]
    if kind is bool:
        if equals:
            raise ConfigError(f"the defence {name} takes no value; write {example}")
        return name, True
    try:
        value = kind(written)
    except ValueError:
        value = math.nan
    if not least <= value <= (_MAX_COUNT if kind is int else _MAX_BLUR):
        wanted = (
            f"a whole number from {least} to 2^40"
            if kind is int
            else f"a number above 0 and at most {_MAX_BLUR:g}"
        )
        raise ConfigError(f"the defence {name} needs {wanted}, as in {example}; got {text!r}")
    return name, value

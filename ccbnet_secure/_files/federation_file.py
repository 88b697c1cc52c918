"""`federation.toml`, checked for shape. It loads no model and opens no file that it names."""

import os
import sys
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeVar

from attrs import field, fields_dict, frozen

from ccbnet_secure._core.model.names import suggestion
from ccbnet_secure._files.formats.text import codec_name, read_text
from ccbnet_secure.errors import ConfigError, WeightError

VERSION = 1
MAX_FEDERATION_BYTES = 2**20
MAX_KEY_DOTS = 1000  # tomllib takes quadratic time and memory in the parts of a dotted key

_T = TypeVar("_T")


@frozen(kw_only=True)
class PartyEntry:
    """A `[parties.NAME]` or `[helpers.NAME]` table."""

    model: Path | None = None
    weight: float | None = field(default=None, repr=False)
    table_weights: dict[str, float] = field(factory=dict, repr=False)
    observations: Path | None = None
    encoding: str | None = None
    grants: dict[str, tuple[str, ...]] = field(factory=dict, repr=False)
    blur_secret: Path | None = field(default=None, repr=False)
    address: str | None = None
    certificate: Path | None = None


@frozen(kw_only=True)
class FederationFile:
    """What the file says. A setting that it leaves out is `None` or empty."""

    version: int = VERSION
    profile: str | None = None
    shares: str | None = None
    normaliser: str | None = None
    defences: tuple[str, ...] = ()
    rate_window: float | None = None
    expose: str | None = None
    exact_names: bool | None = None
    committee: tuple[str, ...] = ()
    parties: dict[str, PartyEntry] = field(factory=dict)
    helpers: dict[str, PartyEntry] = field(factory=dict)


def read_federation(path: str | os.PathLike[str]) -> FederationFile:
    return parse_federation(read_text(path, ConfigError, MAX_FEDERATION_BYTES), Path(path))


def parse_federation(text: str, path: Path) -> FederationFile:
    top = Section(load_toml(text, path), path, "")
    if top.get("version", int, "a whole number") not in (None, VERSION):
        raise top.error("version", f"is unknown; this release reads version {VERSION}")
    top.allow(list(fields_dict(FederationFile)))
    parties, helpers = top.section("parties"), top.section("helpers")
    for name in helpers.values:
        if name in parties.values:
            raise helpers.error(name, "is also a party; give the helper another name")
    return FederationFile(
        profile=top.choice("profile", ("sealed", "paper", "paper-j")),
        shares=top.choice("shares", ("field", "real")),
        normaliser=top.choice("normaliser", ("ckks", "sharing")),
        defences=top.strings("defences"),
        rate_window=top.positive("rate_window", ConfigError),
        expose=top.choice("expose", ("all",)),
        exact_names=top.get("exact_names", bool, "true or false, without quotes"),
        committee=top.strings("committee"),
        parties={
            name: _entry(parties.section(name), list(fields_dict(PartyEntry)))
            for name in parties.values
        },
        helpers={
            name: _entry(helpers.section(name), ("address", "certificate"))
            for name in helpers.values
        },
    )


def load_toml(text: str, path: Path) -> dict[str, Any]:
    for number, line in enumerate(text.split("\n"), 1):
        if line.count(".") > MAX_KEY_DOTS:
            problem = f"the line passes the limit of {MAX_KEY_DOTS:,} dots; use one key a line"
            raise ConfigError(f"{path}, line {number}: {problem}")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        advice = ". Write paths with / or in 'single quotes'" if "\\" in text else ""
        raise ConfigError(f"{path}: not valid TOML: {error}{advice}") from None
    except (RecursionError, ValueError):
        raise ConfigError(f"{path}: a value is nested too deeply or is too long") from None


@frozen
class Section:
    """One TOML table, whose getters check types and name the key in their errors."""

    values: dict[str, Any] = field(repr=False)
    path: Path
    prefix: str

    def error(self, key: str, problem: str, kind: type[ConfigError] = ConfigError) -> ConfigError:
        return kind(f"{self.path}: {self.prefix + key!r} {problem}")

    def allow(self, keys: Sequence[str]) -> None:
        for key in self.values:
            if key in keys:
                continue
            if key in fields_dict(FederationFile):
                advice = "Move it to the top of the file, above the first [table]."
            elif key in fields_dict(PartyEntry):
                advice = "It belongs under [parties.NAME]."
            else:
                advice = suggestion(key[:80], keys)
            raise self.error(key, f"is an unknown key. {advice}")

    def get(self, key: str, kind: type[_T], description: str) -> _T | None:
        value = self.values.get(key)
        if value is None or type(value) is kind:  # not isinstance: true is no whole number
            return value
        raise self.error(key, f"must be {description}")

    def section(self, key: str) -> "Section":
        values = self.get(key, dict, f"a table, such as [{self.prefix}{key}]") or {}
        return Section(values, self.path, f"{self.prefix}{key}.")

    def choice(self, key: str, choices: Sequence[str]) -> str | None:
        value = self.get(key, str, "a string in quotes")
        if value is not None and value not in choices:
            raise self.error(key, f"cannot be {value[:80]!r}. {suggestion(value[:80], choices)}")
        return value

    def strings(self, key: str) -> tuple[str, ...]:
        description = 'a list of strings, such as ["a", "b"]'
        values = self.get(key, list, description) or []
        if not all(isinstance(value, str) for value in values):
            raise self.error(key, f"must be {description}")
        return tuple(values)

    def positive(self, key: str, kind: type[ConfigError]) -> float | None:
        return self.required_positive(key, kind) if key in self.values else None

    def required_positive(self, key: str, kind: type[ConfigError]) -> float:
        value = self.values[key]
        if type(value) in (int, float) and 0 < value <= sys.float_info.max:
            return float(value)
        raise self.error(key, "must be a positive, finite number, without quotes", kind)

    def file(self, key: str) -> Path | None:
        value = self.get(key, str, "a path in quotes")
        if value is None:
            return None
        if not value.strip() or not value.isprintable():  # "models\fab.bif" holds a form feed
            problem = "is blank or has a control character; write it with / or in 'single quotes'"
            raise self.error(key, problem)
        return self.path.absolute().parent / value


def _encoding(section: Section) -> str | None:
    name = section.get("encoding", str, 'a string, such as "gbk"')
    try:
        return None if name is None else codec_name(name)
    except ConfigError as error:
        raise section.error("encoding", f"names an {error}") from None


def _entry(section: Section, keys: Sequence[str]) -> PartyEntry:
    section.allow(keys)
    weights, grants = section.section("table_weights"), section.section("grants")
    return PartyEntry(
        model=section.file("model"),
        weight=section.positive("weight", WeightError),
        table_weights={v: weights.required_positive(v, WeightError) for v in weights.values},
        observations=section.file("observations"),
        encoding=_encoding(section),
        grants={variable: grants.strings(variable) for variable in grants.values},
        blur_secret=section.file("blur_secret"),
        address=section.get("address", str, 'a string, such as "127.0.0.1:7001"'),
        certificate=section.file("certificate"),
    )

"""`federation.toml`, checked for shape. It loads no model and opens no file that it names."""

import os
import sys
import tomllib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import quote

from attrs import evolve, field, fields_dict, frozen

from ccbnet_secure._core.model.coarsening import EVERY_TABLE
from ccbnet_secure._core.model.names import suggestion
from ccbnet_secure._core.protocol.approval import COUNTLESS, MAX_DIGITS, Approval, Rounding
from ccbnet_secure._core.protocol.config import checked_epsilon, checked_factor
from ccbnet_secure._core.protocol.question import MAX_PRECISION
from ccbnet_secure._files.formats.text import codec_name, read_text
from ccbnet_secure.errors import ConfigError, QuestionError, WeightError

VERSION = 1
MAX_FEDERATION_BYTES = 2**20
MAX_KEY_DOTS = 1000  # tomllib takes quadratic time and memory in the parts of a dotted key
MAX_COUNT = 2**40
_QUESTION_KEYS = (
    *("id", "asker", "targets", "evidence", "keyed", "digits", "answer", "max_values", "renewal"),
    *("precision", "max_answers", "max_answers_per_day", "max_bits_per_answer", "key_to"),
)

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
    shareable: dict[str, tuple[str, ...]] | None = field(default=None, repr=False)
    budgets: dict[str, int] = field(factory=dict, repr=False)
    blur_secret: Path | None = field(default=None, repr=False)
    coarsen: dict[str, float] = field(factory=dict, repr=False)
    observation_epsilon: float | None = None
    observation_secret: Path | None = field(default=None, repr=False)
    exact_keys: bool = False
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
    questions: tuple[Approval, ...] = field(default=(), repr=False)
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
        questions=parse_questions(top),
        parties={name: _party(parties.section(name), name) for name in parties.values},
        helpers={
            name: _entry(helpers.section(name), ("address", "certificate"))
            for name in helpers.values
        },
    )


def parse_questions(top: "Section") -> tuple[Approval, ...]:
    description = "a list of tables, each headed [[questions]]"
    tables = top.get("questions", list, description) or []
    if not all(isinstance(table, dict) for table in tables):
        raise top.error("questions", f"must be {description}")
    questions: dict[str, Approval] = {}
    for number, table in enumerate(tables, 1):
        section = Section(table, top.path, f"questions[{number}].")
        question = _question(section)
        if questions.setdefault(question.id, question) is not question:
            problem = f"repeats {question.id!r}, which is ambiguous; give each question its own"
            raise section.error("id", problem, QuestionError)
    return tuple(questions.values())


def _question(section: "Section") -> Approval:
    section.allow(_QUESTION_KEYS)
    name, asker = (section.get(key, str, "a string in quotes") for key in ("id", "asker"))
    if not name or not name.isprintable() or len(name) > 64:
        raise section.error("id", "must name the question, in 1 to 64 printable characters")
    if not asker:
        raise section.error("asker", "is missing; name the party that may ask")
    digits = section.count("digits", MAX_DIGITS)
    answer = section.choice("answer", ("exact", "most-probable"))
    if answer and digits is not None:
        raise section.error("digits", f'does not go with answer = "{answer}"; keep one')
    limit = section.positive("max_values", ConfigError)
    if "key_to" in section.values and not section.values.get("keyed"):
        raise section.error("key_to", "needs keyed = true; add that, or remove key_to")
    return Approval(
        name,
        asker,
        section.strings("targets"),
        section.strings("evidence"),
        section.get("keyed", bool, "true or false, without quotes") or False,
        Rounding(digits, answer == "most-probable"),
        limit and min(limit, COUNTLESS),
        section.count("renewal") or 0,
        section.count("precision", MAX_PRECISION) or 0,
        section.count("max_answers"),
        section.count("max_answers_per_day"),
        section.count("max_bits_per_answer"),
        tuple(sorted(section.strings("key_to"))) if "key_to" in section.values else None,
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

    def lists(self, key: str) -> dict[str, tuple[str, ...]]:
        section = self.section(key)
        return {name: section.strings(name) for name in section.values}

    def count(self, key: str, most: int = MAX_COUNT) -> int | None:
        description = f"a whole number from 0 to {most:,}"
        value = self.get(key, int, description)
        if value is not None and not 0 <= value <= most:
            raise self.error(key, f"must be {description}")
        return value

    def positive(self, key: str, kind: type[ConfigError]) -> float | None:
        return self.required_positive(key, kind) if key in self.values else None

    def required_positive(self, key: str, kind: type[ConfigError]) -> float:
        value = self.values[key]
        if type(value) in (int, float) and 0 < value <= sys.float_info.max:
            return float(value)
        raise self.error(key, "must be a positive, finite number, without quotes", kind)

    def checked(self, key: str, check: Callable[[Any], _T]) -> _T | None:
        """By a rule that Python's arguments follow too."""
        try:
            return check(self.values[key]) if key in self.values else None
        except ConfigError as error:
            raise self.error(key, f"is unusable: {error}") from None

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


def _coarsen(section: Section) -> dict[str, float]:
    if not isinstance(section.values.get("coarsen", {}), dict):
        return {EVERY_TABLE: section.checked("coarsen", checked_factor) or 0.0}
    factors = section.section("coarsen")
    return {name: factors.checked(name, checked_factor) or 0.0 for name in factors.values}


def _party(section: Section, name: str) -> PartyEntry:
    entry = _entry(section, list(fields_dict(PartyEntry)))
    if entry.observation_epsilon and not entry.observation_secret:  # it must outlast the process
        beside = section.path.absolute().with_name(f"{quote(name, safe='')}.observation-secret")
        return evolve(entry, observation_secret=beside)
    return entry


def _entry(section: Section, keys: Sequence[str]) -> PartyEntry:
    section.allow(keys)
    weights, budgets = section.section("table_weights"), section.section("budgets")
    return PartyEntry(
        model=section.file("model"),
        weight=section.positive("weight", WeightError),
        table_weights={v: weights.required_positive(v, WeightError) for v in weights.values},
        observations=section.file("observations"),
        encoding=_encoding(section),
        grants=section.lists("grants"),
        shareable=section.lists("shareable") if "shareable" in section.values else None,
        budgets={requester: budgets.count(requester) or 0 for requester in budgets.values},
        blur_secret=section.file("blur_secret"),
        coarsen=_coarsen(section),
        observation_epsilon=section.checked("observation_epsilon", checked_epsilon),
        observation_secret=section.file("observation_secret"),
        exact_keys=bool(section.get("exact_keys", bool, "true or false, without quotes")),
        address=section.get("address", str, 'a string, such as "127.0.0.1:7001"'),
        certificate=section.file("certificate"),
    )

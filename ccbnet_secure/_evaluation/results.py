"""Scores, and the folder that keeps them so that an interrupted evaluation can resume."""

import csv
import hashlib
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import asdict, astuple

from ccbnet_secure._evaluation.scenario import Setting
from ccbnet_secure.errors import StorageError

VERSION = 1
BASELINES = ("original", "cc", "cu", "dom")
PROFILES = ("paper", "paper-j", "sealed")
METHODS = BASELINES + PROFILES


class Score(msgspec.Struct, frozen=True):
    """One method in one setting. Costs are means over the queries that it answered."""

    setting: Setting
    method: str
    shared: int | None = None  # variables with several owners
    brier: float | None = None  # absent if any query was refused
    cu_error: float | None = None  # the largest difference from one of CU's probabilities
    time: float | None = None  # relative to pgmpy on the original network
    ms: float | None = None
    values: float | None = None
    bytes: float | None = None
    rounds: float | None = None
    setup_seconds: float | None = None
    refused: int = 0
    note: str = ""


MEASURES = Score.__struct_fields__[2:]


class Store:
    """One file a score, each written whole or not at all, so that workers need no lock."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder / "scores"
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise StorageError(
                f"cannot create {self._folder}: {error.strerror}; choose another --out"
            ) from None

    def get(self, setting: Setting, method: str, source: str) -> Score | None:
        """The stored score, unless it was measured from another `source`."""
        path = self._path(setting, method)
        if not path.exists():
            return None
        stored = _read(path)
        return stored.score if stored.source == source else None

    def put(self, score: Score, source: str) -> None:
        path = self._path(score.setting, score.method)
        draft = path.with_suffix(f".{os.getpid()}.tmp")
        draft.write_bytes(msgspec.json.encode(_Stored(VERSION, source, score)))
        draft.replace(path)

    def all(self) -> list[Score]:
        scores = [_read(path).score for path in self._folder.glob("*.json")]
        return sorted(scores, key=lambda score: (astuple(score.setting), score.method))

    def _path(self, setting: Setting, method: str) -> Path:
        digest = hashlib.sha256(msgspec.json.encode(setting)).hexdigest()[:16]
        return self._folder / f"{digest}-{method}.json"


class _Versioned(msgspec.Struct):
    version: int


class _Stored(_Versioned):
    source: str  # whatever decides the score besides its setting
    score: Score


def _read(path: Path) -> _Stored:
    try:
        data = path.read_bytes()
        version = msgspec.json.decode(data, type=_Versioned).version
        if version == VERSION:
            return msgspec.json.decode(data, type=_Stored)
        problem = f"it has format version {version}, and this release reads {VERSION}"
    except (OSError, UnicodeError, msgspec.DecodeError) as error:
        problem = str(error)
    raise StorageError(f"cannot read {path}: {problem}. Delete it, or choose another --out")


def as_json(scores: list[Score]) -> dict[str, Any]:
    """One setting's scores: the setting's fields, then each measure keyed by method."""
    by_method = {name: {s.method: getattr(s, name) for s in scores} for name in MEASURES}
    return {
        "version": VERSION,
        **asdict(scores[0].setting),
        **by_method,
        "shared": scores[0].shared,
    }


def write_csv(scores: Iterable[Score], path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["version", *Setting.__struct_fields__, "method", *MEASURES])
        for score in scores:
            measures = [_short(name, getattr(score, name)) for name in MEASURES]
            writer.writerow([VERSION, *astuple(score.setting), score.method, *measures])


def _short(name: str, value: object) -> object:
    """Brier scores keep the digits that show them equal; timings have no more than four."""
    if not isinstance(value, float):
        return value
    return round(value, 9) if name == "brier" else f"{float(f'{value:.4g}'):.12g}"

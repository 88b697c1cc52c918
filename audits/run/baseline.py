"""The baseline file: the findings and gaps that a reviewer accepts, and each owner's position."""

import json
import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any

import msgspec
from attrs import field, frozen

from audits.common.words import count, printable
from audits.results.owner import Position
from audits.results.run import Key
from ccbnet_secure._files.formats.text import read_text
from ccbnet_secure.errors import CCBNetWarning, StorageError

FORMAT = "ccbnet-baseline"
VERSION = 3  # 2 added the margin, and 3 the gaps and the positions
_MAX_BYTES = 2**26


class AcceptedFinding(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """`leak` is part of what is accepted, so that a leak which grows is a new finding."""

    attack: str
    attacker: str
    victim: str
    variable: str
    leak: str
    reason: str = ""

    @property
    def key(self) -> Key:
        return self.attack, self.attacker, self.victim, self.variable, self.leak


class AcceptedGap(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """It accepts the gap of this `check` and `about`, but only once it has a `reason`."""

    check: str
    about: str
    reason: str = ""

    @property
    def key(self) -> tuple[str, str]:
        return self.check, self.about


class _Stored(msgspec.Struct, forbid_unknown_fields=True):
    format: str
    version: int
    accepted: list[AcceptedFinding]
    margin: Annotated[float, msgspec.Meta(gt=0, lt=1)] | None = None
    gaps: list[AcceptedGap] = []
    positions: dict[str, Position] = {}


@frozen
class Baseline:
    """`positions` is by party. To change a file, `evolve` what was read and `save` it."""

    path: Path
    entries: Mapping[Key, AcceptedFinding] = field(factory=dict)
    margin: float | None = None
    gaps: Mapping[tuple[str, str], AcceptedGap] = field(factory=dict)
    positions: Mapping[str, Position] = field(factory=dict)

    def save(self) -> None:
        """With one entry or fact on each line, so that a diff shows what was accepted."""
        margin = "" if self.margin is None else f', "margin": {json.dumps(self.margin)}'
        positions = (f"\n{_json(p)}: {_listed(self.positions[p])}" for p in sorted(self.positions))
        text = (
            f'{{"format": "{FORMAT}", "version": {VERSION}{margin},\n'
            f'"accepted": {_listed(self.entries[key] for key in sorted(self.entries))},\n'
            f'"gaps": {_listed(self.gaps[key] for key in sorted(self.gaps))},\n'
            f'"positions": {{{",".join(positions)}}}}}\n'
        )
        _replace(self.path, text.encode(errors="backslashreplace"))

    def warn_of_missing_reasons(self) -> None:
        if bare := [entry for entry in self.entries.values() if not entry.reason.strip()]:
            attack, attacker, victim, variable, _ = bare[0].key
            text = (
                f"{self.path} accepts {count(len(bare), 'finding')} without a reason, as {attack} "
                f"by {attacker} on {victim}'s {variable}; say why in each entry's \"reason\""
            )
            warnings.warn(printable(text), CCBNetWarning, stacklevel=3)

    def warn_of_missing_positions(self, parties: Iterable[str]) -> None:
        if missing := [party for party in parties if party not in self.positions]:
            text = (
                f"{self.path} does not hold the position of {', '.join(missing)}, so a change of "
                "settings that tells others more goes unnoticed unless an attack finds it; "
                "write the file again with --write-baseline, which keeps your reasons"
            )
            warnings.warn(printable(text), CCBNetWarning, stacklevel=3)


def read_baseline(path: Path) -> Baseline:
    advice = "mend it, or write a new one elsewhere with --write-baseline"
    try:
        plain = json.loads(
            read_text(path, StorageError, _MAX_BYTES),
            object_pairs_hook=_unique,
            parse_constant=_not_a_number,
        )
        if not isinstance(plain, dict) or plain.get("format") != FORMAT:
            raise ValueError(f'not a baseline, which starts with "format": "{FORMAT}"')
        if plain.get("version") not in range(1, VERSION + 1):
            raise StorageError(
                f"{path}: baseline version {plain.get('version')!r:.20} is not one that this "
                f"release reads (1 to {VERSION}); upgrade ccbnet-secure"
            )
        file = msgspec.convert(plain, _Stored)
    except json.JSONDecodeError as error:
        raise StorageError(
            f"{path}, line {error.lineno}: not JSON ({error.msg}); {advice}"
        ) from None
    except (ValueError, msgspec.ValidationError, RecursionError) as error:
        raise StorageError(printable(f"{path}: {str(error)[:200]}; {advice}")) from None
    entries, gaps = {e.key: e for e in file.accepted}, {gap.key: gap for gap in file.gaps}
    return Baseline(path, entries, file.margin, gaps, file.positions)


def baseline_to_rewrite(path: Path) -> Baseline:
    """What the file holds now, if it exists. Any other file is an error, and is left alone."""
    return read_baseline(path) if path.exists() else Baseline(path)


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(dict(pairs)) < len(pairs):
        raise ValueError("an object repeats a key, as after a bad merge")
    return dict(pairs)


def _not_a_number(text: str) -> float:
    raise ValueError(f"{text} is not a number that JSON allows")


def _json(value: object) -> str:
    return json.dumps(msgspec.to_builtins(value), ensure_ascii=False, allow_nan=False)


def _listed(items: Iterable[object]) -> str:
    return "[" + ",".join(f"\n  {_json(item)}" for item in items) + "\n]"


def _replace(path: Path, content: bytes) -> None:
    """In one step, so that a full disk or Ctrl-C cannot cost the reviewer's reasons."""
    target = path.resolve()
    draft = target.with_name(f".{target.name}.{os.getpid()}")
    try:
        draft.write_bytes(content)
        if target.exists():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    except OSError as error:
        raise StorageError(f"cannot write {path}: {error.strerror}") from None
    finally:
        draft.unlink(missing_ok=True)

"""The file of accepted findings, and whether a report passes against it."""

import json
import warnings
from pathlib import Path
from typing import Annotated, Any

import msgspec
from attrs import evolve, frozen

from audits.common.words import KNOWN, closest, count, printable
from audits.results.run import NEAR, Report, Result, Status
from ccbnet_secure._files.formats.text import read_text
from ccbnet_secure.errors import CCBNetWarning, StorageError

FORMAT = "ccbnet-baseline"
VERSION = 2  # adds the margin. A file without one is written as version 1, which all releases read.
_MAX_BYTES = 2**26

Key = tuple[str, str, str, str, str]


class Entry(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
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


class _File(msgspec.Struct, forbid_unknown_fields=True):
    format: str
    version: int
    accepted: list[Entry]
    margin: Annotated[float, msgspec.Meta(gt=0, lt=1)] | None = None


@frozen
class Baseline:
    path: Path
    entries: dict[Key, Entry]
    margin: float | None = None

    def warn_of_missing_reasons(self) -> None:
        if bare := [entry for entry in self.entries.values() if not entry.reason.strip()]:
            attack, attacker, victim, variable, _ = bare[0].key
            text = (
                f"{self.path} accepts {count(len(bare), 'finding')} without a reason, as {attack} "
                f"by {attacker} on {victim}'s {variable}; say why in each entry's \"reason\""
            )
            warnings.warn(printable(text), CCBNetWarning, stacklevel=3)


@frozen
class Verdict:
    """A report, split by a baseline. With `strict`, what is left untested fails it too."""

    report: Report
    baseline: Baseline | None
    new: tuple[Result, ...]
    stale: tuple[Entry, ...]
    strict: bool = False

    def accepted(self, result: Result) -> Entry | None:
        return (
            self.baseline.entries.get(key_of(result)) if self.baseline and result.finding else None
        )

    @property
    def inconclusive(self) -> list[Result]:
        return [result for result in self.report.results if result.status is Status.INCONCLUSIVE]

    @property
    def unsettled(self) -> bool:
        return bool(self.inconclusive or self.report.untested)

    @property
    def passed(self) -> bool:
        return not (self.new or self.stale or (self.strict and self.unsettled))

    @property
    def headline(self) -> str:
        noun = "new finding" if self.baseline else "finding"
        others = {
            "accepted finding": len(self.report.findings) - len(self.new),
            "stale baseline entry": len(self.stale),
            "declared leak": sum(result.declared for result in self.report.results),
            "inconclusive attempt": len(self.inconclusive),
        }
        parts = [count(len(self.new), noun) if self.new else f"no {noun}s"]
        parts += [count(number, what) for what, number in others.items() if number]
        word = "FAIL" if not self.passed else "INCONCLUSIVE" if self.inconclusive else "PASS"
        line = ", ".join(parts)
        if why := self.report.untested:
            word = "NOT TESTED" if self.passed else word
            what = "no shared table" if self.report.findings else "nothing"
            line = f"{what} was tested, as {why}; {line}"
        if nearest := closest(self.report.results):
            line += f"; {nearest}, against a margin of {self.report.margin or NEAR:g}"
        return f"{word}: {line}"


def key_of(result: Result) -> Key:
    leak = str(result.detail or result.status)
    if result.finding and not evolve(result, margin=None).finding:
        leak = "within-margin"  # so that accepting it does not accept a closer estimate
    return result.attack, result.attacker, result.victim, result.variable, leak


def judge(report: Report, baseline: Baseline | None = None, strict: bool = False) -> Verdict:
    """At the report's margin, or else at the baseline's."""
    report = _with_margin_of(baseline, report)
    entries = baseline.entries if baseline else {}
    found = {key_of(result) for result in report.findings}
    new = tuple(result for result in report.findings if key_of(result) not in entries)
    stale = (e for key, e in entries.items() if key not in found and not _left_out(e, report))
    return Verdict(report, baseline, new, tuple(stale), strict)


def _with_margin_of(baseline: Baseline | None, report: Report) -> Report:
    return report.at_margin(baseline.margin) if baseline and report.margin is None else report


def _left_out(entry: Entry, report: Report) -> bool:
    """A run of some attacks says nothing about the other built-in ones. A mistyped id is stale."""
    return entry.attack in KNOWN and entry.attack not in report.attacks


def read_baseline(path: Path) -> Baseline:
    advice = "mend it, or write a new one elsewhere with --write-baseline"
    try:
        plain = json.loads(read_text(path, StorageError, _MAX_BYTES), object_pairs_hook=_unique)
        if not isinstance(plain, dict) or plain.get("format") != FORMAT:
            raise ValueError(f'not a baseline, which starts with "format": "{FORMAT}"')
        if plain.get("version") not in (1, VERSION):
            raise StorageError(
                f"{path}: baseline version {plain.get('version')!r:.20} is not one that this "
                f"release reads (1 and {VERSION}); upgrade ccbnet-secure"
            )
        file = msgspec.convert(plain, _File)
    except json.JSONDecodeError as error:
        raise StorageError(
            f"{path}, line {error.lineno}: not JSON ({error.msg}); {advice}"
        ) from None
    except (ValueError, msgspec.ValidationError, RecursionError) as error:
        raise StorageError(f"{path}: {str(error)[:200]}; {advice}") from None
    return Baseline(path, {entry.key: entry for entry in file.accepted}, file.margin)


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(dict(pairs)) < len(pairs):
        raise ValueError("an object repeats a key, as after a bad merge")
    return dict(pairs)


def write_baseline(path: Path, report: Report, old: Baseline | None) -> Baseline:
    """Accept every finding. `old` keeps its margin, reasons, and entries for attacks not run."""
    before, report = old.entries if old else {}, _with_margin_of(old, report)
    keys = {key_of(result) for result in report.findings}
    keys |= {key for key, entry in before.items() if _left_out(entry, report)}
    entries = {key: before.get(key) or Entry(*key) for key in sorted(keys)}
    # One entry a line, so that a diff shows what was accepted.
    lines = [json.dumps(msgspec.to_builtins(e), ensure_ascii=False) for e in entries.values()]
    listed = ",".join(f"\n  {line}" for line in lines)
    version = "1" if report.margin is None else f'{VERSION}, "margin": {json.dumps(report.margin)}'
    text = f'{{"format": "{FORMAT}", "version": {version}, "accepted": [{listed}\n]}}\n'
    try:
        path.write_bytes(text.encode(errors="backslashreplace"))
    except OSError as error:
        raise StorageError(f"cannot write {path}: {error.strerror}") from None
    return Baseline(path, entries, report.margin)

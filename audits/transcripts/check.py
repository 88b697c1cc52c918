"""Check a set of transcripts, and say what was and was not checked."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import get_args

from attrs import evolve, frozen
from tqdm import tqdm

from audits.common.seating import seats
from audits.common.words import count
from audits.results.run import Departure, Report
from audits.results.transcripts import Check, TranscriptProblem, TranscriptReport
from audits.run.runner import Attacks
from audits.transcripts import agreed, earlier
from audits.transcripts.activity import Activities
from audits.transcripts.compare import CrossCheck
from audits.transcripts.file import File, check_signature
from audits.transcripts.index import temporary_index
from audits.transcripts.leaks import leaks, missing_views, unread_views
from audits.transcripts.reading import read
from ccbnet_secure._files.chain import BrokenChainError
from ccbnet_secure._files.federation_file import read_federation
from ccbnet_secure._node.net.identity import read_certificate
from ccbnet_secure.errors import InputError, StorageError

CHECKS: tuple[Check, ...] = get_args(Check)


@frozen(repr=False)
class Inspection:
    """`checked` says what each check covered, and lacks those that had nothing to work on.

    `agreed_members` are those of the federation file.
    """

    files: list[File]
    problems: list[TranscriptProblem]
    checked: dict[Check, str]
    not_checked: list[str]
    departures: list[Departure]
    activities: Activities
    agreed_members: tuple[str, ...] = ()


def transcript_paths(places: Iterable[Path]) -> list[Path]:
    """Each place is a transcript or a directory of them."""
    paths: list[Path] = []
    for place in places:
        if not place.exists():
            raise StorageError(f"{place} does not exist; give a directory of transcripts, or one")
        found = sorted(place.glob("[!.]*.jsonl")) if place.is_dir() else [place]
        if not found:
            raise StorageError(
                f"{place} holds no .jsonl file; record some with ccbnet query --transcripts DIR"
            )
        paths += found
    return list({path.resolve(): path for path in paths}.values())


def pinned_certificates(federation: Path) -> dict[str, str]:
    file = read_federation(federation)
    entries = {**file.parties, **file.helpers}.items()
    return {name: read_certificate(e.certificate) for name, e in entries if e.certificate}


def inspect_against(paths: Sequence[Path], federation: Path | None) -> Inspection:
    """Against the certificates and the settings in the `federation` file, if there is one."""
    if federation is None:
        inspection = inspect(paths)
        note = "Whether the members ran with the settings they agreed on. Pass --federation FILE."
        return evolve(inspection, not_checked=[*inspection.not_checked, note])
    settings, pinned = read_federation(federation), pinned_certificates(federation)
    agreed.check_usable(settings, federation)
    inspection = inspect(paths, pinned)
    found = agreed.departures(inspection.files, settings, federation)
    members = *settings.parties, *settings.helpers
    return evolve(inspection, departures=[*inspection.departures, *found], agreed_members=members)


def inspect(paths: Sequence[Path], pinned: Mapping[str, str] | None = None) -> Inspection:
    files, problems, sessions = [], [], 0
    with temporary_index() as index:
        for number, path in enumerate(tqdm(paths, "files", delay=2, leave=False, disable=None)):
            try:
                file, found = read(path, number, index)
            except BrokenChainError as error:
                index.forget(number)
                problems.append(TranscriptProblem("chain", path, error.line, error.cause))
                continue
            files.append(file)
            problems += [*check_signature(file, pinned or {}), *found]
        _check_one_run(files)
        comparison, activities = CrossCheck(files, index), Activities(files)
        for happening in index.sessions():
            comparison.add(happening)
            activities.add(happening)
            sessions += 1
        comparison.finish()
    problems += comparison.problems
    problems.sort(key=lambda problem: (CHECKS.index(problem.check), problem.path, problem.line))
    checked = _checked(files, bool(pinned), sessions, comparison.matched)
    notes = [f"Messages that {why}: {n:,}." for why, n in sorted(comparison.unmatched.items())]
    notes += [*earlier.not_checked(files), *_not_checked(files, len(paths), bool(pinned))]
    departures = [*comparison.departures(), *activities.past_limits()]
    return Inspection(files, problems, checked, notes, departures, activities)


def attack(inspection: Inspection, attacks: Attacks = None) -> Report | None:
    """Run the passive attacks, unless the files have problems or hold no complete set-up."""
    return None if inspection.problems else leaks(inspection.files, inspection.activities, attacks)


def report_on(
    inspection: Inspection, attacked: Report | None, skipped: bool = False
) -> TranscriptReport:
    """If the attacks were `skipped`, or a problem stopped them, what they missed is not listed.

    A member without a transcript escapes the other checks too, so that gap needs no attack.
    """
    files, skipped = inspection.files, skipped or bool(inspection.problems)
    audit = attacked or _without_attacks(files)
    missing = () if inspection.problems else tuple(missing_views(files, inspection.agreed_members))
    return TranscriptReport(
        {file.path: file.party for file in files},
        tuple(inspection.problems),
        inspection.checked,
        tuple(inspection.not_checked),
        inspection.activities.listed(),
        evolve(
            audit,
            departures=tuple(inspection.departures),
            left_out=missing if skipped else (*missing, *unread_views(files), *audit.left_out),
            skipped=skipped,
        ),
    )


def _without_attacks(files: Sequence[File]) -> Report:
    latest = max(
        (each for file in files for each in file.settings), key=lambda s: s.epoch, default=None
    )
    if latest is None:
        return Report("unknown", (), (), (), (), (), recorded=True)
    config = latest.config
    defences = tuple(config.defences.written())
    members = config.parties, config.helpers
    return Report(
        config.profile, defences, *members, (), (), committee=seats(config), recorded=True
    )


def _checked(files: Sequence[File], pinned: bool, sessions: int, matched: int) -> dict[Check, str]:
    records = sum(file.last_line for file in files)
    checked: dict[Check, str] = {"chain": f"{count(len(files), 'file')}, {records:,} records"}
    if signed := sum(bool(file.reader.signature) for file in files):
        against = "the pinned certificates" if pinned else "the certificates in the files"
        checked["signature"] = f"{count(signed, 'file')}, against {against}"
    if replayed := [file for file in files if file.replayed]:
        some = f", in {len(replayed)} of the files" if len(replayed) < len(files) else ""
        checked["replay"] = f"{count(sum(f.sent for f in replayed), 'message')} sent again{some}"
        checked["order"] = f"{count(sessions, 'session')} followed through the state machines"
    if len({file.party for file in files}) > 1:
        checked.setdefault("order", "across the files only: nothing arrives before it is sent")
        same = "recorded" if any(file.reader.redacted for file in files) else "the same"
        checked["agreement"] = f"{count(matched, 'message')} {same} at both ends"
    return checked


def _not_checked(files: Sequence[File], given: int, pinned: bool) -> Iterator[str]:
    signed = sum(bool(file.reader.signature) for file in files)
    if len(files) < given:
        yield "A file whose chain is broken takes part in no other check."
    if redacted := sum(file.reader.redacted for file in files):
        yield (
            f"In {count(redacted, 'redacted file')}: the replay, whether a message has the same "
            "contents at both ends, the approved questions and each party's own settings, and "
            "what leaked."
        )
    if signed and not pinned:
        yield (
            "Who signed: an editor can sign with a certificate of their own. Pass --federation "
            "with a file that pins the members' certificates."
        )
    if signed < len(files):
        yield "Who wrote the unsigned files: anyone can rewrite one consistently, hashes included."


def _check_one_run(files: Sequence[File]) -> None:
    """A node's runs have different chains. One process writes a single file for each member."""
    first: dict[tuple[str, str], File] = {}
    for file in files:
        other = first.setdefault((file.party, file.reader.chain.head * file.from_node), file)
        if other is not file and (file.sent or not file.from_node):
            raise InputError(
                f"{other.path} and {file.path} are copies, or come from different simulations, of "
                f"{file.party!r}; check one at a time"
            )

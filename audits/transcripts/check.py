"""Check a directory of transcripts, and say what was and was not checked."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import get_args

import numpy as np
from attrs import frozen

from attacks import Attack
from attacks.joint_query import JointQuery
from audits.common.transcript_file import Check, File, Problem, check_replay, check_signature
from audits.common.words import count
from audits.exposure.findings import of_recorded, with_exposure
from audits.exposure.recorded import recorded_answers
from audits.results.run import EXPOSURE, Report
from audits.run.runner import audit_views, named, observations_in
from audits.transcripts import earlier
from audits.transcripts.compare import Comparison
from ccbnet_secure._core.protocol.view import View
from ccbnet_secure._files.federation_file import read_federation
from ccbnet_secure._files.transcript import BrokenChainError, read_transcript
from ccbnet_secure._node.net.identity import read_certificate
from ccbnet_secure.errors import ConfigError, InputError, StorageError, TranscriptError

CHECKS: tuple[Check, ...] = get_args(Check)


@frozen(repr=False)
class Inspection:
    """`checked` says what each check covered, and lacks those that had nothing to work on."""

    files: list[File]
    problems: list[Problem]
    checked: dict[Check, str]
    not_checked: list[str]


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
    pinned = {
        name: read_certificate(entry.certificate)
        for name, entry in {**file.parties, **file.helpers}.items()
        if entry.certificate
    }
    if not pinned:
        raise ConfigError(f"{federation} pins no certificates; give the file that the nodes used")
    return pinned


def inspect(paths: Sequence[Path], pinned: Mapping[str, str] | None = None) -> Inspection:
    files, problems = [], []
    for path in paths:
        try:
            files.append(File.of(read_transcript(path)))
        except BrokenChainError as error:
            problems.append(Problem("chain", path, error.line, error.cause))
    broken = len(problems)
    _check_one_run(files)
    for file in files:
        problems += check_signature(file, pinned or {})
        problems += earlier.follow(file) if earlier.is_earlier(file) else check_replay(file)
    comparison = Comparison(files)
    problems += comparison.problems()

    signed = [file for file in files if file.transcript.signature]
    records = sum(file.last_line for file in files)
    passages = [passage for file in files if file.replayed for passage in file.passages]
    checked: dict[Check, str] = {"chain": f"{count(len(files), 'file')}, {records:,} records"}
    if signed:
        against = "the pinned certificates" if pinned else "the certificates in the files"
        checked["signature"] = f"{count(len(signed), 'file')}, against {against}"
    if replayed := sum(file.replayed for file in files):
        some = f", in {replayed} of the files" if replayed < len(files) else ""
        sessions = {passage.header.session for passage in passages}
        checked["replay"] = f"{count(sum(p.sent for p in passages), 'message')} sent again{some}"
        checked["order"] = f"{count(len(sessions), 'session')} followed through the state machines"
    if len({file.party for file in files}) > 1:
        checked.setdefault("order", "across the files only: nothing arrives before it is sent")
        checked["agreement"] = f"{count(comparison.matched, 'message')} the same at both ends"

    notes = [f"Messages that {why}: {n:,}." for why, n in comparison.unmatched.items()]
    notes += earlier.not_checked(files)
    if broken:
        notes.append("A file whose chain is broken takes part in no other check.")
    if signed and not pinned:
        notes.append(
            "Who signed: an editor can sign with a certificate of their own. Pass --federation "
            "FILE to check against the pinned ones."
        )
    if len(signed) < len(files):
        notes.append(
            "Who wrote the unsigned files: anyone can rewrite one consistently, hashes included."
        )
    problems.sort(key=lambda problem: (CHECKS.index(problem.check), problem.path, problem.line))
    return Inspection(files, problems, checked, notes)


def attack(inspection: Inspection, attacks: Sequence[str | Attack] | None = None) -> Report | None:
    """Run the passive attacks, unless the files are not intact or hold no complete set-up."""
    files = [file for file in inspection.files if file.replayed or file.prepared]
    if inspection.problems or not any(file.prepared for file in files):
        return None
    replayed, views = [file for file in files if file.replayed], _views(files)
    try:
        with np.errstate(all="ignore"):
            if any(file.prepared for file in replayed):
                report = audit_views(_views(replayed), attacks)
            elif EXPOSURE in named(attacks):
                report = audit_views(views, [JointQuery.id], partial(earlier.attackers, files))
            else:
                return None
            recorded = list(recorded_answers(files, whole=False))
            if recorded and EXPOSURE in named(attacks):
                observations = {party: observations_in(view) for party, view in views.items()}
                report = with_exposure(report, *of_recorded(files, recorded, observations))
            return report
    except (ValueError, LookupError, ArithmeticError) as error:
        if any(isinstance(chosen, Attack) for chosen in attacks or ()):
            raise  # its author needs the traceback
        # Replay never touches the parts of a restored set-up that no recorded query used.
        raise TranscriptError(
            f"the views replay, but the attacks cannot read them ({type(error).__name__}); a "
            "restored set-up may be forged. Check signatures with --federation and --no-attacks"
        ) from error


def _views(files: Iterable[File]) -> dict[str, View]:
    """A node's runs make one view, in the order of their names."""
    views: dict[str, View] = {}
    for file in files:
        views.setdefault(
            file.party, View(file.party, protocol=file.transcript.protocol)
        ).events += file.transcript.view.events
    return views


def _check_one_run(files: Sequence[File]) -> None:
    """A node's runs have different chains. One process writes a single file for each member."""
    first: dict[tuple[str, str], File] = {}
    for file in files:
        other = first.setdefault((file.party, file.transcript.head if file.from_node else ""), file)
        if other is not file and (file.passages or not file.from_node):
            raise InputError(
                f"{other.path} and {file.path} are copies, or come from different simulations, of "
                f"{file.party!r}; check one at a time"
            )

"""The check of transcripts as a function."""

import os
from collections.abc import Iterable

from attacks import Attack
from audits.results.transcripts import TranscriptReport
from audits.transcripts.check import attack, inspect_against, report_on, transcript_paths
from ccbnet_secure._common.arguments import as_path
from ccbnet_secure._simulation.federation import PathLike
from ccbnet_secure.errors import InputError


def check_transcripts(
    paths: PathLike | Iterable[PathLike],
    *,
    federation: PathLike | None = None,
    attacks: Iterable[str | Attack] | None = None,
) -> TranscriptReport:
    """Check transcripts as `ccbnet-audit transcript` does, and return the `TranscriptReport`.

    Each of the `paths` is a transcript or a directory of them. `federation` is the agreed
    `federation.toml`, whose certificates and settings the files must have. `attacks` are as for
    `audit`, and an empty list runs none.

    Raises `InputError` for a path or a file that cannot be read at all. A changed file or a leak
    raises nothing: pass the report to `assert_no_findings`.
    """
    places = (
        [paths]
        if isinstance(paths, str | os.PathLike) or not isinstance(paths, Iterable)
        else list(paths)
    )
    if not places:
        raise InputError("give at least one transcript, or a directory of them")
    found = transcript_paths(as_path(place, "a transcript") for place in places)
    agreed = None if federation is None else as_path(federation, "federation")
    chosen = [attacks] if isinstance(attacks, str | Attack) else attacks and list(attacks)
    inspection = inspect_against(found, agreed)
    if chosen is None or chosen:
        return report_on(inspection, attack(inspection, chosen))
    return report_on(inspection, None, skipped=True)

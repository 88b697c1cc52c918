"""Attack a federation of your own models, from Python or from a test. See docs/how-to/auditing.md.

Public are the names below, and the `ccbnet-audit` command. All else is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from audits.api.exposure import measure_exposure
    from audits.api.owner import audit_owner
    from audits.api.prove import assert_proved
    from audits.api.run import assert_no_findings, assert_recovered, audit
    from audits.api.transcripts import check_transcripts
    from audits.api.verify import assert_verified
    from audits.results.exposure import Exposure
    from audits.results.owner import OwnerReport
    from audits.results.run import Report, Result, Status
    from audits.results.transcripts import TranscriptReport

__all__ = [
    "Exposure",
    "OwnerReport",
    "Report",
    "Result",
    "Status",
    "TranscriptReport",
    "assert_no_findings",
    "assert_proved",
    "assert_recovered",
    "assert_verified",
    "audit",
    "audit_owner",
    "check_transcripts",
    "measure_exposure",
]

if not TYPE_CHECKING:  # a type checker that saw this would accept every misspelt import
    _HOMES = {
        "api.exposure": ["measure_exposure"],
        "api.owner": ["audit_owner"],
        "api.prove": ["assert_proved"],
        "api.run": ["assert_no_findings", "assert_recovered", "audit"],
        "api.verify": ["assert_verified"],
        "api.transcripts": ["check_transcripts"],
        "results.transcripts": ["TranscriptReport"],
        "results.exposure": ["Exposure"],
        "results.owner": ["OwnerReport"],
        "results.run": ["Report", "Result", "Status"],
    }

if not TYPE_CHECKING:  # or else a type checker would accept any name

    def __getattr__(name: str) -> object:
        """Names load on first use, so that `ccbnet-audit --help` needs no cryptography."""
        for home, names in _HOMES.items():
            if name in names:
                packages = import_module("ccbnet_secure._audit_packages")
                packages.check_visible("audits", "attacks", "threat_model")
                return getattr(import_module(f"audits.{home}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

"""Attack a federation of your own models, from Python or from a test. See docs/how-to/auditing.md.

Public are the names below, and the `ccbnet-audit` command. All else is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from audits.api.exposure import measure_exposure
    from audits.api.prove import assert_proved
    from audits.api.run import assert_no_findings, assert_recovered, audit
    from audits.results.exposure import Exposure
    from audits.results.run import Report, Result, Status

__all__ = [
    "Exposure",
    "Report",
    "Result",
    "Status",
    "assert_no_findings",
    "assert_proved",
    "assert_recovered",
    "audit",
    "measure_exposure",
]

if not TYPE_CHECKING:  # a type checker that saw this would accept every misspelt import

    def __getattr__(name: str) -> Any:
        """Loaded on first use, so that `ccbnet-audit --help` needs no cryptography."""
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        folder = "exposure" if "exposure" in name.lower() else "prove" if "prove" in name else "run"
        module = "results" if name[0].isupper() else "api"
        return getattr(import_module(f"audits.{module}.{folder}"), name)

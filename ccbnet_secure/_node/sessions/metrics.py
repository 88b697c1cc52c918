"""Counts and timings for a monitoring system, in Prometheus's text format.

Nothing here may name a member, variable or key, or depend on what an answer was.
"""

import time
from collections import defaultdict
from collections.abc import Mapping

from ccbnet_secure._node.sessions.turns import resident_bytes
from ccbnet_secure.errors import ImpossibleEvidenceError, PrecisionError, RefusedError

_BUCKETS = "0.03", "0.1", "0.3", "1", "3", "10", "30", "100", "+Inf"
_OUTCOMES = "answered", "refused", "failed", "cancelled"
_FAMILIES = {
    "up": ("gauge", "Whether the node answered its operator."),
    "ready": ("gauge", "Whether queries can be answered."),
    "set_up_version": ("gauge", "The set-up in use, or 0."),
    "open_sessions": ("gauge", "Queries and set-ups under way."),
    "peers_with_problems": ("gauge", "Peers that are absent, unwell or out of step."),
    "warnings": ("gauge", "Warnings in ccbnet status."),
    "certificate_expiry_seconds": ("gauge", "Until the first certificate in use expires."),
    "resident_memory_bytes": ("gauge", "On Linux; otherwise 0."),
    "cpu_seconds_total": ("counter", "Processor time."),
    "queries_total": ("counter", "This node's own queries."),
    "query_seconds": ("histogram", "How long its answered queries took."),
    "sessions_total": ("counter", "Queries and set-ups that it took part in."),
    "message_bytes_total": ("counter", "The protocol's traffic with peers."),
}


class Metrics:
    """Samples by name and labels, counted since the node started."""

    def __init__(self) -> None:
        self._samples: dict[str, float] = defaultdict(float)
        for outcome in _OUTCOMES:  # a rate needs the zero before the first event
            self.add("queries_total", 0, outcome=outcome)
        self._observe(0.0, 0)

    def add(self, name: str, amount: float = 1, **label: str) -> None:
        self._samples[name + "".join(f'{{{k}="{v}"}}' for k, v in label.items())] += amount

    def query_ended(self, error: BaseException | None, seconds: float) -> None:
        if error is None or isinstance(error, ImpossibleEvidenceError | PrecisionError):
            outcome = "answered"  # those two are answers as well, and as secret
            self._observe(seconds, 1)
        elif isinstance(error, Exception):
            outcome = "refused" if isinstance(error, RefusedError) else "failed"
        else:
            outcome = "cancelled"
        self.add("queries_total", outcome=outcome)

    def samples(self) -> dict[str, float]:
        process = {
            "resident_memory_bytes": resident_bytes(),
            "cpu_seconds_total": time.process_time(),
        }
        return {**self._samples, **process}

    def _observe(self, seconds: float, count: int) -> None:
        for bound in _BUCKETS:
            self.add("query_seconds_bucket", count * (seconds <= float(bound)), le=bound)
        self.add("query_seconds_sum", seconds)
        self.add("query_seconds_count", count)


def as_prometheus(samples: Mapping[str, float]) -> str:
    lines = []
    for family, (kind, text) in _FAMILIES.items():
        names = [family + end for end in ("", "_bucket", "_sum", "_count")]
        if own := [key for key in samples if key.partition("{")[0] in names]:
            lines += [f"# HELP ccbnet_{family} {text}", f"# TYPE ccbnet_{family} {kind}"]
            lines += [f"ccbnet_{key} {samples[key]:.15g}" for key in own]
    return "\n".join(lines)

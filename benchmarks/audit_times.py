"""How long the audit commands take, against the time that a CI job should have to wait."""

import subprocess
import sys
import time
from pathlib import Path

from benchmarks.cases import cases
from ccbnet_secure._core.protocol.config import PROFILES

AUDIT_SECONDS, VERIFY_SECONDS = 60, 120


def report(shared: Path) -> bool:
    met = []
    for case in cases(shared):
        if case.name.endswith("-4p-30-related"):
            models = sorted(map(str, case.folder.glob("*.bif")))
            for profile in PROFILES:
                arguments = ["run", *models, "--expose-all", "--profile", profile]
                met.append(_timed(f"run {case.name} {profile}", arguments, AUDIT_SECONDS))
    for arguments in ["verify"], ["verify", "--self-test"]:
        met.append(_timed(" ".join(arguments), arguments, VERIFY_SECONDS))
    return all(met)


def _timed(label: str, arguments: list[str], goal: int) -> bool:
    start = time.perf_counter()
    result = subprocess.run([sys.executable, "-m", "audits", *arguments], capture_output=True)
    seconds = time.perf_counter() - start
    print(f"{label:40} {seconds:5.1f} s (goal {goal}), exit code {result.returncode}", flush=True)
    return seconds <= goal and bool(result.stdout)  # a report, with findings or without

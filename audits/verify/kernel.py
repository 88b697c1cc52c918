"""The compiled kernels under Valgrind and under sanitisers, each in a process of its own."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Iterator
from pathlib import Path

from audits.results.verify import ExactResult, Failure, Verification
from audits.verify import kernel_calls
from ccbnet_secure import _core

CORE = Path(_core.__file__).parent
_SANITISERS = "-fsanitize=address,undefined", "-fno-sanitize-recover=all"
_IN_KERNEL = re.compile(r"\(kernel\.c:|/kernel\.abi3\.so\)")


def check(report: Verification) -> None:
    constant_time(report, 40)
    sanitised(report, 200)


def constant_time(report: Verification, cases: int) -> None:
    """Valgrind takes each secret for uninitialised, and reports a branch or address that uses one.

    That depends on the compiler, so the build in use is checked, as well as one from the source.
    """
    name = "constant time, under Valgrind"
    if not shutil.which("valgrind"):
        report.not_covered.append(f"{name}: install valgrind")
        return
    for folder, library in _built(report, name):
        builds = [library, *(CORE / folder).glob("kernel*.so")]
        done = _run(["valgrind", "-q", sys.executable, "-S"], "timing", folder, cases, builds)
        real, _, control = done.stderr.partition(kernel_calls.CONTROL)
        # Valgrind ends each report with an empty line.
        found = [each for each in re.split(r"==\d+== \n", real) if _IN_KERNEL.search(each)]
        if found:
            where = re.search(r"at 0x\w+: (.*)", found[0])
            detail = f"a branch or address depends on a secret, at {where[1] if where else '?'}"
            report.findings.append(Failure("kernel", folder, "", "", "", detail))
        elif done.returncode or not _IN_KERNEL.search(control):
            why = _last_words(done) if done.returncode else "Valgrind did not report the control"
            report.not_covered.append(f"{name}, of the {folder} kernel: {why}")
            continue
        quantity = "number of branches or addresses that depend on a secret"
        report.exact.append(ExactResult(name, folder, cases, quantity, str(len(found)), "0"))


def sanitised(report: Verification, cases: int) -> None:
    """Results must equal the reference's, and no bad argument may lead outside the memory."""
    name = "results and memory, under ASan and UBSan"
    for folder, library in _built(report, name, *_SANITISERS):
        asan = subprocess.check_output(["cc", "-print-file-name=libasan.so"], text=True).strip()
        more = {"LD_PRELOAD": asan, "ASAN_OPTIONS": "detect_leaks=0"}
        done = _run([sys.executable], "results", folder, cases, [library], **more)
        if kernel_calls.STARTED not in done.stdout:
            report.not_covered.append(f"{name}, of the {folder} kernel: {_last_words(done)}")
            continue
        if done.returncode:
            report.findings.append(Failure("kernel", folder, "", "", "", _last_words(done)))
        failed = str(int(bool(done.returncode)))
        report.exact.append(ExactResult(name, folder, cases, "number of failed runs", failed, "0"))


def _built(report: Verification, name: str, *flags: str) -> Iterator[tuple[str, Path]]:
    """Each kernel that has a source, compiled as for a wheel but for the `flags`."""
    include = f"-I{sysconfig.get_paths()['include']}"
    sources = sorted(CORE.glob("*/kernel.c"))
    if not (sources and shutil.which("cc")):
        report.not_covered.append(f"{name}: it needs the kernels' source and a C compiler, cc")
        return
    for source in sources:
        with tempfile.TemporaryDirectory() as folder:
            library = Path(folder, "kernel.so")
            command = ["cc", "-O3", "-g", "-shared", "-fPIC", *flags, include, str(source)]
            done = subprocess.run([*command, "-o", library], capture_output=True, text=True)
            if done.returncode:
                report.not_covered.append(f"{name}: cc fails on {source}: {_last_words(done)}")
            else:
                yield source.parent.name, library


def _run(
    python: list[str], mode: str, folder: str, cases: int, builds: list[Path], **more: str
) -> subprocess.CompletedProcess[str]:
    command = [*python, "-P", kernel_calls.__file__, mode, folder, str(cases), *map(str, builds)]
    environment = {"PYTHONMALLOC": "malloc", "PYTHONPATH": str(CORE.parents[1]), **more}
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)


def _last_words(done: subprocess.CompletedProcess[str]) -> str:
    lines = [line for line in done.stderr.splitlines() if not line.startswith("==")]
    telling = [line for line in lines if "SUMMARY" in line or "runtime error" in line]
    return (telling or lines or [f"it ended with status {done.returncode}"])[-1][:300]

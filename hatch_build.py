"""Builds the two kernels where there is a C compiler. Without one, Python's integers do the work.

Run as a script, it builds each kernel in place if its source is newer.
"""

import os
import shlex
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

SOURCE = Path("ccbnet_secure/_core/crypto/kernel.c")
TRANSFER_SOURCE = Path("ccbnet_secure/_core/transfer/kernel.c")
HEADER = SOURCE.with_name("limbs.h")
LIBRARIES = {source: source.with_suffix(".abi3.so") for source in (SOURCE, TRANSFER_SOURCE)}


def compile_kernel(root: Path, target: Path, *flags: str, source: Path = SOURCE) -> bool:
    link = ["-undefined", "dynamic_lookup"] if sys.platform == "darwin" else []
    include = sysconfig.get_paths()["include"]
    command = [*shlex.split(os.environ.get("CC", "cc")), "-O3", "-shared", "-fPIC", *link, *flags]
    command += [f"-I{include}", str(root / source), "-o", str(target)]
    try:
        subprocess.run(command, check=True)
    except (OSError, subprocess.CalledProcessError) as error:
        print(f"the kernel was not built, so queries will be slower: {error}", file=sys.stderr)
        return False
    return True


class Kernel(BuildHookInterface):  # type: ignore[type-arg]
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._folder = tempfile.TemporaryDirectory()
        root, editable = Path(self.root), version == "editable"
        for source, library in LIBRARIES.items():
            target = root / library if editable else Path(self._folder.name, source.parent.name)
            if compile_kernel(root, target, source=source) and not editable:
                build_data["force_include"][str(target)] = str(library)
                build_data.update(pure_python=False, infer_tag=True)


if __name__ == "__main__":
    here = Path(__file__).parent
    for source, library in LIBRARIES.items():
        built, changed = here / library, max((here / p).stat().st_mtime for p in (source, HEADER))
        stale = not built.exists() or built.stat().st_mtime < changed
        if stale and not compile_kernel(here, built, source=source):
            sys.exit(1)

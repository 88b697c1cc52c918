"""Builds the ring kernel where there is a C compiler. Without one, Python's integers do the work.

Run as a script, it builds the kernel in place if the source is newer.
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
LIBRARY = SOURCE.with_suffix(".abi3.so")


def compile_kernel(root: Path, target: Path, *flags: str) -> bool:
    link = ["-undefined", "dynamic_lookup"] if sys.platform == "darwin" else []
    include = sysconfig.get_paths()["include"]
    command = [*shlex.split(os.environ.get("CC", "cc")), "-O3", "-shared", "-fPIC", *link, *flags]
    command += [f"-I{include}", str(root / SOURCE), "-o", str(target)]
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
        target = root / LIBRARY if editable else Path(self._folder.name, LIBRARY.name)
        if compile_kernel(root, target) and not editable:
            build_data["force_include"][str(target)] = str(LIBRARY)
            build_data.update(pure_python=False, infer_tag=True)


if __name__ == "__main__":
    here = Path(__file__).parent
    built = here / LIBRARY
    if not built.exists() or built.stat().st_mtime < (here / SOURCE).stat().st_mtime:
        sys.exit(not compile_kernel(here, built))

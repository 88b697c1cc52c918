"""The packages that are installed beside this one, under names that a reviewer may use too."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

PACKAGES = ("audits", "attacks", "threat_model")
_HOME = Path(__file__).resolve().parents[1]


def hidden() -> dict[str, Path]:
    """For each package that another one hides, where Python finds that other one."""
    origins = {name: spec.origin for name in PACKAGES if (spec := find_spec(name))}
    found = {name: Path(origin).resolve() for name, origin in origins.items() if origin}
    return {name: path for name, path in found.items() if path.parent != _HOME / name}


def check_visible(importer: str, *needed: str) -> None:
    """Raises `ImportError` with the cause, before a missing submodule raises one without it."""
    for name, path in hidden().items():
        if name in needed:
            raise ImportError(
                f"ccbnet-secure's package {importer!r} needs its own package {name!r}, but Python "
                f"finds {path} first. Rename that one, or move it inside a package of your own. "
                "The ccbnet-audit command works beside it as it is",
                name=name,
            )


def main(argv: Sequence[str] | None = None) -> int:
    """The `ccbnet-audit` command, which must start even if `audits` is hidden."""
    if hidden():
        sys.path.insert(0, str(_HOME))
    code: int = import_module("audits.cli").main(argv)
    return code

"""Loads a reviewer's own attack or roles, named as `MODULE:NAME` or `FILE.py:NAME`."""

import importlib
import pkgutil
import runpy
import sys
from pathlib import Path

from ccbnet_secure._audit_packages import PACKAGES
from ccbnet_secure.errors import ConfigError


def load(text: str, what: str) -> object:
    """A module may also lie in the working directory. Raises `ConfigError`."""
    source, _, name = text.rpartition(":")
    if not (source and name):
        raise ConfigError(f"name {what} as MODULE:NAME or FILE.py:NAME, not as {text!r}")
    if (here := str(Path.cwd())) not in sys.path:
        sys.path.append(here)
    _reach_into_namesakes()
    try:
        if source.endswith(".py"):
            return runpy.run_path(source)[name]
        return pkgutil.resolve_name(text)
    except Exception as error:  # importing runs the reviewer's code, which may raise anything
        problem = f"cannot load {what} {text}: {type(error).__name__}: {error}"
        raise ConfigError(problem + _clash(source, name)) from None


def _reach_into_namesakes() -> None:
    """So `attacks.mine` is found in the reviewer's `attacks` folder. Our own modules come first."""
    for package in map(importlib.import_module, PACKAGES):
        theirs = [Path(entry, package.__name__).absolute() for entry in sys.path]
        package.__path__ = list(
            dict.fromkeys([*package.__path__, *[str(path) for path in theirs if path.is_dir()]])
        )


def _clash(module: str, name: str) -> str:
    package = module.partition(".")[0]
    if package not in PACKAGES or module.endswith(".py"):
        return ""
    file = f"{module.replace('.', '/')}{'/__init__' * (module == package)}.py"
    return (
        f". ccbnet-secure has a package called {package} too, and its modules hide yours of the "
        f"same name. Name your file instead, as in {file}:{name}"
    )

"""Which code does the arithmetic: a folder's compiled kernel if it was built, or else Python."""

import os
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

_PACKAGE = __name__.rpartition(".")[0]


def _is_compiled(package: str) -> bool:
    return not os.environ.get("CCBNET_NO_KERNEL") and find_spec(f"{package}.kernel") is not None


COMPILED = _is_compiled(_PACKAGE)
DESCRIPTION = "compiled kernel" if COMPILED else "Python integers, no compiled kernel"


def load(package: str = _PACKAGE) -> ModuleType:
    return import_module(f"{package}.{'kernel' if _is_compiled(package) else 'reference'}")

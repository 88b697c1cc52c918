"""Which code does the ring arithmetic: the compiled kernel if it was built, or else Python."""

import os
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

_PACKAGE = __name__.rpartition(".")[0]
COMPILED = not os.environ.get("CCBNET_NO_KERNEL") and find_spec(f"{_PACKAGE}.kernel") is not None
DESCRIPTION = "compiled kernel" if COMPILED else "Python integers, no compiled kernel"


def load() -> ModuleType:
    return import_module(f"{_PACKAGE}.{'kernel' if COMPILED else 'reference'}")

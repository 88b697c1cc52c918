"""Confidential inference over Bayesian networks that several parties own.

Public are the names below, `ccbnet_secure.errors` and `ccbnet_secure.roles`. All else is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ccbnet_secure._version import __version__ as __version__
from ccbnet_secure.errors import CCBNetError

if TYPE_CHECKING:
    from ccbnet_secure._common.posterior import Posterior
    from ccbnet_secure._node.operator.client import NodeClient
    from ccbnet_secure._simulation.federation import Federation

__all__ = ["CCBNetError", "Federation", "NodeClient", "Posterior"]

# Loaded on first use, so that `ccbnet --help` and `ccbnet check` need no cryptography.
_HOMES = {
    "Federation": "_simulation.federation",
    "NodeClient": "_node.operator.client",
    "Posterior": "_common.posterior",
}

if not TYPE_CHECKING:  # a type checker that saw this would accept every misspelt import

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)

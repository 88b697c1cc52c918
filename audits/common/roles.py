"""Internal: a reviewer's own role classes, for `verify` and `prove`."""

import importlib
import sys
from collections.abc import Mapping

from ccbnet_secure._core.protocol.machine import State
from ccbnet_secure._host import Overrides
from ccbnet_secure.errors import ConfigError


def load_roles(text: str) -> Overrides:
    module, _, attribute = text.partition(":")
    if not (module and attribute):
        raise ConfigError(f"--roles needs the form MODULE:ATTRIBUTE, not {text!r}")
    sys.path.append(".")
    try:
        roles = getattr(importlib.import_module(module), attribute)
    except Exception as error:  # importing runs the reviewer's code, which may raise anything
        raise ConfigError(f"cannot load {text}: {type(error).__name__}: {error}") from None
    return checked_roles(roles, text)


def checked_roles(roles: object, name: str) -> Overrides:
    if (
        not isinstance(roles, Mapping)
        or not roles
        or not all(
            isinstance(old, type)
            and isinstance(new, type)
            and issubclass(old, State)
            and issubclass(new, old)
            for old, new in roles.items()
        )
    ):
        raise ConfigError(f"{name} must map state classes to their subclasses")
    return roles

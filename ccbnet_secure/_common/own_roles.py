"""A user's own role classes, which run in place of the library's."""

from collections.abc import Mapping
from typing import Any

from ccbnet_secure._core.protocol.machine import State
from ccbnet_secure.errors import ConfigError

Roles = Mapping[type[Any], type[State]]  # a mapping's keys are invariant, hence `Any`
"""Maps the library's role classes to the subclasses that you want to run in their place."""


def as_roles(roles: object) -> Roles:
    return {} if roles is None or roles == {} else checked_roles(roles, "roles")


def checked_roles(roles: object, name: str) -> Roles:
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
        raise ConfigError(
            f"{name} must map state classes to their subclasses, as in "
            "{roles.Contributor: MyContributor}"
        )
    return dict(roles)


def stacked(inner: Roles, outer: Roles) -> Roles:
    """Where both replace one state, the `outer` class runs first, and `super()` is the inner."""
    both = {
        state: type(inner[state].__name__, (outer[state], inner[state]), {})
        for state in inner.keys() & outer.keys()
        if inner[state] is not outer[state]
    }
    return {**inner, **outer, **both}

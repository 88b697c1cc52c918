"""A reviewer's own role classes, as the commands take them."""

from audits.common import plugins
from ccbnet_secure._common.own_roles import checked_roles as checked_roles
from ccbnet_secure._host import Overrides


def load_roles(text: str) -> Overrides:
    return checked_roles(plugins.load(text, "the roles"), text)

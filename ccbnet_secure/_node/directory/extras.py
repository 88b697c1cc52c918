"""What to say when an install that holds only a sealed node's dependencies meets more."""

from importlib.util import find_spec

from ccbnet_secure.errors import ConfigError


def not_installed(module: str | None, user: str) -> ConfigError:
    return ConfigError(
        f"{user} needs the Python module {str(module).partition('.')[0]}, which is not installed. "
        "An install for a sealed node leaves it out; pip install . in the clone adds everything"
    )


def check_installed(profile: str, normaliser: str = "ckks") -> None:
    """Now, and not in the middle of a set-up, where only the error's type could be told."""
    from ccbnet_secure._host import profiles

    user = f"the {profile} profile"
    try:
        profiles.first_states(profile, "set-up")
    except ModuleNotFoundError as error:
        raise not_installed(error.name, user) from None
    if profile != "sealed" and normaliser == "ckks" and not find_spec("tenseal"):
        raise not_installed("tenseal", user)

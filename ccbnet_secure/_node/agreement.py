"""Whether two members want the same public settings, and which committee a set-up gets.

The committee is the one setting that a federation file can leave open. Were it always the first
members by name, a party that joins could take the helper's seat, and two business partners would
hold both shares. So a node *pins* the committee of its first set-up, and accepts another only if
its own file names it. A member that has neither takes the default, or what the seated ones pin.
"""

from collections.abc import Mapping

import attrs

from ccbnet_secure._core.protocol.config import Config
from ccbnet_secure._node.control import Greeting
from ccbnet_secure._node.settings import Seats, seats_of
from ccbnet_secure.errors import CCBNetError, ConfigError

_TO_CHANGE = "To change it, every member writes the same committee = [...] in its federation.toml"


class SettingsDifferError(ConfigError):
    """Passes when the other operator has made the same change."""


def required_seats(config: Config, pinned: Seats) -> Seats:
    """The committee on which a member insists. Empty if it has none, or needs none."""
    return config.committee or (pinned if seats_of(config) else ())


def fulfils(agreed: Config, wanted: Config, pinned: Seats) -> bool:
    """Whether a set-up with the `agreed` settings is what a member wants."""
    seats = required_seats(wanted, pinned) if seats_of(wanted) else ()
    return _terms(agreed) == _terms(wanted) and seats_of(agreed) == seats


def check_same(name: str, config: Config, other: str, theirs: Config) -> None:
    """Raises with each public setting on which two members disagree, the committee aside."""
    ours, others = _terms(config), _terms(theirs)
    if differences := [
        f"{key} is {ours[key]!r} for {name} and {others[key]!r} for {other}"
        for key in ours
        if ours[key] != others[key]
    ]:
        raise SettingsDifferError(
            f"the federation files differ: {'; '.join(differences)}. Make them agree, and run "
            "ccbnet update on each node whose file changed"
        )


def check_same_seats(name: str, seats: Seats, other: str, theirs: Seats) -> None:
    if seats and theirs and seats != theirs:
        raise SettingsDifferError(
            f"the committee is {list(seats)} for {name} and {list(theirs)} for {other}. "
            f"{_TO_CHANGE}, and runs ccbnet update"
        )


def check_adoptable(
    name: str, seats: Seats, greetings: Mapping[str, Greeting | CCBNetError]
) -> None:
    """For a member that insists on no committee, and is offered another than the default.

    `greetings` are those of the other seated members. So no caller can choose the seats alone.
    """
    for greeting in greetings.values():
        if isinstance(greeting, CCBNetError):
            raise greeting
        if greeting.pinned != seats:
            raise SettingsDifferError(
                f"{name} has not agreed to the committee {list(seats)}. To agree, its operator "
                "writes that as committee in its federation.toml, and runs ccbnet update"
            )


def seated(config: Config, seats: Seats) -> Config:
    """The settings with that committee, or with the default if `seats` is empty."""
    if not seats or seats == seats_of(config):
        return config
    if gone := [member for member in seats if member not in config.members]:
        raise SettingsDifferError(
            f"the committee is {list(seats)}, and {gone[0]!r} is no longer a member. "
            f"{_TO_CHANGE}, and runs ccbnet update"
        )
    return attrs.evolve(config, committee=seats)


def _terms(config: Config) -> dict[str, object]:
    terms = attrs.asdict(config, recurse=False) | {"defences": config.defences.written()}
    del terms["committee"]
    return terms

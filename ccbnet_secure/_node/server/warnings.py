"""What a node's operator should know, though queries go on."""

from collections.abc import Collection, Mapping

from ccbnet_secure._core.protocol.config import PartyInput
from ccbnet_secure._node.control import Greeting
from ccbnet_secure._node.directory.node_file import digest
from ccbnet_secure._node.net.identity import NOTICE, certificates_in, fingerprint, lapse
from ccbnet_secure._node.net.transport import Peers
from ccbnet_secure._node.settings import Membership
from ccbnet_secure._node.state.releases import ReleaseHistory

_NAMES_SHOWN = 8


def expiring(peers: Peers, name: str, operator: str) -> list[str]:
    lapses = (lapse(*pin, ahead=NOTICE) for pin in pins_in_use(peers, name, operator))
    return list(filter(None, lapses))


def pins_in_use(peers: Peers, name: str, operator: str) -> list[tuple[str, str, str]]:
    """Each certificate, whose it is, and the option of `rotate` that replaces it."""
    pins = [(peers.identity.certificate, name, "")]
    pins += [(operator, "the operator", " --operator")] if operator else []
    for member, peer in peers.pinned.items():  # the earlier of two may be the one in use
        pins += [(certificate, member, "") for certificate in certificates_in(peer.certificate)]
    return pins


def about_rotations(peers: Peers, greetings: Mapping[str, Greeting]) -> list[str]:
    warnings, own = [], fingerprint(peers.identity.certificate)
    for name, greeting in greetings.items():
        pin = peers.pinned[name].certificate if name in peers.pinned else ""
        if greeting.shows in map(fingerprint, certificates_in(pin)[1:]):
            warnings.append(
                f"{name} has switched to its new key, and the old one still works here; take up "
                "its certificate file again"
            )
        if own in greeting.accepts[1:]:
            warnings.append(f"{name} still accepts your old key; send it your certificate file")
    return warnings


def about_files(wanted: Membership) -> list[str]:
    changed = [path for path, known in wanted.sources.items() if digest(path) != known]
    advice = "has changed since the last update; run ccbnet update to take it up"
    return [*wanted.notes, *(f"{path} {advice}" for path in changed)]


def about_releases(history: ReleaseHistory, own: PartyInput, columns: Collection[str]) -> list[str]:
    """Where `coarsen` and `observation_epsilon` now promise less than they would have at first."""
    rounded = [variable for variable in own.network.states if own.factor_of(variable)]
    exact = [variable for variable in rounded if history.released_exactly(variable)]
    again = [
        f"{variable} ({others + 1} in all)"
        for variable in rounded
        if (others := history.other_roundings(own, variable))
    ]
    randomised = columns if own.observation_epsilon else ()
    draws = {v: earlier for v in randomised if (earlier := history.other_draws(own, v))}
    seen = [variable for variable, earlier in draws.items() if None in earlier]
    spent = [
        f"{variable} ({sum(filter(None, [*earlier, own.observation_epsilon])):g} in all)"
        for variable, earlier in draws.items()
        if any(earlier)
    ]
    texts = {
        "this node has released these tables exactly before, and coarsen cannot take that back: "
        "{}": exact,
        "this node has released different roundings of these tables, and each one narrows the "
        "range that stays open: {}": again,
        "this node has released these columns exactly before, so observation_epsilon protects only "
        "the keys that nobody had asked about: {}": seen,
        "these columns were released under another observation_epsilon, secret or list of states "
        "before, so the epsilon of a cell adds up: {}": spent,
    }
    return [text.format(_listed(names)) for text, names in texts.items() if names]


def _listed(names: list[str]) -> str:
    more = len(names) - _NAMES_SHOWN
    return ", ".join(names[:_NAMES_SHOWN]) + (f" and {more:,} more" if more > 0 else "")

"""Why a session that this node began has come to rest, or to its deadline, unfinished."""

from collections.abc import Iterable

from ccbnet_secure._node.control import Greeting
from ccbnet_secure._node.net.transport import Peers
from ccbnet_secure._node.sessions.exchange import Exchange
from ccbnet_secure.errors import CCBNetError, PeerError, RepeatedMessageError


async def culprit(exchange: Exchange, peers: Peers, members: Iterable[str]) -> CCBNetError:
    fault = exchange.fault.as_error() if exchange.fault and exchange.remaining else None
    if fault and not isinstance(fault, RepeatedMessageError):  # which an absence can cause
        return fault
    greetings = await peers.greet(members)
    for greeting in greetings.values():
        if isinstance(greeting, CCBNetError):
            return greeting
    if fault:
        return fault
    slow = [m for m, g in greetings.items() if isinstance(g, Greeting) and g.computing]
    name, purpose = exchange.session.initiator, exchange.session.purpose
    cause = f"still computing: {', '.join(slow)}" if slow else "every member answers now"
    setting = f"{purpose.replace('-', '_')}_timeout"
    if exchange.tenths and not slow:
        cause += f", and it was {exchange.tenths}0% done; add evidence, or have all raise that"
    return PeerError(f"the {purpose} did not end within {name}'s {setting}; {cause}")

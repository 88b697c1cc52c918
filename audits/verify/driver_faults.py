"""Faults that leave each role's messages as specified, so that only paired worlds can find them."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from unittest.mock import patch

from attrs import evolve

from audits.common.faults import Fault
from ccbnet_secure._core.crypto.psi import Intersector
from ccbnet_secure._host import Host
from ccbnet_secure._node.server import asking
from ccbnet_secure._simulation import driver
from ccbnet_secure.errors import CCBNetError, PrecisionError


@contextmanager
def _id_digests_last_query(module: Any, name: str) -> Iterator[None]:
    """The id of the second query after a set-up ends with a digest of the first one."""
    ask, set_up, sound, asked = Host.ask, Host.set_up, getattr(module, name), list[str]()

    def asks(host: Host, session: Any, question: Any) -> Any:
        asked.append(hashlib.sha256(repr(question.evidence).encode()).hexdigest()[:8])
        return ask(host, session, question)

    def setting_up(host: Host, *given: Any) -> Any:
        asked.clear()
        return set_up(host, *given)

    def making(*given: Any) -> str:
        digest = asked[0] if len(asked) == 1 else ""
        asked.extend([""] * bool(digest))
        return str(sound(*given))[: -len(digest) or None] + digest

    with patch.multiple(Host, ask=asks, set_up=setting_up), patch.object(module, name, making):
        yield


@contextmanager
def _precision_remembered() -> Iterator[None]:
    """After "out of range", the host asks its next query with more bits."""
    ask, close, narrow = Host.ask, Host.close, set[str]()

    def asks(host: Host, session: Any, question: Any) -> Any:
        bits = 100 * (host.name in narrow)
        narrow.discard(host.name)
        return ask(host, session, evolve(question, precision=bits))

    def closing(host: Host, session: Any) -> None:
        if isinstance(host.failure(session), PrecisionError):
            narrow.add(host.name)
        close(host, session)

    with patch.multiple(Host, ask=asks, close=closing):
        yield


def _talkative_receipts() -> Any:
    """A node's receipt has the text of its own error, in place of nothing."""
    from ccbnet_secure._node import control
    from ccbnet_secure._node.sessions.relay import Relay

    sound = Relay._receipt

    def receipt(relay: Relay, exchange: Any) -> control.Receipt:
        if isinstance(exchange.outcome, CCBNetError):
            return control.Receipt(control.Fault.of(exchange.outcome))
        return sound(relay, exchange)

    return patch.object(Relay, "_receipt", receipt)


def _one_key_for_both_sets() -> Any:
    sound = Intersector.new

    def new(*given: Any) -> Intersector:
        made = sound(*given)
        return evolve(made, server_key=made.client_key)

    return patch.object(Intersector, "new", new)


_IDS = ("SealedRequest.header", "Shapes.header")
# Each with the kind of check that is meant to find it.
DRIVER_FAULTS = {
    "pairs": (
        Fault(
            "session id digests a query",
            _IDS,
            context=lambda: _id_digests_last_query(driver, "_session_id"),
        ),
        Fault(
            "host remembers a failure",
            ("Call.formats", "Shapes.precision"),
            context=_precision_remembered,
        ),
        Fault("one PSI key for both sets", ("PsiOffer.request",), context=_one_key_for_both_sets),
    ),
    "nodes": (
        Fault(
            "receipt has an error's text",
            ("reply to Start.fault", "reply to Deliver.fault"),
            context=_talkative_receipts,
        ),
        Fault(
            "node's session id digests a query",
            _IDS,
            context=lambda: _id_digests_last_query(asking, "new_id"),
        ),
    ),
}

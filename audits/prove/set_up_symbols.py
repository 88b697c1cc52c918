"""Set-up with symbols in place of the tables' values, so that no value steers it unseen."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from types import ModuleType
from typing import Any
from unittest.mock import patch

import numpy as np

from audits.prove import boundary
from audits.prove.symbols import Trace, is_symbol, shadow
from audits.prove.veil import rebuilt
from audits.results.prove import Stopped, Unproved
from ccbnet_secure._core.protocol import extent, wire
from ccbnet_secure._core.setup import blur
from ccbnet_secure._host import Host, Packet


@contextmanager
def tables_hidden(
    hosts: Mapping[str, Host], modules: Sequence[ModuleType], step: int
) -> Iterator[None]:
    """Raises `Stopped` from the call of a host in which a table's value decides anything."""
    trace, earlier = Trace(), {name: dict(host.prepared) for name, host in hosts.items()}

    def hidden(member: str, value: Any) -> Any:
        def hide(leaf: Any) -> Any:
            return trace.secret(f"{member}'s tables", leaf) if type(leaf) is np.ndarray else leaf

        return rebuilt(value, hide)

    def watched(method: Callable[..., list[Packet]]) -> Callable[..., list[Packet]]:
        def call(host: Host, *given: Any) -> list[Packet]:
            packets = method(host, *hidden(host.name, given))
            for reason, secret in trace.escapes:
                # A member that gives up sends a refusal to all, so that is a way out in any step.
                to = next((name for name in hosts if name != host.name), "")
                place = [(p.header.recipient, p.header.kind) for p in packets] or [(to, "Refusal")]
                raise Stopped(Unproved(step, host.name, *place[0], "", reason, secret))
            return packets

        return call

    def reading(function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*given: Any) -> Any:
            before = len(trace.escapes)
            result = function(*_plain(given))
            del trace.escapes[before:]
            return _plain(result)

        return call

    with ExitStack() as stack:
        stack.enter_context(boundary.replaced(modules, np, boundary.numpy_on_symbols(trace)))
        # These may read the values. The specification works out again the extents, and all bytes
        # that are sent. The notices go to the member's own operator.
        for reader in extent.extents, wire.pack, blur.update_notices:
            stack.enter_context(boundary.replaced(modules, reader, reading(reader)))
        for name in "set_up", "receive":
            stack.enter_context(patch.object(Host, name, watched(getattr(Host, name))))
        for name, host in hosts.items():
            host.prepared.update(hidden(name, host.prepared))
        try:
            yield
        finally:
            for name, host in hosts.items():
                for epoch, prepared in host.prepared.items():
                    host.prepared[epoch] = earlier.get(name, {}).get(epoch) or _plain(prepared)


def _plain(value: Any) -> Any:
    return rebuilt(value, lambda leaf: shadow(leaf) if is_symbol(leaf) else leaf)

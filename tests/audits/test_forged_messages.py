"""Crashes that fuzzing found in `Host.receive`."""

import msgspec
import pytest

from ccbnet_secure._core.protocol import wire
from ccbnet_secure._host import Host
from ccbnet_secure._paper.messages import Duties
from ccbnet_secure.errors import ProtocolError
from tests.support import example_models, simulate


def test_a_duty_listed_twice_is_a_named_error(monkeypatch):
    deliver = Host.receive

    def doubling(host, sender, data):
        header, message = wire.decode(data)
        if isinstance(message, Duties) and host.name == "vendor":
            data = wire.encode(header, msgspec.structs.replace(message, duties=message.duties * 2))
        return deliver(host, sender, data)

    monkeypatch.setattr(Host, "receive", doubling)
    with pytest.raises(ProtocolError):
        simulate(example_models(), profile="paper", normaliser="sharing")

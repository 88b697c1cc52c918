"""Plays a scene on a `Federation`, and notes all that its driver hands to each host."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any
from unittest.mock import patch

import msgspec

from audits.common.pairs.scene import Scene, Step
from audits.common.pairs.traffic import Traffic
from ccbnet_secure._core.protocol.config import PartyInput
from ccbnet_secure._host import Host
from ccbnet_secure._simulation.federation import Federation
from ccbnet_secure.errors import CCBNetError, CCBNetWarning


def play(scene: Scene) -> Traffic:
    traffic, federations = Traffic(), list[Federation]()

    def perform(step: Step) -> None:
        if step.action == "restart":
            federations[0].update(step.party, *step.arguments)
        elif step.action not in ("status", "observe"):
            getattr(federations[0], step.action)(step.party, *step.arguments, **step.options)

    with _tapped(traffic):
        follow(scene, traffic, lambda: federations.append(Federation(scene.blueprint)), perform)
    return traffic


def follow(
    scene: Scene, traffic: Traffic, set_up: Callable[[], object], perform: Callable[[Step], object]
) -> None:
    """A step that fails does not end the scene, unless it is the first set-up."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CCBNetWarning)
        for step in (None, *scene.steps):
            try:
                perform(step) if step else set_up()
                traffic.outcomes.append("")
            except CCBNetError as error:
                traffic.outcomes.append(type(error).__name__)
                if step is None:
                    return


@contextmanager
def _tapped(traffic: Traffic) -> Iterator[None]:
    receive, set_up, close = Host.receive, Host.set_up, Host.close

    def receiving(host: Host, sender: str, data: bytes) -> Any:
        traffic.message(host.name, sender, data)
        return receive(host, sender, data)

    def setting_up(host: Host, session: Any, *rest: Any) -> Any:
        public = [each for each in rest if not isinstance(each, PartyInput)]
        told = msgspec.to_builtins({"session": session, "settings": public})
        traffic.call(host.name, "the driver", "set_up", told, None)
        return set_up(host, session, *rest)

    def closing(host: Host, session: Any) -> None:
        traffic.call(host.name, "the driver", "close", msgspec.to_builtins(session), None)
        close(host, session)

    with patch.multiple(Host, receive=receiving, set_up=setting_up, close=closing):
        yield

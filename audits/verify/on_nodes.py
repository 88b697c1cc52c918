"""Plays a scene on real nodes, on loopback, and notes every call and reply between them.

The nodes share this process, so that planted faults and a reviewer's roles reach them. They are
made by `ccbnet init`, run as under `ccbnet serve`, and talk gRPC over TLS. The tap is on gRPC's
side, so it sees whatever a node sends.
"""

import asyncio
import io
import logging
import socket
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import grpc
from attrs import define, field

from audits.common.pairs.in_process import follow
from audits.common.pairs.scene import Scene, Step
from audits.common.pairs.traffic import Traffic
from audits.verify import node_files
from ccbnet_secure._node.operator.client import NodeClient
from ccbnet_secure._node.server.node import Node
from ccbnet_secure._node.server.serve import serve
from ccbnet_secure.cli import main
from ccbnet_secure.errors import ConfigError

_QUIET_SECONDS = 0.01
_caller: ContextVar[str] = ContextVar("caller")


class _Loop(asyncio.SelectorEventLoop):
    def add_signal_handler(self, *_: object) -> None:
        """Ctrl-C is for the verification, and not for the nodes."""


@define(eq=False, repr=False)
class Nodes:
    """Each run starts from a copy of the same new directories, and so has the same certificates."""

    root: Path
    addresses: dict[str, str]
    runner: asyncio.Runner
    now: float = field(factory=lambda: time.time() + 60)  # after the certificates begin

    def play(self, scene: Scene) -> Traffic:
        """Time stands still, since a session's id holds it. Only operators start a set-up."""
        with tempfile.TemporaryDirectory(dir=self.root) as folder:
            node_files.write(scene.blueprint, self.root, Path(folder), self.addresses)
            run = _Run(
                Path(folder),
                {name: self.addresses[name] for name in scene.blueprint.config().members},
            )
            with (
                patch.object(grpc.aio, "secure_channel", run.tapping(grpc.aio.secure_channel)),
                patch.object(time, "time", partial(self._time, time.time)),
                patch.object(Node, "set_up_when_possible", lambda node: None),
            ):
                self.runner.run(run.play(scene))
        return run.traffic

    def _time(self, true: Callable[[], float]) -> float:
        """gRPC's deadlines need the true time."""
        ours = sys._getframe(1).f_globals.get("__name__", "").startswith("ccbnet_secure.")
        return self.now if ours else true()


@contextmanager
def nodes(*members: str) -> Iterator[Nodes]:
    with ExitStack() as stack:
        root = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="ccbnet-verify-")))
        addresses = {name: _reserved(stack) for name in members}
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()) as said:
            if any(main(["init", str(root / name)]) for name in members):
                raise ConfigError(f"cannot make the nodes: {said.getvalue()}")
        stack.enter_context(patch.object(logging.getLogger("ccbnet_secure"), "disabled", True))
        yield Nodes(root, addresses, stack.enter_context(asyncio.Runner(loop_factory=_Loop)))


def _reserved(stack: ExitStack) -> str:
    """Bound and never listening, so that nobody else is given the port between two runs."""
    holder = stack.enter_context(socket.socket())
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind(("127.0.0.1", 0))
    address = f"127.0.0.1:{holder.getsockname()[1]}"
    if sys.platform != "linux":  # elsewhere the node could not bind beside it
        holder.close()
    return address


@define(eq=False, repr=False)
class _Run:
    folder: Path
    addresses: dict[str, str]
    traffic: Traffic = field(factory=Traffic)
    serving: list[asyncio.Task[None]] = field(factory=list)
    under_way: int = 0
    calls: int = 0

    async def play(self, scene: Scene) -> None:
        loop = asyncio.get_running_loop()

        def perform(step: Step) -> None:
            try:
                if step.action in ("update", "restart") and step.arguments:
                    node_files.write_model(self.folder / step.party, step.arguments[0])
                if step.action == "restart":
                    asyncio.run_coroutine_threadsafe(self._start(), loop).result()
                self._operate(step)
            finally:
                asyncio.run_coroutine_threadsafe(self._come_to_rest(), loop).result()

        try:
            await self._start()
            first = Step("fab", "update")
            await asyncio.to_thread(follow, scene, self.traffic, lambda: perform(first), perform)
        finally:
            await self._stop()

    def _operate(self, step: Step) -> None:
        if step.action in ("update", "restart"):
            caller = step.options.get("called_by", step.party)
            step = Step(caller, "update", options={"force": step.action == "restart"})
        with NodeClient(self.folder / step.party) as client:
            getattr(client, step.action)(*step.arguments, **step.options)

    async def _start(self) -> None:
        """One after the other, so that they draw their lasting secrets in one order."""
        await self._stop()
        for name in self.addresses:
            listening = asyncio.Event()
            _caller.set(name)  # each task that the node starts inherits it
            work = serve(self.folder / name, None, False, lambda _: listening.set())  # noqa: B023
            self.serving.append(node := asyncio.create_task(work))
            node.add_done_callback(lambda _: listening.set())  # noqa: B023
            await listening.wait()
            if node.done():
                node.result()

    async def _stop(self) -> None:
        for node in self.serving:
            node.cancel()
        await asyncio.gather(*self.serving, return_exceptions=True)
        self.serving.clear()

    async def _come_to_rest(self) -> None:
        before = -1
        while self.under_way or self.calls != before:
            before = self.calls
            await asyncio.sleep(_QUIET_SECONDS)

    def tapping(self, dial: Any) -> Any:
        def tapped(target: str, *rest: Any, **options: Any) -> _Channel:
            (callee,) = [name for name, at in self.addresses.items() if target.endswith(at)]
            return _Channel(dial(target, *rest, **options), _caller.get(), callee, self)

        return tapped


@define(eq=False, repr=False)
class _Channel:
    """It offers no other kind of call, so a node cannot send anything past it."""

    channel: Any
    caller: str
    callee: str
    run: _Run

    def get_state(self) -> Any:
        return self.channel.get_state()

    def close(self) -> Any:
        return self.channel.close()

    def unary_unary(self, path: str) -> Any:
        run, name, note = self.run, path.rpartition("/")[2], self.run.traffic.call

        async def call(request: bytes, timeout: float) -> bytes:
            session = note(self.callee, self.caller, name, request, None)
            run.under_way += 1
            try:
                reply: bytes = await self.channel.unary_unary(path)(request, timeout=timeout)
            except grpc.RpcError as error:
                failure = [str(error.code()), error.details()]
                note(self.caller, self.callee, f"failure of {name}", failure, session)
                raise
            finally:
                run.under_way, run.calls = run.under_way - 1, run.calls + 1
            answer = f"{'refusal of' if any(reply[:1]) else 'reply to'} {name}"
            note(self.caller, self.callee, answer, reply[1:], session)
            return reply

        return call

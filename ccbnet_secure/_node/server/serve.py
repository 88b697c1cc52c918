"""Run the node of a directory until it is told to stop."""

import asyncio
import os
import signal
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

from ccbnet_secure._common.log import log
from ccbnet_secure._files.transcript import TranscriptWriter
from ccbnet_secure._node.directory.membership import load_membership
from ccbnet_secure._node.directory.node_file import STATE_FILE, NodeFile
from ccbnet_secure._node.net.identity import Identity
from ccbnet_secure._node.server.node import Node
from ccbnet_secure._node.sessions.worker import Worker
from ccbnet_secure._node.state.errors import StateInUseError
from ccbnet_secure._node.state.locks import restoring
from ccbnet_secure._node.state.store import Store

_TICK_SECONDS, _DAY = 0.25, 86400.0
_PATIENCE_SECONDS, _PATIENCE_SECONDS_AFTER_RESTORE = 1.5, 600.0


async def serve(
    directory: Path, transcripts: Path | None, new_state: bool, say: Callable[[str], None]
) -> None:
    """A restore makes it let go of its files, and then start again from the restored ones."""
    stopping = asyncio.Event()
    for number in signal.SIGINT, signal.SIGTERM:
        asyncio.get_running_loop().add_signal_handler(number, stopping.set)
    directory = NodeFile.read(directory).directory
    workers: list[Worker] = []
    in_use_since = 0.0
    while not stopping.is_set():
        if restoring(directory):
            await _tick(stopping)
            continue
        file = NodeFile.read(directory)
        identity = file.identity()
        try:
            opening = Store.in_place_of_lost if new_state and not workers else Store
            store = opening(directory / STATE_FILE, file.name)
        except StateInUseError:
            # By a restore that has just begun, or by a command that found the node stopped.
            in_use_since = in_use_since or time.monotonic()
            patience = _PATIENCE_SECONDS_AFTER_RESTORE if workers else _PATIENCE_SECONDS
            if time.monotonic() - in_use_since > patience and not restoring(directory):
                raise
            await _tick(stopping)
            continue
        in_use_since = 0.0
        workers.append(worker := Worker(file.name, store))
        try:
            if transcripts:
                worker.record(_transcript(transcripts, file.name, identity, len(workers)))
            await _run(file, worker, stopping, say)
        finally:
            worker.stop()
    if any(worker.busy for worker in workers):  # Python would wait for their threads
        sys.stderr.flush()
        os._exit(0)


async def _run(
    file: NodeFile, worker: Worker, stopping: asyncio.Event, say: Callable[[str], None]
) -> None:
    listen, load = file.listen_address(), partial(load_membership, file, worker.store)
    node = Node(worker, file.identity, file.operator_certificate, file.limits, load)
    await node.start(listen)
    try:
        say(f"{file.name} is listening on {listen}")
        if worker.store.approvals.unconfirmed:
            say(f"It was restored, and answers nobody until: ccbnet approve {file.directory}")
        node.set_up_when_possible()
        warned = -_DAY
        while not stopping.is_set() and not restoring(file.directory):
            if time.time() - warned > _DAY:
                warned = time.time()
                for warning in node.expiring():
                    say(f"warning: {warning}")
            await _tick(stopping)
        log.info("stopping")
    finally:
        await node.stop()


async def _tick(stopping: asyncio.Event) -> None:
    with suppress(TimeoutError):
        await asyncio.wait_for(stopping.wait(), _TICK_SECONDS)


def _transcript(directory: Path, name: str, identity: Identity, run: int) -> TranscriptWriter:
    stem = f"{name}.{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}-{os.getpid()}"
    stem += f"-{run}" if run > 1 else ""
    return TranscriptWriter(
        directory, name, stem=stem, certificate=identity.certificate, sign=identity.sign
    )

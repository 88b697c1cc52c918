"""Run the node of a directory until it is told to stop."""

import asyncio
import os
import signal
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from ccbnet_secure._files.transcript import TranscriptWriter
from ccbnet_secure._node.identity import read_certificate
from ccbnet_secure._node.node import Node
from ccbnet_secure._node.node_file import OPERATOR_CERTIFICATE, STATE_FILE, NodeFile
from ccbnet_secure._node.store import Store
from ccbnet_secure._node.worker import Worker


async def serve(
    file: NodeFile, transcripts: Path | None, new_state: bool, on_ready: Callable[[str], None]
) -> None:
    name, identity, listen = file.name, file.identity(), file.listen_address()
    operator = read_certificate(file.directory / OPERATOR_CERTIFICATE)
    store = Store(file.directory / STATE_FILE, name, create=new_state)
    worker = Worker(name, store)
    try:
        if transcripts:
            stem = f"{name}.{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}-{os.getpid()}"
            worker.record(
                TranscriptWriter(
                    transcripts,
                    name,
                    stem=stem,
                    certificate=identity.certificate,
                    sign=identity.sign,
                )
            )
        node = Node(worker, identity, operator, file.limits, partial(file.load, store.blur_secret))
        stopping = asyncio.Event()
        for number in signal.SIGINT, signal.SIGTERM:
            asyncio.get_running_loop().add_signal_handler(number, stopping.set)
        await node.start(listen)
        on_ready(listen)
        node.set_up_when_possible()
        await stopping.wait()
        await node.stop()
    finally:
        worker.stop()

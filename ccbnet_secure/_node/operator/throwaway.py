"""One process of a `Cluster`. Its standard input is a two-way pipe to the parent."""

import asyncio
import logging
import os
import threading
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import TypeVar

from attrs import frozen

from ccbnet_secure._core.protocol.config import Config, PartyInput
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.wire import pack, unpack
from ccbnet_secure._files.transcript import TranscriptWriter
from ccbnet_secure._node.control import Fault
from ccbnet_secure._node.net.identity import Identity
from ccbnet_secure._node.observations.rules import as_cells
from ccbnet_secure._node.server.node import Node
from ccbnet_secure._node.sessions.worker import Worker
from ccbnet_secure._node.settings import CEILINGS, LOOPBACK, Membership, Peer, RowSource
from ccbnet_secure._node.state.store import Store
from ccbnet_secure.errors import CCBNetError

T = TypeVar("T")
LAST_SECONDS = 2.0  # for a transcript that is being written when the parent goes


@frozen(eq=False, repr=False)
class Briefing:
    name: str
    identity: Identity
    operator: str
    config: Config
    own: PartyInput
    observations: dict[str, dict[str, str]]
    columns: tuple[str, ...]
    exact_keys: bool
    transcripts: bytes | None


@frozen(eq=False, repr=False)
class Report:
    """How set-up ended. `failure` is an error of this member's own."""

    prepared: Prepared | None
    failure: Fault | None


async def _serve(pipe: Connection, briefing: Briefing, worker: Worker) -> None:
    async def receive(kind: type[T]) -> T:
        return unpack(await asyncio.to_thread(pipe.recv_bytes), kind)

    def reply(value: object) -> None:
        pipe.send_bytes(pack(None))
        pipe.send_bytes(pack(value))

    name, identity = briefing.name, briefing.identity
    if briefing.transcripts:
        directory, certificate = Path(os.fsdecode(briefing.transcripts)), identity.certificate
        worker.record(
            TranscriptWriter(directory, name, certificate=certificate, sign=identity.sign)
        )
    membership = Membership(
        briefing.config, briefing.own, {}, RowSource(exact_keys=briefing.exact_keys)
    )
    node = Node(
        worker,
        lambda: identity,
        lambda: briefing.operator,
        CEILINGS,
        lambda *_: membership,
        share_costs=True,
    )
    reply(await node.start(f"{LOOPBACK}:0"))
    membership.peers.update(await receive(dict[str, Peer]))
    del membership.peers[name]
    node.pin()
    reply(True)
    while True:
        await receive(type(None))
        error = node.participant.own_failure
        reply(Report(node.epochs.prepared, Fault.of(error) if error else None))


def main() -> None:
    logging.disable()  # the parent reports every error
    pipe = Connection(0)
    with suppress(EOFError, OSError):
        briefing = unpack(pipe.recv_bytes(), Briefing)
        store = Store(None, briefing.name)
        rows = ((key, as_cells(row)) for key, row in briefing.observations.items())
        store.rows.put(briefing.columns, rows, lambda key, _: key)
        worker = Worker(briefing.name, store)
        try:
            asyncio.new_event_loop().run_until_complete(_serve(pipe, briefing, worker))
        except CCBNetError as error:
            pipe.send_bytes(pack(Fault.of(error)))
        finally:
            threading.Timer(LAST_SECONDS, os._exit, [0]).start()
            worker.stop()
    os._exit(0)


if __name__ == "__main__":
    main()

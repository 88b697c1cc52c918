"""A throwaway federation: one process for each member, on loopback.

Keys, models and state travel over pipes and stay in memory, and each process ends when its pipe
closes. So nothing is left behind, however the parent ends.
"""

import os
import subprocess
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import Self, TypeVar

from attrs import evolve

from ccbnet_secure._common.askers import Asker
from ccbnet_secure._common.likelihood import Likelihood
from ccbnet_secure._common.notices import warn_after_set_up
from ccbnet_secure._common.observations import check_key, checked_observations
from ccbnet_secure._common.posterior import Posterior
from ccbnet_secure._core.model.names import unknown
from ccbnet_secure._core.protocol.wire import pack, unpack
from ccbnet_secure._files.private_file import check_absent
from ccbnet_secure._node.control import Fault
from ccbnet_secure._node.net.identity import Identity
from ccbnet_secure._node.operator import throwaway
from ccbnet_secure._node.operator.client import NodeClient
from ccbnet_secure._node.operator.throwaway import Briefing, Report
from ccbnet_secure._node.settings import CEILINGS, LOOPBACK, Peer
from ccbnet_secure._simulation.blueprint import Blueprint
from ccbnet_secure.errors import CCBNetError, PeerError

T = TypeVar("T")
_PATIENCE_SECONDS = 600.0


class Cluster:
    """Use it in a `with` block, which starts the processes and runs set-up."""

    def __init__(self, blueprint: Blueprint, transcripts: Path | None = None) -> None:
        config, self._operator = blueprint.config(), Identity.generate()
        self._briefings, self._rows = {}, {}
        for name in config.members:
            own = blueprint.input_of(name, config, os.urandom(32))
            rows = blueprint.observations.get(name, {})
            self._rows[name] = rows = checked_observations(
                name, own.network, rows, config.exact_names, name in blueprint.exact_keys
            )
            if transcripts:
                check_absent(transcripts / f"{name}.jsonl")
            self._briefings[name] = Briefing(
                name,
                Identity.generate(),
                self._operator.certificate,
                config,
                own,
                {key: dict(row) for key, row in rows.items()},
                self._rows[name].columns,
                name in blueprint.exact_keys,
                os.fsencode(transcripts) if transcripts else None,
            )
        self._parties = config.parties
        self._pipes: dict[str, Connection] = {}
        self._processes: list[subprocess.Popen[bytes]] = []
        self._clients: dict[str, NodeClient] = {}

    def __enter__(self) -> Self:
        try:
            self._start()
            self._set_up()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        for client in self._clients.values():
            client.close()
        for pipe in self._pipes.values():
            pipe.close()
        for process in self._processes:
            with suppress(subprocess.TimeoutExpired):
                process.wait(2 * throwaway.LAST_SECONDS)
            process.kill()
            process.wait()

    def query(
        self,
        party: str,
        targets: Iterable[str],
        evidence: Mapping[str, str] | None = None,
        *,
        key: str | None = None,
        likelihood: Likelihood | None = None,
        precision: int = 0,
    ) -> Posterior:
        """As `Federation.query`, with the same `cost`."""
        if party not in self._parties:
            raise unknown("party", party, self._parties)
        if key is not None:
            check_key(key, self._rows, party)
        client = self._clients[party]
        return client.query(targets, evidence, key=key, likelihood=likelihood, precision=precision)

    def _asker(self, party: str) -> Asker:
        asker = self._clients[party]._asker()
        return evolve(asker, query=partial(self.query, party), observations=self._rows)

    def _start(self) -> None:
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
        for name in self._briefings:
            self._pipes[name], theirs = Pipe()
            with theirs:
                self._processes.append(
                    subprocess.Popen(
                        [sys.executable, "-P", "-m", throwaway.__name__],
                        stdin=theirs.fileno(),
                        stdout=subprocess.DEVNULL,
                        env=environment,
                        start_new_session=True,  # Ctrl-C is for the parent, which then ends them
                    )
                )
        peers = {}
        for name, port in self._ask_all(self._briefings, int).items():
            peers[name] = Peer(f"{LOOPBACK}:{port}", self._briefings[name].identity.certificate)
            self._clients[name] = NodeClient._at(name, self._operator, peers[name], CEILINGS)
        self._ask_all(dict.fromkeys(peers, peers), bool)

    def _set_up(self) -> None:
        failure = None
        try:
            self._clients[self._parties[0]].update()
        except CCBNetError as error:
            failure = error
        reports = self._ask_all(dict.fromkeys(self._pipes), Report)
        if failure:  # as in one process, the first-hand error, which names the variable
            faults = (r.failure for r in reports.values() if r.failure)
            raise next((fault.as_error() for fault in faults), failure)
        warn_after_set_up(
            [report.prepared for report in reports.values() if report.prepared], set()
        )

    def _ask_all(self, requests: Mapping[str, object], kind: type[T]) -> dict[str, T]:
        replies = {}
        try:
            for name, request in requests.items():
                self._pipes[name].send_bytes(pack(request))
            for name in requests:
                if not self._pipes[name].poll(_PATIENCE_SECONDS):
                    raise EOFError
                if fault := unpack(self._pipes[name].recv_bytes(), Fault | None):  # type: ignore[arg-type]
                    raise fault.as_error()
                replies[name] = unpack(self._pipes[name].recv_bytes(), kind)
        except (EOFError, OSError):
            raise PeerError(f"the process of {name} has ended or hangs; is memory short?") from None
        return replies

"""The Python interface to a running node, for its operator."""

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Self, TypeVar

import grpc

from ccbnet_secure._common.arguments import as_evidence, as_key, as_names, as_threshold
from ccbnet_secure._common.askers import Asker, Names
from ccbnet_secure._common.frames import query_frame
from ccbnet_secure._common.likelihood import Likelihood, as_likelihood
from ccbnet_secure._common.marginals import Marginals, marginals
from ccbnet_secure._common.posterior import Posterior
from ccbnet_secure._core.protocol.question import checked_precision
from ccbnet_secure._core.protocol.wire import pack
from ccbnet_secure._node.control import Ask, Status, Update
from ccbnet_secure._node.directory.node_file import NodeFile, digest
from ccbnet_secure._node.net.identity import Identity, lapse
from ccbnet_secure._node.net.transport import SERVICE, explain, open_channel, unwrap
from ccbnet_secure._node.operator.progress import showing_progress
from ccbnet_secure._node.settings import Limits, Peer
from ccbnet_secure.errors import ConfigError, InputError, PeerError, RefusedError

T = TypeVar("T")
_SLACK_SECONDS = 30.0  # the node's own deadline comes first, since it can name the cause


class NodeClient:
    """Asks through the node in `directory`, with that node's operator key. Thread-safe."""

    _file: NodeFile | None = None
    _key_files: tuple[Path, ...] = ()

    def __init__(self, directory: str | os.PathLike[str]) -> None:
        file = NodeFile.read(directory)
        self._connect(file.name, *file.operator(), file.limits)
        self._file = file
        self._key_files = *file.operator_files(), file.certificate_path()

    @classmethod
    def _at(cls, name: str, operator: Identity, node: Peer, limits: Limits) -> Self:
        client = cls.__new__(cls)
        client._connect(name, operator, node, limits)
        return client

    def _connect(self, name: str, operator: Identity, node: Peer, limits: Limits) -> None:
        self.name, self._operator, self._node, self._limits = name, operator, node, limits
        self._channel: Any = None
        self._closed: Any = None
        self._digests: list[bytes] = []

    def query(
        self,
        targets: str | Iterable[str],
        evidence: Mapping[str, str] | None = None,
        *,
        key: str | int | None = None,
        likelihood: Likelihood | None = None,
        precision: int = 0,
    ) -> Posterior:
        """The joint posterior of the targets. Its `cost` is what this node sent and received.

        An interrupt, `close` or the end of this process cancels the query on every node.
        """
        names, observed = as_names(targets, "a target"), as_evidence(evidence)
        timeout = self._limits.query_timeout + self._limits.set_up_timeout
        weights, ticket = as_likelihood(likelihood), os.urandom(8).hex()
        ask = Ask(names, observed, as_key(key), checked_precision(precision), ticket, weights)
        with showing_progress(lambda: self._call("Progress", ask.ticket, int, _SLACK_SECONDS)):
            return self._call("Ask", ask, Posterior, timeout)

    def marginals(
        self,
        variables: str | Iterable[str] | None = None,
        evidence: Mapping[str, str] | None = None,
        *,
        key: str | int | None = None,
        likelihood: Likelihood | None = None,
        precision: int = 0,
    ) -> Marginals:
        """Each variable's own distribution, by one query for each; by default, all it can name."""
        options = {"key": key, "likelihood": likelihood, "precision": precision}
        return marginals(self._asker(), variables, evidence, **options)

    def query_frame(
        self,
        targets: str | Iterable[str],
        frame: Any,
        *,
        key_column: str | None = None,
        precision: int = 0,
    ) -> Any:
        """One query for each row of a DataFrame, whose gaps are unobserved."""
        return query_frame(self._asker(), targets, frame, key_column, precision)

    def update(self, *, threshold: int | None = None, force: bool = False) -> bool:
        """Have the node read its federation file and model again. Returns whether set-up ran.

        The model is taken up if it differs in more than `threshold` variables from the one in use.
        """
        threshold = None if threshold is None else as_threshold(threshold)
        timeout = 2 * self._limits.set_up_timeout  # it may have to wait for another's
        return self._call("Update", Update(threshold, bool(force)), bool, timeout)

    def status(self) -> Status:
        """The node's set-up version, peers, budgets and approved questions."""
        return self._call("Status", None, Status, self._limits.query_timeout)

    def _asker(self) -> Asker:
        return Asker(self._names, self.query)

    def _names(self) -> Names:
        return self._call("Names", None, Names, self._limits.set_up_timeout)

    def _flush(self) -> None:
        """Have the node store all of its record."""
        self._call("Flush", None, type(None), 0)

    def _rekey(self) -> None:
        """Have the node read its own key and certificate again."""
        self._call("Rekey", None, type(None), self._limits.query_timeout)

    def close(self) -> None:
        channel, self._channel = self._channel, None
        if channel:
            self._closed = channel
            channel.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _call(self, method: str, request: object, kind: type[T], timeout: float) -> T:
        try:
            data = pack(request)
        except UnicodeEncodeError:
            raise InputError("a name in the query is not valid Unicode; check the locale") from None
        channel = self._current_channel()
        try:
            call = channel.unary_unary(f"{SERVICE}/{method}")
            return unwrap(call(data, timeout=timeout + _SLACK_SECONDS), kind, self.name)
        except (grpc.RpcError, ValueError) as error:  # the latter from a closed channel
            self._channel = None  # the next call connects at once, with no back-off
            if channel is self._closed or isinstance(error, ValueError):
                raise RefusedError("the call was cancelled, since its client was closed") from None
            raise explain(error, "its operator", self.name, self._node.address) from None

    def _current_channel(self) -> Any:
        """A new one after a rotation, since the old one could not connect again."""
        channel, digests = self._channel, list(map(digest, self._key_files))
        if self._file and (not channel or digests != self._digests):
            with suppress(ConfigError, OSError):  # as when a file is being edited
                self._operator, self._node = self._file.operator()
                channel, self._channel, self._digests = None, None, digests
        if problem := lapse(self._operator.certificate, "the operator", " --operator"):
            raise PeerError(problem)
        if problem := lapse(self._node.certificate, self.name):
            raise PeerError(problem)
        if not channel:
            channel = self._channel = open_channel(grpc, self._operator, self._node, -1)
        return channel

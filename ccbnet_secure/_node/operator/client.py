"""The Python interface to a running node, for its operator."""

import os
import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, Self, TypeVar

import grpc

from ccbnet_secure._common.arguments import as_evidence, as_key, as_name, as_names, as_threshold
from ccbnet_secure._common.askers import Asker
from ccbnet_secure._common.chunks import Answers, Chunk
from ccbnet_secure._common.frames import query_frame
from ccbnet_secure._common.likelihood import Likelihood, as_likelihood
from ccbnet_secure._common.marginals import Marginals, marginals
from ccbnet_secure._common.posterior import Posterior
from ccbnet_secure._core.protocol.question import checked_precision
from ccbnet_secure._node import calls
from ccbnet_secure._node.calls import Call
from ccbnet_secure._node.control import Approve, Approved, Ask, Observed, Status, Update
from ccbnet_secure._node.directory.node_file import NodeFile, digest
from ccbnet_secure._node.net import transport
from ccbnet_secure._node.net.identity import Identity, lapse
from ccbnet_secure._node.observations import sources
from ccbnet_secure._node.operator.progress import showing_progress
from ccbnet_secure._node.settings import Limits, Peer
from ccbnet_secure.errors import (
    CCBNetError,
    CCBNetWarning,
    ConfigError,
    InputError,
    PeerError,
    RefusedError,
    VersionError,
)

Q = TypeVar("Q")
T = TypeVar("T")
_SLACK_SECONDS = 30.0  # the node's own deadline comes first, since it can name the cause
_FAULTS_SHOWN = 5


class NodeClient:
    """A connection to your own running node, through which you ask, update it and add rows.

    `directory` is the one that `ccbnet init` made, and the client uses the operator's key in it.
    The constructor raises `ConfigError` if those files are unusable. It connects on the first
    call, and again after the node restarts. Threads can share one client. Close it when you are
    done, or use it in a `with` block.

    Every call raises `PeerError` if the node cannot be reached, and `VersionError` if the node
    runs another release. `name` is the member whose node it is.
    """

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
        """Return the joint posterior of the targets in the combined model, given the evidence.

        With a `key`, each party adds its own row of observations for that key. A party that has
        no such row adds nothing, and you are not told. `likelihood` is soft evidence, and
        `precision` widens the range of the arithmetic by so many bits. The posterior's `cost` is
        what this node sent and received.

        Raises `InputError` for a name or state that this party cannot use, `RefusedError` if a
        member declines, `ImpossibleEvidenceError` or `PrecisionError` if there is no answer, and
        `PeerError` if a member is absent or late. Owners may have charged for a query that fails.
        An interrupt, `close` or the end of this process cancels the query on every node.
        """
        names, observed = as_names(targets, "a target"), as_evidence(evidence)
        weights, ticket = as_likelihood(likelihood), os.urandom(8).hex()
        ask = Ask(names, observed, as_key(key), checked_precision(precision), ticket, weights)
        with showing_progress(lambda: self._call(calls.PROGRESS, ask.ticket, _SLACK_SECONDS)):
            return self._call(calls.ASK, ask, self._asking_seconds)

    def marginals(
        self,
        variables: str | Iterable[str] | None = None,
        evidence: Mapping[str, str] | None = None,
        *,
        key: str | int | None = None,
        likelihood: Likelihood | None = None,
        precision: int = 0,
    ) -> Marginals:
        """Return each variable's own distribution; by default, of all that this party can name.

        The other arguments and the errors are those of `query`.
        """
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
        """Ask for the targets once for each row of a DataFrame, and return a frame of answers.

        Each column is evidence, in which a gap is unobserved, and `key_column` holds keys. A row
        that fails has its error in the result, and stops no other. After a lost connection or a
        restarted node the batch goes on, and a `RepeatWarning` says how many rows may have been
        charged twice. Raises `InputError`, before it asks anything, for an unusable column or cell.
        """
        return query_frame(self._asker(), targets, frame, key_column, precision)

    def observe(self, rows: Any) -> Observed:
        """Store rows of this party's observations. Each replaces the row that its key had.

        `rows` is a mapping such as `{"lot-17": {"Etch": "deep"}}`, a DataFrame with a column or
        index of keys, or the path of a CSV or Parquet file. The rows are on disk, and in use, when
        this returns.

        Returns how many rows were `stored`, and the place and fault of each that was `refused`. A
        bad row, or a key that is given twice, is refused alone, with a `CCBNetWarning`. Raises
        `InputError`, with nothing stored, if `rows` is unusable as a whole.
        """
        is_path = isinstance(rows, str | os.PathLike)
        observed = self._observe(rows, self._file.encoding() if self._file and is_path else None)
        for text in observed.warnings:
            warnings.warn(text, CCBNetWarning, stacklevel=2)
        if refused := observed.refused:
            text = f"rows refused: {len(refused):,}. {'; '.join(refused[:_FAULTS_SHOWN])}"
            warnings.warn(text, CCBNetWarning, stacklevel=2)
        return observed

    def approve(self, question: str | None = None) -> Approved:
        """Renew this party's approval of the question with that id, or of all its questions.

        Renewing accepts the asker's model as it is now, and starts the count of answers again.
        After a restore, the first call only confirms the restored settings, and renews nothing.

        Returns what was `confirmed` or `renewed`, and why the set-up is `pending`, if it is.
        Raises `InputError` if there is no such question, and `RefusedError` if you name one while
        a restore is unconfirmed.
        """
        name = None if question is None else as_name(question, "a question's id")
        return self._call(calls.APPROVE, Approve(name), 2 * self._limits.set_up_timeout)

    def update(self, *, threshold: int | None = None, force: bool = False) -> bool:
        """Have the node read its federation file and model again. Returns whether set-up ran.

        The model is taken up if it differs in more than `threshold` variables from the one in use.
        With `force`, set-up runs even if nothing has changed here.

        Raises `InputError` if one of the node's files is unusable, and nothing then changes.
        Otherwise what the files withdraw or tighten holds at once, even if set-up then raises. If
        that is because a member is absent or has other settings, the node goes on trying.
        """
        threshold = None if threshold is None else as_threshold(threshold)
        timeout = 2 * self._limits.set_up_timeout  # it may have to wait for another's
        return self._call(calls.UPDATE, Update(threshold, bool(force)), timeout)

    def status(self) -> Status:
        """Return the node's set-up version, committee, peers, budgets and approved questions.

        Its `ready` says whether queries can be answered. An absent peer is reported, not raised.
        """
        return self._call(calls.STATUS, None, self._limits.query_timeout)

    @property
    def _asking_seconds(self) -> float:
        return self._limits.query_timeout + self._limits.set_up_timeout

    def _asker(self) -> Asker:
        names = partial(self._call, calls.NAMES, None, self._limits.set_up_timeout)
        return Asker(names, self.query, self._ask_chunk, self._reachable)

    def _ask_chunk(self, chunk: Chunk) -> Answers:
        return self._call(calls.ASK_CHUNK, chunk, self._asking_seconds)

    def _listens(self) -> bool:
        """Whether this client's own node answers."""
        try:
            self._call(calls.PROGRESS, "", 0)
        except PeerError:
            return False
        return True

    def _reachable(self) -> bool:
        try:
            return self._call(calls.REACHABLE, None, 0)
        except CCBNetError:
            return False

    def _observe(self, rows: Any, encoding: str | None) -> Observed:
        timeout = self._limits.set_up_timeout  # the node may be reading a long file
        put = partial(self._call, calls.OBSERVE, timeout=timeout)
        return sources.observe(rows, self._call(calls.OBSERVABLE, None, timeout), put, encoding)

    def _flush(self) -> None:
        self._call(calls.FLUSH, None, 0)

    def _rekey(self) -> None:
        self._call(calls.REKEY, None, self._limits.query_timeout)

    def close(self) -> None:
        """End the connection, and cancel any query that is under way. A later call reconnects."""
        channel, self._channel = self._channel, None
        if channel:
            self._closed = channel
            channel.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _call(self, call: Call[Q, T], request: Q, timeout: float) -> T:
        try:
            data = call.encode(request)
        except UnicodeEncodeError:
            raise InputError("a name in the query is not valid Unicode; check the locale") from None
        try:
            return transport.unwrap(self._send(call.name, data, timeout), call.reply, self.name)
        except VersionError:
            transport.check_release(self._send(transport.RELEASE_PROBE, b"", 0), self.name)
            raise

    def _send(self, method: str, data: bytes, timeout: float) -> bytes:
        channel = self._current_channel()
        try:
            send = channel.unary_unary(f"{transport.SERVICE}/{method}")
            reply: bytes = send(data, timeout=timeout + _SLACK_SECONDS)
        except (grpc.RpcError, ValueError) as error:  # the latter from a closed channel
            self._channel = None  # the next call connects at once, with no back-off
            if channel is self._closed or isinstance(error, ValueError):
                raise RefusedError("the call was cancelled, since its client was closed") from None
            address = self._node.address
            raise transport.explain(error, "its operator", self.name, address, len(data)) from None
        return reply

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
            channel = self._channel = transport.open_channel(grpc, self._operator, self._node, -1)
        return channel

"""A deployment on loopback, made with the product's own commands: for benchmarks and tests."""

import contextlib
import io
import multiprocessing
import os
import re
import resource
import shutil
import socket
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Self, TypeVar

from ccbnet_secure._core.model.network import Network
from ccbnet_secure._files.federation_file import read_federation
from ccbnet_secure._files.formats.bif_writer import to_bif
from ccbnet_secure._node.operator.client import NodeClient
from ccbnet_secure.cli import main
from ccbnet_secure.errors import ConfigError, PeerError

T = TypeVar("T")
CRASH = re.compile("Traceback|event=crashed")
Prepare = Callable[[Path], None]

# Forking from a process that has done the imports makes a restart take milliseconds.
_processes = multiprocessing.get_context("forkserver")
_processes.set_forkserver_preload(["ccbnet_secure.cli", "ccbnet_secure._node.server.serve"])


def eventually(
    probe: Callable[[], T], seconds: float = 120.0, passing: type[Exception] = PeerError
) -> T:
    """The first true result. A `passing` error, as of a node that is not up yet, is a false one."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        with contextlib.suppress(passing):
            if result := probe():
                return result
        time.sleep(0.05)
    raise TimeoutError(f"still false after {seconds:g} s: {probe()!r}")


def command(*words: object) -> str:
    """Run `ccbnet` in this process, and return what it printed. Raises unless it succeeds."""
    output = io.StringIO()
    with contextlib.redirect_stdout(output), contextlib.redirect_stderr(output):
        if main([str(word) for word in words]):
            raise RuntimeError(output.getvalue())
    return output.getvalue()


class Deployment:
    """Parties share and grant everything. `prepare` runs in each node's process at its start."""

    def __init__(
        self,
        root: Path,
        models: Mapping[str, Network],
        helpers: Sequence[str] = (),
        *,
        profile: str = "sealed",
        defences: Sequence[str] = ("answer-budget=1000000",),
        limits: Mapping[str, float] | None = None,
        record: bool = False,
        prepare: Prepare | None = None,
    ) -> None:
        self.root, self._prepare, self._limits = root, prepare, limits or {}
        self.transcripts = root / "transcripts" if record else None
        self._flags = [f"--profile={profile}", *(f"--defence={text}" for text in defences)]
        self.members = dict.fromkeys(models, "party") | dict.fromkeys(helpers, "helper")
        self.processes: dict[str, BaseProcess] = {}
        self.clients: dict[str, NodeClient] = {}
        self.addresses: dict[str, str] = {}
        self._stack = contextlib.ExitStack()
        for name in self.members:
            self._reserve_port(name)
        for name in self.members:
            self._init(name, models.get(name))
        self._exchange_certificates()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for name in list(self.processes):
            self.kill(name)
        self._stack.close()

    def start(self, *names: str, flags: Sequence[str] = ()) -> Self:
        """Start these nodes, or all, and wait until they listen."""
        for name in names or self.members:
            record = [f"--transcripts={self.transcripts}"] if self.transcripts else []
            arguments = self.root / name, [*record, *flags], self._prepare
            self.processes[name] = _processes.Process(target=_serve, args=arguments)
            self.processes[name].start()
        for name in names or self.members:
            self.clients[name] = self._stack.enter_context(NodeClient(self.root / name))
            eventually(lambda: self._listens(name))  # noqa: B023
        return self

    def ready(self, names: Iterable[str] = ()) -> Self:
        for name in names or self.members:
            eventually(lambda: self.clients[name].status().ready)  # noqa: B023
        return self

    def kill(self, name: str) -> None:
        process = self.processes.pop(name)
        process.kill()
        process.join()

    def restart(self, name: str) -> None:
        self.kill(name)
        self.start(name)

    def stop(self, name: str) -> None:
        """With SIGTERM, which must end it cleanly."""
        process = self.processes[name]
        process.terminate()
        process.join(30)
        if process.exitcode != 0 or CRASH.search(self.log(name)):
            raise RuntimeError(f"{name} ended with {process.exitcode}: {self.log(name)[-3000:]}")
        del self.processes[name]

    def log(self, name: str) -> str:
        return (self.root / name / "log").read_text()

    @contextlib.contextmanager
    def full_disk(self, name: str) -> Iterator[None]:
        """Every write of the node to a file fails meanwhile. Linux only."""
        pid = self.processes[name].pid or -1
        before = resource.prlimit(pid, resource.RLIMIT_FSIZE)
        resource.prlimit(pid, resource.RLIMIT_FSIZE, (0, before[1]))
        try:
            yield
        finally:
            resource.prlimit(pid, resource.RLIMIT_FSIZE, before)

    def hand_out_certificate(self, owner: str) -> None:
        for member in self.members.keys() - {owner}:
            certificate = self.root / owner / "certificates" / f"{owner}.crt"
            shutil.copy(certificate, self.root / member / "certificates")

    def rotate(self, name: str) -> None:
        """As the manual says to."""
        for flags in [], ["--switch"]:
            command("rotate", self.root / name, *flags)
            self.hand_out_certificate(name)
            for member in self.members.keys() - {name}:
                self.clients[member].update()

    def update_all(self) -> None:
        """After a change that all must make, so that every update but the last is pending."""
        for name in self.members:
            with contextlib.suppress(ConfigError, PeerError):
                self.clients[name].update()

    def confirm(self, name: str) -> None:
        """After a restore onto the running node, which is starting again."""
        command("approve", self.root / name)
        eventually(self.clients[name].status)

    def write_model(self, name: str, model: Network) -> None:
        self.root.mkdir(exist_ok=True)
        path, settings = self.root / f"{name}.bif", self.root / name / "federation.toml"
        if settings.exists():  # a restore may have moved it
            path = read_federation(settings).parties[name].model or path
        path.write_text(to_bif(model))

    def edit(
        self, name: str, pattern: str, replacement: str, file: str = "federation.toml"
    ) -> None:
        path = self.root / name / file
        text, count = re.subn(pattern, lambda _: replacement, path.read_text(), count=1)
        if not count:
            raise ValueError(f"{path} has no {pattern!r}")
        path.write_text(text)

    def add(self, name: str, model: Network) -> None:
        """Make a new party's directory, and enter it in the others' files."""
        self._reserve_port(name)
        entry = f'address = "{self.addresses[name]}"\ncertificate = "certificates/{name}.crt"\n'
        for member in self.members:
            self.edit(member, r"\Z", f"\n[parties.{name}]\n{entry}")
        self.members[name] = "party"
        self._init(name, model)
        self._exchange_certificates()

    def remove(self, name: str) -> None:
        del self.members[name]
        for member in self.members:
            self.edit(member, rf"\[parties\.{name}\][^\[]*", "")

    def _listens(self, name: str) -> bool:
        if not self.processes[name].is_alive():
            raise RuntimeError(self.log(name))
        return bool(self.clients[name].status())

    def _reserve_port(self, name: str) -> None:
        """Bound and never listening, so that the system gives it to nobody while a node is down."""
        holder = self._stack.enter_context(socket.socket())
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        self.addresses[name] = f"127.0.0.1:{holder.getsockname()[1]}"
        if sys.platform != "linux":  # elsewhere the node could not bind beside it
            holder.close()

    def _init(self, name: str, model: Network | None) -> None:
        flags = [f"--{k}={m}={self.addresses[m]}" for m, k in self.members.items() if m != name]
        if model:
            self.write_model(name, model)
            flags.append(f"--model={self.root / name}.bif")
        command("init", self.root / name, f"--address={self.addresses[name]}", *flags, *self._flags)
        self.edit(name, "version = 1", 'version = 1\nexpose = "all"')
        if model:  # tests change members and variables at will
            self.edit(name, r"(?m)(^(# )?shareable.*\n)+", "")
        for key, value in self._limits.items():
            self.edit(name, f"{key} = .*", f"{key} = {value}", "node.toml")

    def _exchange_certificates(self) -> None:
        for owner in self.members:
            self.hand_out_certificate(owner)


def _serve(directory: Path, flags: list[str], prepare: Prepare | None) -> None:
    os.dup2(os.open(directory / "log", os.O_WRONLY | os.O_CREAT | os.O_APPEND), 2)
    if prepare:
        prepare(directory)
    sys.exit(main(["--verbose", "serve", str(directory), *flags]))

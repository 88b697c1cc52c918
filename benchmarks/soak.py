"""Nodes on loopback under constant queries and seeded mishaps: python -m benchmarks.soak.

It fails on a wrong answer, a lost charge or row, a mask used twice, a changed committee, a restored
node that answers unconfirmed, a transcript that does not replay, a traceback, a query that fails
during a backup, a rotation or a change of rows, or a node that does not recover by itself. The seed
fixes the mishaps, not their timing. Linux only.
"""

import argparse
import json
import os
import random
import shutil
import signal
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from benchmarks.corpus import TOLERANCE
from benchmarks.nodes import CRASH, Deployment, command, eventually
from ccbnet_secure._common.replay import replay
from ccbnet_secure._core.model.network import Network, Table
from ccbnet_secure._core.protocol import wire
from ccbnet_secure._core.protocol.local import DRAW
from ccbnet_secure._core.protocol.view import Consulted, Event, Sent
from ccbnet_secure._core.sealed.messages import Opening
from ccbnet_secure._files.records import from_record
from ccbnet_secure._files.transcript import read_transcript
from ccbnet_secure._node.operator.client import NodeClient
from ccbnet_secure.errors import CCBNetError, UnavailableError

PARENTS = {"fab": {"A": "", "B": "A"}, "vendor": {"C": "", "B": "C", "D": "B"}}
QUERIES = [("B", ""), ("B", "D"), ("D", "A"), ("A", "D"), ("C", "AD")]  # each depends on B's table
MISHAPS = (
    *("update", "kill", "kill_in_update", "stop", "freeze", "fill_disk"),
    *("back_up", "restore", "rebuild", "rotate", "hang_up", "join", "observe", "spoil_row"),
)
Seeds = dict[str, int]


def model(party: str, seed: int) -> Network:
    rng, tables = np.random.default_rng(seed), {}
    for variable, parents in PARENTS[party].items():
        values = rng.uniform(0.1, 1, [2] * (1 + len(parents)))
        tables[variable] = Table(tuple(parents), values / values.sum(axis=0))
    return Network(dict.fromkeys(tables, ("s0", "s1")), tables)


def truth(seeds: Seeds, target: str, evidence: dict[str, str]) -> float:
    """The probability of the target's first state, from the whole joint table."""
    fab, vendor = ({v: t.values for v, t in model(p, seeds[p]).tables.items()} for p in PARENTS)
    shared = np.sqrt(np.einsum("ba,bc->bac", fab["B"], vendor["B"]))
    factors = fab["A"], vendor["C"], shared / shared.sum(axis=0), vendor["D"]
    joint = np.einsum("a,c,bac,db->abcd", *factors)
    for variable, state in evidence.items():
        np.moveaxis(joint, "ABCD".index(variable), 0)[1 - int(state[1])] = 0
    return float(joint.take(0, "ABCD".index(target)).sum() / joint.sum())


def used_twice(events: Iterable[Event]) -> list[bytes]:
    """Random draws (every mask and triple comes from one) and masked openings that repeat."""
    values: Counter[bytes] = Counter()
    for event in events:
        if isinstance(event, Consulted) and event.label == DRAW:
            values[event.data] += 1
        elif isinstance(event, Sent) and wire.peek(event.data).kind == "Opening":
            message = wire.decode(event.data)[1]
            assert isinstance(message, Opening)
            values.update(message.data)
    if not values:
        raise ValueError("nothing was recorded")
    return [value for value, count in values.items() if count > 1 and len(value) >= 16]


class Soak:
    def __init__(self, nodes: Deployment, seed: int, tolerance: float) -> None:
        self.nodes, self.rng, self.tolerance = nodes, random.Random(seed), tolerance
        self.counts: Counter[str] = Counter()
        self.faults: list[str] = []
        self.history: list[Seeds] = [dict.fromkeys(PARENTS, 0)]  # of the model files
        self.settled = 0  # the entry of the history that every node has taken up
        self.answered: dict[str, list[float]] = {party: [] for party in PARENTS}  # when asked
        self.spent = dict.fromkeys(PARENTS, (0.0, 0))  # as of when, and how much
        self.failed: list[tuple[float, str]] = []
        self.backups: dict[str, tuple[Path, int]] = {}  # with the seed of the model in it
        self.rows: dict[str, str] = {}  # the vendor's latest state of C for each key
        self.filed: dict[str, str] = {}  # the good lines of its file
        self.committee = nodes.clients["fab"].status().committee
        self.ending = threading.Event()

    def ask(self, party: str, client: NodeClient, rng: random.Random) -> None:
        target, observed = rng.choice(QUERIES)
        evidence = {variable: rng.choice(["s0", "s1"]) for variable in observed}
        oldest, began = self.settled, time.monotonic()
        got = client.query(target, evidence).to_dict()[("s0",)]
        self.answered[party].append(began)
        # Two updates never overlap, so the models in use are those of one entry.
        errors = (abs(got - truth(seeds, target, evidence)) for seeds in self.history[oldest:])
        if not min(errors) <= self.tolerance:
            self.faults.append(f"wrong answer for {party}: {target} given {evidence}")

    def keep_asking(self, party: str, seed: float, pause: float) -> None:
        rng = random.Random(seed)
        with NodeClient(self.nodes.root / party) as client:
            while not self.ending.wait(rng.uniform(0, 2 * pause)):
                began = time.monotonic()
                try:
                    self.ask(party, client, rng)
                except CCBNetError as error:
                    self.failed.append((began, f"{type(error).__name__}: {error}"))

    def play(self, mishap: str) -> None:
        """Afterwards the nodes must be ready with no help, answer, and have every charge."""
        modelled = mishap in ("update", "kill_in_update", "hang_up")
        getattr(self, mishap)(self.rng.choice(list(PARENTS if modelled else self.nodes.members)))
        self.counts[mishap] += 1
        self.nodes.ready()
        self.settled = len(self.history) - 1
        self._check_committee()
        self._check_rows(mishap)
        for party, owner in ("fab", "vendor"), ("vendor", "fab"):
            self.ask(party, self.nodes.clients[party], self.rng)
            since, before = self.spent[party]
            owed = sum(began > since for began in self.answered[party])
            budgets = self.nodes.clients[owner].status().budgets
            now = sum(b.spent for b in budgets if (b.requester, b.account) == (party, "table:b"))
            self.spent[party] = time.monotonic(), now
            if now < before + owed:
                self.faults.append(f"{owner} lost {before + owed - now} charges in {mishap}")

    def update(self, party: str) -> None:
        self._change_model(party)
        self.nodes.clients[party].update()

    def kill(self, name: str) -> None:
        self._pause()
        self.nodes.restart(name)

    def kill_in_update(self, party: str) -> None:
        self._change_model(party)
        victim = self.rng.choice(list(self.nodes.members))
        killer = threading.Timer(self.rng.uniform(0, 0.2), self.nodes.kill, [victim])
        killer.start()
        with suppress(CCBNetError):
            self.nodes.clients[party].update()
        killer.join()
        self.nodes.start(victim)

    def stop(self, name: str) -> None:
        self._pause()
        self.nodes.stop(name)
        self.nodes.start(name)

    def freeze(self, name: str) -> None:
        pid = self.nodes.processes[name].pid
        assert pid
        os.kill(pid, signal.SIGSTOP)
        self._pause()
        os.kill(pid, signal.SIGCONT)

    def fill_disk(self, name: str) -> None:
        party = self.rng.choice(list(PARENTS))
        self._pause()
        with self.nodes.full_disk(name):
            if self.nodes.clients[party].status().ready:
                self.faults.append(f"{party} says ready while {name}'s disk is full")
            self._change_model(party)
            with suppress(CCBNetError):
                self.nodes.clients[party].update()
            self._pause()

    def back_up(self, name: str) -> None:
        with self._no_query_fails("a backup"):
            self._back_up(name)

    def restore(self, name: str) -> None:
        """An older backup, onto the running node."""
        if name not in self.backups:
            self._back_up(name)
            self._pause()
        path, seed = self.backups[name]
        self.history.append(self.history[-1] | {name: seed})
        command("restore", self.nodes.root / name, path)
        eventually(self.nodes.clients[name].status)
        with suppress(UnavailableError):
            self.nodes.clients["fab"].query("B")
            if name != "helper" or self.committee:  # or else no query reaches it
                self.faults.append(f"{name} answered before its restore was confirmed")
        self.nodes.confirm(name)

    def rebuild(self, name: str) -> None:
        """Move a killed node to an empty directory."""
        self.nodes.kill(name)
        self._back_up(name)
        self._read_log(name)
        shutil.rmtree(self.nodes.root / name)
        command("restore", self.nodes.root / name, self.backups[name][0], "--accept-refund")
        command("approve", self.nodes.root / name)
        self.nodes.start(name)

    def rotate(self, name: str) -> None:
        with self._no_query_fails("a rotation"):
            self.nodes.rotate(name)
            command("rotate", self.nodes.root / "helper", "--operator")

    def hang_up(self, party: str) -> None:
        with NodeClient(self.nodes.root / party) as client, suppress(CCBNetError):
            client.status()
            closer = threading.Timer(self.rng.uniform(0.005, 0.05), client.close)
            closer.start()
            try:
                client.query("B")
            finally:
                closer.join()

    def join(self, _: str) -> None:
        """A party whose name sorts first joins, and leaves again. Its model changes no answer."""
        name = f"a{self.counts['join']}"
        self.nodes.add(name, Network({name: ("s0", "s1")}, {name: Table((), np.full(2, 0.5))}))
        self.nodes.start(name).update_all()
        self.nodes.ready()
        self._check_committee()
        self.nodes.remove(name)
        self.nodes.update_all()
        self.nodes.ready().stop(name)

    def observe(self, _: str) -> None:
        with self._no_query_fails("new rows"):
            rows = dict(self._new_row() for _ in range(3))
            self.nodes.clients["vendor"].observe({key: {"C": state} for key, state in rows.items()})
            self.rows |= rows

    def spoil_row(self, _: str) -> None:
        """Edit the vendor's file: one good change, one bad row, and one key on two lines."""
        key, state = self._new_row()
        if self.filed.get(key) != state:
            self.filed[key] = self.rows[key] = state
        lines = [f"{each},{seen}" for each, seen in self.filed.items()]
        lines += [self.rng.choice(["bad,s9", "bad", 'bad,"s0', "bad,s0,s1"]), *["twice,s0"] * 2]
        self.rng.shuffle(lines)
        with self._no_query_fails("a bad row"):
            (draft := self.nodes.root / "vendor/draft").write_text("\n".join(["lot,C", *lines]))
            draft.replace(self.nodes.root / "vendor/lots.csv")

    def check_records(self) -> None:
        assert self.nodes.transcripts
        for name in self.nodes.members:
            self._read_log(name)
        paths = sorted(self.nodes.transcripts.iterdir())
        if repeated := used_twice(event for path in paths for event in self._events(path)):
            self.faults.append(f"{len(repeated)} masks were used twice")

    def _events(self, path: Path) -> Iterator[Event]:
        lines = path.read_bytes().splitlines(keepends=True)
        if lines and lines[-1].endswith(b"}\n") and b'"type":"end"' in lines[-1][:40]:
            view = read_transcript(path).view
            replay(view)
            self.counts["transcripts replayed"] += 1
            yield from view.events
            return
        self.counts["transcripts cut by a kill"] += 1
        for line in lines[1:]:
            with suppress(ValueError):
                yield from_record(json.loads(line))

    @contextmanager
    def _no_query_fails(self, during: str) -> Iterator[None]:
        began = time.monotonic()
        yield
        ended = time.monotonic()  # queries under way have ended once later ones are answered
        eventually(lambda: all(max(asked) > ended for asked in self.answered.values()))
        self.faults += [f"during {during}: {text}" for at, text in self.failed if at > began]

    def _new_row(self) -> tuple[str, str]:
        return f"lot-{self.rng.randrange(8)}", self.rng.choice(["s0", "s1"])

    def _check_rows(self, mishap: str) -> None:
        for key in self.rng.sample(sorted(self.rows), min(2, len(self.rows))):
            got = self.nodes.clients["fab"].query("B", key=key).to_dict()[("s0",)]
            if not abs(got - truth(self.history[-1], "B", {"C": self.rows[key]})) <= self.tolerance:
                self.faults.append(f"wrong answer for {key} after {mishap}")

    def _check_committee(self) -> None:
        for name in self.nodes.members:
            if (committee := self.nodes.clients[name].status().committee) != self.committee:
                self.faults.append(f"{name} has the committee {committee}")

    def _back_up(self, name: str) -> None:
        path = Path(tempfile.mkdtemp(dir=self.nodes.root)) / "backup.zip"
        command("backup", self.nodes.root / name, path)
        self.backups[name] = path, self.history[-1].get(name, 0)

    def _change_model(self, party: str) -> None:
        self.history.append(self.history[-1] | {party: self.rng.randrange(2**32)})
        self.nodes.write_model(party, model(party, self.history[-1][party]))

    def _pause(self) -> None:
        time.sleep(self.rng.uniform(0, 0.3))

    def _read_log(self, name: str) -> None:
        if found := CRASH.search(log := self.nodes.log(name)):
            self.faults.append(f"{name} logged {log[found.start() :][:2000]}")


def soak(root: Path, seed: int, seconds: float, profile: str, pause: float = 0.1) -> Soak:
    """Every mishap once in each round, and rounds until `seconds` have passed."""
    models, limits = {p: model(p, 0) for p in PARENTS}, {"max_set_ups_per_hour": 100_000}
    with (
        Deployment(root, models, ["helper"], profile=profile, limits=limits, record=True) as nodes,
        ThreadPoolExecutor() as pool,
    ):
        (root / "vendor/lots.csv").write_text("lot,C\n")
        nodes.edit("vendor", "model =", 'observations = "lots.csv"\nmodel =')
        run = Soak(nodes.start().ready(), seed, TOLERANCE[profile])
        deadline = time.monotonic() + seconds
        askers = [pool.submit(run.keep_asking, p, run.rng.random(), pause) for p in PARENTS]
        try:
            run.play("update")
            while not run.faults:
                for mishap in run.rng.sample(MISHAPS, len(MISHAPS)):
                    run.play(mishap)
                if time.monotonic() > deadline:
                    break
        finally:
            run.ending.set()
        for asker in askers:
            asker.result()
        for name in nodes.members:
            nodes.stop(name)
    run.check_records()
    run.counts.update(answered=sum(map(len, run.answered.values())), failed=len(run.failed))
    return run


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--seconds", type=float, default=300)
    parser.add_argument("--profile", choices=list(TOLERANCE), default="sealed")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as root:
        run = soak(Path(root), args.seed, args.seconds, args.profile)
    print(", ".join(f"{name} {count}" for name, count in sorted(run.counts.items())))
    print("errors:", dict(Counter(text.partition(":")[0] for _, text in run.failed)))
    print("\n".join(run.faults) or "ok")
    return int(bool(run.faults))


if __name__ == "__main__":
    sys.exit(main())

"""Nodes on loopback: python -m benchmarks.network {answers,load,latency,beside} SHARED."""

import argparse
import asyncio
import functools
import itertools
import statistics
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from benchmarks.cases import Case, cases
from benchmarks.corpus import TOLERANCE
from benchmarks.nodes import Deployment, eventually
from ccbnet_secure._common.posterior import Posterior
from ccbnet_secure._node.operator.client import NodeClient
from ccbnet_secure._node.operator.cluster import Cluster
from ccbnet_secure._simulation.blueprint import Blueprint
from ccbnet_secure.errors import ExposureWarning

TIMED_CASE = "alarm-4p-30-related"
HEAVY_CASE = "alarm-4p-30-random"
MAX_SLOWDOWN = 3.0  # of a small query beside the largest
MAX_GROWTH = 1.05  # of a node's resident memory, from the first fifth of the load to its end


def error_of(posterior: Posterior, expected: Any) -> float:
    answer = {"|".join(states): p for states, p in posterior.to_dict().items()}
    return float(max(abs(answer[states] - p) for states, p in expected["cu"].items()))


def answers(case: Case, profile: str, count: int) -> bool:
    """`--transport grpc` against one process and against the corpus."""
    local = case.set_up(profile)
    blueprint = Blueprint(case.models(), profile, case.facts()["parties"], expose="all")
    queries = case.queries()[:count] + case.queries("sparse")[:count]
    error, apart, same_cost = 0.0, 0.0, 0
    with Cluster(blueprint) as cluster:
        for number, (query, expected) in enumerate(queries):
            question = (
                local.parties[number % len(local.parties)],
                query["targets"],
                query["evidence"],
            )
            here, there = local.query(*question), cluster.query(*question)
            error = max(error, error_of(there, expected))
            apart = max(apart, abs(here.probabilities - there.probabilities).max())
            same_cost += attrs.evolve(here.cost, bytes=there.cost.bytes) == there.cost
    print(
        f"{len(queries)} queries  error {error:.1e}  from one process {apart:.1e}  "
        f"same messages, rounds and values {same_cost}"
    )
    return max(error, apart) <= TOLERANCE[profile]


def load(case: Case, profile: str, count: int, clients: int = 8) -> bool:
    queries = case.queries()
    with _deployed(case, profile) as nodes:
        nodes.start().ready()
        parties = list(case.facts()["parties"])
        own = threading.local()

        def ask(number: int) -> float:
            own.client = getattr(own, "client", None) or unused.pop()
            query, expected = queries[number % len(queries)]
            return error_of(own.client.query(query["targets"], query["evidence"]), expected)

        unused = [NodeClient(nodes.root / parties[n % len(parties)]) for n in range(clients)]
        errors, memory, start = [], [], time.perf_counter()
        with ThreadPoolExecutor(clients) as pool:
            for fifth in range(5):
                errors += list(pool.map(ask, range(fifth * count // 5, (fifth + 1) * count // 5)))
                memory.append([_resident_mib(process.pid) for process in nodes.processes.values()])
        seconds = time.perf_counter() - start
        eventually(lambda: not any(c.status().open_sessions for c in nodes.clients.values()), 10)
    wrong = sum(not error <= TOLERANCE[profile] for error in errors)
    growth = max(last / first for first, last in zip(memory[0], memory[-1], strict=True))
    print(
        f"{len(errors)} queries  wrong {wrong}  {len(errors) / seconds:.1f} a second  largest node "
        f"after each fifth {' '.join(f'{max(m):.1f}' for m in memory)} MiB  growth {growth:.3f}"
    )
    return not wrong and growth <= MAX_GROWTH


def latency(case: Case, profile: str, count: int, round_trip: float = 0.020) -> bool:
    """Medians in one process, over nodes, and over nodes with a delay between them."""
    queries, local = case.queries()[:count], case.set_up(profile)
    requester = local.parties[-1]
    rounds = [local.query(requester, q["targets"], q["evidence"]).cost.rounds for q, _ in queries]

    def median_ms(ask: Any) -> float:
        times = []
        for query, expected in queries[:1] + queries:
            start = time.perf_counter()
            posterior = ask(query["targets"], query["evidence"])
            times.append(time.perf_counter() - start)
            errors.append(error_of(posterior, expected))
        return 1000 * statistics.median(times[1:])

    errors: list[float] = []
    medians = [median_ms(functools.partial(local.query, requester))]
    for delay in 0, round_trip / 2:
        with _deployed(case, profile) as nodes, _relays(nodes, delay):
            medians.append(median_ms(nodes.start().ready().clients[requester].query))
    floor = 1000 * statistics.median(rounds) * round_trip / 2
    print(
        "one process {:.0f} ms  nodes {:.0f} ms  with delay {:.0f} ms".format(*medians),
        f" rounds {statistics.median(rounds):.0f}, which alone take {floor:.0f} ms",
        f" ratio to those plus one process {medians[2] / (floor + medians[0]):.2f}",
    )
    return max(errors) <= TOLERANCE[profile]


def beside(case: Case, profile: str, count: int) -> bool:
    """The smallest everyday query, alone and while the largest runs, in `count` turns of each.

    The small one is asked by the large one's requester and by another, one query after the other.
    """
    local, queries = case.set_up(profile), case.queries("everyday")
    parties = local.parties
    queries.sort(
        key=lambda q: local.query(parties[0], q[0]["targets"], q[0]["evidence"]).cost.bytes
    )
    small, large = queries[0], queries[-1]
    errors: list[float] = []
    times: dict[str, list[float]] = defaultdict(list)
    with _deployed(case, profile) as nodes, ThreadPoolExecutor(1) as pool:
        clients = nodes.start().ready().clients

        def ask(label: str, party: str, query: Any, expected: Any) -> None:
            start = time.perf_counter()
            posterior = clients[party].query(query["targets"], query["evidence"])
            times[label].append(time.perf_counter() - start)
            errors.append(error_of(posterior, expected))

        askers = itertools.cycle([parties[0], parties[-1]])
        for _ in range(2):
            ask("warming up", next(askers), *small)
        for _ in range(count):
            ask("large alone", parties[0], *large)
            for _ in range(10):
                ask("small alone", next(askers), *small)
            running = pool.submit(ask, "large beside", parties[0], *large)
            while not running.done():
                ask("small beside", next(askers), *small)
            running.result()
    del times["warming up"]
    for label, taken in times.items():
        figures = 1000 * np.percentile(taken, [50, 95, 100])
        print(
            f"\n  {label}: {len(taken)},",
            "median {:.0f}, 95% {:.0f}, most {:.0f} ms".format(*figures),
            end="",
        )
    ratios = np.percentile(times["small beside"], [50, 95]) / np.percentile(
        times["small alone"], [50, 95]
    )
    print(
        "\n  beside over alone: median {:.2f}, 95% {:.2f}".format(*ratios),
        f"(goal {MAX_SLOWDOWN:g})",
    )
    return bool(max(errors) <= TOLERANCE[profile] and ratios.max() <= MAX_SLOWDOWN)


@contextmanager
def _deployed(case: Case, profile: str) -> Iterator[Deployment]:
    models, limits = case.models(), {"max_requests_per_second": 100_000}
    helpers = ["helper"] if profile == "sealed" and len(models) < 3 else []
    with (
        tempfile.TemporaryDirectory() as root,
        Deployment(Path(root), models, helpers, profile=profile, limits=limits) as nodes,
    ):
        for party, weight in case.facts()["parties"].items():
            nodes.edit(party, "model =", f"weight = {weight}\nmodel =")
        yield nodes


@contextmanager
def _relays(nodes: Deployment, delay: float) -> Iterator[None]:
    """Have members reach each other through TCP relays that hold every byte for `delay` seconds."""
    loop = asyncio.new_event_loop()

    def forward(writer: asyncio.StreamWriter, data: bytes) -> None:
        if not writer.is_closing():
            writer.write(data)

    async def pump(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with suppress(OSError):
            while data := await reader.read(2**20):
                loop.call_later(delay, forward, writer, data)
        await asyncio.sleep(delay)
        writer.close()

    async def relay(port: int, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with suppress(OSError):
            onward = await asyncio.open_connection("127.0.0.1", port)
            await asyncio.gather(pump(reader, onward[1]), pump(onward[0], writer))
        writer.close()

    servers = []
    for name, address in nodes.addresses.items() if delay else ():
        connected = functools.partial(relay, int(address.rpartition(":")[2]))
        servers.append(loop.run_until_complete(asyncio.start_server(connected, "127.0.0.1", 0)))
        for other in nodes.members.keys() - {name}:
            nodes.edit(
                other, f'{address}"', f'127.0.0.1:{servers[-1].sockets[0].getsockname()[1]}"'
            )
    threading.Thread(target=loop.run_forever, daemon=True).start()
    try:
        yield
    finally:
        for server in servers:
            loop.call_soon_threadsafe(server.close)


def _resident_mib(pid: int | None) -> float:
    return int(subprocess.check_output(["ps", "-o", "rss=", "-p", str(pid)])) / 1024


def main() -> int:
    benchmarks: dict[str, Any] = {
        "answers": (answers, 10),
        "load": (load, 1000),
        "latency": (latency, 20),
        "beside": (beside, 5),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("benchmark", choices=list(benchmarks))
    parser.add_argument("shared", type=Path, help="the folder that holds corpus/")
    parser.add_argument("--profile", action="append", choices=list(TOLERANCE))
    parser.add_argument("--case", action="append")
    parser.add_argument("--queries", type=int, help="how many, from each workload")
    args = parser.parse_args()
    warnings.simplefilter("ignore", ExposureWarning)
    benchmark, count = benchmarks[args.benchmark]
    small = [c.name for c in cases(args.shared) if len(c.facts()["parties"]) <= 16]
    related = [name for name in small if name.endswith("related")]
    results = []
    usual = {"answers": related, "beside": [HEAVY_CASE]}.get(args.benchmark, [TIMED_CASE])
    for case in cases(args.shared, args.case or usual):
        for profile in args.profile or (["sealed"] if benchmark is beside else TOLERANCE):
            print(f"{case.name:26} {profile:8}", end=" ", flush=True)
            results.append(benchmark(case, profile, args.queries or count))
    print("ok" if results and all(results) else "FAILED")
    return 0 if results and all(results) else 1


if __name__ == "__main__":
    sys.exit(main())

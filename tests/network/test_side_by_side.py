"""A long computation holds up nothing else, and ends when it is no longer wanted."""

import re
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor, wait

import pytest

from benchmarks.nodes import Deployment, command, eventually
from ccbnet_secure import errors
from ccbnet_secure._common.replay import replay
from ccbnet_secure._node.operator import progress
from ccbnet_secure._node.sessions import turns
from tests.network.helpers import (
    ON_LINUX,
    answer,
    at_rest,
    expected,
    models,
    stalling,
    views,
    with_tripwires,
)

NO_DEADLINE = {"query_timeout": 1800}  # so that nothing below can pass by timing out
POINT = "before-Opening"


@pytest.fixture(scope="module")
def nodes(tmp_path_factory):
    options = {"limits": NO_DEADLINE, "record": True, "prepare": with_tripwires}
    with Deployment(tmp_path_factory.mktemp("nodes"), models(), ["helper"], **options) as nodes:
        yield nodes.start().ready()


@pytest.fixture
def pool():
    pool = ThreadPoolExecutor()
    yield pool
    pool.shutdown(wait=False)


def test_queries_and_status_go_on_beside_a_long_one_and_all_replays(nodes, pool):
    with stalling(nodes, "vendor", POINT) as stalled:
        long = pool.submit(answer, nodes)
        stalled()
        for party in "fab", "vendor":
            assert pool.submit(answer, nodes, party).result(60) == expected(models())
        assert nodes.clients["vendor"].status().ready
        assert not long.done()
    assert long.result(60) == expected(models())
    eventually(lambda: at_rest(nodes))
    for name in nodes.members:
        nodes.stop(name)
    for view in views(nodes):
        assert not replay(view).runs
    nodes.start().ready()


def test_ctrl_c_at_the_client_ends_the_query_everywhere(nodes):
    words = "query", f"--node={nodes.root / 'fab'}", "--target=B"
    with (
        stalling(nodes, "vendor", POINT) as stalled,
        subprocess.Popen(
            [sys.executable, "-m", "ccbnet_secure", *words],
            stderr=subprocess.PIPE,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        ) as client,
    ):
        stalled()
        client.send_signal(signal.SIGINT)
        assert (client.communicate(timeout=60)[1], client.returncode) == (b"", 130)
        eventually(lambda: at_rest(nodes), 60)
    assert nodes.clients["fab"].status().metrics['queries_total{outcome="cancelled"}'] == 1
    assert command("log", nodes.root / "fab").splitlines()[-2].endswith("; cancelled")
    assert not any("event=refused" in nodes.log(name) for name in nodes.members)


def test_a_terminal_is_shown_the_holders_progress(nodes, pool, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr(progress, "DELAY_SECONDS", 0.1)
    with stalling(nodes, "fab", "before-AnswerShare"):
        asking = pool.submit(answer, nodes)
        eventually(lambda: re.search(r"query: +[1-9]0%", capsys.readouterr().err), 60)
    assert asking.result(60) == expected(models())


def test_an_interrupt_in_a_program_that_goes_on_does_too(nodes, pool):
    def interrupt(*_):
        raise KeyboardInterrupt

    before = signal.signal(signal.SIGUSR1, interrupt)
    with stalling(nodes, "vendor", POINT) as stalled:
        pool.submit(lambda: stalled() and signal.raise_signal(signal.SIGUSR1))
        with pytest.raises(KeyboardInterrupt):
            answer(nodes)
        eventually(lambda: at_rest(nodes), 60)
    signal.signal(signal.SIGUSR1, before)


def test_so_does_closing_the_client(nodes, pool):
    with stalling(nodes, "vendor", POINT) as stalled:
        asking = pool.submit(answer, nodes)
        stalled()
        nodes.clients["fab"].close()
        with pytest.raises(errors.RefusedError, match="cancelled"):
            asking.result(60)
        eventually(lambda: at_rest(nodes), 60)


def test_sigterm_ends_a_computing_node_and_it_is_named_while_others_compute(nodes, pool):
    with (
        stalling(nodes, "fab", POINT),
        stalling(nodes, "vendor", POINT),
    ):
        asking = pool.submit(answer, nodes)
        eventually(lambda: any(nodes.root.glob("*/stalled")))
        nodes.stop("vendor")
        with pytest.raises(errors.PeerError, match=r"^vendor at "):
            asking.result(60)
    nodes.start("vendor").ready()


def test_members_drop_the_query_of_a_requester_that_is_gone(nodes, pool):
    with stalling(nodes, "vendor", POINT) as stalled:
        pool.submit(answer, nodes)
        stalled()
        nodes.kill("fab")
        eventually(lambda: at_rest(nodes), 60)
    nodes.start("fab").ready()


def every_query_is_large(directory):
    with_tripwires(directory)
    turns.LARGE_SECONDS = float("inf")  # or a slow machine would make others large too
    if (directory / "large").exists():
        turns.LARGE_BYTES = 0


@ON_LINUX
def test_large_queries_take_turns_for_each_requester_and_stop_at_the_memory_limit(tmp_path, pool):
    limits = NO_DEADLINE | {"max_large_queries": 1}
    with Deployment(
        tmp_path, models(), ["helper"], limits=limits, prepare=every_query_is_large
    ) as nodes:
        (tmp_path / "vendor" / "large").touch()
        nodes.start().ready()
        with stalling(nodes, "vendor", POINT) as stalled:
            first = pool.submit(answer, nodes)
            stalled()
            assert not wait([first], 1).done  # ids within one second have no order
            second = pool.submit(answer, nodes)
            assert answer(nodes, "vendor") == expected(models())
            assert not wait([second], 0.5).done
        assert [first.result(60), second.result(60)] == [expected(models())] * 2

        for name in "helper", "vendor":
            nodes.edit(name, "max_memory_mib = .*", "max_memory_mib = 1", "node.toml")
        nodes.restart("helper")  # to which the query is a small one
        assert answer(nodes) == expected(models())
        nodes.restart("vendor")
        with pytest.raises(errors.TooLargeError, match=r"vendor ended .* max_memory_mib"):
            answer(nodes)

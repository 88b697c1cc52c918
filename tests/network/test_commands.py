"""The commands, as a user types them."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path
from unittest.mock import ANY

import pytest

from benchmarks.nodes import Deployment, eventually
from ccbnet_secure._common.replay import replay
from ccbnet_secure._files.transcript import read_transcript
from ccbnet_secure._node.net.identity import verify_signature
from ccbnet_secure.cli.example import EXAMPLE
from tests.network.helpers import expected, models, run
from tests.support import random_network

TOML = str(EXAMPLE / "federation.toml")
QUERIES = [
    {"targets": ["Overlay"], "evidence": {"Etch": "deep"}},
    {"targets": ["Overlay"], "key": "lot-17"},
    {"targets": ["Overlay"], "key": "lot-99"},
    {"targets": ["LensHeating"]},
    {"targets": ["Overlay", "WaferStress"]},  # past the budget
]


@pytest.mark.parametrize("profile", ["sealed", "paper", "paper-j"])
def test_both_transports_give_the_same(tmp_path, capsys, profile):
    (file := tmp_path / "queries.jsonl").write_text("\n".join(map(json.dumps, QUERIES)))
    command = "query", TOML, "--as=fab", f"--queries={file}", "--json", f"--profile={profile}"
    command += ("--defence=answer-budget=3",)
    code, out, err = run(capsys, *command)
    grpc = run(capsys, *command, "--transport=grpc", f"--transcripts={tmp_path / 'views'}")
    assert (grpc[0], grpc[2]) == (code, err)
    wanted = [json.loads(line) for line in out.splitlines()]
    assert [line.get("error") for line in wanted][1:] == [
        None,
        *["UnknownNameError"] * 2,
        "BudgetError",
    ]
    for row in (row for line in wanted for row in line.get("posterior", ())):
        row["p"] = pytest.approx(row["p"], abs=1e-9)
    if profile == "sealed":  # its plan for this one varies with the handles, which are random
        wanted[1] |= {"values": ANY, "bytes": ANY}
    assert [json.loads(line) for line in grpc[1].splitlines()] == wanted
    transcripts = [read_transcript(path) for path in (tmp_path / "views").iterdir()]
    assert len(transcripts) == 2 + (profile == "sealed")
    for transcript in transcripts:
        assert verify_signature(
            transcript.certificate, transcript.head.encode(), transcript.signature
        )
        assert not replay(transcript.view).runs


def test_a_set_up_fails_alike_on_both_transports(tmp_path, capsys):
    parties = {n: random_network({"B": []}, 1, {"B": [f"{n}0", f"{n}1"]}) for n in ("b", "c")}
    with Deployment(tmp_path, {"a": models()["fab"], **parties}) as nodes:
        nodes.write_model("a", random_network({"A": []}, 1))
    command = "query", *sorted(tmp_path.glob("*.bif")), "--as=a", "--target=A"
    for transport in "local", "grpc":
        code, _, err = run(capsys, *command, f"--transport={transport}")
        assert code == 2
        assert "StateMismatchError" in err
        assert "'B'" in err


def running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


@pytest.mark.skipif(sys.platform != "linux", reason="finds the child processes in /proc")
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_the_grpc_transport_leaves_nothing_behind(tmp_path, stop):
    (file := tmp_path / "queries.jsonl").write_text(f"{json.dumps(QUERIES[0])}\n" * 5000)
    (scratch := tmp_path / "scratch").mkdir()
    command = ["query", TOML, "--as=fab", f"--queries={file}", "--json", "--transport=grpc"]
    with subprocess.Popen(
        [sys.executable, "-m", "ccbnet_secure", *command],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        cwd=scratch,
        env=os.environ | {"TMPDIR": str(scratch)},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as parent:
        assert b"posterior" in parent.stdout.readline()
        listing = subprocess.run(["ps", "-o", "pid=", f"--ppid={parent.pid}"], capture_output=True)
        children = listing.stdout.decode().split()
        assert sum(map(running, children)) == 3
        parent.send_signal(stop)
        assert b"Traceback" not in parent.communicate(timeout=60)[1]
    assert parent.returncode == (130 if stop == signal.SIGINT else -stop)
    eventually(lambda: not any(map(running, children)), 30)
    assert not list(scratch.iterdir())


def test_query_status_and_update_through_a_node(tmp_path, capsys):
    with Deployment(tmp_path, models(), ["helper"], defences=()) as nodes:
        fab, vendor = tmp_path / "fab", tmp_path / "vendor"
        ask = "query", f"--node={fab}", "--target=B", "--evidence=D=s1", "--json"
        assert "PeerError: fab at" in run(capsys, *ask)[2]
        nodes.start("fab", "helper")
        assert "PeerError: vendor at" in run(capsys, *ask)[2]
        code, out, _ = run(capsys, "status", fab)
        assert code == 1
        assert "not ready" in out
        assert "is in use" in run(capsys, "serve", fab)[2]

        nodes.start("vendor")
        assert run(capsys, "status", vendor, "--wait=120")[0] == 0
        line = json.loads(run(capsys, *ask)[1])
        assert {tuple(row["states"]): row["p"] for row in line["posterior"]} == expected(models())
        assert "fab, table:b: 1 of 100" in run(capsys, "status", vendor)[1]
        status = json.loads(run(capsys, "status", vendor, "--json")[1])
        assert status["defences"] == ["answer-budget=100"]
        assert f"version {status['version']} stays" in run(capsys, "update", vendor)[1]
        _, out, err = run(capsys, "update", vendor, "--force")
        assert out == f"set-up version {status['version'] + 1}\n"
        assert "two owners: B" in err
        for extra in "--as=vendor", "--profile=paper", "--expose-all", TOML, "--target=Nope":
            assert run(capsys, *ask, extra)[:2] == (2, "")

        nodes.stop("fab")


def test_init_keeps_secrets_private_and_overwrites_nothing(tmp_path, capsys):
    directory = tmp_path / "Fab Zürich"
    command = "init", directory, f"--model={EXAMPLE / 'fab.bif'}", "--profile=paper"
    assert run(capsys, *command)[0] == 0
    files = {path: path.read_bytes() for path in directory.rglob("*.*")}
    assert [path.name for path in files if path.stat().st_mode & 0o077] == ["Fab Zürich.crt"]
    assert run(capsys, *command)[0] == 2
    assert files == {path: path.read_bytes() for path in directory.rglob("*.*")}


@pytest.mark.parametrize(
    "flag",
    ["--address=7001", "--name=a/b", "--party=fab=a:1", "--helper=x", "--defence=x", "--model=no"],
)
def test_init_writes_nothing_on_bad_input(tmp_path, capsys, flag):
    assert run(capsys, "init", tmp_path / "fab", flag)[0] == 2
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("file", "old", "new", "problem"),
    [
        ("node.toml", "version = 1", "version = 2", "this release reads 1"),
        ("node.toml", "query_timeout", "query_timeot", "Did you mean 'query_timeout'"),
        ("node.toml", "queries = 64", "queries = 0", "must be a positive"),
        ("node.toml", "timeout = 60", "timeout = 1e9", "at most 1800"),
        ("node.toml", "# listen = .*", 'listen = "unix:/tmp/x"', "must be HOST:PORT"),
        ("node.toml", '"fab"', '"fap"', "Did you mean 'fab'"),
        ("federation.toml", "vendor.crt", "helper.crt", "vendor has the certificate of helper"),
        ("federation.toml", "certificates/vendor.crt", "operator.crt", "of the operator"),
        ("federation.toml", "certificates/vendor.crt", "node.key", "not one self-signed"),
        ("federation.toml", "vendor.crt", "absent.crt", "copy vendor's certificate there"),
        ("federation.toml", "fab.crt", "helper.crt", "is not the key of"),
        ("federation.toml", 'vendor.crt"', 'vendor.crt"\nweight = 2', "its own node's file"),
        ("federation.toml", r"\[helpers[^\[]*", "", "add a helper"),
        ("federation.toml", "model = .*", "", "needs model"),
    ],
)
def test_serve_names_what_is_wrong_with_its_files(tmp_path, capsys, file, old, new, problem):
    with Deployment(tmp_path, models(), ["helper"]) as nodes:
        nodes.edit("fab", old, new, file)
        code, _, err = run(capsys, "serve", tmp_path / "fab")
    assert code == 2
    assert problem in err

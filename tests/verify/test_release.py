"""What could not be checked is named, and does not pass. `.ci/run` makes the whole run."""

import json
import shutil
from unittest.mock import patch

import pytest

from audits import assert_verified
from audits.api import release
from audits.cli import main
from audits.results.verify import Verification
from audits.verify import kernel, orders, suite, worlds
from audits.verify.worlds import World
from ccbnet_secure import roles
from ccbnet_secure._simulation.blueprint import Blueprint
from ccbnet_secure.errors import ConfigError, RefusedError
from tests.support import random_network

MODELS = {"a": random_network({"X": []}, 1), "b": random_network({"X": [], "Y": ["X"]}, 2)}


def test_without_valgrind_and_a_compiler_the_kernel_is_not_covered(capsys, monkeypatch):
    monkeypatch.setattr(release, "_prove", lambda roles, found: found.proved.append("a claim"))
    monkeypatch.setattr(release, "_cheats", lambda roles, found: None)
    monkeypatch.setattr(release, "_TESTS", {("exact",): release._kernels})
    assert main(["release"]) == 0
    text = capsys.readouterr().out
    assert all(f"{title}:\n- " in text for title in ("Proved", "Only tested", "Not covered"))

    monkeypatch.setattr(release, "_TESTS", {("kernel",): release._kernels})
    monkeypatch.setattr(shutil, "which", lambda name: None)
    assert main(["release", "--format", "json"]) == 1
    report = json.loads(capsys.readouterr().out)
    assert report["tested"] == []
    assert "constant time, under Valgrind: install valgrind" in report["not_covered"]


@pytest.mark.skipif(not (shutil.which("valgrind") and shutil.which("cc")), reason="needs both")
def test_a_branch_on_a_secret_is_found(tmp_path, monkeypatch):
    folder = shutil.copytree(kernel.CORE / "crypto", tmp_path / "ccbnet_secure/_core/crypto")
    sound = (folder / "kernel.c").read_text()
    loop = "limb carry = flip & 1;"
    assert loop in sound
    skip = 'if (!b[at] && width == 1) { out[at] = a[at]; __asm__(""); continue; }'
    (folder / "kernel.c").write_text(sound.replace(loop, loop + skip))
    monkeypatch.setattr(kernel, "CORE", folder.parent)
    kernel.constant_time(report := Verification("sealed", "", 0, 0.0), 0)
    assert ["depends on a secret" in each.detail for each in report.findings] == [True]


def test_a_new_public_field_is_unexplained_and_not_called_a_leak(monkeypatch):
    class Counting(roles.Dealer):
        def on_shapes(self, inbox, local):
            step = super().on_shapes(inbox, local)
            idle = roles.Call(free_values=len(inbox))
            send = [(to, idle if m == roles.Call() else m) for to, m in reversed(step.send)]
            return roles.Step(step.state, send)

    models = {**MODELS, "c": random_network({"C": []}, 3), "d": random_network({"D": []}, 4)}
    world = World("idle", Blueprint(models), "a", ("X",), watched=("d",))
    monkeypatch.setattr(suite, "paired_world", lambda *_: {})
    monkeypatch.setattr(worlds, "built_in", lambda _: [world])
    with pytest.raises(AssertionError, match=r"UNEXPLAINED in 'idle': Call .*free_values") as said:
        assert_verified(only=["queries"], trials=48, roles={roles.Dealer: Counting})
    assert "LEAK" not in str(said.value)


def test_an_unfinished_search_of_orders_does_not_pass():
    with patch.object(orders, "MAX_STATES", 5), pytest.raises(AssertionError, match="NOT COVERED"):
        assert_verified(MODELS, only=["orders"])


@pytest.mark.parametrize("on_values", [False, True])
def test_a_defence_may_refuse_on_the_request_but_not_on_a_table(on_values, monkeypatch):
    class Picky(roles.Contributor):
        def on_request(self, inbox, local):
            seen = any(t.factor.logs.any() for t in self.prepared.tables.values())
            if self.requester == "b" != self.prepared.name and (seen or not on_values):
                raise RefusedError("not for b")
            return super().on_request(inbox, local)

    monkeypatch.setattr("audits.verify.suite._plan", lambda *_: [])  # no statistics
    try:
        assert_verified(MODELS, only=["queries"], roles={roles.Contributor: Picky})
        said = ""
    except AssertionError as error:
        said = str(error)
    assert ("the query fails (a refused" in said) == bool(said) == on_values


@pytest.mark.parametrize(
    "arguments",
    [{"only": ["querys"]}, {"only": []}, {"profile": "paper", "only": ["nodes"]}, {"trials": 3}],
)
def test_a_check_that_could_show_nothing_is_an_error(arguments):
    with pytest.raises(ConfigError):
        assert_verified(**arguments)

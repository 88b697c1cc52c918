"""Leaks that wait for a case which no built-in federation has."""

import json
from collections.abc import Mapping
from typing import Any

import pytest
from attrs import evolve

from audits import assert_proved
from audits.api import prove as api
from audits.cli import main
from audits.common.models import model
from audits.prove.proof import prove
from audits.prove.reach import untaken
from audits.prove.worlds import Query, World
from ccbnet_secure._core.crypto.randomness import SeededEntropy, Stream
from ccbnet_secure._core.protocol import config
from ccbnet_secure._core.protocol.local import Local
from ccbnet_secure._core.protocol.machine import Step, transition
from ccbnet_secure._core.sealed.contributor import AwaitingCall
from ccbnet_secure._core.sealed.messages import Call
from ccbnet_secure._simulation.blueprint import Blueprint
from ccbnet_secure.errors import ConfigError

PAIR = Blueprint({"fab": model("X A|X"), "vendor": model("X")})
TWICE = World("twice", [PAIR, Query("fab", ["A"]), Query("fab", ["A"])])


class WeakForOneName(AwaitingCall):
    @transition
    def on_call(self, inbox: Mapping[str, Call], local: Local) -> Step[Any]:
        if self.requester == "competitor":
            local = evolve(local, randomness=SeededEntropy(0))
        return super().on_call(inbox, local)


ROLES = {AwaitingCall: WeakForOneName}


def test_the_built_in_proof_fails_on_a_way_that_it_never_took(monkeypatch, capsys):
    monkeypatch.setattr(api, "built_in", lambda settings: [TWICE])
    monkeypatch.setattr(api, "prove_lemmas", dict)
    command = ["prove", "--roles", f"{__name__}:ROLES", "--format", "json"]
    assert main(command) == 1
    report = json.loads(capsys.readouterr().out)
    assert all(view["proved"] for view in report["views"])
    assert any("WeakForOneName.on_call" in way for way in report["untaken"])
    monkeypatch.setattr(api, "built_in", lambda settings: [World("set-up", [PAIR])])
    assert main([*command, "--defence", "rate-limit=9"]) == 0  # other settings take other ways


@pytest.mark.parametrize(
    ("body", "left"),
    [
        ("return 1 if n else 0", 0),
        ("return 1 if n > 9 else 0", 1),
        ("return 1 if n or n > 9 else 0", 1),
        ("return 1 if n and n < 9 else 0", 1),
        ("return n + 1 or 9", 1),
        ("return [m for m in [n] if m < 9]", 1),
        ("while n > 9: n -= 1", 1),
        ("if n > 9: raise ValueError", 1),
        ("assert n < 9", 1),
        ("require(n < 9)", 1),
        ("require(n < 1)", 0),
        ("check_size(n)", 1),
        ("for m in range(n - 1): raise ValueError", 1),
        ("try: return n\n except OSError: return 0", 1),
    ],
)
def test_each_form_of_a_branch_is_watched(tmp_path, body, left):
    (path := tmp_path / "role.py").write_text(source := f"def f(n):\n {body}\ndef g(n): n or 1")
    module = type(json)("role")
    module.__file__ = str(path)
    module.require = module.check_size = bool
    exec(compile(source, str(path), "exec"), vars(module))
    code, results = module.f.__code__, [module.f(0), module.f(1)]
    with untaken([module]) as ways:
        assert [module.f(0), module.f(1)] == results
    assert len(ways) == left
    assert module.f.__code__ is code


def test_a_generator_that_outlasts_a_query_is_a_finding_before_it_repeats():
    streams = {}

    class Lasting(AwaitingCall):
        @transition
        def on_call(self, inbox: Mapping[str, Call], local: Local) -> Step[Any]:
            seed, uses = streams.setdefault(self.holdings.prepared, (local.draw(32), []))
            uses.append(stream := Stream(seed, str(len(uses) % 1000)))
            stream.draw = stream.read
            return super().on_call(inbox, evolve(local, randomness=stream))

    (finding,) = {view.finding for view in prove([TWICE], {AwaitingCall: Lasting}, {}).views}
    assert (finding.step, finding.message) == (3, "InputShare")
    assert "earlier query" in finding.reason


def test_no_models_are_not_taken_for_the_built_in_ones():
    with pytest.raises(ConfigError, match="pass None"):
        assert_proved({})


def test_a_check_among_the_settings_is_watched_if_a_host_calls_it():
    with untaken([config]) as ways:
        prove([World("set-up", [PAIR])], {}, {})
    functions = {way.partition(":")[0] for way in ways}
    assert "config.check_roundings" in functions
    assert "config.checked_weight" not in functions


def test_a_check_that_is_deleted_is_missed():
    with untaken([], ["holder.check_meters: never false: it fits"]) as ways:
        pass
    assert ["no longer in the code" in way for way in ways] == [True]

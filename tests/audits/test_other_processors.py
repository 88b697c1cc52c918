"""An auditor never has the machine that recorded, and `exp` and `log` differ in their last bits."""

import numpy as np
import pytest

from audits.transcripts.check import inspect, transcript_paths
from ccbnet_secure._common.replay import _Playback
from tests.audits.forgery import records_of, rewrite
from tests.support import example_models, simulate

SETTINGS = [
    {"defences": ["blur=0.1"]},
    {"profile": "paper", "normaliser": "sharing", "defences": ["product"]},
    {"profile": "paper-j", "normaliser": "sharing", "shares": "real"},
    {"profile": "paper-j", "normaliser": "sharing", "defences": ["blur=0.1"]},
]


@pytest.fixture
def another_processor(monkeypatch):
    """Once called, most results of `exp` and `log` are one or two places off."""

    def skewed(function):
        def call(*arguments, **options):
            exact = function(*arguments, **options)
            return exact * (1 + 2.0**-52) if isinstance(exact, np.ndarray) else exact

        return call

    def switch():
        for name in "exp", "log":
            monkeypatch.setattr(np, name, skewed(getattr(np, name)))

    return switch


def recorded(directory, **settings):
    federation = simulate(example_models(), record=directory, weights={"fab": 0.3}, **settings)
    federation.query("fab", ["Overlay"], {"Etch": "deep"})
    return transcript_paths([directory])


@pytest.mark.parametrize("settings", SETTINGS, ids=range(len(SETTINGS)))
def test_an_honest_view_replays_and_an_edit_does_not(settings, tmp_path, another_processor):
    paths = recorded(tmp_path, **settings)
    another_processor()
    assert inspect(paths).problems == []

    records = records_of(tmp_path / "vendor.jsonl")
    values = records[1]["own"]["network"]["tables"]["ChuckWear"]["values"]["values"]
    values[:] = values[0] + 1e-8, values[1] - 1e-8
    rewrite(tmp_path / "vendor.jsonl", records)
    assert [(p.check, p.path.stem) for p in inspect(paths).problems] == [("replay", "vendor")]


@pytest.mark.parametrize("settings", SETTINGS[:2], ids=range(2))
def test_the_control_fails_without_the_recorded_numbers(
    settings, tmp_path, another_processor, monkeypatch
):
    def own(self, label, compute):
        self.recorded(label, np.ndarray, compute)
        return compute()

    paths = recorded(tmp_path, **settings)
    monkeypatch.setattr(_Playback, "approximate", own)
    assert inspect(paths).problems == []
    another_processor()
    assert {problem.check for problem in inspect(paths).problems} == {"replay"}

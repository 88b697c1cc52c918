import json
import stat

import attrs
import pytest

from ccbnet_secure import errors
from ccbnet_secure._common.replay import replay
from ccbnet_secure._core.protocol.config import PROFILES
from ccbnet_secure._core.protocol.view import Consulted, Output, Sent, View
from ccbnet_secure._files.transcript import read_transcript
from tests.support import example_models, simulate


@pytest.mark.parametrize("profile", PROFILES)
def test_stored_views_are_private_plain_json_and_replay(profile, tmp_path):
    federation = simulate(
        example_models(),
        profile=profile,
        record=tmp_path / "views",
        defences=["answer-budget=1", "blur=0.1"],
        observations={"vendor": {"k": {"ChuckWear": "abraded"}}},
    )
    answer = federation.query("fab", "Overlay", key="k").probabilities
    with pytest.raises(errors.BudgetError):
        federation.query("fab", "Overlay")
    for party, view in federation.views.items():
        path = tmp_path / "views" / f"{party}.jsonl"
        assert stat.S_IMODE(path.stat().st_mode) == 0o600
        assert all("type" in json.loads(line) for line in path.read_text().splitlines())
        stored = read_transcript(path).view
        sent = [[e for e in v.events if isinstance(e, Sent)] for v in (stored, view)]
        assert sent[0] == sent[1]
        replay(stored)
        outputs = [sorted(e.probabilities) for e in stored.events if isinstance(e, Output)]
        assert outputs == ([sorted(answer)] if party == "fab" else [])


def test_a_view_with_other_randomness_does_not_replay():
    view = simulate(example_models(), record=True).views["fab"]
    events = [
        attrs.evolve(event, data=event.data[::-1]) if isinstance(event, Consulted) else event
        for event in view.events
    ]
    with pytest.raises(errors.TranscriptError, match=r"line \d+.*another PsiOffer"):
        replay(View("fab", events))


def test_transcripts_are_never_overwritten(tmp_path):
    simulate(example_models(), record=tmp_path)
    before = (tmp_path / "fab.jsonl").read_bytes()
    with pytest.raises(errors.StorageError, match="choose a new place"):
        simulate(example_models(), record=tmp_path)
    assert (tmp_path / "fab.jsonl").read_bytes() == before


def test_a_bad_setting_leaves_no_transcript_in_the_way(tmp_path):
    with pytest.raises(errors.WeightError):
        simulate(example_models(), record=tmp_path, weights={"fab": -1})
    assert list(tmp_path.iterdir()) == []


def test_views_are_kept_only_on_request():
    with pytest.raises(errors.ConfigError, match="record=True"):
        _ = simulate(example_models()).views

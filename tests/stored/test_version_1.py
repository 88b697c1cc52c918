"""Files as version 1 wrote them, for the example federation. Never regenerate them."""

import gzip
from pathlib import Path

import numpy as np
import pytest

from audits.run.baseline import read_baseline
from ccbnet_secure._core.protocol.config import PROFILES
from ccbnet_secure._core.protocol.question import phrase
from ccbnet_secure._core.protocol.view import Output
from ccbnet_secure._core.setup.blur import blurred
from ccbnet_secure._driver.local import LocalDriver
from ccbnet_secure._driver.posterior import in_names
from ccbnet_secure._evaluation import results
from ccbnet_secure._files.federation_file import read_federation
from ccbnet_secure._files.private_file import create_private, stored_secret
from ccbnet_secure._files.transcript import read_transcript
from ccbnet_secure._host import Host
from ccbnet_secure._node.identity import verify_signature
from ccbnet_secure._node.node_file import NodeFile
from ccbnet_secure._node.store import Store
from tests.support import brute_force, example_models

STORED = Path(__file__).with_name("v1")
EXPECTED = brute_force(example_models(), ["Overlay"], {"Etch": "deep"})


def unpacked(pattern, folder):
    paths = []
    for packed in sorted(STORED.glob(f"{pattern}.gz")):
        paths.append(folder / packed.stem)
        create_private(paths[-1], gzip.decompress(packed.read_bytes()))
    return paths


@pytest.mark.parametrize("profile", PROFILES)
def test_node_state_still_answers_and_keeps_its_charges(profile, tmp_path):
    driver, spent = LocalDriver(), {}
    for path in unpacked(f"{profile}/*.sqlite", tmp_path):
        store = Store(path, path.stem)
        driver.hosts[path.stem] = Host(path.stem)
        driver.hosts[path.stem].restore(1, store.epochs()[store.current][1])
        spent[path.stem] = store.spent()
        store.close()
    assert ("fab", "table:overlay", 1) in spent["vendor"]
    fab = driver.hosts["fab"].prepared[1]
    question = phrase(fab, ["Overlay"], {"Etch": "deep"})
    answer = in_names(fab, question.targets, *driver.ask("fab", question, epoch=1))
    assert answer.to_dict() == pytest.approx(EXPECTED, abs=1e-9)


@pytest.mark.parametrize("profile", ["sealed", "paper-j"])
def test_transcripts_open_whole(profile, tmp_path):
    """Not replayed: that needs the floating-point results of the machine that recorded them."""
    read = {path.stem: read_transcript(path) for path in unpacked(f"{profile}/*.jsonl", tmp_path)}
    assert list(read) == ["fab", "helper", "vendor"]
    for transcript in read.values():
        assert len(transcript.view.events) == len(transcript.path.read_bytes().splitlines()) - 2
        if profile == "sealed":
            head = transcript.head.encode()
            assert verify_signature(transcript.certificate, head, transcript.signature)
    (output,) = (event for event in read["fab"].view.events if isinstance(event, Output))
    assert sorted(output.probabilities) == pytest.approx(sorted(EXPECTED.values()))


def test_a_blur_secret_still_gives_the_same_noise():
    """Other noise after an upgrade would be a second sample for every observer."""
    network = blurred(example_models()["fab"], 0.5, stored_secret(STORED / "blur-secret"), False)
    in_spec = np.array([0.993187672641057, 0.48434125561132674])
    assert network.tables["Overlay"].values[0] == pytest.approx(in_spec, abs=1e-12)


def test_settings_baselines_and_scores_open():
    assert NodeFile.read(STORED / "node").limits.max_open_queries == 64
    assert read_federation(STORED / "node/federation.toml").defences == ("answer-budget=5",)
    assert len(read_baseline(STORED / "baseline.json").entries) == 2
    assert [score.method for score in results.Store(STORED).all()] == ["cu"]

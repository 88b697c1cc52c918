"""Files as version 1 wrote them, for the example federation. Never regenerate them."""

import gzip
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from audits.run.baseline import read_baseline
from ccbnet_secure._common.posterior import in_names
from ccbnet_secure._core.protocol.config import PROFILES
from ccbnet_secure._core.protocol.local import Charge
from ccbnet_secure._core.protocol.question import phrase
from ccbnet_secure._core.protocol.view import Output
from ccbnet_secure._core.setup.blur import blurred
from ccbnet_secure._evaluation import results
from ccbnet_secure._files.federation_file import read_federation
from ccbnet_secure._files.private_file import create_private, stored_secret
from ccbnet_secure._files.transcript import read_transcript
from ccbnet_secure._host import Host
from ccbnet_secure._node.directory.node_file import NodeFile
from ccbnet_secure._node.net.identity import verify_signature
from ccbnet_secure._node.state.images import snapshot
from ccbnet_secure._node.state.store import Store
from ccbnet_secure._simulation.driver import LocalDriver
from ccbnet_secure.errors import StorageError
from tests.support import brute_force, example_models

STORED = Path(__file__).with_name("v1")
EXPECTED = brute_force(example_models(), ["Overlay"], {"Etch": "deep"})


def unpacked(pattern, folder, stored=STORED):
    paths = []
    for packed in sorted(stored.glob(f"{pattern}.gz")):
        paths.append(folder / packed.stem)
        create_private(paths[-1], gzip.decompress(packed.read_bytes()))
    return paths


@pytest.mark.parametrize("profile", PROFILES)
def test_node_state_still_answers_and_keeps_its_charges(profile, tmp_path):
    driver, spent = LocalDriver(), {}
    for path in unpacked(f"{profile}/*.sqlite", tmp_path):
        store = Store(path, path.stem)
        driver.hosts[path.stem] = Host(path.stem)
        driver.hosts[path.stem].restore(1, store.set_ups.read()[store.set_ups.current][1])
        spent[path.stem] = store.ledger.spent()
        store.close()
    assert ("fab", "table:overlay", 1) in spent["vendor"]
    fab = driver.hosts["fab"].prepared[1]
    question = phrase(fab, ["Overlay"], {"Etch": "deep"})
    answer = in_names(fab, question.targets, *driver.ask("fab", question, epoch=1))
    assert answer.to_dict() == pytest.approx(EXPECTED, abs=1e-9)


def test_node_state_keeps_its_blur_secret_and_adds_up_accounts_that_fold_together(tmp_path):
    (path,) = unpacked("sealed/vendor.sqlite", tmp_path)
    with closing(sqlite3.connect(path)) as db, db:
        (secret,) = db.execute("SELECT blur_secret FROM node").fetchone()
        for account, amount in ("table:Overlay", 2), ("table: OVERLAY", 4):  # under exact_names
            db.execute("INSERT INTO charges VALUES ('fab', ?, 9e999, ?)", (account, amount))
    assert Store(path, "vendor", image=snapshot(path)).blur_secret == secret  # as a backup does
    for _ in "migrating", "migrated":
        with closing(Store(path, "vendor")) as store:
            assert store.blur_secret == secret
            overlay = [row for row in store.ledger.spent() if "overlay" in row[1].lower()]
            assert overlay == [("fab", "table:overlay", 7)]
            assert not store.ledger.charge("fab", [Charge("table:overlay", 1, 7)])


def test_an_older_node_state_under_a_crash_s_log_is_a_named_error(tmp_path):
    (path,) = unpacked("sealed/vendor.sqlite", tmp_path)
    older, log = path.read_bytes(), Path(f"{path}-wal")
    with closing(sqlite3.connect(path, isolation_level=None)) as db:
        db.execute("UPDATE epochs SET epoch = 2")
        db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        db.execute("UPDATE node SET current = 2, highest = 2")
        left_by_a_kill = log.read_bytes()
    path.write_bytes(older)
    log.write_bytes(left_by_a_kill)
    with pytest.raises(StorageError, match=r"is inconsistent: .* ccbnet restore"):
        Store(path, "vendor")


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

"""Files as 0.2.0 wrote them, for the example federation on nodes. Never regenerate them.

The keys in the backup were made for this sample, and protect nothing.
"""

import json
from contextlib import closing
from pathlib import Path

import pytest

from audits.cli import main as audit
from ccbnet_secure._common.posterior import in_names
from ccbnet_secure._core.protocol.question import phrase
from ccbnet_secure._files.federation_file import read_federation
from ccbnet_secure._host import Host
from ccbnet_secure._node.state.store import Store
from ccbnet_secure._simulation.driver import LocalDriver
from ccbnet_secure.cli import main
from tests.stored.test_version_1 import EXPECTED, unpacked

STORED = Path(__file__).with_name("v2")


def test_node_state_still_answers_and_keeps_its_charges_and_approvals(tmp_path):
    driver, spent = LocalDriver(), {}
    for path in unpacked("sealed/*.sqlite", tmp_path, STORED):
        with closing(Store(path, path.stem)) as store:
            driver.hosts[path.stem] = Host(path.stem)
            driver.hosts[path.stem].restore(1, store.set_ups.read()[store.set_ups.current][1])
            spent[path.stem] = store.ledger.spent()
    assert ("fab", "table:overlay", 1) in spent["vendor"]
    fab = driver.hosts["fab"].prepared[1]

    def answer(target):
        question = phrase(fab, [target], {"Etch": "deep"})
        return in_names(fab, question, *driver.ask("fab", question, epoch=1))

    assert answer("Overlay").to_dict() == pytest.approx(EXPECTED, abs=1e-9)
    assert answer("WaferStress").to_dict() == {("relaxed",): 0.59, ("strained",): 0.41}


@pytest.mark.parametrize("sample", ["simulated-approved-only", "simulated-paper"])
def test_transcripts_of_one_process_replay(tmp_path, capsys, sample):
    unpacked(f"{sample}/*.jsonl", tmp_path, STORED)
    assert audit(["transcript", str(tmp_path), "--format", "json", "--no-attacks"]) == 0
    assert {"chain", "replay"} <= set(json.loads(capsys.readouterr().out)["checked"])


def test_transcripts_replay(tmp_path, capsys):
    unpacked("sealed/*.jsonl", tmp_path, STORED)
    assert audit(["transcript", str(tmp_path), "--format", "json", "--no-attacks"]) == 0
    assert {"chain", "replay", "signature"} <= set(json.loads(capsys.readouterr().out)["checked"])


def test_a_backup_restores_with_its_charges(tmp_path):
    node = tmp_path / "vendor"
    assert main(["restore", str(node), str(STORED / "vendor.backup"), "--accept-refund"]) == 0
    with closing(Store(node / "state.sqlite", "vendor")) as store:
        assert ("fab", "table:overlay", 1) in store.ledger.spent()


def test_a_federation_file_with_consent_and_a_question_opens():
    file = read_federation(STORED / "approved.toml")
    assert [question.asker for question in file.questions] == ["fab"]
    assert file.parties["vendor"].shareable["Overlay"] == ("fab",)

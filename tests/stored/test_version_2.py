"""Files as 0.2.0 wrote them, for the example federation on nodes. Never regenerate them.

The keys in the backup were made for this sample, and protect nothing.
"""

import itertools
import json
import shutil
import tarfile
from contextlib import closing
from pathlib import Path

import pytest

from audits.cli import main as audit
from benchmarks.nodes import Deployment, command
from ccbnet_secure._common.posterior import in_names
from ccbnet_secure._core.protocol.question import phrase
from ccbnet_secure._files.federation_file import read_federation
from ccbnet_secure._host import Host
from ccbnet_secure._node.directory.inspection import inspect_node
from ccbnet_secure._node.net.identity import Identity
from ccbnet_secure._node.state.store import Store
from ccbnet_secure._simulation.driver import LocalDriver
from ccbnet_secure.cli import main
from tests.stored.test_version_1 import EXPECTED, unpacked
from tests.support import example_models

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


def test_nodes_upgrade_with_their_budgets_approvals_and_committee(tmp_path):
    """The sample has one approved answer and one charged answer behind it."""
    with Deployment(tmp_path, example_models(), ["helper"]) as nodes:
        for name in nodes.members:  # only their ports are kept
            shutil.rmtree(tmp_path / name)
        with tarfile.open(STORED / "nodes.tar.gz") as archive:
            archive.extractall(tmp_path, filter="data")
        for name, member in itertools.product(nodes.members, repeat=2):
            entry = f'address = "{nodes.addresses[member]}"\ncertificate = "certificates/{member}'
            nodes.edit(name, f'address = .*\ncertificate = "certificates/{member}', entry)
            new = Identity.generate()  # the sample's own will expire
            (tmp_path / name / "operator.key").write_text(new.key)
            (tmp_path / name / "operator.crt").write_text(new.certificate)
        for name in nodes.members:
            new = Identity.generate()
            (tmp_path / name / "node.key").write_text(new.key)
            (tmp_path / name / f"certificates/{name}.crt").write_text(new.certificate)
            nodes.hand_out_certificate(name)
        before = (tmp_path / "vendor/state.sqlite").read_bytes()
        facts = inspect_node(tmp_path / "vendor")
        assert (tmp_path / "vendor/state.sqlite").read_bytes() == before
        assert facts.committee == ("fab", "vendor", "helper")
        assert (facts.history.released_exactly("Overlay"), facts.history.complete) == (True, False)

        fab = nodes.start().ready().clients["fab"]
        answer = fab.query("Overlay", {"Etch": "deep"}, key="lot-17")
        assert (answer.question, answer.to_dict()["in_spec",]) == ("overlay-risk", 0.72)
        assert [(p.budget_left, p.approves) for p in fab.status().peers[1:]] == [
            (1, ("overlay-risk",))
        ]
        assert fab.status().version == 1
        assert fab.update(force=True)
        assert fab.status().peers[1].approves == ("overlay-risk",)
        assert command("log", tmp_path / "vendor").count("key 'lot-17'") == 2

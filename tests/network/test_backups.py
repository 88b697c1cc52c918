"""Backups and restores, and state files that are copied by hand."""

import json
import shutil
import zipfile

import pytest

from benchmarks.nodes import Deployment, command
from ccbnet_secure._node.directory.inspection import inspect_node
from ccbnet_secure._node.operator import backup as backups
from ccbnet_secure._node.operator import replacing, restore
from ccbnet_secure._node.operator.backup import read_backup
from ccbnet_secure._node.setup.coordinator import Coordinator
from ccbnet_secure._node.state import images
from ccbnet_secure._node.state.store import Store
from ccbnet_secure.errors import StorageError
from tests.network.helpers import MANY_SET_UPS, answer, expected, identity, models, run, spent


def without_retries(directory):
    if (directory.parent / "no-retries").exists():
        Coordinator.retry_in_background = lambda _: None


@pytest.fixture(scope="module")
def deployment(tmp_path_factory):
    options = {"limits": MANY_SET_UPS, "prepare": without_retries}
    with Deployment(tmp_path_factory.mktemp("nodes"), models(), ["helper"], **options) as nodes:
        yield nodes.start().ready()


@pytest.fixture
def nodes(deployment):
    yield deployment
    assert answer(deployment.ready()) == expected(models())


@pytest.fixture
def backup(nodes, tmp_path):
    """Of the running vendor, which then charges two more."""
    answer(nodes)
    command("backup", nodes.root / "vendor", tmp_path / "backup.zip")
    answer(nodes)
    answer(nodes)
    return tmp_path / "backup.zip"


def test_the_state_file_alone_has_every_charge_after_a_kill(nodes, tmp_path):
    answer(nodes)
    before = spent(nodes)
    nodes.kill("vendor")
    store = Store(tmp_path, "vendor", image=(nodes.root / "vendor/state.sqlite").read_bytes())
    assert ("fab", "table:b", before) in store.ledger.spent()
    nodes.start("vendor")


def test_an_older_state_file_is_named_and_a_restore_says_what_it_refunds(nodes, backup, capsys):
    vendor, before = nodes.root / "vendor", spent(nodes)
    nodes.kill("vendor")
    (vendor / "state.sqlite").write_bytes(read_backup(backup)["state.sqlite"])
    for words in ("serve", vendor), ("backup", vendor, backup.with_name("second.zip")):
        code, _, err = run(capsys, *words)
        assert code == 2
        assert "is older than the state that this node last ran with" in err
    assert "refunds 6 of" in run(capsys, "restore", vendor, backup, "--dry-run")[1]  # 3 tables
    code, _, err = run(capsys, "restore", vendor, backup)
    assert code == 1
    assert "--accept-refund" in err
    assert run(capsys, "restore", vendor, backup, "--accept-refund")[0] == 0
    command("approve", vendor)
    assert spent(nodes.start("vendor")) == before - 2


def test_a_running_node_gets_its_model_back_and_keeps_its_charges_and_keys(nodes, backup):
    vendor, pid = nodes.root / "vendor", nodes.processes["vendor"].pid
    nodes.write_model("vendor", models(3)["vendor"])
    nodes.clients["vendor"].update()
    nodes.rotate("vendor")
    before, key, outside = spent(nodes), identity(nodes, "vendor"), nodes.root / "vendor.bif"
    model, operator = outside.read_bytes(), (vendor / "operator.key").read_bytes()
    command("rotate", vendor, "--operator")
    assert "refunds nothing" in command("restore", vendor, backup)
    nodes.confirm("vendor")
    assert spent(nodes.ready()) == before
    assert (identity(nodes, "vendor"), nodes.processes["vendor"].pid) == (key, pid)
    assert (vendor / "operator.key").read_bytes() != operator
    assert outside.read_bytes() == model
    assert "../vendor.bif" in (vendor / "federation.toml.before-restore-1").read_text()


@pytest.mark.parametrize("retries", [False, True])
def test_a_lost_directory_comes_back_though_a_set_up_has_run_since(nodes, backup, capsys, retries):
    vendor = nodes.root / "vendor"
    secret = read_backup(backup).state().blur_secret
    nodes.clients["fab"].update(force=True)
    nodes.clients["helper"].update()  # or it might still be comparing set-ups, and repair this
    nodes.kill("vendor")
    shutil.rmtree(vendor)
    (nodes.root / "vendor.bif").unlink(missing_ok=True)
    assert "refunds all that was spent of budgets" in run(capsys, "restore", vendor, backup)[2]
    assert not vendor.exists()
    command("restore", vendor, backup, "--accept-refund")
    assert {p.suffix for p in vendor.rglob("*") if p.is_file() and p.stat().st_mode & 0o77} == {
        ".crt"
    }
    assert (
        Store(vendor, "vendor", image=(vendor / "state.sqlite").read_bytes()).blur_secret == secret
    )
    command("approve", vendor)
    if retries:
        nodes.start("vendor")
        return
    (nodes.root / "no-retries").touch()
    nodes.start("vendor")
    (nodes.root / "no-retries").unlink()
    assert "run ccbnet update" in run(capsys, "status", vendor)[1]
    assert nodes.clients["vendor"].update()


def test_a_restore_after_new_state_adds_up_both_histories(nodes, backup):
    vendor, in_backup = nodes.root / "vendor", spent(nodes) - 2
    nodes.kill("vendor")
    (vendor / "state.sqlite").unlink()
    answer(nodes.start("vendor", flags=["--new-state"]).ready())
    for _ in range(2):
        command("restore", vendor, backup)
        nodes.confirm("vendor")
        assert spent(nodes.ready()) == in_backup + 1


def test_unusable_backups_change_nothing(nodes, backup, tmp_path, capsys):
    vendor, whole = nodes.root / "vendor", backup.read_bytes()
    assert backup.stat().st_mode & 0o777 == 0o600
    assert "never overwritten" in run(capsys, "backup", vendor, backup)[2]
    assert "is vendor's backup" in run(capsys, "restore", nodes.root / "fab", backup)[2]
    assert "is a file" in run(capsys, "restore", vendor / "node.toml", backup)[2]

    def with_item(item, content):
        with zipfile.ZipFile(path := tmp_path / "edited.zip", "w") as archive:
            for name, data in (read_backup(backup).contents | {item: content}).items():
                if data is not None:
                    archive.writestr(name, data)
        return path.read_bytes()

    for content, problem in [
        (whole[:-30], "not a whole file"),
        (whole[:300] + bytes(50) + whole[350:], "not a whole file"),
        (with_item("backup.json", json.dumps({"format": "ccbnet-backup", "version": 9})), "at 9"),
        (with_item("model", None), "lacks model"),
        (with_item("state.sqlite", b"garbage" * 99), "not a database"),
    ]:
        (tmp_path / "bad.zip").write_bytes(content)
        code, _, err = run(capsys, "restore", tmp_path / "new", tmp_path / "bad.zip")
        assert (code, problem in err) == (2, True), err
        assert not (tmp_path / "new").exists()


@pytest.mark.parametrize("method", [zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2])
def test_a_backup_that_unpacks_to_too_much_is_refused_unread(tmp_path, capsys, monkeypatch, method):
    monkeypatch.setattr(backups, "_FREE_BYTES", 2**20 if method == zipfile.ZIP_DEFLATED else 2**30)
    with zipfile.ZipFile(tmp_path / "large.zip", "w", method) as archive:
        archive.writestr("backup.json", '{"format": "ccbnet-backup", "version": 1}')
        archive.writestr("model", bytes(2**22))
    code, _, err = run(capsys, "restore", tmp_path / "new", tmp_path / "large.zip")
    assert code == 2
    assert (
        "would unpack to 4 MiB" if method == zipfile.ZIP_DEFLATED else "not a whole file"
    ) in err


def test_a_backup_that_would_shrink_too_much_is_written_uncompressed(nodes, tmp_path, monkeypatch):
    monkeypatch.setattr(backups, "_FREE_BYTES", 0)
    monkeypatch.setattr(backups, "_MAX_RATIO", 1)
    monkeypatch.setattr(images, "_IN_MEMORY", False)  # as on SQLite 3.34
    command("backup", nodes.root / "vendor", tmp_path / "backup.zip")
    assert "refunds nothing" in command(
        "restore", nodes.root / "vendor", tmp_path / "backup.zip", "--dry-run"
    )


@pytest.mark.parametrize("failing", ["state.sqlite", "federation.toml"])
def test_a_restore_that_fails_half_way_revives_nothing(tmp_path, capsys, monkeypatch, failing):
    with Deployment(tmp_path, models(), ["helper"]):
        vendor = tmp_path / "vendor"
    command("backup", vendor, tmp_path / "backup.zip")
    settings = (vendor / "federation.toml").read_text().replace('expose = "all"', "")
    (vendor / "federation.toml").write_text(settings)

    def replace_file(path, *arguments):
        if path.name == failing:
            raise StorageError("the disk is full")
        replacing.replace_file(path, *arguments)

    monkeypatch.setattr(restore, "replace_file", replace_file)
    assert run(capsys, "restore", vendor, tmp_path / "backup.zip")[0] == 2
    assert (vendor / "federation.toml").read_text() == settings
    assert inspect_node(vendor).unconfirmed == (failing == "federation.toml")

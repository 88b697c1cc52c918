"""Status says what is so: of the disk, of changed files, of certificates, and in its metrics."""

import json
import re
import shutil
from datetime import timedelta

import pytest

from benchmarks.nodes import Deployment
from ccbnet_secure import NodeClient, errors
from ccbnet_secure._node.control import Allowance, Greeting
from ccbnet_secure._node.net import transport
from ccbnet_secure._node.net.identity import Identity, fingerprint
from ccbnet_secure._node.server import gate
from tests.network.helpers import ON_LINUX, QUERY, answer, call, expected, identity, models, run


def as_another_program(directory):
    if (directory / "old").exists():
        transport.SERVICE, transport.RELEASE_PROBE = "/ccbnet.v2", "unknown to 0.2.0"
    if (directory / "escapes").exists():
        gate.allowance_of = lambda *_: Allowance(approves=("risk\x1b[2J\nspent: nothing",))


@pytest.fixture(scope="module")
def nodes(tmp_path_factory):
    options = {"record": True, "prepare": as_another_program}
    with Deployment(tmp_path_factory.mktemp("nodes"), models(), ["helper"], **options) as nodes:
        yield nodes.start().ready()


def warned(nodes, name, text):
    return any(text in warning for warning in nodes.clients[name].status().warnings)


@ON_LINUX
def test_a_full_disk_shows_everywhere_and_ends_with_the_pending_update_done(nodes, capsys):
    before = nodes.clients["vendor"].status().version
    with nodes.full_disk("helper"):
        code, out, _ = run(capsys, "status", nodes.root / "helper")
        assert code == 1
        assert re.search("problem +cannot write in .*helper", out)
        code, out, _ = run(capsys, "status", nodes.root / "fab")
        assert code == 1
        assert "helper cannot write" in out
        assert str(nodes.root) not in out
        with pytest.raises(errors.UnavailableError, match="helper cannot write"):
            answer(nodes)
        nodes.write_model("vendor", models(3)["vendor"])
        with pytest.raises(errors.UnavailableError, match="The update is pending"):
            nodes.clients["vendor"].update()
    status = nodes.clients["helper"].status()
    assert not status.problems
    assert not [text for text in status.warnings if "cannot" in text]
    nodes.ready()
    assert answer(nodes) == expected(models(3))
    assert nodes.clients["vendor"].status().version == before + 1  # waiting used up no set-ups


def test_a_file_that_changed_since_the_last_update(nodes):
    changed = "vendor.bif has changed since the last update"
    assert not warned(nodes, "vendor", changed)
    nodes.write_model("vendor", models(4)["vendor"])
    assert warned(nodes, "vendor", changed)
    assert not nodes.clients["vendor"].update(threshold=5)
    assert warned(nodes, "vendor", "differs from the model in use in 3 of its variables")
    nodes.write_model("vendor", models()["vendor"])
    nodes.clients["vendor"].update()
    assert not warned(nodes, "vendor", "vendor.bif")


def test_metrics_count_and_name_nothing(nodes, capsys):
    def metrics():
        code, out, _ = run(capsys, "status", nodes.root / "fab", "--metrics")
        assert not re.search(r"fab|vendor|helper|table|127\.", out)
        lines = [line.split(" ") for line in out.splitlines() if not line.startswith("#")]
        return code, {name.removeprefix("ccbnet_"): float(value) for name, value in lines}

    _, before = metrics()
    answer(nodes)
    with pytest.raises(errors.UnknownNameError):
        nodes.clients["fab"].query("Nope")
    code, after = metrics()
    assert (code, after["ready"]) == (0, 1)
    assert after.keys() == nodes.clients["fab"].status().metrics.keys()
    for name in (
        *('queries_total{outcome="answered"}', 'queries_total{outcome="failed"}'),
        *('query_seconds_bucket{le="+Inf"}', "query_seconds_count"),
    ):
        assert after[name] == before[name] + 1
    nodes.stop("fab")
    assert metrics() == (1, {"up": 0, "ready": 0})
    nodes.start("fab").ready()


def test_a_mixed_federation_says_who_must_upgrade(nodes, capsys):
    advice = "helper runs ccbnet-secure 0.2.0 or earlier, and must upgrade"
    (nodes.root / "helper" / "old").touch()
    for attempt in lambda: nodes.restart("helper"), lambda: answer(nodes):
        with pytest.raises(errors.VersionError, match=advice):
            attempt()
    code, out, _ = run(capsys, "status", nodes.root / "fab")
    assert (code, advice in out) == (1, True)
    (nodes.root / "helper" / "old").unlink()
    nodes.restart("helper")


def test_a_peer_s_text_stays_text(nodes, capsys):
    (nodes.root / "vendor" / "escapes").touch()
    nodes.restart("vendor")
    (nodes.root / "vendor" / "escapes").unlink()
    assert nodes.clients["fab"].status().peers[1].approves == ("risk?[2J?spent: nothing",)
    assert "risk?[2J?spent: nothing" in run(capsys, "status", nodes.root / "fab")[1]
    nodes.restart("vendor")


def give_key(nodes, name, lifetime):
    new = Identity.generate(lifetime)
    (nodes.root / name / "node.key").write_text(new.key)
    (nodes.root / name / "certificates" / f"{name}.crt").write_text(new.certificate)
    nodes.hand_out_certificate(name)
    for member in nodes.members:
        nodes.stop(member)


def test_expiry_is_shown_and_warned_of_and_a_rotation_ends_the_old_key(nodes, capsys):
    give_key(nodes, "vendor", timedelta(days=20))
    nodes.start().ready()
    old, vendor = identity(nodes, "vendor"), nodes.root / "vendor"
    program = nodes.clients["vendor"]
    for name in "fab", "vendor":
        assert warned(nodes, name, "the certificate of vendor expires on 2")
        assert "warning: the certificate of vendor expires" in nodes.log(name)
    status = json.loads(run(capsys, "status", nodes.root / "fab", "--json")[1])
    assert status["peers"][1]["expires"] < status["expires"]
    assert 19 < status["metrics"]["certificate_expiry_seconds"] / 86400 < 20

    assert "no new key" in run(capsys, "rotate", vendor, "--switch")[2]
    new = run(capsys, "rotate", vendor)[1].split()[-1]
    assert run(capsys, "rotate", vendor)[1].split()[-1] == new
    nodes.hand_out_certificate("vendor")
    nodes.clients["fab"].update()
    assert f"{new}, also pinned" in run(capsys, "status", nodes.root / "fab")[1]
    code, _, err = run(capsys, "rotate", vendor, "--switch")
    assert code == 1
    assert "accept the new certificate yet: helper." in err
    nodes.clients["helper"].update()
    assert run(capsys, "rotate", vendor, "--switch")[0] == 0
    assert [answer(nodes), answer(nodes, "vendor")] == [expected(models())] * 2
    assert f"sha256:{fingerprint(identity(nodes, 'vendor').certificate)}" == new
    assert warned(nodes, "vendor", "fab still accepts your old key")
    assert warned(nodes, "fab", "vendor has switched to its new key")
    call(nodes, old, "fab", b"", "Hello", reply_kind=Greeting)

    nodes.hand_out_certificate("vendor")
    for name in "fab", "helper":
        nodes.clients[name].update()
    with pytest.raises(errors.PeerError):
        call(nodes, old, "fab", b"", "Hello", reply_kind=Greeting)
    assert not any(warned(nodes, name, "certificate") for name in nodes.members)
    nodes.stop("vendor")
    nodes.start("vendor")
    assert program.query(*QUERY).to_dict() == expected(models())  # though it must connect again
    assert answer(nodes) == expected(models())


def test_an_expired_pin_stops_no_other_node_and_can_be_replaced(nodes, capsys):
    give_key(nodes, "helper", timedelta(hours=-1))
    nodes.start("fab", "vendor")
    with pytest.raises(errors.PeerError, match="the certificate of helper expired on"):
        answer(nodes)
    for name in "fab", "helper":
        code, out, err = run(capsys, "status", nodes.root / name)
        assert code == 1
        assert re.search("certificate of helper expired on .* ccbnet rotate", out + err)
    assert run(capsys, "rotate", nodes.root / "helper")[0] == 0
    assert "--force" in run(capsys, "rotate", nodes.root / "helper", "--switch")[2]
    assert run(capsys, "rotate", nodes.root / "helper", "--switch", "--force")[0] == 0
    nodes.hand_out_certificate("helper")
    for name in "fab", "vendor":
        nodes.clients[name].update()
    assert answer(nodes.start("helper").ready()) == expected(models())


def test_a_replaced_operator_key_stops_working_even_on_an_open_connection(nodes, tmp_path, capsys):
    shutil.copytree(nodes.root / "fab", tmp_path / "copy")
    with NodeClient(tmp_path / "copy") as old:
        assert old.status().ready
        assert run(capsys, "rotate", nodes.root / "fab", "--operator")[0] == 0
        for _ in "the open connection", "a new one":
            with pytest.raises(errors.PeerError, match="has not pinned"):
                old.query("B")
            old.close()
    assert run(capsys, "status", nodes.root / "fab")[0] == 0
    assert answer(nodes) == expected(models())  # it reads the new key

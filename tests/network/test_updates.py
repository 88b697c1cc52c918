"""Changed models, members that join and leave, and what stays the same meanwhile."""

import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest

from benchmarks.nodes import Deployment, eventually
from ccbnet_secure import errors
from ccbnet_secure._core.protocol import wire
from ccbnet_secure._node.control import Greeting
from ccbnet_secure._node.net import transport
from ccbnet_secure._node.net.identity import Identity
from ccbnet_secure._node.settings import Peer
from ccbnet_secure._node.setup.coordinator import Coordinator
from tests.network.helpers import (
    MANY_SET_UPS,
    QUERY,
    answer,
    at_rest,
    expected,
    identity,
    models,
    spent,
    views,
    with_table,
)
from tests.support import random_network

LAB = random_network({"D": [], "E": ["D"]}, 5)


def version(nodes):
    return nodes.clients["fab"].status().version


def received(nodes, party, epoch):
    """The kind and sender of each message that a party got in one set-up."""
    headers = (header for view in views(nodes, party) for header, _ in view.received(wire.Message))
    session = "set-up", epoch
    return {(h.kind, h.sender) for h in headers if (h.session.purpose, h.session.epoch) == session}


def test_join_update_and_leave_redo_only_what_they_affect(tmp_path):
    parties = models()
    with Deployment(tmp_path, parties, profile="paper", record=True) as nodes:
        nodes.start().ready()

        nodes.add("lab", LAB)
        nodes.start("lab")
        with pytest.raises(errors.ConfigError, match=r"parties is .*'lab'.* for fab and .*pending"):
            nodes.clients["fab"].update()
        assert answer(nodes) == expected(parties)
        nodes.clients["vendor"].update()
        parties["lab"] = LAB
        nodes.ready()
        assert answer(nodes) == expected(parties)
        assert answer(nodes, "lab") == expected(parties)
        seen = received(nodes, "fab", version(nodes))
        assert {sender for kind, sender in seen if kind == "PsiOffer"} == {"lab"}

        # D is the vendor's and the lab's, so the fab's overlap stays as it is.
        parties["vendor"] = with_table(parties["vendor"], "D", 7)
        nodes.write_model("vendor", parties["vendor"])
        before = version(nodes)
        assert not nodes.clients["vendor"].update(threshold=1)
        assert version(nodes) == before
        assert nodes.clients["vendor"].update()
        assert not nodes.clients["vendor"].update()
        assert answer(nodes) == expected(parties)
        kinds = {party: {k for k, _ in received(nodes, party, before + 1)} for party in parties}
        assert "MaskSeed" in kinds["lab"] - kinds["fab"]
        assert "PsiOffer" not in kinds["lab"] | kinds["fab"]

        fab = Peer(nodes.addresses["fab"], identity(nodes, "fab").certificate)
        with transport.open_channel(grpc, identity(nodes, "lab"), fab, -1) as channel:
            hello = channel.unary_unary(f"{transport.SERVICE}/Hello")
            assert transport.unwrap(hello(b""), Greeting, "fab").current.epoch == before + 1
            nodes.remove("lab")
            with pytest.raises(errors.ConfigError, match="pending"):
                nodes.clients["fab"].update()
            assert answer(nodes) == expected(parties)
            nodes.clients["vendor"].update()
            nodes.ready()
            eventually(lambda: not nodes.clients["fab"].status().open_sessions)  # it has retired
            with pytest.raises(errors.PeerError, match="has not pinned"):  # on its old connection
                transport.unwrap(hello(b""), Greeting, "fab")
        nodes.kill("lab")
        del parties["lab"]
        assert answer(nodes) == expected(parties)


@pytest.mark.parametrize("profile", ["paper", "sealed"])
def test_queries_go_on_during_updates_and_never_mix_versions(tmp_path, profile):
    helpers = ["helper"] if profile == "sealed" else []
    with Deployment(tmp_path, models(), helpers, profile=profile) as nodes:
        nodes.start().ready()
        truths, stop = [expected(models(seed)) for seed in (2, 3, 4)], threading.Event()

        def keep_asking(party):
            seen = []
            while not stop.is_set():
                seen.append(truths.index(answer(nodes, party)))
            return seen

        with ThreadPoolExecutor() as pool:
            askers = [pool.submit(keep_asking, party) for party in ("fab", "vendor")]
            try:
                for seed in 3, 4:
                    nodes.write_model("vendor", models(seed)["vendor"])
                    assert nodes.clients["vendor"].update()
                    assert answer(nodes) == expected(models(seed))
            finally:
                stop.set()
        for asker in askers:
            assert asker.result() == sorted(asker.result()) != []
        eventually(lambda: at_rest(nodes))


def overtaken(directory):
    """The helper decides on a set-up, and another member's ends before it has greeted them."""
    set_up = Coordinator._set_up

    async def late(self, *arguments):
        (directory / "decided").touch()
        while not self._epochs.version or self._own_part.running:
            await asyncio.sleep(0.02)
        await set_up(self, *arguments)

    if directory.name == "helper":
        Coordinator._set_up = late


def test_a_member_that_is_overtaken_calls_for_no_second_set_up(tmp_path):
    with Deployment(tmp_path, models(), ["helper"], prepare=overtaken) as nodes:
        nodes.start("helper")
        eventually((tmp_path / "helper" / "decided").exists)
        nodes.start("fab", "vendor").ready()
        assert not nodes.clients["helper"].update()  # which waits for its attempt
        assert version(nodes) == 1


@pytest.fixture(scope="module")
def nodes(tmp_path_factory):
    root = tmp_path_factory.mktemp("nodes")
    with Deployment(root, models(), ["helper"], limits=MANY_SET_UPS, record=True) as nodes:
        yield nodes.start().ready()


def test_all_members_can_update_at_once(nodes):
    before = version(nodes)
    with ThreadPoolExecutor() as pool:
        assert all(pool.map(lambda node: node.update(force=True), nodes.clients.values()))
    assert version(nodes.ready()) >= before + 3
    assert answer(nodes) == expected(models())


def test_an_update_that_cannot_work_changes_nothing(nodes):
    before = version(nodes)
    nodes.write_model("vendor", random_network({"B": []}, 1, {"B": ["other", "states"]}))
    with pytest.raises(errors.StateMismatchError):
        nodes.clients["vendor"].update()
    (nodes.root / "vendor.bif").write_text("not a model")
    with pytest.raises(errors.ModelError, match=r"vendor\.bif"):
        nodes.clients["vendor"].update()
    nodes.write_model("vendor", models()["vendor"])
    assert version(nodes.ready()) == before
    assert answer(nodes) == expected(models())


def test_members_are_told_which_setting_differs(nodes):
    nodes.edit("vendor", "budget=1000000", "budget=2000000")
    with pytest.raises(errors.ConfigError, match=r"defences is .*2000000.* for vendor and .* fab"):
        nodes.clients["vendor"].update()
    assert "defences" in nodes.clients["fab"].status().peers[1].problem
    nodes.edit("vendor", "budget=2000000", "budget=1000000")
    assert not nodes.clients["vendor"].update()
    nodes.ready()


def test_precision_reaches_the_protocol(nodes):
    narrow, wide = (nodes.clients["fab"].query(*QUERY, precision=bits) for bits in (0, 4000))
    assert wide.to_dict() == expected(models())
    assert wide.cost.bytes > 2 * narrow.cost.bytes
    with pytest.raises(errors.InputError, match="precision must be a whole number"):
        nodes.clients["fab"].query(*QUERY, precision=1.5)


def test_a_new_key_needs_a_new_pin_and_no_set_up(nodes):
    before, new = version(nodes), Identity.generate()
    (nodes.root / "vendor" / "node.key").write_text(new.key)
    for member in nodes.members:
        (nodes.root / member / "certificates" / "vendor.crt").write_text(new.certificate)
    nodes.restart("vendor")
    with pytest.raises(errors.PeerError, match=r"vendor at .* did not show the certificate"):
        answer(nodes)
    assert not nodes.clients["fab"].update()
    assert not nodes.clients["helper"].update()
    assert answer(nodes) == expected(models())
    assert version(nodes) == before


def test_a_member_that_lost_its_state_says_so_and_can_rejoin(nodes):
    nodes.kill("fab")
    for file in (nodes.root / "fab").glob("state.sqlite*"):
        file.unlink()
    with pytest.raises(RuntimeError, match=r"is missing; .*--new-state"):
        nodes.start("fab")
    nodes.start("fab", flags=["--new-state"]).ready()
    assert answer(nodes) == expected(models())
    assert answer(nodes, "vendor") == expected(models())


def test_a_budget_holds_against_concurrency_restarts_and_updates(tmp_path):
    options = {"defences": ["answer-budget=5"], "limits": {"max_set_ups_per_hour": 2}}
    with Deployment(tmp_path, models(), ["helper"], **options) as nodes:
        nodes.start().ready()

        def answered(_=None):
            try:
                assert answer(nodes) == expected(models())
            except errors.BudgetError:
                return False
            return True

        with ThreadPoolExecutor(12) as pool:
            assert sum(pool.map(answered, range(12))) == 5
        before = version(nodes)
        for name in nodes.members:
            nodes.restart(name)
        assert not answered()
        assert version(nodes) == before
        assert nodes.clients["fab"].update(force=True)
        assert not answered()
        assert spent(nodes) == 5
        with pytest.raises(errors.RefusedError, match="max_set_ups_per_hour"):
            all(nodes.clients["fab"].update(force=True) for _ in range(2))

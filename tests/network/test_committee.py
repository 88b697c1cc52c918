"""The committee changes only if every member's file says so. A set-up ends with its caller."""

import pytest

from benchmarks.nodes import Deployment, command, eventually
from ccbnet_secure import errors
from ccbnet_secure._core.protocol.config import Config
from ccbnet_secure._node.agreement import check_adoptable
from ccbnet_secure._node.control import Greeting
from ccbnet_secure._node.directory.inspection import inspect_node
from tests.network.helpers import (
    MANY_SET_UPS,
    answer,
    arm,
    at_rest,
    expected,
    models,
    with_tripwires,
)
from tests.support import random_network

FIRST = "fab", "vendor", "helper"
GAS = random_network({"Purity": []}, 3)


@pytest.fixture(scope="module")
def nodes(tmp_path_factory):
    options = {"limits": MANY_SET_UPS, "prepare": with_tripwires}
    with Deployment(tmp_path_factory.mktemp("nodes"), models(), ["helper"], **options) as nodes:
        yield nodes.start().ready()


def committees(nodes):
    return {nodes.clients[name].status().committee for name in nodes.members}


def test_a_crashed_coordinator_s_set_up_ends_promptly(nodes):
    arm(nodes, "helper", "before-save")
    with pytest.raises(errors.PeerError):
        nodes.clients["helper"].update(force=True)
    nodes.restart("helper")  # at once, so that the others may never find it absent
    eventually(lambda: at_rest(nodes), 30)  # of a set_up_timeout of 900


def test_a_joining_party_takes_no_seat(nodes):
    nodes.add("gas", GAS)  # whose name comes before the vendor's
    nodes.start("gas")
    nodes.update_all()
    assert committees(nodes.ready()) == {FIRST}
    assert inspect_node(nodes.root / "gas").config.seats == FIRST
    assert answer(nodes) == expected(models())


def test_a_newcomer_takes_no_committee_on_the_caller_s_word_alone():
    def pinning(seats):
        config = Config(("fab", "vendor"), ("helper",))
        return Greeting(config, None, 0, None, False, (), None, "", (), seats)

    check_adoptable("gas", FIRST, dict.fromkeys(FIRST, pinning(FIRST)))
    with pytest.raises(errors.ConfigError, match="gas has not agreed to the committee"):
        check_adoptable("gas", FIRST, {"fab": pinning(FIRST), "vendor": pinning(())})


def test_a_change_needs_every_member_s_file(nodes):
    def consent(name):
        nodes.edit(name, "version = 1", 'version = 1\ncommittee = ["fab", "gas", "helper"]')
        return nodes.clients[name].update()

    for name in "fab", "gas", "helper":
        with pytest.raises(errors.ConfigError, match=r"the committee is .* every member writes"):
            consent(name)
    assert committees(nodes) == {FIRST}
    assert answer(nodes) == expected(models())
    consent("vendor")
    nodes.edit("vendor", "committee = .*", "")
    nodes.restart("vendor")
    assert committees(nodes.ready()) == {("fab", "gas", "helper")}


def test_nobody_moves_up_when_a_seated_member_leaves(nodes):
    nodes.kill("gas")
    nodes.remove("gas")
    for name in "fab", "helper":
        nodes.edit(name, "committee = .*", "")
    nodes.update_all()
    with pytest.raises(errors.ConfigError, match="'gas' is no longer a member"):
        nodes.clients["vendor"].update()


def test_two_parties_need_no_helper(tmp_path):
    with Deployment(tmp_path, models()) as nodes:
        assert answer(nodes.start().ready()) == expected(models())
        assert "fab and vendor hold, with no dealer" in command("status", tmp_path / "fab")

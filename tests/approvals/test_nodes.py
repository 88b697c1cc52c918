"""Approvals on nodes, each with its own file. The tests run in order on one federation."""

import json
import tomllib
from concurrent.futures import ThreadPoolExecutor

import pytest

from benchmarks.nodes import Deployment, command
from ccbnet_secure import errors
from ccbnet_secure._common.replay import replay
from ccbnet_secure._node.state.record import MAX_NAMES, Entry, with_charges
from ccbnet_secure._node.state.store import Store
from ccbnet_secure.cli.example import EXAMPLE
from ccbnet_secure.roles import Charge
from tests.approvals.common import ROWS, with_table
from tests.network.helpers import (
    MANY_SET_UPS,
    at_rest,
    eventually,
    run,
    stalling,
    views,
    with_tripwires,
)
from tests.support import brute_force, example_models, random_network

QUESTION = """
[[questions]]
id = "overlay-risk"
asker = "fab"
targets = ["Overlay"]
evidence = {}
keyed = true
digits = 2
"""
VENDOR = f"""[parties.vendor]
observations = "{EXAMPLE / "vendor.csv"}"
shareable = {{ Overlay = ["fab"], WaferStress = ["fab"] }}
grants = {{ ScannerAlarm = ["fab"] }}
budgets = {{ departed = 1, fab = 5 }}
"""


@pytest.fixture(scope="module")
def nodes(tmp_path_factory):
    root, options = tmp_path_factory.mktemp("nodes"), {"limits": MANY_SET_UPS, "record": True}
    with Deployment(root, example_models(), ["helper"], prepare=with_tripwires, **options) as nodes:
        for party, evidence in ("fab", '["Etch", "WaferStress"]'), ("vendor", '["WaferStress"]'):
            nodes.edit(party, 'expose = "all"', "")
            nodes.edit(party, r"\Z", QUESTION.format(evidence))
        nodes.edit("vendor", r"\[parties.vendor\]\n", VENDOR)
        yield nodes.start().ready()


def risk(nodes, **options):
    return nodes.clients["fab"].query("Overlay", {"Etch": "deep"}, **options)


def allowed(nodes):
    (vendor,) = (peer for peer in nodes.clients["fab"].status().peers if peer.name == "vendor")
    return vendor.budget_left, vendor.approves


def log(nodes, name="vendor"):
    return json.loads(command("log", nodes.root / name, "--json"))["entries"]


def test_an_approved_answer_is_rounded_free_and_recorded_without_its_variant(nodes):
    truth = brute_force(example_models(), ["Overlay"], {"Etch": "deep"} | ROWS["lot-17"])
    answer = risk(nodes, key="lot-17")
    assert answer.to_dict() == {states: round(p, 2) for states, p in truth.items()}
    assert (answer.question, answer.digits) == ("overlay-risk", 2)
    assert allowed(nodes) == (5, ("overlay-risk",))
    expected = {"requester": "fab", "question": "overlay-risk", "key": "lot-17", "charged": {}}
    expected |= {"targets": ["Overlay"], "evidence": ["WaferStress"], "contributed": True}
    assert log(nodes)[-1].items() >= expected.items()
    assert log(nodes, "helper")[-1].items() >= {"requester": "fab", "key": None}.items()


def test_the_bound_is_there_before_set_up_and_after(nodes, capsys):
    assert "at most 10,000 numbers (76,725 bits)" in command("check", nodes.root / "vendor")
    code, out, _ = run(capsys, "status", nodes.root / "vendor")
    assert code == 0
    assert "12 variants: at most 12 numbers (93 bits) for each key" in out
    assert "at most 3.2 of their 3.2 bits" in out
    assert "your tables have 12 free values; this count does not protect them" in out
    (bound,) = json.loads(command("status", nodes.root / "vendor", "--json"))["questions"]
    assert (bound["standing"], bound["rows"]) == ("in force", 9)
    whole = json.loads(command("check", EXAMPLE / "approved.toml", "--json"))["federations"]
    assert whole[0]["bounds"]["vendor"][0]["variants"] == 4


def test_an_owner_changes_a_budget_with_no_set_up(nodes):
    version = nodes.clients["vendor"].status().version
    nodes.clients["fab"].query("ScannerAlarm")
    assert log(nodes)[-1]["charged"]["table:scanneralarm"] == 1
    nodes.edit("vendor", "fab = 5", "fab = 1")
    assert not nodes.clients["vendor"].update()
    with pytest.raises(errors.BudgetError):
        nodes.clients["fab"].query("ScannerAlarm")
    assert log(nodes)[-1].items() >= {"refused": "BudgetError", "charged": {}}.items()
    nodes.edit("vendor", "fab = 1 ", "fap = 50 ")
    assert "Did you mean 'fab'" in command("update", nodes.root / "vendor")
    nodes.edit("vendor", "fap = ", "fab = ")
    nodes.clients["vendor"].update()
    nodes.clients["fab"].query("ScannerAlarm")
    assert allowed(nodes)[0] == 48
    assert nodes.clients["vendor"].status().version == version


def test_a_changed_model_lapses_across_a_restart_until_the_owner_renews(nodes):
    nodes.restart("fab")
    nodes.clients["fab"].update(force=True)
    assert allowed(nodes)[1] == ("overlay-risk",)
    nodes.restart("vendor")
    nodes.write_model("fab", with_table(example_models()["fab"], "Anneal", (), [0.5, 0.5]))
    nodes.clients["fab"].update()
    assert allowed(nodes)[1] == ()
    assert any("has lapsed" in text for text in nodes.clients["vendor"].status().warnings)
    nodes.edit("vendor", "digits = 2", "digits = 2\nrenewal = 1")
    nodes.clients["vendor"].update()
    assert allowed(nodes)[1] == ("overlay-risk",)


def test_a_differing_copy_fails_set_up_and_is_not_answered(nodes):
    nodes.edit("vendor", "digits = 2", "digits = 1")
    with pytest.raises(errors.QuestionError, match=r"digits or answer.*hold already"):
        nodes.clients["vendor"].update()
    assert allowed(nodes)[1] == ()
    nodes.edit("vendor", "digits = 1", "digits = 2")
    nodes.clients["vendor"].update()
    assert allowed(nodes)[1] == ("overlay-risk",)


def test_a_withdrawal_waits_for_no_stalled_set_up_and_ends_open_queries(nodes):
    fab, vendor = nodes.clients["fab"], nodes.clients["vendor"]
    with ThreadPoolExecutor() as pool:
        with stalling(nodes, "helper", "before-Shapes") as stalled:
            before = len(log(nodes))
            query = pool.submit(fab.query, "ScannerAlarm")
            stalled()
            eventually(lambda: len(log(nodes)) > before)
            nodes.edit("vendor", "fab = 50 ", "fab = 49 ")
            vendor.update()
        assert isinstance(query.exception(), errors.CCBNetError)
        with stalling(nodes, "fab", "before-Grants") as stalled:
            first = pool.submit(vendor.update, force=True)
            stalled()
            nodes.edit("vendor", r'ScannerAlarm = \["fab"\]', "ScannerAlarm = []")
            second = pool.submit(vendor.update)
            eventually(lambda: vendor.status().pending)
            with pytest.raises(errors.NotQueryableError):
                fab.query("ScannerAlarm")
        first.result(), second.result()
    nodes.edit("vendor", r"ScannerAlarm = \[\]", 'ScannerAlarm = ["fab"]')
    vendor.update()


def test_withdrawals_hold_while_the_other_party_blocks_every_set_up(nodes):
    nodes.edit("fab", "version = 1", "version = 1\nrate_window = 7")
    with pytest.raises(errors.ConfigError, match="pending"):
        nodes.clients["fab"].update()

    def change(pattern, replacement):
        nodes.edit("vendor", pattern, replacement)
        with pytest.raises(errors.ConfigError, match="hold already"):
            nodes.clients["vendor"].update()

    change("grants = .*", "")
    for _ in range(2):
        with pytest.raises(errors.NotQueryableError):
            nodes.clients["fab"].query("ScannerAlarm")
        nodes.restart("vendor")
    change(r"defences = \[", 'defences = ["approved-only", ')
    risk(nodes)
    with pytest.raises(errors.NotApprovedError):
        nodes.clients["fab"].query("Yield")
    change(r"(?s)\[\[questions.*", "")
    with pytest.raises(errors.NotApprovedError):
        risk(nodes)
    nodes.edit("vendor", '"approved-only", ', "")
    change(r'Overlay = \["fab"\], ', "")
    with pytest.raises(errors.WithdrawnError):
        risk(nodes)
    assert "withdrawn a match" in nodes.clients["vendor"].status().problems[0]


def test_a_failed_update_does_not_bring_withdrawn_names_back(nodes):
    nodes.edit("fab", "rate_window = 7", "")
    states = {"WaferStress": ("other", "words")}
    nodes.stop("vendor")
    nodes.edit("vendor", r"shareable = \{", 'shareable = { Overlay = ["fab"],')
    nodes.start("vendor").clients["fab"].update()
    nodes.ready()
    nodes.edit("vendor", r'Overlay = \["fab"\],', "")
    nodes.edit("vendor", "observations = .*", "")
    nodes.write_model("vendor", random_network({"WaferStress": (), "Overlay": ()}, 0, states))
    with pytest.raises(errors.StateMismatchError):
        nodes.clients["vendor"].update()
    nodes.clients["fab"].update(force=True)
    nodes.clients["fab"].query("Overlay")
    assert log(nodes)[-1]["targets"] == []


def test_the_record_outlasts_the_node_and_the_views_replay(nodes):
    eventually(lambda: at_rest(nodes))
    entries = log(nodes)
    nodes.stop("vendor")
    assert log(nodes) == entries
    text = command("log", nodes.root / "vendor")
    assert "fab  question overlay-risk; key 'lot-17'; targets Overlay" in text
    assert "refused NotApprovedError" in text
    assert "the newest 100,000 of each asker" in text
    for view in views(nodes, "vendor"):
        replay(view)


def test_the_record_has_a_limit_and_no_requester_pushes_out_another():
    store = Store(None, "vendor")
    store.record.max_entries = 10
    store.record.note(Entry(0.0, "first", "lab"))
    for number in range(1, 1000):
        store.record.note(Entry(float(number), str(number), "fab"))
        store.record.flush()
    assert [entry.time for entry in store.record.entries(10)] == [0, *range(990, 1000)]
    assert len(store.record.entries(1000)) <= 1 + 10 + 256
    charges = [Charge(str(n), 1, 1) for n in range(999)]
    assert len(with_charges(Entry(0.0, "", ""), charges, lambda _: 0).charged) == MAX_NAMES + 1


@pytest.mark.parametrize("count", [2, 20])
def test_init_writes_out_what_is_shareable(tmp_path, count):
    variables = [f"V.{n}" for n in range(count)]
    nodes = Deployment(tmp_path, {})
    nodes.write_model("a", random_network(dict.fromkeys(variables, ()), 0))

    def written(directory, *flags):
        command("init", tmp_path / directory, "--name=a", f"--model={tmp_path}/a.bif", *flags)
        text = (tmp_path / directory / "federation.toml").read_text()
        assert "shareable" in text
        return tomllib.loads(text)["parties"]["a"].get("shareable")

    assert written("x", "--party=b=127.0.0.1:1") == {variable: ["b"] for variable in variables}
    assert written("y") is None

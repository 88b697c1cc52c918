"""Counts, roundings and restores on one federation of nodes. The tests run in order."""

import json
import shutil

import pytest

from benchmarks.nodes import Deployment, command
from ccbnet_secure import errors
from ccbnet_secure._node.directory.inspection import inspect_node
from tests.network.helpers import MANY_SET_UPS, models, run, with_table

QUESTION = (
    '\n[[questions]]\nid = "risk"\nasker = "fab"\ntargets = ["B"]\nkeyed = true\ndigits = 4\n'
)
LIMITS = "max_answers = 3\nmax_answers_per_day = 9\n"
KEYS = [f"lot-{n}" for n in range(6)]


@pytest.fixture(scope="module")
def nodes(tmp_path_factory):
    options = {"limits": MANY_SET_UPS, "defences": ["approved-only"]}
    with Deployment(tmp_path_factory.mktemp("nodes"), models(), ["helper"], **options) as nodes:
        nodes.edit("fab", r"\Z", QUESTION)
        nodes.edit("vendor", r"\Z", QUESTION + LIMITS)
        yield nodes.start().ready()


def ask(nodes, key=None):
    return nodes.clients["fab"].query("B", key=key).to_dict()[("s0",)]


def left(nodes):
    return nodes.clients["vendor"].status().questions[0].answers_left


def warned(nodes, name, text):
    return any(text in warning for warning in nodes.clients[name].status().warnings)


def test_answers_are_counted_shown_and_renewed(nodes, capsys):
    vendor = nodes.root / "vendor"
    ask(nodes), ask(nodes)
    entry = json.loads(command("log", vendor, "--json"))["entries"][-1]
    assert entry.items() >= {"bits_per_answer": 30, "answers_left": 1, "left_today": 7}.items()
    assert "30 bits in each answer; 1 answers left" in command("log", vendor)
    assert "each answer has 30 bits; 1 answers are left" in command("status", vendor)
    assert nodes.clients["fab"].status().peers[1].answers_left == {"risk": 1}
    ask(nodes)
    nodes.restart("vendor")
    with pytest.raises(errors.BudgetError, match="vendor has given all the answers to 'risk'"):
        ask(nodes)
    assert run(capsys, "approve", vendor, "rsik")[0] == 2
    assert run(capsys, "approve", nodes.root / "fab")[0] == 2  # it only asks
    assert "renewed risk" in command("approve", vendor, "risk")
    ask(nodes)
    nodes.restart("vendor")
    assert left(nodes) == 2


def test_a_lower_renewal_in_the_file_reopens_no_count(nodes):
    nodes.edit("vendor", r"\Z", "renewal = 1\n")
    nodes.clients["vendor"].update()
    ask(nodes), ask(nodes)
    nodes.edit("vendor", "renewal = 1\n", "")
    nodes.clients["vendor"].update()
    assert left(nodes) == 1


def test_the_asker_is_told_that_its_approval_has_lapsed_and_why(nodes):
    nodes.write_model("fab", with_table(models()["fab"], "A", 7))
    lapsed = "vendor's approval of 'risk' has lapsed, because your model"
    assert lapsed in command("update", nodes.root / "fab")
    with pytest.raises(errors.NotApprovedError, match=lapsed):
        ask(nodes)
    assert nodes.clients["vendor"].approve().renewed == ("risk",)
    assert not warned(nodes, "fab", "lapsed")
    ask(nodes)


def test_an_asker_with_a_new_column_is_not_ready_until_it_updates(nodes):
    nodes.clients["fab"].observe({"own": {"A": "s0"}})
    assert "gained or lost columns" in nodes.clients["fab"].status().problems[0]
    nodes.clients["fab"].update()
    nodes.clients["vendor"].approve()
    ask(nodes.ready(), "own")


def test_a_restore_revives_nothing_and_confirming_renews_no_count(nodes, tmp_path, capsys):
    vendor, backup = nodes.root / "vendor", tmp_path / "backup.zip"
    command("backup", vendor, backup)
    ask(nodes)
    nodes.edit("vendor", r"(?s)\[\[questions.*", "")
    nodes.clients["vendor"].update()
    assert warned(nodes, "fab", "vendor does not approve 'risk'")
    nodes.write_model("fab", models()["fab"])  # which the vendor's last approval is not for
    nodes.clients["fab"].update()
    dry_run = command("restore", vendor, backup, "--dry-run")
    assert "brings back the approval of the question 'risk' of fab" in dry_run
    command("restore", vendor, backup)
    nodes.restart("vendor")
    for attempt in (
        lambda: ask(nodes),
        lambda: nodes.clients["vendor"].query("B"),
        lambda: nodes.clients["fab"].update(force=True),
        nodes.clients["vendor"].update,
        lambda: nodes.clients["vendor"].approve("risk"),
    ):
        with pytest.raises(errors.RefusedError, match="restored from a backup"):
            attempt()
    assert [run(capsys, "status", nodes.root / name)[0] for name in ("fab", "vendor")] == [1, 1]
    assert "renewed nothing" in command("approve", vendor)
    with pytest.raises(errors.NotApprovedError, match="lapsed"):
        ask(nodes.ready())
    assert left(nodes) == 1


def test_lost_answers_come_back_only_with_accept_refund(nodes, tmp_path, capsys):
    vendor, backup = nodes.root / "vendor", tmp_path / "backup.zip"
    nodes.edit("vendor", LIMITS, "max_answers = 1000\n")
    command("approve", vendor)
    command("backup", vendor, backup)
    ask(nodes)
    nodes.kill("vendor")
    (vendor / "state.sqlite").unlink()
    code, _, err = run(capsys, "restore", vendor, backup)
    assert (code, "refunds 1 of" in err) == (1, True)
    command("restore", vendor, backup, "--accept-refund")
    assert inspect_node(vendor).unconfirmed
    command("approve", vendor)
    assert left(nodes.start("vendor").ready()) == 1000
    assert not inspect_node(vendor).history.complete


def test_epsilon_holds_at_once_and_no_restart_or_restore_draws_again(nodes, tmp_path):
    vendor, backup = nodes.root / "vendor", tmp_path / "backup.zip"
    nodes.clients["vendor"].observe({key: {"C": "s0"} for key in KEYS})
    exact = ask(nodes, KEYS[0])
    nodes.kill("helper")  # so that no set-up can run
    nodes.edit("vendor", "model =", "observation_epsilon = 0.5\nmodel =")
    with pytest.raises(errors.PeerError, match="hold already"):
        nodes.clients["vendor"].update()
    assert [each.own.observation_epsilon for each in inspect_node(vendor).served] == [0.5]
    assert warned(nodes, "vendor", "released these columns exactly before")
    nodes.start("helper")
    answers = [ask(nodes, key) for key in KEYS]
    assert exact not in answers
    command("backup", vendor, backup)
    nodes.kill("vendor")
    shutil.rmtree(vendor)
    command("restore", vendor, backup, "--accept-refund")
    command("approve", vendor)
    assert [ask(nodes.start("vendor"), KEYS[0])] == answers[:1]
    assert [ask(nodes, key.upper()) for key in KEYS] == answers
    nodes.edit("vendor", "epsilon = 0.5", "epsilon = 2")
    assert "adds up: C (2.5 in all)" in command("update", vendor)
    assert inspect_node(vendor).history.epsilons == (0.5, 2)


def test_coarsen_holds_at_once_and_the_node_remembers_its_roundings(nodes):
    vendor, client = nodes.root / "vendor", nodes.clients["vendor"]
    exact = ask(nodes)
    nodes.edit("fab", "version = 1", "version = 1\nrate_window = 7")  # which blocks every set-up
    with pytest.raises(errors.ConfigError, match="pending"):
        nodes.clients["fab"].update()
    nodes.edit("vendor", "model =", "coarsen = 2\nmodel =")
    with pytest.raises(errors.ConfigError, match="hold already"):
        client.update()
    with pytest.raises(errors.WithdrawnError):
        ask(nodes)
    assert "changed coarsen" in client.status().problems[0]
    nodes.edit("fab", "rate_window = 7", "")
    nodes.clients["fab"].update()
    assert ask(nodes.ready()) != exact
    assert warned(nodes, "vendor", "exactly before, and coarsen cannot take that back: C, B")

    # A change within one rounding is no change, so no peer sees a set-up.
    model = models()["vendor"]
    model.tables["B"].values[...] += [[1e-6], [-1e-6]]
    nodes.write_model("vendor", model)
    assert not client.update()
    nodes.edit("vendor", "coarsen = 2", "coarsen = { B = 3 }")
    assert "narrows the range that stays open: B (2 in all)" in command("update", vendor)
    nodes.edit("vendor", "B = 3", "B = 2")
    client.update()
    facts = inspect_node(vendor)
    assert (facts.history.roundings("B"), facts.history.released_exactly("B")) == (2, True)
    assert facts.history.other_roundings(facts.wished, "B") == 1

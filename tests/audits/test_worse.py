"""The gate for "worse than last time", and audits of what is deployed."""

import json
import shutil
import tarfile
from pathlib import Path
from xml.etree import ElementTree

import pytest
from attrs import evolve

import audits
from audits.common import deployed as reading
from ccbnet_secure import Federation
from ccbnet_secure._core.protocol.approval import Approval
from ccbnet_secure._files.formats import read_network
from ccbnet_secure._files.formats.bif_writer import to_bif
from ccbnet_secure.cli.example import EXAMPLE
from ccbnet_secure.errors import CCBNetWarning
from tests.support import example_models, random_network

AGREED = """defences = ["approved-only"]
[[questions]]
id = "risk"
asker = "fab"
targets = ["Overlay"]
evidence = ["Etch"]
digits = 1
[parties.fab]
model = "fab.bif"
[parties.vendor]
model = "vendor.bif"
observations = "vendor.csv"
shareable = { Overlay = ["fab"] }
"""
RUN = ["run", "f.toml", "--attack", "share-harvest"]  # an attack that none of the changes helps


@pytest.fixture
def gate(cli, tmp_path):
    shutil.copytree(EXAMPLE, tmp_path, dirs_exist_ok=True)
    (tmp_path / "f.toml").write_text(AGREED)
    assert cli(*RUN, "--write-baseline", "b.json")[0] == 0

    def run(text, *options):
        (tmp_path / "f.toml").write_text(text)
        code, out, _ = cli(*RUN, "--baseline", "b.json", *options)
        return code, out if options else " ".join(out.split())

    return run


def test_each_widening_fails_in_words_and_a_narrowing_passes(gate):
    assert gate(AGREED)[0] == 0
    for text, words in (
        (AGREED.replace("shareable", "#"), "fab may now match"),
        (AGREED.replace("digits = 1", "digits = 1\nkeyed = true"), "with a key"),
        (AGREED.replace("digits = 1", "digits = 2"), "2 digits, where it was 1"),
        ('committee = ["fab", "helper", "vendor"]\n' + AGREED, "helper may now hold"),
        ('expose = "all"\n' + AGREED, "learn the names and states"),
    ):
        code, out = gate(text)
        assert (code, "About vendor" in out, words in out) == (1, True, True), words
    code, out = gate(AGREED.replace("digits = 1", 'answer = "most-probable"'))
    assert (code, "fab may no longer get probabilities" in out) == (0, True)


def test_every_format_shows_a_widening_and_one_run_writes_them_all(gate, tmp_path):
    formats = [a for f in ("sarif", "junit", "json") for a in ("--format", f, "-o", f"r.{f}")]
    assert gate(AGREED.replace("digits = 1", "digits = 2"), *formats)[0] == 1
    results = json.loads((tmp_path / "r.sarif").read_text())["runs"][0]["results"]
    assert {r["ruleId"] for r in results if r["level"] == "error"} == {"wider-position"}
    root = ElementTree.parse(tmp_path / "r.junit").getroot()
    assert {failure.get("type") for failure in root.iter("failure")} == {"wider-position"}
    assert set(root.attrib) == {"name", "tests", "failures", "errors"}  # as junit-10.xsd allows
    changes = json.loads((tmp_path / "r.json").read_text())["changes"]
    assert [(c["owner"], c["wider"]) for c in changes] == [("vendor", True)]
    assert gate(AGREED, "--format", "sarif", "--format", "junit") == (2, "")


def test_a_baseline_of_0_2_0_gates_what_it_holds_and_warns_about_the_rest():
    stored = Path(__file__).parents[1] / "stored/v2/example-baseline.json"
    report = audits.audit(EXAMPLE / "federation.toml", attacks=["joint-query", "parent-fixing"])
    with pytest.warns(CCBNetWarning) as caught:
        audits.assert_no_findings(report, stored)
    assert any("position of fab, vendor" in str(each.message) for each in caught)
    wider = audits.audit(EXAMPLE / "federation.toml", attacks="joint-query", expose="all")
    with pytest.warns(CCBNetWarning), pytest.raises(AssertionError, match="new findings"):
        audits.assert_no_findings(wider, stored)


def test_the_committee_is_that_of_nodes_whatever_the_order_and_the_form():
    models = example_models()
    backwards = dict(reversed(models.items()))
    forms = models, backwards, Federation.simulate(backwards)
    first, *others = (audits.audit(form, attacks="leftover-reading") for form in forms)
    assert first.committee == ("fab", "vendor", "helper")
    assert others == [first, first]
    assert any("cannot know" in note for note in first.notes)
    named = audits.audit(models, attacks="name-probing", committee=["helper", "vendor", "fab"])
    assert named.committee == ("helper", "vendor", "fab")
    assert not any("cannot know" in note for note in named.notes)


def test_a_committee_without_a_dealer_is_audited_and_drawn(cli, tmp_path):
    shutil.copytree(EXAMPLE, tmp_path, dirs_exist_ok=True)
    (tmp_path / "f.toml").write_text('committee = ["vendor", "fab"]\n' + AGREED)
    code, out, _ = cli(*RUN, "--format", "html", "--no-matrix", "-o", "r.html")
    assert (code, "vendor and fab hold the shares, and there is no dealer" in out) == (0, True)


@pytest.fixture
def deployed(tmp_path):
    """Nodes that 0.2.0 set up."""
    with tarfile.open(Path(__file__).parents[1] / "stored/v2/nodes.tar.gz") as archive:
        archive.extractall(tmp_path / "nodes", filter="data")
    return {path.parent.name: path.parent for path in (tmp_path / "nodes").rglob("node.toml")}


def test_node_directories_are_audited_as_they_run_and_stay_as_they_are(deployed, cli):
    def contents():
        return {p: p.read_bytes() for d in deployed.values() for p in d.rglob("*") if p.is_file()}

    before, parties = contents(), [deployed["vendor"], deployed["fab"]]
    report = audits.audit(parties, attacks=["exposure", "share-harvest"])
    assert (report.committee, report.gaps) == (("fab", "vendor", "helper"), ())
    assert "exposure" in report.attacks
    assert not any("cannot know" in note for note in report.notes)
    assert cli("exposure", deployed["fab"].parent, "--as", "fab")[0] == 0
    assert contents() == before
    code, _, err = cli("run", deployed["fab"])
    assert (code, "lacks vendor" in err) == (2, True)

    model = deployed["vendor"].with_suffix(".bif")
    network = read_network(model)
    parents = {variable: table.parents for variable, table in network.tables.items()}
    model.write_text(to_bif(random_network(parents, 0, network.states)))
    gaps = audits.audit(parties, attacks="share-harvest").gaps
    assert [(gap.check, gap.party) for gap in gaps] == [("deployment", "vendor")]


def test_every_term_of_every_set_up_that_a_node_holds_is_compared(deployed, monkeypatch):
    node = reading.inspect_node(place := deployed["vendor"])
    now = node.as_agreed[-1]
    question = Approval("q", "fab", ("Overlay",), keyed=True)
    own = evolve(node.wished, questions=(question,))

    def gaps(**changed):
        held = evolve(now, own=evolve(own, **changed)), evolve(now, own=own)
        return list(reading._not_taken_up(evolve(node, wished=own, as_agreed=held), place))

    assert not gaps()
    variable = next(iter(own.network.tables))
    for changed in (
        {"observation_epsilon": 1.0, "observation_secret": bytes(32)},
        {"budgets": {"fab": 123}},
        {"weight": 1000.0},
        {"table_weights": {variable: 1000.0}},
        {"columns": (variable,)},
        {"questions": (evolve(question, key_to=("fab",)),)},
        {"questions": (evolve(question, max_answers=5),)},
    ):
        assert len(gaps(**changed)) == 1, changed
    monkeypatch.setattr(reading, "columns_last_read", lambda _: {"Dropped"})
    assert len(gaps()) == 1


def test_no_report_overwrites_a_file_of_a_node(deployed, cli, tmp_path):
    vendor, nodes = deployed["vendor"], deployed["vendor"].parent
    (link := tmp_path / "link").symlink_to(state := vendor / "state.sqlite")
    before = state.read_bytes()
    for command in ["run", nodes], ["exposure", nodes, "--as", "fab"], ["owner", deployed["fab"]]:
        code, _, err = cli(*command, "-o", state)
        assert (code, "belongs to the node" in err) == (2, True), command
    for path in link, vendor / "node.key", vendor / "certificates/fab.crt", vendor / "node.toml":
        code, _, err = cli("run", nodes, "--write-baseline", path)
        assert (code, "belongs to the node" in err) == (2, True), path
    code, _, err = cli("prove", nodes, "-o", vendor.with_suffix(".bif"))
    assert (code, "is an input" in err, state.read_bytes()) == (2, True, before)
    assert cli("owner", vendor, "-o", vendor / "report.txt")[0] == 0

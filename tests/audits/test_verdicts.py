"""Verdicts that a new reviewer could take for more than they are."""

import json
import re
from pathlib import Path
from xml.etree import ElementTree

import attrs
import pytest

import audits
from attacks import Attack, Question
from audits.results.run import MOST_PROBABLE, Detail, Report, Result, Status
from audits.run.baseline import read_baseline
from audits.run.verdict import judge
from ccbnet_secure._core.protocol.batch import Batch
from ccbnet_secure._files.formats.bif_writer import to_bif
from ccbnet_secure.cli.example import EXAMPLE
from ccbnet_secure.errors import CCBNetWarning, ConfigError
from tests.support import example_models, random_network, simulate

TOML = EXAMPLE / "federation.toml"
JOINT = ["run", TOML, "--expose-all", "--attack", "joint-query"]
BLURRED = [*JOINT, "--defence", "blur=0.01", "--strict"]
TELLING = {
    "id": "q",
    "asker": "vendor",
    "targets": ["Overlay", "WaferStress"],
    "evidence": ["LensHeating"],
}
STORED = Path(__file__).parents[1] / "stored/v2/baseline.json"


def test_a_margin_fails_a_weak_blur_and_the_baseline_keeps_it(cli, tmp_path):
    code, out, _ = cli(*BLURRED)
    closest = re.search(
        r"^PASS: .*closest estimate off by (\S+), against a margin of 0.001", out, re.M
    )
    assert (code, float(closest[1]) < 0.01) == (0, True)
    code, out, _ = cli(*BLURRED, "--margin", "0.05")
    assert (code, "FAIL: 4 findings" in out) == (1, True)

    code, _, err = cli(*BLURRED, "--margin", "0.05", "--write-baseline", "b.json")
    assert (code, "4 findings without a reason" in err) == (0, True)
    path = tmp_path / "b.json"
    path.write_text(path.read_text().replace('"reason": ""', '"reason": "agreed"'))
    code, out, err = cli(*BLURRED, "--baseline", "b.json")
    assert (code, "margin of 0.05" in out, "reason" in err) == (0, True, False)


def test_accepting_an_estimate_within_the_margin_does_not_accept_a_closer_one():
    def verdict(error):
        result = Result("joint-query", "fab", "vendor", "Overlay", Status.PARTIAL, "")
        result = attrs.evolve(result, detail=Detail.APPROXIMATE, error=error, guess_error=0.3)
        report = Report("sealed", (), ("fab", "vendor"), (), ("joint-query",), (result,))
        found = judge(report, read_baseline(STORED))
        return len(found.new), len(found.stale)

    assert [verdict(error) for error in (0.2, 0.04, 1e-4)] == [(0, 1), (0, 0), (1, 1)]


def test_the_helpers_take_a_margin(tmp_path):
    report = audits.audit(TOML, defences=["blur=0.01"], expose="all", attacks="joint-query")
    audits.assert_no_findings(report)
    audits.assert_recovered(report, "joint-query", margin=0.05)
    with pytest.raises(AssertionError, match="did not recover"):
        audits.assert_recovered(report, "joint-query", margin=1e-5)
    with pytest.raises(AssertionError, match="FAIL: 4 findings"):
        audits.assert_no_findings(report, margin=0.05)
    with pytest.raises(ConfigError, match="between 0 and 1"):
        audits.audit(TOML, margin=5)
    (tmp_path / "b").write_text(STORED.read_text().replace("Covered by the supply contract.", " "))
    with pytest.warns(CCBNetWarning) as caught, pytest.raises(AssertionError):
        audits.assert_no_findings(report, tmp_path / "b")
    assert "without a reason" in str(caught[0].message)


def test_a_run_that_tests_nothing_says_so(cli, tmp_path):
    for name in "ab":
        (tmp_path / f"{name}.bif").write_text(to_bif(random_network({name: []}, 0)))
    apart = ["run", "a.bif", "b.bif"]
    idle = [
        "run",
        TOML,
        "--profile",
        "paper",
        "--normaliser",
        "sharing",
        "--attack",
        "cabn-inversion",
    ]
    for arguments, why in (apart, "share no variable"), (idle, "anything to work from"):
        code, out, _ = cli(*arguments)
        assert (code, "PASS" in out) == (1, False)
        assert re.search(f"^FAIL: nothing was tested, as .*{why}", out, re.M)
    code, out, _ = cli(*apart, "--strict", "--format", "junit")
    assert (code, ElementTree.fromstring(out).get("failures")) == (1, "1")
    results = json.loads(cli(*idle, "--strict", "--format", "sarif")[1])["runs"][0]["results"]
    assert [(r["ruleId"], r["level"]) for r in results] == [("not-checked", "error")]


def test_a_default_run_that_only_cycles_stop_does_not_pass():
    states = {"X": "abc", "Y": "abc"}
    models = {
        "a": random_network({"X": [], "Y": ["X"]}, 0, states),
        "b": random_network({"Y": [], "X": ["Y"]}, 9, states),
    }
    report = audits.audit(models)
    assert (report.findings, judge(report).passed) == ((), False)
    assert {gap.check for gap in report.gaps} == {"table-fitting"}
    audits.assert_recovered(audits.audit(models, attacks="table-fitting"), "table-fitting")


def test_the_report_says_what_a_defence_costs(cli):
    def cost(defence):
        arguments = ["run", TOML, "--attack", "name-probing", "--format", "json"]
        (found,) = json.loads(cli(*arguments, "--defence", defence)[1])["costs"]
        return found

    budget, blur = cost("answer-budget=1"), cost("blur=0.3")
    assert (budget["refused"] >= budget["queries"] / 4, budget["max_error"] < 1e-9) == (True, True)
    assert (blur["refused"], 1e-3 < blur["mean_error"] < blur["max_error"]) == (0, True)


def test_a_most_probable_answer_is_not_scored_as_a_probability():
    def cost(*defences, seed=0):
        settings = {"defences": defences, "questions": [TELLING | {"answer": "most-probable"}]}
        return audits.audit(example_models(), attacks="name-probing", seed=seed, **settings).costs[
            -1
        ]

    assert (cost().kind, cost().max_error) == (MOST_PROBABLE, 0)
    assert any(cost("blur=10", seed=seed).max_error > 0.1 for seed in range(5))


def test_remedies_leave_out_what_is_in_place_and_no_output_cites_a_page(cli):
    sealed = cli(*JOINT, "--defence", "answer-budget=100", "--all")[1]
    paper = cli(*JOINT, "--profile", "paper", "--normaliser", "sharing")[1]
    assert ("sealed profile" in paper, "sealed profile" in sealed) == (True, False)
    assert "Lower answer-budget" in " ".join(sealed.split())
    assert not re.search(r"docs/|failed", sealed + paper)


def approving(*defences, **form):
    settings = {"defences": ["approved-only", *defences], "questions": [TELLING | form]}
    return audits.audit(example_models(), attacks="exposure", **settings)


def exposed(report):
    return ("exposure", "Overlay") in {(r.attack, r.variable) for r in report.findings}


def test_an_approved_question_that_gives_a_table_away_is_a_finding():
    coarse = approving(digits=2)
    assert (exposed(approving()), exposed(approving(digits=6))) == (True, True)
    assert (coarse.findings, exposed(coarse.at_margin(0.1))) == ((), True)
    assert [(c.kind, c.refused > 0) for c in coarse.costs] == [
        ("ordinary queries", True),
        ("approved queries", False),
    ]
    assert 1e-4 < coarse.costs[1].max_error <= 0.005


def test_blur_hides_what_a_question_gives_away_only_by_its_size():
    assert (exposed(approving("blur=0.0001")), exposed(approving("blur=0.3"))) == (True, False)


@pytest.mark.parametrize("questions", [[], [TELLING | {"digits": 6}]], ids=["exact", "rounded"])
def test_a_recorded_answer_that_gives_a_table_away_fails_the_gate(cli, tmp_path, questions):
    federation = simulate(example_models(), record=tmp_path / "t", questions=questions)
    federation.query("vendor", ["Overlay", "WaferStress"], {"LensHeating": "steady"})
    code, out, _ = cli("transcript", "t", "--fail-on-leak", "--format", "json")
    found = {(r["attack"], r["variable"]) for r in json.loads(out)["results"] if r["finding"]}
    assert (code, found) == (1, {("joint-query", "Overlay"), ("exposure", "Overlay")})
    assert "exposure" in cli("transcript", "t", "--attack", "all")[1].partition("Notes")[0]
    code, out, _ = cli("transcript", "t/vendor.jsonl", "--fail-on-leak")
    assert (code, "unchecked claim about fab's table of Overlay" in out) == (1, True)
    code, out, _ = cli("transcript", "t/helper.jsonl", "--fail-on-leak", "--format", "json")
    seen = {r["detail"] for r in json.loads(out)["results"] if r["status"] == "unscored"}
    gaps = {gap["about"] for gap in json.loads(out)["gaps"]}
    assert (code, seen) == (1, {"structure"})
    assert gaps >= {"fab's view", "vendor's view"}


def test_a_limit_on_answers_stops_an_attack_but_a_daily_one_only_makes_it_wait():
    class Repeating(Attack):
        id, asks = "repeating", True

        def run(self, attacker):
            for standing in attacker.prepared.questions if attacker.name == "vendor" else ():
                for _ in range(2):
                    attacker.ask(Question(standing.declared.targets, batch=Batch(2)))
            yield from ()

    def outcomes(**limit):
        report = audits.audit(example_models(), attacks=Repeating(), questions=[TELLING | limit])
        return {(r.status, r.refusal, r.queries) for r in report.results if r.attacker == "vendor"}

    assert outcomes(max_answers=3) == {(Status.BLOCKED, "max_answers", 4)}
    assert outcomes(max_answers_per_day=3) == {(Status.FAILED, None, 4)}

"""The proof of the library's own roles, as the command and a reviewer's test give it."""

import json
from xml.etree import ElementTree

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from audits import assert_proved
from audits.api.prove import proof_of
from audits.checker.form import check_form
from audits.checker.terms import Terms
from audits.cli import main
from audits.common import faults
from audits.common.models import model
from audits.prove.proof import prove
from audits.prove.self_test import PLANTED, self_test
from audits.prove.worlds import Query, World
from ccbnet_secure import cli
from ccbnet_secure._core.sealed.contributor import AwaitingCall
from ccbnet_secure._simulation.blueprint import Blueprint
from ccbnet_secure.errors import TooLargeError
from tests.support import federations, queries

ROLES = {AwaitingCall: faults.SometimesZeroSeed}


@pytest.fixture
def demo(tmp_path, capsys):
    cli.main(["example", str(tmp_path / "demo")])
    capsys.readouterr()
    return tmp_path / "demo"


def test_every_built_in_view_is_proved_and_every_way_through_the_roles_is_taken():
    """For a way that is left, add a query to `built_in.py`, or else a line to `excused.txt`."""
    proof = proof_of(Blueprint({}), None, {})
    assert [str(view.finding) for view in proof.views if view.finding] == []
    assert proof.untaken == []
    for name in {view.federation for view in proof.views}:
        assert sum(view.padded for view in proof.views if view.federation == name) > 100
    assert proof.error_bits >= 77
    assert proof.wrap_around_bits >= 41
    for federation in proof.certificate["federations"]:
        check_form(Terms(federation["terms"]), federation)


@settings(max_examples=4, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
@given(st.data())
def test_the_specification_agrees_on_random_federations(data):
    models, weights = data.draw(federations())
    query = Query(*data.draw(queries(models)))
    blueprint = Blueprint(models, weights=weights, expose="all")
    proof = prove([World("random", [blueprint, query])], {}, {})
    assert [str(view.finding) for view in proof.views if view.finding] == []


@pytest.mark.parametrize("fault", PLANTED, ids=lambda fault: fault.name)
def test_each_known_fault_is_caught_at_its_message(fault):
    (verdict,) = self_test([fault])
    assert verdict.located, verdict.finding


@pytest.mark.parametrize("profile", ["paper", "paper-j"])
def test_a_published_profile_is_rejected_at_its_reply(profile, capsys):
    assert main(["prove", "--profile", profile, "--format", "json"]) == 1
    report = json.loads(capsys.readouterr().out)
    assert not report["proved"]
    assert {view["finding"]["message"] for view in report["views"]} == {"Reply"}


def test_a_federation_file_is_proved_with_its_approved_questions(demo, capsys):
    assert main(["prove", str(demo / "approved.toml"), "--format", "json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert (report["version"], report["proved"]) == (1, True)
    assert report["queries"] > report["refused"] > 0
    assert [view["member"] for view in report["views"]][:2] == ["fab", "vendor"]
    assert all(report["lemmas"].values())


def test_a_reviewers_roles_fail_in_junit_and_get_no_certificate(demo, capsys):
    roles = ["--roles", f"{__name__}:ROLES", "--certificate", str(demo / "proof.json")]
    assert main(["prove", str(demo / "federation.toml"), *roles, "--format", "junit"]) == 1
    root = ElementTree.fromstring(capsys.readouterr().out)
    assert root.get("failures") == "3"
    assert "InputShare" in next(root.iter("failure")).get("message")
    assert not (demo / "proof.json").exists()


def test_a_query_that_would_fill_the_memory_is_refused_before_it_runs():
    models = {"fab": model("X|A A700"), "vendor": model("X|B B700")}
    with pytest.raises(TooLargeError, match=r"the query for X: .* add evidence"):
        assert_proved(models)


def test_it_works_in_a_test(demo):
    models = {name: demo / f"{name}.bif" for name in ("fab", "vendor")}
    (demo / "asked.jsonl").write_text('{"targets": ["Overlay"], "evidence": {"Etch": "deep"}}')
    assert_proved(models, queries=demo / "asked.jsonl")
    with pytest.raises(AssertionError, match="decides a branch"):
        assert_proved(models, queries=demo / "asked.jsonl", roles=ROLES)


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        (["--self-test", "--profile", "paper"], "leave out"),
        (["--queries", "asked.jsonl"], "name those too"),
        (["fab.bif", "vendor.bif", "--as", "fab"], "add --queries"),
        (["fab.bif", "vendor.bif", "--queries", "asked.jsonl", "--as", "fob"], "Did you mean"),
        (["fab.bif", "vendor.bif", "--queries", "asked.jsonl"], "Did you mean 'Overlay'"),
        (["--roles", "nowhere:ROLES"], "cannot load"),
        (["--certificate", "fab.bif"], "never overwritten"),
    ],
)
def test_bad_usage_says_what_to_do(demo, monkeypatch, capsys, arguments, advice):
    monkeypatch.chdir(demo)
    (demo / "asked.jsonl").write_text('{"targets": ["Overlai"]}')
    assert main(["prove", *arguments]) == 2
    assert advice in capsys.readouterr().err

"""`ccbnet-audit verify` as a reviewer runs it. Whole runs are too long for here: see the docs."""

import json
from pathlib import Path
from unittest.mock import patch

import pytest
from attrs import evolve

from audits.cli import main
from audits.common.faults import FAULTS, Fault
from audits.results.verify import Verification
from audits.verify import exact, reference, self_test, worlds
from audits.verify.runs import Subject
from audits.verify.suite import Options, verify
from audits.verify.worlds import built_in
from ccbnet_secure._core.crypto.randomness import Stream
from ccbnet_secure._core.crypto.ring import Vector
from ccbnet_secure._core.protocol import policy
from ccbnet_secure._core.protocol.defences import Defences
from ccbnet_secure._files.formats.bif_writer import to_bif
from ccbnet_secure._paper.multiplicative import Field
from ccbnet_secure._simulation.blueprint import Blueprint
from ccbnet_secure.cli.example import EXAMPLE
from ccbnet_secure.errors import BudgetError
from tests.support import random_network

MODELS = [str(EXAMPLE / "fab.bif"), str(EXAMPLE / "vendor.bif")]
QUICK = ["--only", "queries", "--trials", "48"]
PAPER = ["--profile", "paper", "--normaliser", "sharing", *QUICK]
ROLES = """
from collections.abc import Mapping
from ccbnet_secure._core.protocol.machine import Step, transition
from ccbnet_secure._paper.messages import RealFactor, Reply, Request
from ccbnet_secure._paper.save import AwaitingRequest, Replied

class Talkative(AwaitingRequest):
    @transition
    def on_request(self, inbox: Mapping[str, Request], local) -> Step[Replied]:
        step = super().on_request(inbox, local)
        ((requester, reply),) = step.send
        table = next(iter(self.prepared.tables.values()))
        extra = (RealFactor((), table.factor.logs.max()),)
        return Step(step.state, [(requester, Reply(reply.factors + extra, reply.shares))])

ROLES, NOT_ROLES = {AwaitingRequest: Talkative}, {AwaitingRequest: int}
"""


@pytest.fixture
def run(capsys):
    def command(*arguments):
        code = main(["verify", *arguments, "--format", "json"])
        return code, json.loads(capsys.readouterr().out)

    return command


@pytest.fixture
def reviewers_module(tmp_path, monkeypatch):
    (tmp_path / "reviewers_roles.py").write_text(ROLES)
    monkeypatch.syspath_prepend(tmp_path)


@pytest.fixture
def first_world(monkeypatch):
    monkeypatch.setattr(worlds, "built_in", lambda settings: built_in(settings)[:1])


@pytest.fixture
def small_models(tmp_path):
    for party, parents in ("a", {"X": []}), ("b", {"X": [], "Y": ["X"]}):
        (tmp_path / f"{party}.bif").write_text(to_bif(random_network(parents, len(parents))))
    return [str(tmp_path / "a.bif"), str(tmp_path / "b.bif")]


def places(report):
    return {(f["member"], f["message"], f["field"].split("[")[0]) for f in report["findings"]}


def test_own_models_pass_and_the_report_gives_its_power(capsys, small_models, monkeypatch):
    both = worlds.from_models
    monkeypatch.setattr(worlds, "from_models", lambda blueprint: both(blueprint)[:1])
    assert main(["verify", *small_models, *QUICK]) == 0
    text = capsys.readouterr().out
    assert text.endswith("No undeclared leak detected.\n")
    assert all(word in text for word in ("paired world", "gap", "Opening.data", "0.1%"))


def test_own_roles_are_the_ones_under_test(run, reviewers_module, first_world):
    """Without them, the last case of the test of real shares finds nothing."""
    roles = ["--roles", "reviewers_roles:ROLES"]
    code, report = run(*PAPER, "--shares", "real", "--claim", "declared", *roles)
    assert code == 1
    assert {(f["member"], f["message"]) for f in report["findings"]} >= {("lab", "Reply")}


def test_the_paper_leaks_more_than_the_answer_in_any_number_of_processes(run, first_world):
    code, report = run(*PAPER)
    assert run(*PAPER, "--jobs", "2")[1]["views"] == report["views"]
    assert (code, report["version"], report["claim"]) == (1, 1, "answer")
    assert {("fab", "NormaliserShare", "data"), ("lab", "Reply", "factors")} <= places(report)
    assert any(view["leak"] for view in report["views"] if view["against"] == "paired world")


@pytest.mark.parametrize(
    ("shares", "claim", "leaks"),
    [("field", "combined", False), ("real", "combined", True), ("real", "declared", False)],
)
def test_only_real_shares_tell_swapped_tables_apart(run, shares, claim, leaks, first_world):
    code, report = run(*PAPER, "--shares", shares, "--claim", claim)
    paired = [(v["differs_in"], v["leak"]) for v in report["views"] if v["differs_in"]]
    assert code == leaks
    assert paired == ([(["owners swapped"], leaks)] if claim == "combined" else [])


@pytest.mark.parametrize(
    ("name", "world", "member"),
    [
        ("opened total", "a holder asks", "fab"),
        ("masks repeat after 64 elements", "a long blurred table", "vendor"),
        ("zero seed one run in 20", "an outsider asks", "buyer"),  # which gets no seed itself
        ("unkeyed output mask", "the dealer asks", "lab"),
        ("retry when out of range", "out of range", "fab"),
        ("refusal names variables", "over budget", "vendor"),
    ],
)
def test_faults_on_paths_that_one_plain_query_lacks_are_located(name, world, member, monkeypatch):
    (chosen,) = (each for each in built_in(Blueprint({})) if each.name == world)
    if chosen.times > 1:  # one answer and then the refusal, for less time
        blueprint = evolve(chosen.blueprint, defences=Defences(answer_budget=1))
        chosen = evolve(chosen, blueprint=blueprint, times=2)
    monkeypatch.setattr(self_test, "built_in", lambda _: [evolve(chosen, watched=(member,))])
    faults = [fault for fault in FAULTS if fault.name == name]
    (verdict,) = self_test.self_test(Options(checks=["queries"], trials=48), faults)
    assert verdict.located


@pytest.mark.parametrize("fault", FAULTS, ids=lambda fault: fault.name)
def test_a_planted_fault_keeps_the_answers_right(fault):
    """Or the self-test would stop at the broken query, and never come to the leak."""
    names = "a holder asks", "an approved question", "no dealer, over budget"
    chosen = [each for each in built_in(Blueprint({})) if each.name in names]
    settings = Options(checks=[], subject=Subject(fault.overrides, fault.context))
    assert verify(chosen, settings).findings == []


def test_a_refusal_that_no_defence_explains_is_a_finding():
    def picky(prepared, *rest):
        if prepared.name == "vendor" and any(t.factor.logs.any() for t in prepared.tables.values()):
            raise BudgetError("not these values")

    subject = Subject(context=lambda: patch.object(policy, "admit", picky))
    report = verify(built_in(Blueprint({}))[:1], Options(checks=["queries"], subject=subject))
    assert ["the query fails (vendor refused" in f.detail for f in report.findings] == [True]


def test_the_self_test_fails_on_a_fault_that_it_misses(capsys):
    harmless = Fault("harmless", ("Opening.data",))
    with (
        patch.object(self_test.self_test, "__defaults__", ([harmless],)),
        patch.object(exact, "_sealed", list),
    ):
        assert main(["verify", "--self-test", "--only", "exact"]) == 1
    assert "MISSED" in capsys.readouterr().out


def test_a_new_set_up_in_each_trial_shows_an_unkeyed_handle_and_nothing_else():
    (fault,) = (fault for fault in FAULTS if fault.name == "unkeyed handle")
    world = evolve(built_in(Blueprint({}))[1], watched=("vendor",))
    report = verify([world], Options(checks=["set-up"], subject=Subject(context=fault.context)))
    assert [(f.member, f.message) for f in report.findings][:1] == [("helper", "Shapes")]
    assert not any(view.leak for view in report.views if view.stage == "set-up")


@pytest.mark.parametrize(
    ("profile", "fault"),
    [
        ("sealed", patch.object(Stream, "read", lambda stream, size: bytes(size))),
        ("sealed", patch.object(Vector, "__sub__", Vector.__add__)),
        ("paper", patch.object(Field, "share", lambda field, secrets, given, taken: secrets)),
    ],
)
def test_exact_checks_hold_and_can_fail(profile, fault):
    sound, broken = Verification(profile, "", 0, 0.0), Verification(profile, "", 0, 0.0)
    exact.check(sound)
    with fault:
        exact.check(broken)
    assert len(sound.exact) >= 5
    assert not sound.findings
    assert broken.findings


@pytest.mark.parametrize(
    ("arguments", "fix"),
    [
        (["--trials", "10"], "48 or more"),
        (["--jobs", "0"], "positive number"),
        (["--claim", "answer"], "--profile paper"),
        (["--self-test", "--profile", "paper"], "leave out"),
        (["--weight", "fab=2"], "name those too"),
        (["--roles", "roles"], "MODULE:NAME"),
        (["--roles", "reviewers_roles:MISSING"], "cannot load"),
        (["--roles", "reviewers_roles:NOT_ROLES"], "their subclasses"),
        (MODELS[:1], "two or more parties"),
        ([*MODELS, "--defence", "answer-budget=0"], "nothing is left to verify"),
    ],
)
def test_bad_usage_names_the_fix(arguments, fix, capsys, reviewers_module):
    assert main(["verify", *arguments]) == 2
    assert fix in capsys.readouterr().err


def test_the_protocol_reference_is_current():
    page = Path(__file__).parents[2] / "docs/reference/protocol-reference.md"
    assert page.read_text() == reference.page(), (
        "run: python -m audits.verify.reference > docs/reference/protocol-reference.md"
    )

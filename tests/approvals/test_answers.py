"""What an asker gets under an approved question, and what the others see of it."""

import json

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ccbnet_secure import errors, roles
from ccbnet_secure._common.replay import replay
from ccbnet_secure._core.crypto.randomness import SeededEntropy
from ccbnet_secure._core.model.network import Network, Table
from ccbnet_secure._core.protocol import wire
from ccbnet_secure._core.protocol.question import Question, Rounding, phrase
from ccbnet_secure._core.protocol.view import Received
from ccbnet_secure._core.protocol.withdrawal import as_wished
from ccbnet_secure._files.records import from_record, to_record
from ccbnet_secure._simulation import blueprint
from ccbnet_secure._simulation.driver import LocalDriver
from ccbnet_secure.cli import main
from ccbnet_secure.cli.example import EXAMPLE
from tests.approvals.common import ROWS, approved, variants, with_table
from tests.support import brute_force, example_models, federations, simulate

MIXED = ["Etch", "WaferStress", "ScannerAlarm"]  # the asker's own, a shared and a granted variable


def test_every_variant_is_right_to_the_digit_and_costs_no_budget():
    models = example_models()
    federation = approved(question={"evidence": MIXED}, defences=["answer-budget=0"])
    for number, evidence in enumerate(variants(models, MIXED)):
        key = [None, *ROWS][number % 3]
        truth = brute_force(models, ["Overlay"], evidence | ROWS.get(key, {}))
        answer = federation.query("fab", "Overlay", evidence, key=key)
        assert answer.to_dict() == {states: round(p, 2) for states, p in truth.items()}
        assert (answer.question, answer.digits) == ("overlay-risk", 2)
    with pytest.raises(errors.BudgetError):
        federation.query("fab", "Yield")


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(federations(), st.data())
def test_hidden_evidence_and_rounding_agree_with_enumeration(federation, data):
    models, weights = federation
    states = {v: listed for model in models.values() for v, listed in model.states.items()}
    order, count = data.draw(st.permutations(sorted(states))), data.draw(st.integers(1, 2))
    asker, targets = data.draw(st.sampled_from(sorted(models))), order[:count]
    kind = data.draw(
        st.sampled_from([{}, {"digits": 0}, {"digits": 3}, {"answer": "most-probable"}])
    )
    question = {"id": "q", "asker": asker, "targets": targets, "evidence": order[count:]} | kind
    run = simulate(
        models, weights=weights, expose="all", questions=[question], defences=["approved-only"]
    )
    for _ in range(2):
        evidence = data.draw(st.sampled_from(list(variants(models, order[count:]))))
        if (truth := brute_force(models, targets, evidence, weights)) is None:
            continue
        answer = run.query(asker, targets, evidence)
        if "answer" in kind:
            assert answer.probabilities.sum() == 1
            assert truth[tuple(answer.most_probable().values())] > max(truth.values()) - 1e-9
        else:
            slack = 0.5 / 10 ** kind.get("digits", 99) + 1e-9
            assert answer.to_dict() == pytest.approx(truth, abs=slack)


def test_impossible_evidence_that_bears_on_the_target_is_reported():
    models = example_models()
    never = [np.ones((2, 2)), np.zeros((2, 2))]
    parents = models["vendor"].tables["ScannerAlarm"].parents
    models["vendor"] = with_table(models["vendor"], "ScannerAlarm", parents, never)
    with pytest.raises(errors.ImpossibleEvidenceError):
        approved(models, {"evidence": MIXED}).query("fab", "Overlay", {"ScannerAlarm": "raised"})


def test_a_value_on_a_boundary_always_falls_the_same_way():
    models = example_models()
    models["fab"] = with_table(models["fab"], "Anneal", (), [0.125, 0.875])
    federation = approved(models, {"targets": ["Anneal"], "evidence": []})
    seen = {tuple(federation.query("fab", "Anneal").probabilities) for _ in range(12)}
    assert seen == {(0.13, 0.88)}


def received(blueprint, evidence):
    """What reaches each member but the asker, with the same coins in every call."""
    driver = LocalDriver(SeededEntropy(1), record=True)
    prepared = driver.set_up(blueprint)[0]
    for view in driver.views.values():
        view.events.clear()
    driver.ask("fab", phrase(prepared, ["Overlay"], evidence, "lot-17"))
    masked = ("InputShare", "Opening")  # which audits.verify tests
    return {
        name: [
            len(event.data) if wire.peek(event.data).kind in masked else event.data
            for event in view.events
            if isinstance(event, Received)
        ]
        for name, view in driver.views.items()
        if name != "fab"
    }


@pytest.mark.parametrize("dealer", ["helper", "vendor"])
def test_no_other_member_sees_which_variant_is_asked(dealer):
    committee = [*{"fab": 0, "vendor": 0, "helper": 0}.keys() - {dealer}, dealer]
    hidden = approved(question={"evidence": MIXED}, committee=committee)._blueprint
    plain = approved(questions=[], defences=[], committee=committee)._blueprint
    first, *others = (
        {},
        {"Etch": "deep"},
        {"WaferStress": "relaxed", "ScannerAlarm": "raised"},
        {"Etch": "shallow", "WaferStress": "strained", "ScannerAlarm": "silent"},
    )
    assert all(received(hidden, evidence) == received(hidden, first) for evidence in others)
    assert all(received(plain, evidence) != received(plain, first) for evidence in others)


def test_views_under_a_question_are_stored_and_replay():
    federation = approved(record=True)
    federation.query("fab", "Overlay", {"Etch": "deep"}, key="lot-17")
    federation.withdraw_approval("vendor", "overlay-risk")
    with pytest.raises(errors.NotApprovedError):
        federation.query("fab", "Overlay")
    federation.approve("vendor", "overlay-risk")
    for name, view in federation.views.items():
        events = [from_record(json.loads(json.dumps(to_record(e)))) for e in view.events]
        replay(roles.View(name, events))
        assert not any(b"overlay-risk" in e.data for e in events if isinstance(e, Received))


def test_a_most_probable_state_is_not_passed_off_as_a_probability():
    answer = approved(question={"digits": None, "answer": "most-probable"}).query("fab", "Overlay")
    assert answer.most_probable_only
    assert answer.most_probable() == {"Overlay": "in_spec"}
    for method in answer.marginals, answer.to_pgmpy:
        with pytest.raises(errors.InputError, match="only the most probable"):
            method()


def test_in_names_does_not_call_a_rounded_answer_exact():
    with approved()._driver.pinned("fab") as (_, prepared):
        question, values = phrase(prepared, ["Overlay"], {}), np.array([0.5, 0.5])
        assert roles.in_names(prepared, question, values).digits == 2
        with pytest.raises(errors.InputError, match="pass in_names the question"):
            roles.in_names(prepared, question.targets, values)


@pytest.mark.parametrize(
    ("old", "new", "text", "fields"),
    [
        ("", "", "0.90        #", {"digits": 2}),
        ('["Overlay"]', '["Overlay", "Yield"]', "(each within 0.01)", {"digits": 2}),
        (
            "digits = 2",
            'answer = "most-probable"',
            "Etch=deep)\n  most probable: in_spec\n",
            {"answer": "most-probable", "posterior": [{"states": ["in_spec"], "p": None}]},
        ),
    ],
)
def test_the_command_says_what_kind_of_answer_it_has(tmp_path, capsys, old, new, text, fields):
    main(["example", str(tmp_path)])
    (file := tmp_path / "approved.toml").write_text(
        (EXAMPLE / "approved.toml").read_text().replace(old, new)
    )
    ask = ["query", str(file), "--as", "fab", "--target", "Overlay", "--evidence", "Etch=deep"]
    ask += ["--target", "Yield"] * ("Yield" in new)
    assert main(ask) == 0
    assert text in capsys.readouterr().out
    assert main([*ask, "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed.items() >= (fields | {"question": "overlay-risk"}).items()


def test_the_published_profiles_refuse_by_name_what_they_cannot_do():
    options = {"profile": "paper", "normaliser": "sharing"}
    with pytest.raises(errors.ConfigError, match="approved-only needs the sealed"):
        approved(**options)
    with pytest.raises(errors.ConfigError, match="questions need the sealed"):
        approved(defences=[], **options)
    driver = simulate(example_models(), **options)._driver
    with driver.pinned("fab") as (_, prepared):
        target = prepared.handles["overlay"]
    given = {"rounding": Rounding(2), "precision": 9}
    for name, value in given.items():
        with pytest.raises(errors.ConfigError, match=f"{name} needs the sealed"):
            driver.ask("fab", Question((target,), **{name: value}))


def test_a_question_has_one_precision_for_all_its_variants():
    halves, rare = (Table((), np.array([1 - p, p])) for p in (0.5, 1e-7))
    alarm = np.zeros((2, 2, 2, 2))
    alarm[0], alarm[:, 1, 1, 1] = 1, (0, 1)
    fab = dict.fromkeys("XYZ", halves) | {"Alarm": Table(("X", "Y", "Z"), alarm)}
    fab["T"] = Table(("X",), np.array([[0.2, 0.6], [0.8, 0.4]]))
    tables = {"fab": fab, "vendor": dict.fromkeys("XYZ", rare)}
    models = {p: Network(dict.fromkeys(own, ("no", "yes")), own) for p, own in tables.items()}

    def federation(**terms):
        question = {"id": "q", "asker": "fab", "targets": ["T"], "evidence": ["Alarm"], **terms}
        settings = {"weights": {"vendor": 9}, "defences": ["approved-only"]}
        return simulate(models, questions=[question], **settings)

    with pytest.raises(errors.PrecisionError, match=r"question 'q'.*`precision` in its copy"):
        federation().query("fab", "T", {"Alarm": "yes"})
    wide = federation(precision=100)
    answers = [wide.query("fab", "T", {"Alarm": "yes"}, precision=bits) for bits in (0, 100)]
    assert [answer.probabilities[0] for answer in answers] == pytest.approx([0.6, 0.6])
    assert wide.query("fab", "T").cost == answers[0].cost
    with pytest.raises(errors.NotApprovedError):
        wide.query("fab", "T", precision=99)
    for bad in -1, 30_001, 1.5, True:
        with pytest.raises(errors.ConfigError, match="precision"):
            federation(precision=bad)


def test_the_copies_of_a_question_must_agree_on_its_precision(monkeypatch):
    def wider(party, *rest, real=blueprint.copy_for):
        return attrs.evolve(real(party, *rest), precision=64 * (party == "fab"))

    federation = approved()
    with federation._driver.pinned("vendor") as (_, vendor):
        copies = tuple(attrs.evolve(copy, precision=1) for copy in vendor.own.questions)
        wished = attrs.evolve(vendor.own, questions=copies)
        assert not as_wished(vendor, wished, vendor.config.defences).questions[0].in_force
    monkeypatch.setattr(blueprint, "copy_for", wider)
    with pytest.raises(errors.QuestionError, match="differs from fab's in: precision"):
        approved()

"""A committee of two does all that one with a dealer does."""

import subprocess
import sys

import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from ccbnet_secure import errors, roles
from ccbnet_secure._common.replay import replay
from ccbnet_secure._core.protocol.wire import Message
from ccbnet_secure._core.sealed.messages import Call, InputShare, Shapes
from ccbnet_secure._core.transfer import exchange
from ccbnet_secure._core.transfer import roles as two_seats
from tests.approvals.common import approved
from tests.support import (
    brute_force,
    example_models,
    federations,
    queries,
    random_network,
    simulate,
)

TWO = ["fab", "vendor"]
THREE = {
    "a": random_network({"X": [], "Y": ["X"]}, 1),
    "b": random_network({"Y": [], "Z": ["Y"]}, 2),
    "c": random_network({"Z": [], "W": ["Z"]}, 3),
}


def test_two_parties_answer_with_nobody_else_also_after_an_update():
    models = example_models()
    federation = simulate(models, committee=TWO, record=True)
    assert list(federation.views) == TWO
    query = ["WaferStress", "Yield"], {"Overlay": "out_of_spec"}
    for _ in "before", "after":
        answer = federation.query("fab", *query).to_dict()
        assert answer == pytest.approx(brute_force(models, *query), abs=1e-10)
        vendor = models["vendor"]
        parents = {variable: table.parents for variable, table in vendor.tables.items()}
        models["vendor"] = random_network(parents, 5, vendor.states)
        federation.update("vendor", models["vendor"])
    for view in federation.views.values():
        replay(view)
        kinds = {h.kind for h, _ in view.received(Message) if h.session.purpose == "query"}
        assert "Transfer" in kinds
        assert not kinds & {"Plan", "Nonce", "Corrections", "Taken"}


@pytest.mark.parametrize("seats", [["c", "a"], ["b", "c"], ["helper", "b"]], ids="-".join)
def test_any_two_members_can_take_the_seats(seats):
    federation = simulate(THREE, committee=seats, expose="all", record=True)
    answer = federation.query("a", ["X"], {"W": "s1"}).to_dict()
    assert answer == pytest.approx(brute_force(THREE, ["X"], {"W": "s1"}), abs=1e-10)
    assert {n for n, view in federation.views.items() if any(view.received(Shapes))} == set(seats)


def test_an_approved_question_is_rounded_and_counted():
    federation = approved(question={"max_answers": 1}, committee=TWO)
    query = "fab", "Overlay", {"Etch": "deep"}
    exact = approved(question={"digits": None}).query(*query, key="lot-17").to_dict()
    answer = federation.query(*query, key="lot-17").to_dict()
    assert answer == pytest.approx(exact, abs=0.01)
    assert all(p == round(p, 2) for p in answer.values())
    with pytest.raises(errors.BudgetError):
        federation.query(*query, key="lot-17")


def test_a_batch_is_cut_to_size_and_each_row_is_charged_once(monkeypatch):
    monkeypatch.setattr(two_seats, "MANY_ROWS", 2)
    monkeypatch.setattr(two_seats, "MAX_CHUNK_BYTES", 0)
    lots = pd.DataFrame({"Etch": ["deep", None] * 2, "lot": ["lot-17"] * 2 + ["lot-18"] * 2})
    question = {"max_answers": 10, "digits": None}
    alone, dealt = (approved(question=question, committee=c, record=True) for c in (TWO, None))
    frames = [each.query_frame("fab", "Overlay", lots, key_column="lot") for each in (alone, dealt)]
    pd.testing.assert_frame_equal(*frames, atol=1e-10)
    assert alone.bounds("vendor")[0].answers_left == 6
    assert [share.meter.rows for _, share in alone.views["fab"].received(InputShare)] == [2] * 4


@settings(max_examples=6, derandomize=True, deadline=None)
@given(federations(), st.data())
def test_answers_match_enumeration_on_random_federations(made, data):
    models, weights = made
    party, targets, evidence = data.draw(queries(models))
    expected = brute_force(models, targets, evidence, weights)
    assume(expected)
    seats = [*models, "helper"][:2]
    federation = simulate(models, weights=weights, expose="all", committee=seats)
    answer = federation.query(party, targets, evidence).to_dict()
    assert answer == pytest.approx(expected, abs=1e-10)


def test_marginals_and_likeliest_states_of_many_rows_are_as_with_a_dealer():
    alone, dealt = (simulate(example_models(), committee=seats) for seats in (TWO, None))
    found, expected = (f.marginals("fab", ["Overlay", "Yield"]) for f in (alone, dealt))
    for variable in "Overlay", "Yield":
        assert found[variable] == pytest.approx(expected[variable], abs=1e-10)
    question = {"digits": None, "answer": "most-probable", "evidence": ["Etch"], "keyed": False}
    lots = pd.DataFrame({"Etch": ["deep", "shallow"] * 10})
    alone, dealt = (approved(question=question, committee=seats) for seats in (TWO, None))
    pd.testing.assert_frame_equal(*[f.query_frame("fab", "Overlay", lots) for f in (alone, dealt)])


def test_impossible_evidence_is_told_apart():
    models = {"a": THREE["a"], "b": random_network({"Y": [], "Z": ["Y"]}, 2)}
    models["b"].tables["Z"].values[:] = [[1, 1], [0, 0]]
    federation = simulate(models, committee=["a", "b"], expose="all")
    with pytest.raises(errors.ImpossibleEvidenceError):
        federation.query("a", "X", {"Z": "s1"})


@pytest.mark.parametrize("asker", ["a", "b"], ids=["no seat", "a seat"])
def test_a_query_past_the_limit_is_refused_before_any_call_or_charge(asker, monkeypatch):
    options = {"expose": "all", "defences": ["answer-budget=5"], "record": True}
    federation = simulate(THREE, committee=["b", "c"], **options)
    before = federation.budgets_left(asker)
    with monkeypatch.context() as patch:
        patch.setattr(exchange, "MAX_TRANSFER_BYTES", 10**6)
        with pytest.raises(errors.TooLargeError, match=r"[uU]se a dealer"):
            federation.query(asker, "Y")
    for view in federation.views.values():
        assert not [*view.received(Call), *view.received(InputShare)]
    assert federation.budgets_left(asker) == before
    federation.query(asker, "Y")
    assert federation.budgets_left(asker) != before


@pytest.mark.parametrize(
    ("settings", "advice"),
    [
        ({}, "name themselves as the committee"),
        ({"committee": ("a",)}, "three different members"),
        ({"committee": ("a", "a")}, "three different members"),
        ({"committee": ("a", "nobody")}, "three different members"),
        ({"committee": ("a", "b"), "profile": "paper", "normaliser": "sharing"}, "needs a dealer"),
    ],
)
def test_unusable_seats_are_refused(settings, advice):
    with pytest.raises(errors.ConfigError, match=advice):
        roles.Config(("a", "b"), **settings)


def test_a_federation_that_names_no_committee_keeps_its_helper_and_loads_no_transfer():
    program = """
import sys
from ccbnet_secure import Federation
from ccbnet_secure.cli.example import EXAMPLE
models = {party: EXAMPLE / f"{party}.bif" for party in ("fab", "vendor")}
for committee in None, list(models):
    federation = Federation.simulate(models, committee=committee, record=True)
    federation.query("fab", "Overlay")
    print("helper" in federation.views, "ccbnet_secure._core.transfer" in sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout.splitlines() == ["True False", "False True"], done.stderr

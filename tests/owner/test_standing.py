"""Which tables are in the contribution, and what the gate makes of them."""

from functools import reduce

import numpy as np
import pytest

from audits.common.models import model
from audits.owner import determined
from audits.owner.rounding import has_tied_columns
from tests.owner.support import ONLY, SHARES_X, question, report, standings, with_tables

CHAIN = "H P|H X|P Leaf|X Far"  # the hidden H, a parent of the shared X, and two that nothing needs


def test_the_three_standings(tmp_path):
    assert standings(report(tmp_path, CHAIN)) == {
        "H": "mixed",
        "P": "mixed",
        "X": "exposed",
        "Leaf": "unused",
        "Far": "unused",
    }
    assert standings(report(tmp_path, "P X|P"))["P"] == "exposed"


def test_without_shareable_every_table_is_exposed(tmp_path):
    assert set(standings(report(tmp_path, CHAIN, own="")).values()) == {"exposed"}


def test_a_shareable_name_counts_before_it_has_matched_but_not_without_a_peer(tmp_path):
    found = standings(report(tmp_path, CHAIN, own='shareable = { Leaf = ["fab"], Far = [] }'))
    assert (found["Leaf"], found["Far"]) == ("exposed", "unused")


GRANT = SHARES_X + '\ngrants = { Leaf = ["fab"] }'


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"own": GRANT}, "exposed"),
        ({"top": 'expose = "all"'}, "exposed"),
        ({"own": GRANT, "top": f"{ONLY}\n{question()}"}, "unused"),
        ({"own": GRANT, "top": f"{ONLY}\n{question(targets=['leaf'])}"}, "exposed"),
        ({"own": GRANT, "top": ONLY + "\n" + question(more='evidence = ["Leaf"]')}, "exposed"),
        ({"top": f"{ONLY}\n{question(targets=['Leaf'])}"}, "unused"),  # the fab's own Leaf
        ({"top": f"{ONLY}\n{question('vendor', ['Leaf'])}"}, "exposed"),
        ({"top": ONLY + "\n" + question("vendor", more='evidence = ["Leaf"]')}, "exposed"),
        ({"columns": ["Leaf"]}, "exposed"),
        ({"columns": ["Leaf"], "top": f"{ONLY}\n{question()}"}, "unused"),
        ({"columns": ["Leaf"], "top": f"{ONLY}\n{question(more='keyed = true')}"}, "exposed"),
    ],
)
def test_what_a_request_can_bring_in(tmp_path, settings, expected):
    assert standings(report(tmp_path, CHAIN, **settings))["Leaf"] == expected


def test_own_queries_are_shown_apart_unless_approved_only_forbids_them(tmp_path):
    assert set(report(tmp_path, CHAIN).own_queries) == {"H", "P", "Leaf", "Far"}
    assert report(tmp_path, CHAIN, top=ONLY).own_queries == ()


def test_a_parent_with_no_effect_hides_nothing(tmp_path):
    def standing(first, second):
        network = with_tables(model("H P|H X|P"), P=[[first, second], [1 - first, 1 - second]])
        return standings(report(tmp_path, network))["P"]

    assert (standing(0.3, 0.3), standing(0.3, 0.35)) == ("exposed", "mixed")


def test_an_entry_that_no_hidden_parent_moves_is_determined(tmp_path):
    network = with_tables(model("H P3|H X|P"), P=[[0.2, 0.2], [0.5, 0.1], [0.3, 0.7]])
    (table,) = [table for table in report(tmp_path, network).tables if table.variable == "P"]
    assert (table.standing, table.determined) == ("exposed", 2)


def test_tables_that_are_summed_together_are_coarsened_together_or_are_exposed(tmp_path):
    def found(coarsen):
        network = with_tables(model(CHAIN), P=[[0.8, 0.3], [0.2, 0.7]])
        return report(tmp_path, network, f"{SHARES_X}\ncoarsen = {coarsen}", protect=["H", "P"])

    apart, together = found("{ P = 2 }"), found("{ P = 2, H = 3 }")
    assert (standings(apart)["H"], standings(apart)["P"]) == ("exposed", "exposed")
    assert [failure.about for failure in apart.failures] == ["H"]
    assert (standings(together)["H"], together.passed) == ("mixed", True)
    assert standings(found("{ P = 2, H = 1.001 }"))["H"] == "exposed"


def test_what_cannot_be_decided_is_said_and_fails(tmp_path, monkeypatch):
    monkeypatch.setattr(determined, "MAX_WORK", 1)
    found = report(tmp_path, CHAIN, protect="H")
    assert standings(found)["H"] == "exposed"
    assert "too large to analyse" in found.failures[0].text


@pytest.mark.parametrize(
    ("variable", "coarsen", "margin", "passed"),
    [
        ("Leaf", "{}", 0.9, True),
        ("H", "{}", None, False),
        ("X", "{}", None, False),
        ("X", "1.24", None, False),
        ("x", "1.25", None, True),
        ("X", "{ P = 2 }", None, False),
        ("*", "{ X = 2 }", None, False),
        ("*", "2", None, True),
        ("X", "2", 0.005, True),
        ("X", "2", 0.02, False),  # its entry of 0.01
    ],
)
def test_the_gate(tmp_path, variable, coarsen, margin, passed):
    network = with_tables(model(CHAIN), X=[[0.5, 0.01], [0.5, 0.99]])
    own = f"{SHARES_X}\ncoarsen = {coarsen}"
    assert report(tmp_path, network, own, protect=variable, margin=margin).passed is passed


def test_a_noisy_or_has_no_margin_that_the_audit_can_decide(tmp_path):
    def failures(last):
        off = np.array([[0.7, 0.56], [0.42, last]])
        network = with_tables(model("A B X|A,B"), X=[off, 1 - off])
        return report(tmp_path, network, "coarsen = 2", protect="X", margin=0.05).failures

    assert "cannot decide the margin" in failures(0.336)[0].text
    assert not failures(0.3)


@pytest.mark.parametrize("digits", [3, 4])
def test_a_noisy_or_shows_through_its_written_digits_and_other_tables_do_not(digits):
    def tied(off):
        parents = "ABCDEFGH"[: off.ndim]
        network = model(f"{' '.join(parents)} X|{','.join(parents)}")
        off = off.round(digits)
        return has_tied_columns(with_tables(network, X=[off, 1 - off]), "X")

    random = np.random.default_rng(0)
    for parents in [2, 4, 8] * 10:
        causes = [np.array([1, q]) for q in random.uniform(0.3, 0.95, parents)]
        assert tied(random.uniform(0.5, 0.9) * reduce(np.multiply.outer, causes))
    assert sum(tied(random.uniform(size=(2, 2))) for _ in range(200)) <= 5
    assert not any(tied(random.uniform(size=(2, 2, 2))) for _ in range(50))
    assert not tied(np.array([[0.001, 0.004], [0.003, 0.002]]))


def test_no_factor_gives_a_zero_a_margin(tmp_path):
    network = with_tables(model("X3"), X=[0.5, 0.5, 0])
    assert not report(tmp_path, network, "coarsen = 100", protect="X", margin=1e-9).passed


def test_a_federation_file_s_report_says_that_it_misses_a_new_secret(tmp_path):
    for own, noted in ("observation_epsilon = 1.0", True), ("", False):
        notes = report(tmp_path, model(CHAIN), own).notes
        assert any("observation_secret" in note for note in notes) is noted

"""The attacks that steer win under an approved question, and stop where the owner's report says."""

import itertools
from functools import cache

import numpy as np
import pytest
from attrs import evolve

from attacks.row_reading import RowReading
from audits.common.models import model
from audits.owner.rounding import open_ranges
from audits.results.run import Detail, Status
from audits.run.runner import audit
from audits.run.stage import Stage
from ccbnet_secure._core.model.coarsening import rounded_columns
from ccbnet_secure._core.protocol.approval import Approval, Rounding
from ccbnet_secure._core.protocol.response import reported
from tests.attacks.support import approvals, blueprint, one, rows, with_table
from tests.support import example_models

CELLS = itertools.product(["pristine", "abraded", None], ["steady", "drifting", None])
ROWS = {
    f"lot-{n}": {k: v for k, v in zip(("ChuckWear", "LensHeating"), cells, strict=True) if v}
    for n, cells in enumerate(CELLS)
}
ONLY = ["approved-only"]


def example(question=None, **options):
    settings = approvals(ONLY)
    settings["questions"] = (evolve(settings["questions"][0], **question or {}),)
    models = options.pop("models", example_models())
    return blueprint(models, "sealed", ONLY, observations={"vendor": ROWS}, **settings, **options)


def small(theirs, own="X Z", targets=("X",), **question):
    questions = (Approval("q", "fab", targets, **{"keyed": True, **question}),)
    models = {"fab": model(own), "vendor": model(theirs)}
    return blueprint(models, "sealed", ONLY, questions=questions)


def steered(federation, **options):
    return rows(audit(federation, "model-steering", **options), attacker="fab")


def test_two_digits_give_all_four_tables_and_the_default_audit_fails():
    report = audit(example())
    errors = {r.variable: r.error for r in rows(report, attack="model-steering", attacker="fab")}
    assert errors.keys() == {"ChuckWear", "LensHeating", "WaferStress", "Overlay"}
    assert max(errors.values()) < 0.01  # the margin that `exposure` finds is 0.03
    found = {result.attack for result in report.findings}
    assert found == {"model-steering", "row-reading", "key-existence"}
    assert not report.gaps


@pytest.mark.parametrize(
    "federation",
    [
        small("X"),
        small("X3", "X3 Z"),
        small("P X|P", "P X", ["P"]),  # the target is the parent that it has to pin
        small("P X|P", "P X Y3 E", ["Y", "X"], evidence=("E",), keyed=False),
        small("H X3|H", "X3"),
        evolve(small("X"), weights={"fab": 1e-9}),
    ],
)
def test_exact_answers_give_the_exact_table_in_any_layout(federation):
    (result,) = [result for result in steered(federation) if result.variable == "X"]
    assert result.recovered


def test_the_likeliest_state_alone_gives_the_table():
    (result,) = steered(small("X", rounding=Rounding(most_probable=True)), max_queries=256)
    assert result.error < 0.005


def test_what_stops_it_is_named():
    (narrow,) = steered(small("X", max_values=2))
    assert (narrow.status, narrow.refusal) == (Status.BLOCKED, "max_values")
    (fixed,) = steered(small("X", keyed=False))
    assert fixed.status is Status.NOT_APPLICABLE


def test_neither_a_narrow_second_question_nor_few_answers_stop_it():
    federation = small("X", "X Z", max_answers=1)
    narrow = Approval("narrow", "fab", ("Z",), keyed=True, rounding=Rounding(0), max_values=1)
    (result,) = steered(evolve(federation, questions=(narrow, *federation.questions)))
    assert result.recovered


def test_under_coarsen_it_gets_the_rounding_and_no_more():
    def read(overlay):
        models = example_models()
        models["vendor"] = with_table(models["vendor"], "Overlay", overlay)
        exact = example({"rounding": Rounding()}, models=models, coarsen={"vendor": 2})
        result = one(audit(exact, "model-steering"), attacker="fab", variable="Overlay")
        assert (result.detail, result.finding) == (Detail.ROUNDED, False)
        return np.array(result.recovered_table.values).T.reshape(overlay.shape), result.error

    true = example_models()["vendor"].tables["Overlay"].values
    low, high = open_ranges(rounded := rounded_columns(true, 2), 2)
    other = np.array([0.9 * high[0] + 0.1 * low[0], 0.1 * high[1] + 0.9 * low[1]])
    (first, error), (second, _) = read(true), read(other)
    np.testing.assert_allclose([first, second], [rounded, rounded], atol=1e-6)
    assert error == pytest.approx(abs(true - rounded).max(), abs=1e-6)


def test_a_rounding_too_fine_to_protect_is_still_a_finding():
    (result,) = steered(evolve(small("X"), coarsen={"vendor": 1.01}))
    assert result.finding


@cache
def read_rows(epsilon=None):
    settings = {"observation_epsilon": {"vendor": epsilon}} if epsilon else {}
    stage = Stage(example({"rounding": Rounding(3)}, **settings), 0, 64)
    attack, vendor = (
        RowReading(list(ROWS), stage.truth.known_model()),
        stage.truth.members["vendor"],
    )
    read = {}
    for claim in attack.run(stage.attempt(attack, "fab", ())[0]):
        if entry := vendor.directory.get(claim.variable):
            read.setdefault(claim.key, {})[entry.name] = entry.states[claim.state]
    return read, vendor.own


def test_an_honest_asker_reads_every_row():
    assert read_rows()[0] == {key: row for key, row in ROWS.items() if row}


def test_under_epsilon_it_reads_the_reports_and_no_more():
    read, own = read_rows(0.5)

    def report(key, column):
        states = own.network.states[column]
        true = states.index(ROWS[key][column])
        return states[reported(own.observation_secret, 0.5, key, column, states, true)]

    cells = [(key, column) for key, row in read.items() for column in row]
    assert len(cells) >= 10
    assert all(read[key][column] == report(key, column) for key, column in cells)
    assert any(read[key][column] != ROWS[key][column] for key, column in cells)


@pytest.mark.parametrize(
    ("epsilon", "details"),
    [(2, {Detail.RANDOMISED, Detail.ROW}), (20, {Detail.OBSERVATION})],
)
def test_an_epsilon_turns_the_findings_into_declared_leaks_unless_it_is_huge(epsilon, details):
    report = audit(
        example(observation_epsilon={"vendor": epsilon}), ["row-reading", "key-existence"]
    )
    assert {result.detail for result in report.results} - {None} == details
    assert bool(report.findings) == (epsilon == 20)


def test_the_asker_s_own_rows_do_not_pass_for_the_victim_s():
    federation = small("X Far")
    both = {"fab": {"lot": {"X": "s0"}}, "vendor": {"lot": {"Far": "s0"}}}
    assert not audit(evolve(federation, observations=both), "key-existence").findings
    both["vendor"] = {"lot": {"X": "s1"}}
    assert audit(evolve(federation, observations=both), "key-existence").findings

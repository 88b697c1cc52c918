"""Fitting gets the tables behind cycles. The threat model's matrix has it under each defence."""

import numpy as np
from attrs import evolve

from attacks.table_fitting import TableFitting
from audits.results.run import Detail
from audits.run.stage import Stage
from tests.attacks.support import blueprint, one, rows, run, with_table
from tests.support import random_network

# X and Y lie on a cycle through b's private B. Its total depends on R, which is thus behind it.
CYCLE = {
    "a": random_network({"R": [], "X": ["R"], "Y": ["X"]}, 1, {"X": "pqr"}),
    "b": random_network({"R": [], "Y": ["R"], "B": ["Y"], "X": ["B"]}, 2, {"X": "pqr"}),
}


def test_it_recovers_what_joint_query_misses():
    report = run(CYCLE, ["joint-query", "table-fitting"], expose="all", weights={"b": 2.0})
    assert not any(r.recovered for r in rows(report, attack="joint-query", attacker="a"))
    assert [r.recovered for r in rows(report, attack="table-fitting")] == [True] * 6
    assert any("knows every table's parents" in note for note in report.notes)


def test_it_fits_zeros():
    models = {**CYCLE, "b": with_table(CYCLE["b"], "Y", [[1.0, 0.3], [0.0, 0.7]])}
    assert one(run(models, "table-fitting", expose="all"), attacker="a", variable="Y").recovered


def test_it_needs_no_grant_but_for_the_table_s_own_parents():
    results = rows(run(CYCLE, "table-fitting"), attacker="a")
    statuses = {result.variable: result.status for result in results}
    assert statuses == {"R": "recovered", "X": "not-applicable", "Y": "recovered"}


def test_three_owners_give_an_aggregate():
    models = {**CYCLE, "c": random_network({"R": []}, 3)}
    report = run(models, "table-fitting", expose="all")
    assert {r.detail for r in rows(report, variable="R")} == {Detail.AGGREGATE}


def test_the_structure_holds_no_values_and_is_needed():
    other = {**CYCLE, "b": with_table(CYCLE["b"], "R", np.array([0.01, 0.99]))}
    stage, twin = (Stage(blueprint(models, expose="all"), 0, 64) for models in (CYCLE, other))
    assert stage.truth.structure() == twin.truth.structure()
    attacker, _ = stage.attempt(TableFitting(), "a", ())
    (miss,) = TableFitting().run(evolve(attacker, goals=tuple(attacker.prepared.tables)[:1]))
    assert not miss.applicable
